"""Finds the points that lie in or on cells to which they do not belong."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

cdef enum:
    LEAF = 12

cdef struct Box:
    double low[3]
    double high[3]

cdef struct Simplex:
    Box box
    double origin[3]
    double normals[3][4]  # by axis, the inward unit normal of each side
    double lifts[4]  # the depth of the origin under each side
    double least_height

cdef struct Probe:
    double place[3]
    int64_t number


cdef inline void clear(Box* box) noexcept:
    cdef int axis
    for axis in range(3):
        box.low[axis], box.high[axis] = INFINITY, -INFINITY


cdef inline void enclose(Box* box, const double* place) noexcept:
    cdef int axis
    for axis in range(3):
        box.low[axis], box.high[axis] = min(box.low[axis], place[axis]), max(box.high[axis], place[axis])


cdef inline bint are_apart(const Box* a, const Box* b) noexcept:
    return ((a.low[0] > b.high[0]) | (a.low[1] > b.high[1]) | (a.low[2] > b.high[2])
            | (b.low[0] > a.high[0]) | (b.low[1] > a.high[1]) | (b.low[2] > a.high[2]))


cdef inline double least_depth(const Simplex* cell, const double* low, const double* high, double* depths) noexcept:
    """Fills in how deep a box reaches under each side. A point is a box too."""
    cdef int side, axis
    for side in range(4):
        depths[side] = cell.lifts[side]
    for axis in range(3):
        for side in range(4):
            depths[side] += max(cell.normals[axis][side] * (low[axis] - cell.origin[axis]),
                                cell.normals[axis][side] * (high[axis] - cell.origin[axis]))
    return min(min(depths[0], depths[1]), min(depths[2], depths[3]))


cdef class Search:
    """A k-d tree of the `points`. Point i belongs to the cell `owners[i]`, and to all with the vertex `vertices[i]`.

    A point is on a cell within `close` times the least height of either cell, plus the mesh's round-off.
    """

    cdef const double[:, :] corners
    cdef const int64_t[:, :] cells
    cdef const int64_t[::1] owners, vertices
    cdef double close, round_off
    cdef int dim
    cdef vector[Probe] probes
    cdef vector[Box] boxes  # The halves of node i are 2i + 1 and 2i + 2.

    # The cell at hand.
    cdef Py_ssize_t number
    cdef Simplex cell
    cdef double margin
    cdef vector[double] found

    def __init__(self, mesh, const double[:, :] points, owners, vertices, double close):
        cdef Py_ssize_t i
        cdef int axis
        self.corners, self.cells, self.dim, self.round_off = mesh.points, mesh.cells, mesh.dimension, mesh.round_off
        self.owners, self.vertices, self.close = owners, vertices, close
        self.probes.resize(points.shape[0])
        for i in range(points.shape[0]):
            self.probes[i].number = i
            for axis in range(self.dim):
                self.probes[i].place[axis] = points[i, axis]
        self.boxes.resize(4 * (points.shape[0] // LEAF + 1))
        self.arrange(0, 0, points.shape[0])

    def pairs(self, Py_ssize_t start, Py_ssize_t enough):
        """Goes through the cells from `start` on, until `enough` pairs are found.

        Gives the next cell, and for each pair the point, the cell, the tolerance and the depths under the cell's sides.
        """
        cdef int axis
        cdef double growth
        self.found.clear()
        self.number = start
        while self.number < self.cells.shape[0] and <Py_ssize_t> self.found.size() < enough * (self.dim + 4):
            self.measure(self.number, &self.cell)
            self.margin = 2 * (self.close * self.cell.least_height + self.round_off)
            for axis in range(3):
                growth = 10 * self.close * (self.cell.box.high[axis] - self.cell.box.low[axis]) + self.round_off
                self.cell.box.low[axis] -= growth
                self.cell.box.high[axis] += growth
            self.visit(0, 0, self.probes.size())
            self.number += 1
        rows = np.array(self.found).reshape(-1, self.dim + 4)
        return self.number, rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2], rows[:, 3:]

    cdef int arrange(self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t end) except -1:
        cdef Box* box = &self.boxes[node]
        cdef Py_ssize_t i, middle = (start + end) // 2
        cdef int axis, longest = 0
        clear(box)
        for i in range(start, end):
            enclose(box, self.probes[i].place)
        if end - start <= LEAF:
            return 0
        for axis in range(1, 3):
            if box.high[axis] - box.low[axis] > box.high[longest] - box.low[longest]:
                longest = axis
        nth_element(self.probes.begin() + start, self.probes.begin() + middle, self.probes.begin() + end,
                    by_x if longest == 0 else by_y if longest == 1 else by_z)
        self.arrange(2 * node + 1, start, middle)
        return self.arrange(2 * node + 2, middle, end)

    cdef void measure(self, Py_ssize_t number, Simplex* cell) noexcept:
        """A triangle is taken as a prism of height 1, whose fourth side is out of reach."""
        cdef double places[4][3]
        cdef double edges[3][3]
        cdef double normals[4][3]
        cdef double determinant = 0, length
        cdef int i, axis
        clear(&cell.box)
        for i in range(self.dim + 1):
            for axis in range(3):
                places[i][axis] = self.corners[self.cells[number, i], axis] if axis < self.dim else 0
            enclose(&cell.box, places[i])
        for axis in range(3):
            cell.origin[axis], normals[0][axis] = places[0][axis], 0
            for i in range(3):
                edges[i][axis] = places[i + 1][axis] - places[0][axis] if i < self.dim else axis == 2
        for i in range(self.dim):
            cross(edges[(i + 1) % 3], edges[(i + 2) % 3], normals[i + 1])
            for axis in range(3):
                normals[0][axis] -= normals[i + 1][axis]
        for axis in range(3):
            determinant += edges[0][axis] * normals[1][axis]
            cell.normals[axis][3] = 0
        cell.least_height, cell.lifts[3] = INFINITY, INFINITY
        for i in range(self.dim + 1):
            length = sqrt(normals[i][0] ** 2 + normals[i][1] ** 2 + normals[i][2] ** 2)
            length = length if determinant > 0 else -length
            for axis in range(3):
                cell.normals[axis][i] = normals[i][axis] / length
            cell.lifts[i] = 0 if i else determinant / length
            cell.least_height = min(cell.least_height, determinant / length)

    cdef int visit(self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t end) except -1:
        cdef double depths[4]
        cdef Box* box = &self.boxes[node]
        cdef Probe* probe
        cdef Py_ssize_t i, middle = (start + end) // 2
        if are_apart(box, &self.cell.box) or least_depth(&self.cell, box.low, box.high, depths) < -self.margin:
            return 0
        if end - start > LEAF:
            self.visit(2 * node + 1, start, middle)
            return self.visit(2 * node + 2, middle, end)
        for i in range(start, end):
            probe = &self.probes[i]
            if least_depth(&self.cell, probe.place, probe.place, depths) >= -self.margin:
                self.note(probe, depths)
        return 0

    cdef int note(self, const Probe* probe, const double* depths) except -1:
        cdef Simplex owner
        cdef int i
        if self.owners[probe.number] == self.number:
            return 0
        for i in range(self.dim + 1):
            if self.cells[self.number, i] == self.vertices[probe.number]:
                return 0
        for i in range(3):
            if not self.cell.box.low[i] <= probe.place[i] <= self.cell.box.high[i]:
                return 0
        self.measure(self.owners[probe.number], &owner)
        self.found.push_back(probe.number)
        self.found.push_back(self.number)
        self.found.push_back(self.close * min(self.cell.least_height, owner.least_height) + self.round_off)
        for i in range(self.dim + 1):
            self.found.push_back(depths[i])
        return 0


cdef inline void cross(const double* a, const double* b, double* product) noexcept:
    cdef int i
    for i in range(3):
        product[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]


cdef bint by_x(const Probe& a, const Probe& b) noexcept:
    return a.place[0] < b.place[0]


cdef bint by_y(const Probe& a, const Probe& b) noexcept:
    return a.place[1] < b.place[1]


cdef bint by_z(const Probe& a, const Probe& b) noexcept:
    return a.place[2] < b.place[2]
