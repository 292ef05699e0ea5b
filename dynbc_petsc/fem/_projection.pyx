"""Projects a formula cell by cell. Where its bounds show that samples could miss something, a cell is cut up."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from ..expressions._affine cimport Bound, between, greater, highest_tilt, lesser, linear, lowest_tilt, magnitude
from ..expressions._bounds cimport Bounds
from ..expressions._machine cimport BLOCK, FIRST_FIELD, Machine

cdef enum:
    RUN = 16  # Cells that follow each other lie close together, so one bound may dismiss so many at once.

cdef double NEARLY_PLANAR = 0.06  # A switch is cut as a plane once it bends by at most this share of its slope.
cdef double SMALLEST = 1e-7  # No piece is halved below this share of its cell's width.
cdef double UNBOUNDED = 1e150  # stands for an infinite height, so that larger pieces still come first

cdef struct Piece:
    double corners[4][3]  # in the cell's barycentric coordinates 1 to dim
    double share  # of the cell's volume
    double level[4]  # at the corners, a linear function that is zero where the piece is to be cut
    double value  # the formula's, if `constant`
    bint constant, rough, planar, nearly_planar


cdef inline double dot(const double* a, const double* b, int count) noexcept:
    """With four sums, which the processor works on at once."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int k = 0
    while k + 4 <= count:
        s0, s1 = s0 + a[k] * b[k], s1 + a[k + 1] * b[k + 1]
        s2, s3 = s2 + a[k + 2] * b[k + 2], s3 + a[k + 3] * b[k + 3]
        k += 4
    while k < count:
        s0, k = s0 + a[k] * b[k], k + 1
    return (s0 + s1) + (s2 + s3)


cdef inline void add_multiple(double* target, double factor, const double* source, int count) noexcept:
    cdef int k
    for k in range(count):
        target[k] += factor * source[k]


cdef inline void fill(double* target, double value, int count) noexcept:
    cdef int k
    for k in range(count):
        target[k] = value


cdef class Rule:
    """A Gauss rule: barycentric `points[corner, point]`, and the orthonormal `basis[j, point]`."""

    cdef const double[:, ::1] points, basis
    cdef const double[::1] weights
    cdef int size

    def __init__(self, points, weights, basis):
        self.points, self.weights, self.basis, self.size = points, weights, basis, len(weights)


class BadValue(Exception):
    """Its arguments are the value, the point, and the fields' values there."""


cdef class Projector:
    """The members of `plan`, `tables` and the results are described in fem/subdivision.py."""

    cdef Machine machine
    cdef Bounds bounds
    cdef object tables
    cdef dict rules
    cdef const double[:, ::1] points, monomial_basis
    cdef const int32_t[:, ::1] cells, factors
    cdef const uint64_t[::1] names
    cdef const double[::1] volumes, peaks
    cdef list fields
    cdef vector[const double*] field_rows
    cdef vector[int] field_sizes, field_strides
    cdef int dim, axes, degree, size, first_count, most_count
    cdef bint bounded
    cdef double t, least, density, most_density, settled, rough_share, scale
    cdef public double tall  # Pieces that may hide this height get some cuts, however small they are.
    cdef readonly object polynomial, remainder, doubt, exhausted
    cdef double[:, ::1] coefficients, monomials

    # The cell at hand.
    cdef Py_ssize_t cell
    cdef double origin[3]
    cdef double edges[3][3]
    cdef double offset, squares
    cdef uint64_t seed
    cdef vector[double] values, moments, previous, field_monomials
    cdef vector[Piece] pieces
    cdef priority_queue[pair[double, int]] queue

    def __init__(self, Machine machine, mesh, plan, tables, double t, list fields, polynomial, remainder):
        cdef const double[:, ::1] field
        self.machine, self.bounds, self.tables, self.rules, self.t = machine, Bounds(machine), tables, {}, t
        self.points, self.cells, self.volumes = mesh.points, mesh.cells, mesh.volumes
        self.names, self.dim, self.axes = mesh.names.view(np.uint64), mesh.dim, mesh.points.shape[1]
        self.degree, self.first_count, self.most_count = plan.degree, plan.first_count, plan.most_count
        self.bounded, self.least, self.settled, self.rough_share = plan.bounded, plan.least, plan.settled, plan.rough
        self.density, self.most_density = plan.density, plan.most_density
        self.factors, self.monomial_basis, self.peaks = tables.factors, tables.monomial_basis, tables.peaks
        self.polynomial, self.remainder, self.coefficients = polynomial, remainder, polynomial
        self.doubt, self.exhausted = np.zeros(len(self.cells)), np.zeros(len(self.cells), np.int64)
        self.size, self.fields, self.tall = polynomial.shape[1], fields, INFINITY
        for field in fields:
            self.field_rows.push_back(&field[0, 0])
            self.field_sizes.push_back(field.shape[1])
            self.field_strides.push_back(field.shape[1] if field.shape[0] > 1 else 0)
        self.monomials = np.empty((len(self.factors), BLOCK))
        self.moments.resize(self.size)
        self.previous.resize(self.size)
        self.field_monomials.resize(len(fields) * len(self.factors))

    def spread(self, const int64_t[::1] cells):
        """An upper bound of how much the formula varies on these cells."""
        if not len(cells) or self.machine.fields:
            return 0.0
        self.bounds.freeze(self.t)
        cdef Bound* bound = self.bound_box(&cells[0], len(cells))
        return bound.hi - bound.lo if bound.lo < bound.hi else 0.0

    def largest(self, const int64_t[::1] cells):
        """The largest root mean square of the formula on one of these cells."""
        cdef const double[::1] remainder = self.remainder
        cdef const double* row
        cdef double most = 0
        cdef Py_ssize_t i
        for i in range(cells.shape[0]):
            row = &self.coefficients[cells[i], 0]
            most = greater(most, dot(row, row, self.size) + remainder[cells[i]])
        return sqrt(most)

    def project(self, const int64_t[::1] cells, double scale, double tolerance, int budget):
        """Halve pieces while they may hide an integral above `tolerance`, at most `budget` times per cell.

        Variations far below `scale` are neglected.
        """
        cdef double[::1] remainder = self.remainder, doubt = self.doubt
        cdef int64_t[::1] exhausted = self.exhausted
        cdef Py_ssize_t start, i, count
        cdef bint boxes = self.bounded and not self.machine.fields
        cdef double value
        self.scale = scale
        self.machine.start(self.t)
        self.bounds.freeze(self.t)
        for start in range(0, cells.shape[0], RUN):
            count = min(<Py_ssize_t> RUN, cells.shape[0] - start)
            if boxes and self.is_constant(self.bound_box(&cells[start], count), &value):
                for i in range(start, start + count):
                    self.cell = cells[i]
                    self.set_constant(value)
                    remainder[self.cell] = doubt[self.cell] = exhausted[self.cell] = 0
                continue
            for i in range(start, start + count):
                self.enter(cells[i])
                remainder[self.cell] = self.project_cell(tolerance / self.volumes[self.cell], budget, &doubt[self.cell])
                exhausted[self.cell] = budget if doubt[self.cell] * self.volumes[self.cell] > tolerance else 0
                doubt[self.cell] *= self.volumes[self.cell]

    cdef Rule rule(self, int count):
        if count not in self.rules:
            self.rules[count] = self.tables.rule(count)
        return self.rules[count]

    cdef void enter(self, Py_ssize_t cell) noexcept:
        cdef int axis, i, j
        cdef const double* field
        cdef double radius
        self.cell = cell
        for axis in range(3):
            self.origin[axis] = self.points[self.cells[cell, 0], axis] if axis < self.axes else 0
            for i in range(self.dim):
                self.edges[i][axis] = (
                    self.points[self.cells[cell, i + 1], axis] - self.origin[axis] if axis < self.axes else 0)
        for i in range(self.machine.fields if self.bounded else 0):
            field, radius = self.field(i), 0
            for j in range(1, self.field_sizes[i]):
                radius += fabs(field[j]) * self.peaks[j]
            self.bounds.rows[FIRST_FIELD + i] = between(field[0] - radius, field[0] + radius)

    cdef inline const double* field(self, int i) noexcept:
        return self.field_rows[i] + self.cell * self.field_strides[i]

    cdef Bound* bound_box(self, const int64_t* cells, Py_ssize_t count) noexcept:
        cdef double lo, hi, x
        cdef Py_ssize_t i
        cdef int axis, corner
        for axis in range(3):
            lo = hi = self.points[self.cells[cells[0], 0], axis] if axis < self.axes else 0
            for i in range(count if axis < self.axes else 0):
                for corner in range(self.dim + 1):
                    x = self.points[self.cells[cells[i], corner], axis]
                    lo, hi = lesser(lo, x), greater(hi, x)
            self.bounds.rows[axis] = between(lo, hi)
            self.bounds.rows[axis].noise = 1e-15 * magnitude(&self.bounds.rows[axis])
        return self.bounds.run(1, 0)

    cdef Bound* bound_piece(self, const Piece* piece, double reach) noexcept:
        cdef double x[4]
        cdef int axis, corner, i
        for axis in range(3):
            for corner in range(self.dim + 1):
                x[corner] = self.origin[axis]
                for i in range(self.dim):
                    x[corner] += piece.corners[corner][i] * self.edges[i][axis]
            self.bounds.rows[axis] = linear(x, self.dim + 1)
            self.bounds.rows[axis].noise += 1e-15 * fabs(self.origin[axis])
        return self.bounds.run(self.dim + 1, reach)

    cdef inline bint is_constant(self, const Bound* bound, double* value) noexcept:
        value[0] = lesser(greater(0, bound.lo), bound.hi)
        return (bound.hi - bound.lo <= 1e-13 * self.scale + 4e-16 * fabs(value[0]) and isfinite(value[0])
                and not bound.undefined and bound.lo >= self.least)

    cdef inline void set_constant(self, double value) noexcept:
        fill(&self.coefficients[self.cell, 0], 0, self.size)
        self.coefficients[self.cell, 0] = value

    cdef double project_cell(self, double tolerance, int budget, double* doubt) except -1:
        """Gives the remainder's mean square. `doubt` is the most that a piece may still hide, per volume."""
        cdef double volume = self.volumes[self.cell], value
        cdef double size = volume if self.dim == 1 else sqrt(volume) if self.dim == 2 else volume ** (1 / 3.0)
        cdef int count = self.first_count, corner, i
        cdef Piece whole
        cdef Bound* bound
        while count < size * self.density:
            count *= 2
        doubt[0] = 0
        if not self.bounded:
            return self.settle(count, size)
        whole.share = 1
        for corner in range(4):
            for i in range(3):
                whole.corners[corner][i] = corner == i + 1
        bound = self.bound_piece(&whole, 2 * count if 2 * count <= self.most_count else count)
        if self.is_constant(bound, &value):
            self.set_constant(value)
            return 0
        if bound.hidden == 0:
            return self.settle(count, size)
        self.classify(&whole, bound)
        if not (whole.planar or whole.nearly_planar or bound.hidden > lesser(tolerance, self.tall)):
            doubt[0] = lesser(bound.hidden, UNBOUNDED)
            return self.on_cell(self.rule(count)) if whole.rough else self.settle(count, size)
        self.offset = value if isfinite(value) else 0
        return self.subdivide(&whole, tolerance, budget, doubt)

    # Whole cells

    cdef double settle(self, int count, double size) except -1:
        """Double the rule until the projection no longer changes."""
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double remainder = self.on_cell(self.rule(count)), change, negligible = (1e-9 * self.scale) ** 2
        cdef int j
        # Where the polynomial leaves little over, the first rule was already accurate.
        if remainder <= self.rough_share * self.reference(remainder) + negligible:
            return remainder
        while 2 * count <= self.most_count:
            count *= 2
            self.previous.assign(result, result + self.size)
            remainder, change = self.on_cell(self.rule(count)), 0
            for j in range(self.size):
                change += (result[j] - self.previous[j]) ** 2
            if change <= self.settled ** 2 * self.reference(0) + negligible or 2 * count > size * self.most_density:
                break
        return remainder

    cdef inline double reference(self, double remainder) noexcept:
        """The mean square that errors are compared with. A large offset does not raise it."""
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double squares = dot(result, result, self.size) + remainder
        return lesser(squares, self.scale ** 2 + 1e-18 * squares) if self.scale else squares

    cdef double on_cell(self, Rule rule) except -1:
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double weighted[BLOCK]
        cdef double* values
        cdef double remainder = 0
        cdef int start, count, axis, i, j, k
        self.values.resize(rule.size)
        fill(result, 0, self.size)
        for start in range(0, rule.size, BLOCK):
            count = min(<int> BLOCK, rule.size - start)
            for axis in range(3):
                fill(&self.machine.rows[axis, 0], self.origin[axis], count)
                for i in range(self.dim if axis < self.axes else 0):
                    add_multiple(&self.machine.rows[axis, 0], self.edges[i][axis], &rule.points[i + 1, start], count)
            for i in range(self.machine.fields):
                fill(&self.machine.rows[FIRST_FIELD + i, 0], self.field(i)[0], count)
                for j in range(1, self.field_sizes[i]):
                    add_multiple(&self.machine.rows[FIRST_FIELD + i, 0], self.field(i)[j], &rule.basis[j, start], count)
            values = self.evaluate(count, True)
            for k in range(count):
                self.values[start + k], weighted[k] = values[k], values[k] * rule.weights[start + k]
            for j in range(self.size):
                result[j] += dot(weighted, &rule.basis[j, start], count)
        for j in range(self.size):
            add_multiple(self.values.data(), -result[j], &rule.basis[j, 0], rule.size)
        for k in range(rule.size):
            remainder += rule.weights[k] * self.values[k] * self.values[k]
        return remainder

    cdef double* evaluate(self, int count, bint strict) except NULL:
        cdef double* values = self.machine.run(count)
        cdef int k
        for k in range(count):
            if not (values[k] >= self.least and values[k] < INFINITY):
                if strict:
                    inputs = np.array(self.machine.rows[: FIRST_FIELD + self.machine.fields, k])
                    raise BadValue(values[k], inputs[: self.axes], inputs[FIRST_FIELD:])
                values[k] = self.offset
        return values

    # Cells in pieces

    cdef double subdivide(self, Piece* whole, double tolerance, int budget, double* doubt) except -1:
        """The pieces that may hide most are cut first."""
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef int stride = self.factors.shape[0], reserve = budget - budget // 20, i, j
        cdef Piece piece
        cdef double hidden
        self.seed, self.squares = 0, 0
        for i in range(self.dim + 1):
            self.seed += self.names[self.cells[self.cell, i]]
        fill(self.moments.data(), 0, self.size)
        for i in range(self.machine.fields):
            fill(&self.field_monomials[i * stride], 0, stride)
            for j in range(self.field_sizes[i]):
                add_multiple(&self.field_monomials[i * stride], self.field(i)[j], &self.monomial_basis[j, 0], stride)
        self.pieces.clear()
        self.examine(whole)
        while not self.queue.empty():
            hidden, piece = self.queue.top().first, self.pieces[self.queue.top().second]
            self.queue.pop()
            budget -= 1
            if piece.planar and budget >= 0:
                self.cut(&piece, False)
            elif piece.nearly_planar:
                self.cut(&piece, True)
            elif budget < 0 or (hidden <= tolerance and (budget < reserve or hidden <= self.tall * piece.share)):
                doubt[0] = greater(doubt[0], hidden)
                self.on_piece(&piece)
            else:
                self.halve(&piece)
        for j in range(self.size):
            result[j] = dot(&self.monomial_basis[j, 0], self.moments.data(), self.size)
        self.squares -= dot(result, result, self.size)
        result[0] += self.offset
        return greater(self.squares, 0)

    cdef void classify(self, Piece* piece, const Bound* bound) noexcept:
        """Note in the piece what its bound says of it."""
        cdef const Bound* level
        cdef double slope, least = 0, most = 0
        cdef int corner
        piece.constant = self.is_constant(bound, &piece.value)
        piece.rough = bound.hidden > 0 and bound.switch >= 0
        piece.planar = piece.nearly_planar = False
        if not piece.rough:
            return
        level = &self.bounds.levels[bound.switch]
        for corner in range(self.dim + 1):
            piece.level[corner] = level.centre + level.tilt[corner]
            if fabs(piece.level[corner]) <= level.noise / 2:
                piece.level[corner] = 0
            least, most = lesser(least, piece.level[corner]), greater(most, piece.level[corner])
        slope = highest_tilt(level) - lowest_tilt(level)
        piece.planar = bound.planar and least < 0 < most
        piece.nearly_planar = not bound.several and level.above - level.below <= NEARLY_PLANAR * slope

    cdef int examine(self, Piece* piece) except -1:
        """Integrate a piece if that is safe, and else queue it."""
        cdef Bound* bound = self.bound_piece(piece, 5)
        self.classify(piece, bound)
        if piece.constant or bound.hidden == 0:
            return self.on_piece(piece)
        self.queue.push(pair[double, int](lesser(bound.hidden, UNBOUNDED) * piece.share, self.pieces.size()))
        self.pieces.push_back(piece[0])
        return 0

    cdef void split(self, const Piece* piece, int a, int b, double place, Piece* parts) noexcept:
        """Split the edge from corner a to corner b."""
        cdef int i
        parts[0] = parts[1] = piece[0]
        for i in range(self.dim):
            parts[0].corners[b][i] = piece.corners[a][i] + place * (piece.corners[b][i] - piece.corners[a][i])
            parts[1].corners[a][i] = parts[0].corners[b][i]
        parts[0].level[b] = parts[1].level[a] = 0
        parts[0].share, parts[1].share = place * piece.share, (1 - place) * piece.share

    cdef int cut(self, Piece* piece, bint final) except -1:
        """Split along the plane where the piece's level is zero."""
        cdef Piece parts[2]
        cdef int a, b
        for a in range(self.dim + 1):
            for b in range(self.dim + 1):
                if piece.level[a] < 0 < piece.level[b]:
                    self.split(piece, a, b, piece.level[a] / (piece.level[a] - piece.level[b]), parts)
                    self.cut(&parts[0], final)
                    return self.cut(&parts[1], final)
        return self.on_piece(piece) if final else self.examine(piece)

    cdef int halve(self, Piece* piece) except -1:
        """Split the longest edge near its middle. The scatter keeps errors on a regular mesh from adding up."""
        cdef Piece parts[2]
        cdef double longest = -1, length, along
        cdef int a, b, axis, i, first = 0, second = 1
        if self.width(piece) < SMALLEST:
            return self.on_piece(piece)
        for a in range(self.dim + 1):
            for b in range(a):
                length = 0
                for axis in range(self.axes):
                    along = 0
                    for i in range(self.dim):
                        along += (piece.corners[a][i] - piece.corners[b][i]) * self.edges[i][axis]
                    length += along * along
                if length > longest * (1 + 1e-6):  # Rounding must not choose among equal edges.
                    longest, first, second = length, a, b
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        self.split(piece, first, second, 0.45 + 0.1 * (self.seed >> 40) / 2.0 ** 24, parts)
        self.examine(&parts[0])
        return self.examine(&parts[1])

    cdef double width(self, const Piece* piece) noexcept:
        """As a share of the cell's."""
        cdef double width = 0
        cdef int corner, i
        for corner in range(1, self.dim + 1):
            for i in range(self.dim):
                width = greater(width, fabs(piece.corners[corner][i] - piece.corners[0][i]))
        return width

    cdef int on_piece(self, const Piece* piece) except -1:
        """Add the piece's integrals against monomials, which are cheap to evaluate anywhere in the cell."""
        if piece.constant and piece.value == self.offset:
            return 0
        cdef double width = self.width(piece)
        cdef int points = self.first_count if width > 0.2 else self.degree // 2 + 2 if width > 0.02 else 2
        cdef Rule rule = self.rule(self.degree // 2 + 1 if piece.constant else max(points, 3 if piece.rough else 5))
        cdef int stride = self.factors.shape[0], start, count, axis, corner, i, j, k
        cdef double place[3][BLOCK]
        cdef double weighted[BLOCK]
        cdef double* values
        for start in range(0, rule.size, BLOCK):
            count = min(<int> BLOCK, rule.size - start)
            for i in range(self.dim):
                fill(place[i], 0, count)
                for corner in range(self.dim + 1):
                    add_multiple(place[i], piece.corners[corner][i], &rule.points[corner, start], count)
            fill(&self.monomials[0, 0], 1, count)
            for j in range(1, stride):
                self.multiply(&self.monomials[j, 0], &self.monomials[self.factors[j, 0], 0], place[self.factors[j, 1]],
                              count)
            if piece.constant:
                values = weighted
                fill(values, piece.value, count)
            else:
                for axis in range(3):
                    fill(&self.machine.rows[axis, 0], self.origin[axis], count)
                    for i in range(self.dim):
                        add_multiple(&self.machine.rows[axis, 0], self.edges[i][axis], place[i], count)
                for i in range(self.machine.fields):
                    values = &self.machine.rows[FIRST_FIELD + i, 0]
                    fill(values, 0, count)
                    for j in range(self.field_sizes[i]):
                        add_multiple(values, self.field_monomials[i * stride + j], &self.monomials[j, 0], count)
                # In a sliver, rounding may put a point on a singularity.
                values = self.evaluate(count, piece.share > 1e-9)
            for k in range(count):
                self.squares += (values[k] - self.offset) ** 2 * piece.share * rule.weights[start + k]
                weighted[k] = (values[k] - self.offset) * piece.share * rule.weights[start + k]
            for j in range(self.size):
                self.moments[j] += dot(weighted, &self.monomials[j, 0], count)
        return 0

    cdef inline void multiply(self, double* target, const double* monomial, const double* place, int count) noexcept:
        cdef double centre = 1.0 / (self.dim + 1)
        cdef int k
        for k in range(count):
            target[k] = monomial[k] * (place[k] - centre)
