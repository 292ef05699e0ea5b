"""Finds the extremes of a field between its nodes."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint8_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from ..fem._rows cimport add_multiple, combine, dot, fill, vectorised

cdef enum:
    WIDEST = 256
    LANES = 32  # cells at a time


cdef vectorised enclose(double* low, double* high, const double* bernstein, int width, const double* values,
                        const int32_t* dofs, int count, int cells) noexcept:
    """The ranges of the `width` Bernstein coefficients on up to LANES cells, which have `count` functions each."""
    cdef double own[WIDEST][LANES]
    cdef double sums[LANES]
    cdef double factor
    cdef int i, j, k, dof
    for k in range(LANES):
        low[k], high[k] = INFINITY, -INFINITY
        for i in range(count):
            dof = dofs[min(k, cells - 1) * count + i]
            own[i][k] = values[dof] if dof >= 0 else 0
    for j in range(width):
        fill(sums, 0, LANES)
        for i in range(count):
            factor = bernstein[j * count + i]
            if factor:
                add_multiple(sums, factor, own[i], LANES)
        for k in range(LANES):
            low[k] = min(low[k], sums[k])
        for k in range(LANES):
            high[k] = max(high[k], sums[k])


cdef class Search:
    """Finds an element's extremes in each cell: among the `coarse` points of a lattice, and from there uphill.

    `table[point]` has the element's functions there, of which the first `nodal` add up to 1. `neighbours[point]` lists
    the next points, with the point itself in place of any beyond the cell. `bernstein[:, i]` is function i in
    Bernstein's polynomials, whose coefficients enclose a function's values.
    """

    cdef const double[:, ::1] points, table, coarse_table, bernstein
    cdef const int32_t[:, ::1] neighbours
    cdef const int32_t[::1] coarse
    cdef int nodal
    cdef vector[double] heights

    def __init__(self, points, table, neighbours, coarse, bernstein, int nodal):
        self.points, self.table, self.neighbours, self.coarse, self.nodal = points, table, neighbours, coarse, nodal
        self.coarse_table, self.bernstein = table[coarse].T.copy(), bernstein
        self.heights.resize(len(coarse))

    def peaks(self, const double[::1] values, const int32_t[:, ::1] dofs, mesh, const uint8_t[::1] present,
              double least, double most, double slack):
        """The values and the places of the cells' extremes that lie more than `slack` beyond `least` or `most`."""
        cdef const double[:, ::1] vertices = mesh.points
        cdef const int32_t[:, ::1] cells = mesh.cells
        cdef priority_queue[pair[double, Py_ssize_t]] below, above
        cdef priority_queue[pair[double, Py_ssize_t]]* queue
        cdef vector[double] found
        cdef double own[WIDEST]
        cdef double low[LANES]
        cdef double high[LANES]
        cdef double reach, at_nodes, record, height, place
        cdef Py_ssize_t first, cell
        cdef int count = dofs.shape[1], lanes, i, side, best, axis
        for first in range(0, dofs.shape[0], LANES):
            lanes = min(<Py_ssize_t> LANES, dofs.shape[0] - first)
            enclose(low, high, &self.bernstein[0, 0], self.bernstein.shape[0], &values[0], &dofs[first, 0], count, lanes)
            for i in range(lanes):
                if present is None or present[first + i]:
                    if low[i] < least - slack:
                        below.push(pair[double, Py_ssize_t](-low[i], first + i))
                    if high[i] > most + slack:
                        above.push(pair[double, Py_ssize_t](high[i], first + i))
        for side in range(-1, 2, 2):  # The cells that may reach furthest come first, and rule out the others.
            queue, at_nodes, record = &above if side > 0 else &below, most if side > 0 else -least, -INFINITY
            while not queue.empty() and queue.top().first >= record - slack:
                cell = queue.top().second
                queue.pop()
                reach = self.gather(&values[0], &dofs[cell, 0], count, own)
                best = self.start(own, count, side, 1e-3 * slack)
                if side * dot(own, &self.table[best, 0], count) + reach / 5 < max(at_nodes, record) - slack:
                    continue
                best = self.climb(own, count, best, side, 1e-3 * slack)
                height = dot(own, &self.table[best, 0], count)
                if side * height > at_nodes + slack:
                    record = max(record, side * height)
                    found.push_back(height)
                    for axis in range(vertices.shape[1]):
                        place = 0
                        for i in range(cells.shape[1]):
                            place += self.points[best, i] * vertices[cells[cell, i], axis]
                        found.push_back(place)
        rows = np.array(found).reshape(-1, 1 + vertices.shape[1])
        return rows[:, 0].copy(), rows[:, 1:]

    cdef double gather(self, const double* values, const int32_t* dofs, int count, double* own) noexcept:
        """Fills in a cell's `own` values, and gives how far they reach from the middle of the nodal ones."""
        cdef double low = INFINITY, high = -INFINITY, reach = 0
        cdef int i
        for i in range(count):
            own[i] = values[dofs[i]] if dofs[i] >= 0 else 0
            if i < self.nodal:
                low, high = min(low, own[i]), max(high, own[i])
            else:
                reach = max(reach, fabs(own[i]))
        return max(reach, (high - low) / 2)

    cdef int start(self, const double* own, int count, int side, double least_gain) noexcept:
        """The best of the coarse points."""
        cdef int points = self.coarse.shape[0], best = 0, i
        combine(self.heights.data(), 0, own, 1, &self.coarse_table[0, 0], points, count, points)
        cdef double height = side * self.heights[0]
        for i in range(points):
            if side * self.heights[i] > height + least_gain:
                best, height = i, side * self.heights[i]
        return self.coarse[best]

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
