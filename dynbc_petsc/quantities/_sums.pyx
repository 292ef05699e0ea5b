"""The loops behind a row of the history."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

from ..fem._rows cimport combine, dot

cdef enum:
    WIDEST = 256


def add_by_label(double[::1] sums, double factor, const int32_t[::1] labels, const double[:, :] cellwise,
                 const double[::1] volumes):
    """Add `factor` times the integral of a cellwise polynomial over the cells of each label."""
    cdef Py_ssize_t cell
    for cell in range(labels.shape[0]):
        sums[labels[cell]] += factor * cellwise[cell if cellwise.shape[0] > 1 else 0, 0] * volumes[cell]


def add_functionals(double[::1] sums, double factor, const int32_t[::1] places, const int32_t[:, ::1] dofs,
                    const double[:, ::1] weights, const double[::1] values):
    """sums[places[i]] += factor · weights[i] @ values[dofs[i]], where a negative dof is absent."""
    cdef Py_ssize_t i, j
    cdef double total
    for i in range(dofs.shape[0]):
        total = 0
        for j in range(dofs.shape[1]):
            total += weights[i, j] * values[dofs[i, j]] if dofs[i, j] >= 0 else 0
        sums[places[i]] += factor * total


def balance_level(const double[:, :] supply, const double[:, :] sink):
    """The highest w for which the means of two cellwise polynomials keep supply − sink · w nowhere negative."""
    cdef double level = INFINITY, least = 0, most = 0, given, taken
    cdef bint sinks = False
    cdef Py_ssize_t cell, cells = sink.shape[0] if supply.shape[0] == 1 else supply.shape[0]
    for cell in range(cells):
        given, taken = supply[cell if supply.shape[0] > 1 else 0, 0], sink[cell if sink.shape[0] > 1 else 0, 0]
        if taken < 0:
            return -INFINITY
        if taken > 0:
            level, sinks = min(level, given / taken), True
        else:
            least, most = min(least, given), max(most, given)
    return level if least >= (0 if sinks else -1e-12 * most) else -INFINITY


def pairs_in_boxes(mesh, const int64_t[::1] cells, const double[:, ::1] points, double margin, double slack):
    """The points, each with every cell whose box holds it once that has grown by `margin` times its size plus `slack`.

    The `points` must ascend in x.
    """
    cdef const double[:, ::1] vertices = mesh.points
    cdef const int32_t[:, ::1] corners = mesh.cells
    cdef vector[int64_t] found
    cdef double low[3]
    cdef double high[3]
    cdef double size, x
    cdef Py_ssize_t i, point, last, middle
    cdef int axis, corner, inside, axes = points.shape[1]
    for i in range(cells.shape[0]):
        size = 0
        for axis in range(axes):
            low[axis], high[axis] = INFINITY, -INFINITY
            for corner in range(corners.shape[1]):
                x = vertices[corners[cells[i], corner], axis]
                low[axis], high[axis] = min(low[axis], x), max(high[axis], x)
            size = max(size, high[axis] - low[axis])
        size, point, last = margin * size + slack, 0, points.shape[0]
        while point < last:
            middle = (point + last) // 2
            point, last = (middle + 1, last) if points[middle, 0] < low[0] - size else (point, middle)
        while point < points.shape[0] and points[point, 0] <= high[0] + size:
            inside = True
            for axis in range(1, axes):
                inside &= low[axis] - size <= points[point, axis] <= high[axis] + size
            if inside:
                found.push_back(point)
                found.push_back(cells[i])
            point += 1
    pairs = np.array(<int64_t[:found.size()]> found.data()) if found.size() else np.zeros(0, np.int64)
    return pairs[0::2], pairs[1::2]


def range_of(const double[::1] values):
    """The least and the largest, which are infinite if there is none."""
    cdef double[4] low = [INFINITY, INFINITY, INFINITY, INFINITY]
    cdef double[4] high = [-INFINITY, -INFINITY, -INFINITY, -INFINITY]
    cdef Py_ssize_t start, last = values.shape[0] - 1
    cdef int i
    for start in range(0, values.shape[0], 4):  # The processor works on four comparisons at once.
        for i in range(4):
            low[i], high[i] = min(low[i], values[min(start + i, last)]), max(high[i], values[min(start + i, last)])
    return min(low[0], low[1], low[2], low[3]), max(high[0], high[1], high[2], high[3])


def first_place(const double[::1] values, const double[:, :] points, double side, double level):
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


cdef inline void find_range(const double* values, int count, double* low, double* high) noexcept:
    cdef int i
    low[0] = high[0] = values[0]
    for i in range(1, count):
        low[0], high[0] = min(low[0], values[i]), max(high[0], values[i])


cdef class Search:
    """Finds an element's extremes in each cell: among the `coarse` points of a lattice, and from there uphill.

    `table[point]` has the element's functions there, of which the first `nodal` add up to 1. `neighbours[point]` lists
    the next points, with the point itself in place of any beyond the cell. `bernstein[i]` writes function i in
    Bernstein's polynomials, whose coefficients enclose a function's values.
    """

    cdef const double[:, ::1] points, table, coarse_table, bernstein
    cdef const int32_t[:, ::1] neighbours
    cdef const int32_t[::1] coarse
    cdef int nodal
    cdef double overshoot
    cdef vector[double] heights

    def __init__(self, points, table, neighbours, coarse, bernstein, int nodal):
        self.points, self.table, self.neighbours, self.coarse, self.nodal = points, table, neighbours, coarse, nodal
        self.coarse_table, self.overshoot = table[coarse].T.copy(), np.abs(table).sum(axis=1).max()
        self.bernstein = bernstein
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
        cdef double hull[WIDEST]
        cdef double low, high, reach, at_nodes, record, height, place
        cdef Py_ssize_t cell
        cdef int count = dofs.shape[1], width = self.bernstein.shape[1], i, side, best, axis
        for cell in range(dofs.shape[0]):
            if present is not None and not present[cell]:
                continue
            height = self.gather(&values[0], &dofs[cell, 0], count, own, &reach)
            if height - self.overshoot * reach < least - slack or height + self.overshoot * reach > most + slack:
                combine(hull, 0, own, 1, &self.bernstein[0, 0], width, count, width)
                find_range(hull, width, &low, &high)
                if low < least - slack:
                    below.push(pair[double, Py_ssize_t](-low, cell))
                if high > most + slack:
                    above.push(pair[double, Py_ssize_t](high, cell))
        for side in range(-1, 2, 2):  # The cells that may reach furthest come first, and rule out the others.
            queue, at_nodes, record = &above if side > 0 else &below, most if side > 0 else -least, -INFINITY
            while not queue.empty() and queue.top().first >= record - slack:
                cell = queue.top().second
                queue.pop()
                self.gather(&values[0], &dofs[cell, 0], count, own, &reach)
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

    cdef inline double gather(self, const double* values, const int32_t* dofs, int count, double* own,
                              double* reach) noexcept:
        """Fills in a cell's `own` values and how far they `reach` from the middle of the nodal ones, and gives that."""
        cdef double low = INFINITY, high = -INFINITY
        cdef int i
        for i in range(self.nodal):
            own[i] = values[dofs[i]]
            low, high = min(low, own[i]), max(high, own[i])
        reach[0] = (high - low) / 2
        for i in range(self.nodal, count):
            own[i] = values[dofs[i]] if dofs[i] >= 0 else 0
            reach[0] = max(reach[0], fabs(own[i]))
        return (low + high) / 2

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
