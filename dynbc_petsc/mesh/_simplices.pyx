"""Edges, faces and geometry of simplices."""

import numpy as np

from libc.math cimport sqrt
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


cdef inline void edges_of(const double* points, const int32_t* cell, double edge[3][3], int dim, int axes) noexcept:
    cdef int i, k
    for i in range(dim):
        edge[i][2] = 0
        for k in range(axes):
            edge[i][k] = points[<Py_ssize_t>cell[i + 1] * axes + k] - points[<Py_ssize_t>cell[0] * axes + k]


cdef inline void write_cones(const double* points, const int32_t* cells, Py_ssize_t count, int32_t* cones,
                             int dim) noexcept:
    cdef double edge[3][3]
    cdef double normal[3]
    cdef Py_ssize_t cell
    cdef int swap, i
    for cell in range(count):
        edges_of(points, cells, edge, dim, dim)
        if dim == 2:
            swap = edge[0][0] * edge[1][1] < edge[0][1] * edge[1][0]
        else:
            cross(edge[1], edge[2], normal)
            swap = dot(edge[0], normal) > 0
        for i in range(dim + 1):
            cones[i] = count + cells[i ^ swap if i < 2 else i]
        cells, cones = cells + dim + 1, cones + dim + 1


def cones(const double[:, ::1] points, const int32_t[:, ::1] cells):
    """The cells as a DMPlex wants them: vertices count on from the cells, and only tetrahedra are left-handed."""
    if cells.shape[1] <= points.shape[1]:
        return np.asarray(cells) + np.int32(cells.shape[0])
    cdef int32_t[:, ::1] result = np.empty((cells.shape[0], cells.shape[1]), np.int32)
    if points.shape[1] == 2:
        write_cones(&points[0, 0], &cells[0, 0], cells.shape[0], &result[0, 0], 2)
    else:
        write_cones(&points[0, 0], &cells[0, 0], cells.shape[0], &result[0, 0], 3)
    return np.asarray(result)


cdef inline void measure(const double* points, const int32_t* cells, Py_ssize_t count, double* volumes,
                         double* metrics, int dim, int axes) noexcept:
    """Either the `volumes` or the `metrics`; the other is NULL."""
    cdef double edge[3][3]
    cdef double normal[3][3]
    cdef double size = 0, square
    cdef Py_ssize_t cell
    cdef int i, j
    for cell in range(count):
        edges_of(points, cells + cell * (dim + 1), edge, dim, axes)
        if dim == 3:
            cross(edge[1], edge[2], normal[0])
            size = dot(edge[0], normal[0])
        elif dim == axes == 2:
            size = edge[0][0] * edge[1][1] - edge[0][1] * edge[1][0]
        elif dim == 2:
            cross(edge[0], edge[1], normal[0])
        square = size * size if dim == axes > 1 else dot(normal[0], normal[0]) if dim == 2 else dot(edge[0], edge[0])
        if not metrics:
            volumes[cell] = (size if dim == axes > 1 else sqrt(square)) / (6 if dim == 3 else dim)
            continue
        if dim == 1:
            metrics[0] = 1 / square
        elif dim == 2:
            metrics[0], metrics[2] = dot(edge[1], edge[1]) * (1 / square), dot(edge[0], edge[0]) * (1 / square)
            metrics[1] = -dot(edge[0], edge[1]) * (1 / square)
        else:
            cross(edge[2], edge[0], normal[1])
            cross(edge[0], edge[1], normal[2])
            for i in range(3):
                for j in range(i, 3):
                    metrics[2 * i + j - (i == 2)] = dot(normal[i], normal[j]) * (1 / square)
        metrics += dim * (dim + 1) // 2


cdef void measure_any(const double[:, ::1] points, const int32_t[:, ::1] cells, double* volumes,
                      double* metrics) noexcept:
    cdef int dim = cells.shape[1] - 1, axes = points.shape[1]
    if dim == axes == 2:  # Constant sizes let the compiler unroll.
        measure(&points[0, 0], &cells[0, 0], cells.shape[0], volumes, metrics, 2, 2)
    elif dim == 3:
        measure(&points[0, 0], &cells[0, 0], cells.shape[0], volumes, metrics, 3, 3)
    elif dim == 2:
        measure(&points[0, 0], &cells[0, 0], cells.shape[0], volumes, metrics, 2, 3)
    else:
        measure(&points[0, 0], &cells[0, 0], cells.shape[0], volumes, metrics, 1, axes)


def signed_volumes(const double[:, ::1] points, const int32_t[:, ::1] cells):
    """Negative for a cell in negative orientation; never so in an embedded mesh."""
    cdef double[::1] volumes = np.empty(cells.shape[0])
    measure_any(points, cells, &volumes[0], NULL)
    return volumes.base


def metrics(const double[:, ::1] points, const int32_t[:, ::1] cells):
    """∇λ_i·∇λ_j for 1 ≤ i ≤ j ≤ dim, in row order."""
    cdef double[:, ::1] upper = np.empty((cells.shape[0], cells.shape[1] * (cells.shape[1] - 1) // 2))
    measure_any(points, cells, NULL, &upper[0, 0])
    return upper.base
