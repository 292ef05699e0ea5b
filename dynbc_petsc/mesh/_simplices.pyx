"""Edges, faces and geometry of simplices."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector

cdef struct Entry:
    int32_t lowest, middle, next


def number_entities(const int32_t[:, ::1] cells, const int64_t[:, ::1] corners, Py_ssize_t vertex_count):
    """Number the edges or triangles that the rows of `corners` pick in each cell, in order of appearance.

    Returns each cell's entities, and for each entity how many cells have it (up to 255).
    """
    cdef int32_t[:, ::1] numbers = np.empty((cells.shape[0], corners.shape[0]), np.int32)
    cdef uint8_t[::1] uses = np.zeros(cells.shape[0] * corners.shape[0], np.uint8)
    # Each vertex heads lists of the entities whose highest vertex it is: in 3D several, so that they stay short.
    cdef int bits = corners.shape[1] + 1 if cells.shape[1] == 4 else 0
    cdef vector[int32_t] heads = vector[int32_t](vertex_count << bits, -1)
    cdef int32_t* head
    cdef vector[Entry] entries
    cdef Py_ssize_t cell, j, last = corners.shape[1] - 1
    cdef int32_t a, b, c, lowest, middle, highest, found
    entries.reserve(cells.shape[0] * corners.shape[0] * 2 // 3)
    for cell in range(cells.shape[0]):
        for j in range(corners.shape[0]):
            a, b, c = cells[cell, corners[j, 0]], cells[cell, corners[j, 1]], cells[cell, corners[j, last]]
            lowest, highest = min(a, b, c), max(a, b, c)
            middle = a ^ b ^ c ^ lowest ^ highest if last == 2 else 0
            head = &heads[(<size_t>highest << bits) + ((lowest + 5 * <size_t>middle) & ((1 << bits) - 1))]
            found = head[0]
            while found >= 0 and (entries[found].lowest != lowest or entries[found].middle != middle):
                found = entries[found].next
            if found < 0:
                found = entries.size()
                entries.push_back(Entry(lowest, middle, head[0]))
                head[0] = found
            numbers[cell, j] = found
            uses[found] += uses[found] < 255
    return np.asarray(numbers), np.array(uses[:entries.size()])


def locate(const int32_t[:, ::1] numbers, const uint8_t[::1] wanted):
    """The cells and the places in them where the `wanted` entities occur."""
    cdef vector[int64_t] places
    cdef Py_ssize_t i, width = numbers.shape[1]
    for i in range(numbers.shape[0] * width):
        if wanted[(&numbers[0, 0])[i]]:
            places.push_back(i)
    found = np.array(<int64_t[:places.size()]>places.data()) if places.size() else np.zeros(0, np.int64)
    return np.divmod(found, width)


def components(const int32_t[:, ::1] cells, Py_ssize_t vertex_count):
    """For each vertex, the lowest vertex that cells connect it to."""
    cdef int32_t[::1] lowest = np.arange(vertex_count, dtype=np.int32)
    cdef Py_ssize_t cell, j, v
    cdef int32_t a, b
    for cell in range(cells.shape[0]):
        for j in range(1, cells.shape[1]):
            a, b = cells[cell, 0], cells[cell, j]
            while a != b:  # Rem's union of two sets.
                if lowest[a] < lowest[b]:
                    a, b = b, a
                v, lowest[a] = lowest[a], lowest[b]
                a = b if v == a else v
    for v in range(vertex_count):
        lowest[v] = lowest[lowest[v]]
    return np.asarray(lowest)


def name_orders(const int32_t[:, ::1] cells, const uint64_t[::1] names):
    """For each cell, a number whose base-4 digits, lowest first, list its corners by ascending name."""
    cdef uint8_t[::1] orders = np.zeros(cells.shape[0], np.uint8)
    cdef Py_ssize_t cell
    cdef int i, j, place
    for cell in range(cells.shape[0]):
        for i in range(cells.shape[1]):
            place = 0
            for j in range(cells.shape[1]):
                place += names[cells[cell, j]] < names[cells[cell, i]]
            orders[cell] |= i << 2 * place
    return np.asarray(orders)


cdef inline double dot(const double* a, const double* b) noexcept:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* c) noexcept:
    c[0], c[1], c[2] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def cones(const double[:, ::1] points, const int32_t[:, ::1] cells):
    """The cells as a DMPlex wants them: vertices count on from the cells, and only tetrahedra are left-handed."""
    cdef int32_t[:, ::1] result = np.empty((cells.shape[0], cells.shape[1]), np.int32)
    cdef int dim = cells.shape[1] - 1, swap = 0, i, k
    cdef double edge[3][3]
    cdef double normal[3]
    cdef Py_ssize_t cell
    for cell in range(cells.shape[0]):
        if dim == points.shape[1] == 2:
            for i in range(2):
                for k in range(2):
                    edge[i][k] = points[cells[cell, i + 1], k] - points[cells[cell, 0], k]
            swap = edge[0][0] * edge[1][1] < edge[0][1] * edge[1][0]
        elif dim == 3:
            for i in range(3):
                for k in range(3):
                    edge[i][k] = points[cells[cell, i + 1], k] - points[cells[cell, 0], k]
            cross(edge[1], edge[2], normal)
            swap = dot(edge[0], normal) > 0
        for i in range(dim + 1):
            result[cell, i] = cells.shape[0] + cells[cell, i ^ swap if i < 2 else i]
    return np.asarray(result)


def geometry(const double[:, ::1] points, const int32_t[:, ::1] cells):
    """Volumes, metrics ∇λ_i·∇λ_j for 1 ≤ i ≤ j ≤ dim in row order, and whether a cell is negatively oriented."""
    cdef int dim = cells.shape[1] - 1, i, j, k
    cdef double[::1] volumes = np.empty(cells.shape[0])
    cdef double[:, ::1] metrics = np.empty((cells.shape[0], dim * (dim + 1) // 2))
    cdef uint8_t[::1] negative = np.zeros(cells.shape[0], np.uint8)
    cdef double edge[3][3]
    cdef double normal[3][3]
    cdef double determinant, scale, ax, ay, bx, by
    cdef Py_ssize_t cell
    if dim == 2 and points.shape[1] == 2:
        for cell in range(cells.shape[0]):
            i, j, k = cells[cell, 0], cells[cell, 1], cells[cell, 2]
            ax, ay = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1]
            bx, by = points[k, 0] - points[i, 0], points[k, 1] - points[i, 1]
            determinant = ax * by - ay * bx
            scale = 1 / (determinant * determinant)
            volumes[cell], negative[cell] = 0.5 * fabs(determinant), determinant < 0
            metrics[cell, 0], metrics[cell, 2] = (bx * bx + by * by) * scale, (ax * ax + ay * ay) * scale
            metrics[cell, 1] = -(ax * bx + ay * by) * scale
        return np.asarray(volumes), np.asarray(metrics), np.asarray(negative).view(bool)
    for cell in range(cells.shape[0]):
        for i in range(dim):
            edge[i][2] = 0
            for k in range(points.shape[1]):
                edge[i][k] = points[cells[cell, i + 1], k] - points[cells[cell, 0], k]
        if dim == 1:
            volumes[cell], metrics[cell, 0] = sqrt(dot(edge[0], edge[0])), 1 / dot(edge[0], edge[0])
        elif dim == 2:
            cross(edge[0], edge[1], normal[0])
            volumes[cell], scale = 0.5 * sqrt(dot(normal[0], normal[0])), 1 / dot(normal[0], normal[0])
            metrics[cell, 0], metrics[cell, 2] = dot(edge[1], edge[1]) * scale, dot(edge[0], edge[0]) * scale
            metrics[cell, 1] = -dot(edge[0], edge[1]) * scale
        else:
            cross(edge[1], edge[2], normal[0])
            cross(edge[2], edge[0], normal[1])
            cross(edge[0], edge[1], normal[2])
            determinant = dot(edge[0], normal[0])
            volumes[cell], negative[cell] = fabs(determinant) / 6, determinant < 0
            scale, k = 1 / (determinant * determinant), 0
            for i in range(3):
                for j in range(i, 3):
                    metrics[cell, k] = dot(normal[i], normal[j]) * scale
                    k += 1
    return np.asarray(volumes), np.asarray(metrics), np.asarray(negative).view(bool)
