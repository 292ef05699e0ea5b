"""The loops behind a row of the history."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint8_t
from libcpp.vector cimport vector

from ..fem._rows cimport add_multiple, dot, fill, vectorised

cdef enum:
    WIDEST = 256


def add_by_label(double[::1] sums, double factor, const int32_t[::1] labels, const double[:, :] cellwise,
                 const double[::1] volumes):
    """Add `factor` times the integral of a cellwise polynomial over the cells of each label."""
    cdef Py_ssize_t cell
    for cell in range(labels.shape[0]):
        sums[labels[cell]] += factor * cellwise[cell if cellwise.shape[0] > 1 else 0, 0] * volumes[cell]


def first_place(const double[::1] values, const double[:, ::1] points, double side, double level):
    """In the order of x, y and z, the first of the `points` where side · value reaches the level; infinite if none."""
    cdef double[3] first = [INFINITY, INFINITY, INFINITY]
    cdef Py_ssize_t i
    cdef int axis, axes = points.shape[1]
    for i in range(values.shape[0]):
        if side * values[i] >= level:
            axis = 0
            while axis < axes - 1 and fabs(points[i, axis] - first[axis]) <= 1e-12 * fabs(points[i, axis]) < INFINITY:
                axis += 1
            if points[i, axis] < first[axis]:
                for axis in range(axes):
                    first[axis] = points[i, axis]
    return [first[axis] for axis in range(axes)]


cdef vectorised evaluate(double* heights, const double* values, const double* table, int count, int points) noexcept:
    cdef int i
    fill(heights, 0, points)
    for i in range(count):
        add_multiple(heights, values[i], table + i * points, points)


cdef class Search:
    """Finds an element's extremes in each cell: among the `coarse` points of a lattice, and from there uphill.

    `table[point]` has the element's functions there, of which the first `nodal` add up to 1. `neighbours[point]` lists
    the next points, with the point itself in place of any beyond the cell.
    """

    cdef const double[:, ::1] points, table, coarse_table
    cdef const int32_t[:, ::1] neighbours
    cdef const int32_t[::1] coarse
    cdef int nodal
    cdef double overshoot

    def __init__(self, points, table, neighbours, coarse, int nodal):
        self.points, self.table, self.neighbours, self.coarse, self.nodal = points, table, neighbours, coarse, nodal
        self.coarse_table, self.overshoot = table[coarse].T.copy(), np.abs(table).sum(axis=1).max()

    def peaks(self, const double[::1] values, const int32_t[:, ::1] dofs, mesh, const uint8_t[::1] present,
              double least, double most, double slack):
        """The values and the places of the cells' extremes that lie more than `slack` beyond `least` or `most`."""
        cdef const double[:, ::1] vertices = mesh.points
        cdef const int32_t[:, ::1] cells = mesh.cells
        cdef vector[double] found, heights = vector[double](self.coarse.shape[0])
        cdef double[2] records = [-least, most]
        cdef double own[WIDEST]
        cdef double low, high, middle, reach, height, place
        cdef Py_ssize_t cell
        cdef int count = dofs.shape[1], i, side, best, axis
        for cell in range(dofs.shape[0]):
            if present is not None and not present[cell]:
                continue
            low, high = INFINITY, -INFINITY
            for i in range(self.nodal):
                own[i] = values[dofs[cell, i]]
                low, high = min(low, own[i]), max(high, own[i])
            middle, reach = (low + high) / 2, (high - low) / 2
            for i in range(self.nodal, count):
                own[i] = values[dofs[cell, i]] if dofs[cell, i] >= 0 else 0
                reach = max(reach, fabs(own[i]))
            if least - slack <= middle - self.overshoot * reach and middle + self.overshoot * reach <= most + slack:
                continue
            evaluate(heights.data(), own, &self.coarse_table[0, 0], count, heights.size())
            for side in range(-1, 2, 2):
                best = 0
                for i in range(<int> heights.size()):
                    if side * heights[i] > side * heights[best] + 1e-3 * slack:
                        best = i
                if side * heights[best] + reach / 5 < records[side > 0] - slack:
                    continue
                best = self.climb(own, count, self.coarse[best], side, 1e-3 * slack)
                height = dot(own, &self.table[best, 0], count)
                if height < least - slack or height > most + slack:
                    records[side > 0] = max(records[side > 0], side * height)
                    found.push_back(height)
                    for axis in range(vertices.shape[1]):
                        place = 0
                        for i in range(cells.shape[1]):
                            place += self.points[best, i] * vertices[cells[cell, i], axis]
                        found.push_back(place)
        rows = np.array(found).reshape(-1, 1 + vertices.shape[1])
        return rows[:, 0].copy(), rows[:, 1:].copy()

    cdef int climb(self, const double* own, int count, int point, int side, double least_gain) noexcept:
        cdef double height = side * dot(own, &self.table[point, 0], count), other
        cdef int start = -1, i
        while start != point:
            start = point
            for i in range(self.neighbours.shape[1]):
                other = side * dot(own, &self.table[self.neighbours[start, i], 0], count)
                if other > height + least_gain:
                    height, point = other, self.neighbours[start, i]
        return point
