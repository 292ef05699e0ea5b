"""Bisects cells in thought, without a mesh, until they would resolve a formula."""

import numpy as np

from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector

from ..expressions._affine cimport Bound, between, greater, lesser, linear, magnitude
from ..expressions._bounds cimport Bounds
from ..expressions._machine cimport Machine
from ..mesh.forest._cells cimport scramble

cdef enum:
    RUN = 16  # Cells that follow each other lie close together, so one bound may dismiss so many at once.
    DEEPEST = 60

cdef double NEGLIGIBLE = 1e-3  # of the threshold

cdef struct Cell:
    double corners[3][4]  # by axis
    uint64_t names[4]
    double volume
    uint8_t tag, depth


cdef class Foresight:
    """Judges a cell by its volume times a², where a is about what polynomials of `degree` miss of the formula.

    With the formula's height H on the cell, and its distance D from a linear function, a² is H² (D/H)^degree.
    """

    cdef Bounds bounds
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
    cdef int corners, degree
    cdef double threshold
    cdef Py_ssize_t room
    cdef vector[int32_t] first_child  # of the chosen cells, and then of their offspring; 0 for none
    cdef vector[uint64_t] midpoints

    def __init__(self, Machine machine, mesh, chosen, tags, rules, int degree):
        self.bounds, self.chosen, self.tags, self.degree = Bounds(machine), chosen, tags, degree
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

    def present(self, double t):
        """The judgement of each chosen cell as it is."""
        cdef double[::1] judgements = np.empty(self.chosen.shape[0])
        cdef Py_ssize_t i
        cdef Cell cell
        self.bounds.freeze(t)
        for i in range(self.chosen.shape[0]):
            cell = self.given(i)
            judgements[i] = self.judge(&cell)
        return np.asarray(judgements)

    def refine(self, double t, double threshold, Py_ssize_t room):
        """Bisect cells above the threshold, up to `room` bisections in all. Gives the sum of the judgements."""
        cdef Py_ssize_t run, i
        cdef double total = 0, spread
        cdef Bound* bound
        cdef Cell cell
        cdef int axis
        self.threshold, self.room = threshold, room
        self.bounds.freeze(t)
        for run in range((self.chosen.shape[0] + RUN - 1) // RUN):
            for axis in range(3):
                self.bounds.rows[axis] = between(self.boxes[run, axis, 0], self.boxes[run, axis, 1])
            bound = self.bounds.run(1, 5)
            spread = (bound.hi - bound.lo) * magnitude(bound) if self.degree == 1 else (bound.hi - bound.lo) ** 2
            if spread * self.largest_volumes[run] < NEGLIGIBLE * threshold:
                continue
            for i in range(run * RUN, min((run + 1) * RUN, self.chosen.shape[0])):
                cell = self.given(i)
                total += self.visit(&cell, i)
        return total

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

    cdef double judge(self, Cell* cell) noexcept:
        cdef int axis
        for axis in range(3):
            self.bounds.rows[axis] = linear(cell.corners[axis], self.corners)
            self.bounds.rows[axis].noise += 1e-15 * fabs(cell.corners[axis][0])
        cdef Bound* bound = self.bounds.run(self.corners, 5)
        cdef double height = magnitude(bound), distance = lesser(bound.above - bound.below, bound.hi - bound.lo)
        if not (isfinite(height) and height > 0):  # A singularity is left to the estimator.
            return 0
        return cell.volume * height * height * lesser(distance / height, 1) ** self.degree

    cdef double visit(self, Cell* cell, Py_ssize_t node) except -1:
        cdef double judgement = self.judge(cell), total = 0
        cdef uint64_t middle = scramble(cell.names[0] + cell.names[1])
        cdef Cell child
        cdef int side, corner, source, axis
        if judgement <= NEGLIGIBLE * self.threshold:
            return judgement
        if not self.first_child[node]:
            if judgement <= self.threshold or cell.depth >= DEEPEST or <Py_ssize_t> self.midpoints.size() >= self.room:
                return judgement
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
            total += self.visit(&child, self.first_child[node] + side)
        return total
