"""Multigrid levels from bisection: every fine vertex takes the mean of a pair of coarse ones, maybe the same twice."""

import numpy as np

from libc.stdint cimport int32_t
from libcpp.vector cimport vector


def flag_needed(const int32_t[:, ::1] parents, int32_t[::1] keep):
    """Set `keep` for the first mesh's vertices and for all parents."""
    cdef Py_ssize_t v
    for v in range(parents.shape[0]):
        if parents[v, 0] < 0:
            keep[v] = 1
        else:
            keep[parents[v, 0]] = keep[parents[v, 1]] = 1


def peel(const int32_t[:, ::1] parents, const int32_t[::1] keep):
    """Number the kept vertices. Returns the numbers, each vertex's pair among them, and their parents."""
    cdef int32_t[::1] numbers = np.empty(parents.shape[0], np.int32)
    cdef int32_t[:, ::1] pairs = np.empty((parents.shape[0], 2), np.int32)
    cdef Py_ssize_t v
    cdef int32_t count = 0, a, b
    for v in range(parents.shape[0]):
        numbers[v] = count
        count += keep[v]
    cdef int32_t[:, ::1] coarse = np.empty((count + 1, 2), np.int32)
    for v in range(parents.shape[0]):
        a = numbers[parents[v, 0]] if parents[v, 0] >= 0 else -1
        b = numbers[parents[v, 1]] if parents[v, 0] >= 0 else -1
        coarse[numbers[v], 0], coarse[numbers[v], 1] = a, b  # The next kept vertex overwrites this if v is not kept.
        pairs[v, 0] = numbers[v] if keep[v] else min(a, b)
        pairs[v, 1] = numbers[v] if keep[v] else max(a, b)
    return np.asarray(numbers), np.asarray(pairs), np.asarray(coarse)[:count]


def coarsen(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
            const int32_t[:, ::1] pairs, Py_ssize_t size):
    """Pᵀ A P in CSR form with unsorted rows, where P averages the `pairs` among `size` coarse vertices."""
    cdef Py_ssize_t rows = starts.shape[0] - 1, row, i, k, at, end = 0
    cdef vector[int32_t] first = vector[int32_t](size + 2, 0), seen = vector[int32_t](size, -1)
    cdef vector[double] sums = vector[double](size, 0)
    cdef int32_t[::1] fine = np.empty(2 * rows, np.int32), coarse_starts = np.zeros(size + 1, np.int32)
    cdef int32_t a, b
    cdef double weight, entry
    for i in range(rows):
        first[pairs[i, 0] + 2] += 1
        first[pairs[i, 1] + 2] += pairs[i, 0] != pairs[i, 1]
    for row in range(size):
        first[row + 2] += first[row + 1]
    for i in range(rows):
        a, b = pairs[i, 0], pairs[i, 1]
        fine[first[b + 1]] = i
        first[b + 1] += a != b
        fine[first[a + 1]] = i
        first[a + 1] += 1
    cdef Py_ssize_t room = columns.shape[0] // 2 + size + 1
    column_room, entry_room = np.empty(room, np.int32), np.empty(room)
    cdef int32_t[::1] coarse_columns = column_room
    cdef double[::1] coarse_entries = entry_room
    for row in range(size):
        if end + size >= coarse_columns.shape[0]:
            coarse_columns = column_room = np.concatenate([column_room, column_room])
            coarse_entries = entry_room = np.concatenate([entry_room, entry_room])
        for at in range(first[row], first[row + 1]):
            i = fine[at]
            weight = 0.5 if pairs[i, 0] == pairs[i, 1] else 0.25
            for k in range(starts[i], starts[i + 1]):
                a, b, entry = pairs[columns[k], 0], pairs[columns[k], 1], weight * entries[k]
                coarse_columns[end] = a  # It stays only if it is new, which spares a branch.
                end += seen[a] != row
                seen[a], coarse_columns[end] = row, b
                end += seen[b] != row
                seen[b] = row
                sums[a] += entry
                sums[b] += entry
        for k in range(coarse_starts[row], end):
            coarse_entries[k], sums[coarse_columns[k]] = sums[coarse_columns[k]], 0
        coarse_starts[row + 1] = end
    return np.asarray(coarse_starts), column_room[:end], entry_room[:end]
