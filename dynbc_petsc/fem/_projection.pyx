"""Projects a formula cell by cell. Where its bounds show that samples could miss something, a cell is cut up."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from ..expressions._affine cimport Bound, between, greater, highest_tilt, lesser, linear, lowest_tilt, magnitude
from ..expressions._bounds cimport Bounds
from ..expressions._degrees cimport degree_within
from ..expressions._machine cimport BLOCK, FIRST_FIELD, Machine
from ._pieces cimport Piece, add_moments, longest_edge, split, tabulate, width_of
from ._rows cimport add_multiple, combine, dot, fill
from ._sampling cimport Rule, Sampler

cdef enum:
    RUN = 16  # Cells that follow each other lie close together, so one bound may dismiss so many at once.

cdef double NEARLY_PLANAR = 0.06  # A switch is cut as a plane once it bends by at most this share of its slope.
cdef double SMALLEST = 1e-7  # No piece is halved below this share of its cell's width.
cdef double DOUBLED = 1e-9, CHOSEN = 1e-8  # The shares of the scale that these two kinds of rule may miss.
cdef double UNBOUNDED = 1e150  # stands for an infinite height, so that larger pieces still come first


cdef class Projector(Sampler):
    """The members of `plan` and `tables` are described in subdivision.py."""

    cdef Bounds bounds
    cdef const double[:, ::1] monomial_basis
    cdef const int32_t[:, ::1] factors
    cdef const uint64_t[::1] names
    cdef const double[::1] peaks
    cdef int degree, first_count, most_chosen
    cdef bint bounded
    cdef readonly double[:, :, ::1] boxes  # of the runs of the chosen cells
    cdef double density
    cdef public double t
    cdef public double tall  # Pieces that may hide this height get some cuts, however small they are.

    # The cell at hand.
    cdef bint safe  # known to hide nothing
    cdef double squares
    cdef uint64_t seed
    cdef double[:, ::1] monomials
    cdef double allowed  # the height of what a rule may miss if it is chosen by the formula's degree
    cdef vector[double] moments, field_monomials, errors, degrees
    cdef vector[Piece] pieces
    cdef priority_queue[pair[double, int]] queue

    def __init__(self, Machine machine, mesh, const int64_t[::1] chosen, plan, tables):
        cdef Py_ssize_t run, count, runs = (chosen.shape[0] + RUN - 1) // RUN
        super().__init__(machine, mesh, chosen, plan, tables)
        self.bounds, self.names = Bounds(machine), mesh.names.view(np.uint64)
        self.degree, self.first_count, self.most_chosen = plan.degree, plan.first_count, plan.most_chosen
        self.errors.resize(machine.size)
        self.degrees = [1, 1, 1, 0, *plan.field_degrees]
        self.degrees.resize(machine.size)
        self.bounded, self.density = plan.bounded, plan.density
        self.factors, self.monomial_basis, self.peaks = tables.factors, tables.monomial_basis, tables.peaks
        self.monomials = np.empty((len(self.factors), BLOCK))
        self.moments.resize(len(self.factors))
        self.field_monomials.resize(machine.fields * len(self.factors))
        if self.bounded and not machine.fields:
            self.boxes = np.empty((runs, 2, 3))
            for run in range(runs):
                count = min(<Py_ssize_t> RUN, chosen.shape[0] - run * RUN)
                self.enclose(&chosen[run * RUN], count, &self.boxes[run, 0, 0])

    def spread(self, const double[:, ::1] box):
        """An upper bound of how much the formula varies in a box."""
        self.bounds.freeze(self.t)
        cdef Bound* bound = self.bound_box(&box[0, 0])
        return bound.hi - bound.lo if bound.lo < bound.hi else 0.0

    def project(self, some, double scale, double tolerance, int budget):
        """Project on `some` of the chosen cells, or with None on all.

        Pieces are halved while they may hide an integral above `tolerance`, at most `budget` times per cell. Variations
        far below `scale` are neglected.
        """
        cdef const int64_t[::1] cells = self.chosen if some is None else some
        cdef Py_ssize_t start, i, count
        cdef Bound* box = NULL
        cdef double corners[6]
        cdef double value, volume, doubt
        self.scale = scale
        self.machine.start(self.t)
        if not self.bounded:
            self.project_plainly(cells)
            return
        self.bounds.freeze(self.t)
        for start in range(0, cells.shape[0], RUN):
            count = min(<Py_ssize_t> RUN, cells.shape[0] - start)
            if not self.machine.fields:
                if some is not None:
                    self.enclose(&cells[start], count, corners)
                box = self.bound_box(&self.boxes[start // RUN, 0, 0] if some is None else corners)
            self.safe = box != NULL and box.hidden == 0
            if box != NULL and self.is_constant(box, &value):
                for i in range(start, start + count):
                    self.cell = cells[i]
                    self.set_constant(value)
                    self.remainder[self.cell] = self.doubt[self.cell] = self.exhausted[self.cell] = 0
                continue
            for i in range(start, start + count):
                self.enter(cells[i])
                volume = self.volumes[self.cell]
                self.remainder[self.cell] = self.project_cell(tolerance / volume, budget, &doubt)
                self.doubt[self.cell] = doubt * volume
                self.exhausted[self.cell] = budget if doubt * volume > tolerance else 0

    cdef int project_plainly(self, const int64_t[::1] cells) except -1:
        """For a formula that can hide nothing."""
        cdef Py_ssize_t start, i
        cdef double size
        for start in range(0, cells.shape[0], BLOCK):
            self.on_cells(self.rule(self.first_count), &cells[start], min(<Py_ssize_t> BLOCK, cells.shape[0] - start))
        for i in range(cells.shape[0] if 2 * self.first_count <= self.most_count else 0):
            self.cell = cells[i]
            size = self.volumes[self.cell] ** (1.0 / self.dim)
            self.remainder[self.cell] = self.improve(self.remainder[self.cell], self.first_count, size, DOUBLED)
        return 0

    cdef void bound_fields(self) noexcept:
        cdef double radius
        cdef int i, j
        for i in range(self.machine.fields):
            radius = 0
            for j in range(1, self.field_sizes[i]):
                radius += fabs(self.field(i)[j]) * self.peaks[j]
            self.bounds.rows[FIRST_FIELD + i] = between(self.field(i)[0] - radius, self.field(i)[0] + radius)

    cdef Bound* bound_box(self, const double* box) noexcept:
        cdef int axis
        for axis in range(3):
            self.bounds.rows[axis] = between(box[axis], box[3 + axis])
            self.bounds.rows[axis].noise = 1e-15 * magnitude(&self.bounds.rows[axis])
        return self.bounds.run(1, self.first_count)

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

    cdef int enough_points(self, const Bound* bound) noexcept:
        """Per direction, those of a rule that misses no more than is `allowed`; or 0 if none is known or affordable."""
        if bound.undefined or bound.lo < self.least or not isfinite(self.allowed + bound.hi - bound.lo):
            return 0
        cdef double degree = degree_within(self.bounds, self.allowed, self.errors.data(), self.degrees.data())
        if not degree + self.degree < 2 * self.most_chosen:
            return 0
        cdef int points = <int> ((degree + self.degree) / 2) + 1
        cdef int stride = 1 if points <= 8 else 2 if points <= 16 else 4  # Each rule has tables of its own.
        return (points + stride - 1) // stride * stride

    cdef double project_cell(self, double tolerance, int budget, double* doubt) except -1:
        """Gives the remainder's mean square. `doubt` is the most that a piece may still hide, per volume."""
        cdef double volume = self.volumes[self.cell], value
        cdef double size = volume if self.dim == 1 else sqrt(volume) if self.dim == 2 else volume ** (1 / 3.0)
        cdef int count = self.first_count, points, corner, i
        cdef Piece whole
        cdef Bound* bound
        while count < size * self.density:
            count *= 2
        doubt[0] = 0
        if self.safe:
            return self.settle(count, size, DOUBLED)
        self.bound_fields()
        whole.share = 1
        for corner in range(4):
            for i in range(3):
                whole.corners[corner][i] = corner == i + 1
        bound = self.bound_piece(&whole, 2 * count if 2 * count <= self.most_count else count)
        if self.is_constant(bound, &value):
            self.set_constant(value)
            return 0
        self.allowed = lesser(CHOSEN * (self.scale or bound.hi - bound.lo), 1e-3 * tolerance)
        points = self.enough_points(bound) if bound.hidden > 0 or self.bounds.needed_reach > count else 0
        if points:
            doubt[0] = lesser(bound.hidden, self.allowed)
            return self.on_cell(self.rule(max(points, count)))
        if bound.hidden == 0:
            return self.settle(count, size, DOUBLED)
        self.classify(&whole, bound)
        cdef bint tall = bound.hidden > self.tall
        if not (whole.planar or whole.nearly_planar or bound.hidden > tolerance or (tall and isfinite(tolerance))):
            doubt[0] = lesser(bound.hidden, UNBOUNDED)
            return self.on_cell(self.rule(count)) if whole.rough or tall else self.settle(count, size, 1e-6)
        self.offset = value if isfinite(value) else 0
        return self.subdivide(&whole, tolerance, budget, doubt)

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
            elif piece.enough:
                doubt[0] = greater(doubt[0], lesser(hidden, self.allowed * piece.share))
                piece.points, piece.rough = piece.enough, False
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
        cdef Bound* bound = self.bound_piece(piece, 14 if self.dim == 2 else 5)  # Large rules save cuts in 2D.
        self.classify(piece, bound)
        piece.points = 5
        if bound.hidden == 0 and self.bounds.needed_reach > 5:
            piece.points = <int> (2.5 + 0.7 * self.bounds.needed_reach)
        if piece.constant or bound.hidden == 0:
            return self.on_piece(piece)
        piece.enough = self.enough_points(bound)
        self.queue.push(pair[double, int](lesser(bound.hidden, UNBOUNDED) * piece.share, self.pieces.size()))
        self.pieces.push_back(piece[0])
        return 0

    cdef int cut(self, Piece* piece, bint final) except -1:
        """Split along the plane where the piece's level is zero."""
        cdef Piece parts[2]
        cdef int a, b
        for a in range(self.dim + 1):
            for b in range(self.dim + 1):
                if piece.level[a] < 0 < piece.level[b]:
                    split(piece, self.dim, a, b, piece.level[a] / (piece.level[a] - piece.level[b]), parts)
                    self.cut(&parts[0], final)
                    return self.cut(&parts[1], final)
        return self.on_piece(piece) if final else self.examine(piece)

    cdef int halve(self, Piece* piece) except -1:
        """Split the longest edge near its middle. The scatter keeps errors on a regular mesh from adding up."""
        cdef Piece parts[2]
        cdef int first, second
        if width_of(piece, self.dim) < SMALLEST:
            return self.on_piece(piece)
        first, second = longest_edge(piece, self.dim, self.edges)
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        split(piece, self.dim, first, second, 0.45 + 0.1 * (self.seed >> 40) / 2.0 ** 24, parts)
        self.examine(&parts[0])
        return self.examine(&parts[1])

    cdef int on_piece(self, const Piece* piece) except -1:
        """Add the piece's integrals against monomials, which are cheap to evaluate anywhere in the cell."""
        if piece.constant and piece.value == self.offset:
            return 0
        cdef double width = width_of(piece, self.dim)
        cdef int points = self.first_count if width > 0.2 else self.degree // 2 + 2 if width > 0.02 else 2
        cdef int least = 3 if piece.rough else piece.points
        cdef Rule rule = self.rule(self.degree // 2 + 1 if piece.constant else max(points, least))
        cdef int stride = self.factors.shape[0], start, count, axis, i
        cdef double place[3][BLOCK]
        cdef double constant[BLOCK]
        cdef double* values = constant
        for start in range(0, rule.size, BLOCK):
            count = min(<int> BLOCK, rule.size - start)
            for i in range(self.dim):
                combine(place[i], 0, &piece.corners[0][i], 3, &rule.points[0, start], rule.size, self.dim + 1, count)
            tabulate(&self.monomials[0, 0], &self.factors[0, 0], &place[0][0], 1.0 / (self.dim + 1), stride, count)
            if piece.constant:
                fill(values, piece.value, count)
            else:
                for axis in range(3):
                    combine(&self.machine.rows[axis, 0], self.origin[axis], &self.edges[0][axis], 3, &place[0][0],
                            BLOCK, self.dim, count)
                for i in range(self.machine.fields):
                    combine(&self.machine.rows[FIRST_FIELD + i, 0], 0, &self.field_monomials[i * stride], 1,
                            &self.monomials[0, 0], BLOCK, self.field_sizes[i], count)
                # In a sliver, rounding may put a point on a singularity.
                values = self.evaluate(count, piece.share > 1e-9)
            add_moments(self.moments.data(), &self.squares, values, self.offset, &rule.weights[start], piece.share,
                        &self.monomials[0, 0], self.size, count)
        return 0
