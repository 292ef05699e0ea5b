"""The loops behind a row of the history."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector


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
