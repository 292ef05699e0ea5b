"""Bisects cells in thought, without a mesh, and notes the vertices that this would make."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector

from ..expressions._affine cimport Bound, between, greater, lesser, linear, magnitude
from ..expressions._bounds cimport Bounds
from ..expressions._machine cimport Machine
from ..mesh.forest._cells cimport scramble

cdef enum:
    RUN = 16  # Cells that follow each other lie close together, so one look may dismiss so many at once.
    DEEPEST = 60

cdef double NEGLIGIBLE = 1e-3  # of a source's threshold

cdef struct Cell:
    double corners[3][4]  # by axis
    uint64_t names[4]
    double volume
    uint8_t tag, depth


cdef class Sketch:
    """The descendants of a mesh's `chosen` cells. A subclass says by its `excess` which ones to bisect."""

    cdef const double[:, ::1] points
    cdef const int32_t[:, ::1] cells
    cdef const uint64_t[::1] names
    cdef const double[::1] volumes
    cdef const int64_t[::1] chosen
    cdef const uint8_t[::1] tags
    cdef const uint8_t[:, :, ::1] children
    cdef const uint8_t[:, ::1] child_tags
    cdef double[:, :, ::1] boxes
    cdef double[::1] largest_volumes
    cdef int corners
    cdef double ignored  # An excess up to this spares a visit to the children.
    cdef Py_ssize_t room
    cdef vector[int32_t] first_child  # of the chosen cells, and then of their descendants; 0 for none
    cdef vector[uint64_t] midpoints

    def __init__(self, mesh, chosen, tags, rules, Py_ssize_t room):
        """There will be no more than `room` bisections."""
        self.chosen, self.tags, self.room = chosen, tags, room
        self.points, self.cells, self.names, self.volumes = mesh.points, mesh.cells, mesh.names, mesh.volumes
        self.children, self.child_tags, self.corners = rules.children, rules.child_tags, mesh.dim + 1
        self.first_child.resize(len(chosen), 0)
        self.boxes = np.tile([np.inf, -np.inf], (len(chosen) // RUN + 1, 3, 1))
        self.largest_volumes = np.zeros(len(self.boxes))
        cdef Py_ssize_t i
        cdef int axis, corner
        cdef Cell cell
        for i in range(self.chosen.shape[0]):
            cell = self.given(i)
            self.largest_volumes[i // RUN] = greater(self.largest_volumes[i // RUN], cell.volume)
            for axis in range(3):
                for corner in range(self.corners):
                    self.boxes[i // RUN, axis, 0] = lesser(self.boxes[i // RUN, axis, 0], cell.corners[axis][corner])
                    self.boxes[i // RUN, axis, 1] = greater(self.boxes[i // RUN, axis, 1], cell.corners[axis][corner])

    @property
    def bisections(self):
        return self.midpoints.size()

    def new_names(self):
        """Of the vertices that the bisections so far would make, with repeats."""
        return np.array(self.midpoints, np.uint64)

    cdef double excess(self, Cell* cell) noexcept:
        """Above 1 for a cell that is too large."""
        return 0

    cdef bint dismisses(self, Py_ssize_t run) noexcept:
        """Whether all cells of a run would be ignored."""
        return False

    cdef int keep(self, Cell* cell, double excess) except -1:
        """Told of each cell that stays whole and is not ignored, right after its `excess`."""
        return 0

    cdef int sweep(self) except -1:
        cdef Py_ssize_t run, i
        cdef Cell cell
        for run in range((self.chosen.shape[0] + RUN - 1) // RUN):
            if not self.dismisses(run):
                for i in range(run * RUN, min((run + 1) * RUN, self.chosen.shape[0])):
                    cell = self.given(i)
                    self.visit(&cell, i)
        return 0

    cdef Cell given(self, Py_ssize_t i) noexcept:
        cdef Py_ssize_t number = self.chosen[i]
        cdef Cell cell
        cdef int axis, corner
        for corner in range(self.corners):
            cell.names[corner] = self.names[self.cells[number, corner]]
            for axis in range(3):
                cell.corners[axis][corner] = (
                    self.points[self.cells[number, corner], axis] if axis < self.points.shape[1] else 0)
        cell.volume, cell.tag, cell.depth = self.volumes[number], self.tags[number], 0
        return cell

    cdef inline double centre(self, Cell* cell, int axis) noexcept:
        cdef double total = 0
        cdef int corner
        for corner in range(self.corners):
            total += cell.corners[axis][corner]
        return total / self.corners

    cdef int visit(self, Cell* cell, Py_ssize_t node) except -1:
        cdef double excess = self.excess(cell)
        cdef uint64_t middle = scramble(cell.names[0] + cell.names[1])
        cdef Cell child
        cdef int side, corner, source, axis
        if excess <= self.ignored:
            return 0
        if not self.first_child[node]:
            if excess <= 1 or cell.depth >= DEEPEST or <Py_ssize_t> self.midpoints.size() >= self.room:
                return self.keep(cell, excess)
            self.first_child[node] = self.first_child.size()
            self.first_child.resize(self.first_child.size() + 2, 0)
            self.midpoints.push_back(middle)
        for side in range(2):
            for corner in range(self.corners):
                source = self.children[cell.tag, side, corner]
                child.names[corner] = middle if source == self.corners else cell.names[source]
                for axis in range(3):
                    child.corners[axis][corner] = (cell.corners[axis][source] if source < self.corners
                                                   else (cell.corners[axis][0] + cell.corners[axis][1]) / 2)
            child.volume, child.tag, child.depth = cell.volume / 2, self.child_tags[cell.tag, side], cell.depth + 1
            self.visit(&child, self.first_child[node] + side)
        return 0


cdef class SourceSketch(Sketch):
    """A cell's defect is its volume times a², where a is about what polynomials of `degree` miss of a formula.

    With the formula's height H on the cell, and its distance D from a linear function, a² is H² (D/H)^degree.
    """

    cdef Bounds bounds
    cdef int degree
    cdef double threshold, defects, value
    cdef vector[double] kept

    def __init__(self, Machine machine, int degree, *arguments):
        super().__init__(*arguments)
        self.bounds, self.degree, self.ignored = Bounds(machine), degree, NEGLIGIBLE

    def present_defects(self, double t):
        """Of the chosen cells as they are."""
        cdef double[::1] defects = np.empty(self.chosen.shape[0])
        cdef Py_ssize_t i
        cdef Cell cell
        self.threshold = 1
        self.bounds.freeze(t)
        for i in range(self.chosen.shape[0]):
            cell = self.given(i)
            defects[i] = self.excess(&cell)
        return np.asarray(defects)

    def refine(self, double t, double threshold):
        """Bisect until no defect is above the threshold. Gives the sum of the defects."""
        self.threshold, self.defects = threshold, 0
        self.kept.clear()
        self.bounds.freeze(t)
        self.sweep()
        return self.defects

    def support(self):
        """For each cell that the last `refine` did not ignore: its centre's x, y and z, and the formula's size."""
        return np.array(self.kept).reshape(-1, 4)

    cdef double excess(self, Cell* cell) noexcept:
        cdef int axis
        for axis in range(3):
            self.bounds.rows[axis] = linear(cell.corners[axis], self.corners)
            self.bounds.rows[axis].noise += 1e-15 * fabs(cell.corners[axis][0])
        cdef Bound* bound = self.bounds.run(self.corners, 5)
        cdef double height = magnitude(bound), distance = lesser(bound.above - bound.below, bound.hi - bound.lo)
        if not (isfinite(height) and height > 0):  # A singularity is left to the estimator.
            return 0
        self.value = fabs(bound.centre)
        return cell.volume * height * height * lesser(distance / height, 1) ** self.degree / self.threshold

    cdef bint dismisses(self, Py_ssize_t run) noexcept:
        cdef int axis
        for axis in range(3):
            self.bounds.rows[axis] = between(self.boxes[run, axis, 0], self.boxes[run, axis, 1])
        cdef Bound* bound = self.bounds.run(1, 5)
        cdef double spread = bound.hi - bound.lo
        spread *= magnitude(bound) if self.degree == 1 else spread
        return spread * self.largest_volumes[run] < NEGLIGIBLE * self.threshold

    cdef int keep(self, Cell* cell, double excess) except -1:
        cdef int axis
        self.defects += excess * self.threshold
        for axis in range(3):
            self.kept.push_back(self.centre(cell, axis))
        self.kept.push_back(self.value)
        return 0


cdef class GradedSketch(Sketch):
    """A cell that is at most `radii[i]` away from some points may have the volume `allowed[i]`. Both ascend."""

    cdef const double[::1] radii, allowed
    cdef const double[:, ::1] targets

    def __init__(self, radii, allowed, *arguments):
        super().__init__(*arguments)
        self.radii, self.allowed, self.ignored = radii, allowed, 1

    def refine(self, const double[:, ::1] targets):
        self.targets = targets
        self.sweep()

    cdef double allowed_at(self, double distance) noexcept:
        cdef Py_ssize_t i
        for i in range(self.radii.shape[0]):
            if distance <= self.radii[i]:
                return self.allowed[i]
        return INFINITY

    cdef double distance(self, const double* lower, const double* upper) noexcept:
        """From a box to the nearest target."""
        cdef double nearest = INFINITY, square, x
        cdef Py_ssize_t i
        cdef int axis
        for i in range(self.targets.shape[0]):
            square = 0
            for axis in range(3):
                x = self.targets[i, axis]
                square += greater(greater(lower[axis] - x, x - upper[axis]), 0) ** 2
            nearest = lesser(nearest, square)
        return sqrt(nearest)

    cdef double excess(self, Cell* cell) noexcept:
        """The cell counts with the inner half of its box."""
        cdef double lower[3]
        cdef double upper[3]
        cdef double centre, halfway
        cdef int axis, corner
        for axis in range(3):
            lower[axis] = upper[axis] = centre = self.centre(cell, axis)
            for corner in range(self.corners):
                halfway = (centre + cell.corners[axis][corner]) / 2
                lower[axis], upper[axis] = lesser(lower[axis], halfway), greater(upper[axis], halfway)
        return cell.volume / self.allowed_at(self.distance(lower, upper))

    cdef bint dismisses(self, Py_ssize_t run) noexcept:
        cdef double lower[3]
        cdef double upper[3]
        cdef int axis
        for axis in range(3):
            lower[axis], upper[axis] = self.boxes[run, axis, 0], self.boxes[run, axis, 1]
        return self.largest_volumes[run] <= self.allowed_at(self.distance(lower, upper))
