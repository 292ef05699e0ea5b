"""The simplices that a cell is cut into for quadrature."""

from libc.math cimport fabs
from libc.stdint cimport int32_t

from ..expressions._machine cimport BLOCK
from ._rows cimport dot, fill, vectorised

cdef struct Piece:
    double corners[4][3]  # in the cell's barycentric coordinates 1 to dim
    double share  # of the cell's volume
    double level[4]  # at the corners, a linear function that is zero where the piece is to be cut
    double value  # the formula's, if `constant`
    int points  # per direction, that a Gauss rule needs to follow what is smooth
    int enough  # those that a rule needs to miss nothing of weight, or 0 if that is not known
    bint constant, rough, planar, nearly_planar


cdef inline void split(const Piece* piece, int dim, int a, int b, double place, Piece* parts) noexcept:
    """Split the edge from corner a to corner b."""
    cdef int i
    parts[0] = parts[1] = piece[0]
    for i in range(dim):
        parts[0].corners[b][i] = piece.corners[a][i] + place * (piece.corners[b][i] - piece.corners[a][i])
        parts[1].corners[a][i] = parts[0].corners[b][i]
    parts[0].level[b] = parts[1].level[a] = 0
    parts[0].share, parts[1].share = place * piece.share, (1 - place) * piece.share


cdef inline double width_of(const Piece* piece, int dim) noexcept:
    """As a share of the cell's."""
    cdef double width = 0
    cdef int corner, i
    for corner in range(1, dim + 1):
        for i in range(dim):
            width = max(width, fabs(piece.corners[corner][i] - piece.corners[0][i]))
    return width


cdef inline (int, int) longest_edge(const Piece* piece, int dim, double[3][3] edges) noexcept:
    """Its two corners. `edges[i]` leads from the cell's corner 0 to its corner i + 1."""
    cdef double longest = -1, length, along
    cdef int a, b, axis, i, first = 0, second = 1
    for a in range(dim + 1):
        for b in range(a):
            length = 0
            for axis in range(3):
                along = 0
                for i in range(dim):
                    along += (piece.corners[a][i] - piece.corners[b][i]) * edges[i][axis]
                length += along * along
            if length > longest * (1 + 1e-6):  # Rounding must not choose among equal edges.
                longest, first, second = length, a, b
    return first, second


cdef inline vectorised tabulate(double* monomials, const int32_t* factors, const double* place, double centre,
                                int size, int count) noexcept:
    """`monomials` and `place` have rows of BLOCK."""
    cdef const double* earlier
    cdef const double* coordinate
    cdef int j, k
    fill(monomials, 1, count)
    for j in range(1, size):
        earlier, coordinate = monomials + factors[2 * j] * BLOCK, place + factors[2 * j + 1] * BLOCK
        for k in range(count):
            monomials[j * BLOCK + k] = earlier[k] * (coordinate[k] - centre)


cdef inline vectorised add_moments(double* moments, double* squares, const double* values, double offset,
                                   const double* weights, double share, const double* monomials, int size,
                                   int count) noexcept:
    cdef double shifted[BLOCK]
    cdef double weighted[BLOCK]
    cdef int j, k
    for k in range(count):
        shifted[k] = values[k] - offset
        weighted[k] = shifted[k] * share * weights[k]
    squares[0] += dot(shifted, weighted, count)
    for j in range(size):
        moments[j] += dot(weighted, monomials + j * BLOCK, count)
