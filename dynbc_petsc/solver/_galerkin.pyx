"""Multigrid levels from bisection: every fine vertex takes the mean of a pair of coarse ones, maybe the same twice."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*)

cdef enum:
    AHEAD = 12  # A coarse row takes fine ones from all over the memory, so they are asked for this early.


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


cdef struct Product:
    const int32_t* starts
    const int32_t* columns
    const double* entries
    const int32_t* pairs
    const int32_t* firsts  # Of each coarse vertex's run in `finer`, which lists the fine ones that it counts in.
    const int32_t* finer
    int32_t* seen
    double* sums


cdef inline void fetch_early(const Product* job, Py_ssize_t at) noexcept:
    cdef Py_ssize_t row = job.finer[at + AHEAD]
    prefetch(job.starts + job.finer[at + 2 * AHEAD])
    prefetch(job.pairs + 2 * row)
    prefetch(job.columns + job.starts[row])
    prefetch(job.entries + job.starts[row])
    prefetch(job.entries + job.starts[row] + 7)


cdef Py_ssize_t write_rows(Product job, Py_ssize_t row, Py_ssize_t size, int32_t* starts, int32_t* columns,
                           double* entries, Py_ssize_t room) noexcept:
    """From `row` on, while there is `room`. Returns the first row that is left."""
    cdef Py_ssize_t at, i, k, a, b, end = starts[row]
    cdef double weight, entry
    while row < size and end + size < room:
        for at in range(job.firsts[row], job.firsts[row + 1]):
            fetch_early(&job, at)
            i = job.finer[at]
            weight = 0.25 + 0.25 * (job.pairs[2 * i] == job.pairs[2 * i + 1])
            for k in range(job.starts[i], job.starts[i + 1]):
                a, b = job.pairs[2 * <Py_ssize_t>job.columns[k]], job.pairs[2 * <Py_ssize_t>job.columns[k] + 1]
                if job.seen[a] != row:
                    job.seen[a], columns[end], end = row, a, end + 1
                if job.seen[b] != row:
                    job.seen[b], columns[end], end = row, b, end + 1
                entry = weight * job.entries[k]
                job.sums[a] += entry
                job.sums[b] += entry
        for k in range(starts[row], end):
            entries[k], job.sums[columns[k]] = job.sums[columns[k]], 0
        row += 1
        starts[row] = end
    return row


def coarsen(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
            const int32_t[:, ::1] pairs, Py_ssize_t size):
    """Pᵀ A P in CSR form with unsorted rows, where P averages the `pairs` among `size` coarse vertices."""
    cdef Py_ssize_t rows = starts.shape[0] - 1, row, i
    cdef int32_t[::1] firsts = np.zeros(size + 2, np.int32), seen = np.full(size, -1, np.int32)
    cdef int32_t[::1] finer = np.zeros(2 * (rows + AHEAD), np.int32), coarse_starts = np.zeros(size + 1, np.int32)
    cdef double[::1] sums = np.zeros(size)
    cdef int32_t a, b
    for i in range(rows):
        firsts[pairs[i, 0] + 2] += 1
        firsts[pairs[i, 1] + 2] += pairs[i, 0] != pairs[i, 1]
    for row in range(size):
        firsts[row + 2] += firsts[row + 1]
    for i in range(rows):
        a, b = pairs[i, 0], pairs[i, 1]
        finer[firsts[b + 1]] = i
        firsts[b + 1] += a != b
        finer[firsts[a + 1]] = i
        firsts[a + 1] += 1
    cdef Product job = Product(&starts[0], &columns[0], &entries[0], &pairs[0, 0], &firsts[0], &finer[0], &seen[0],
                               &sums[0])
    cdef int32_t[::1] coarse_columns = np.empty(columns.shape[0] // 2 + size + 1, np.int32)
    cdef double[::1] coarse_entries = np.empty(coarse_columns.shape[0])
    row = 0
    while True:
        row = write_rows(job, row, size, &coarse_starts[0], &coarse_columns[0], &coarse_entries[0],
                         coarse_columns.shape[0])
        if row == size:
            end = coarse_starts[size]
            return np.asarray(coarse_starts), np.asarray(coarse_columns)[:end], np.asarray(coarse_entries)[:end]
        coarse_columns, coarse_entries = np.tile(coarse_columns, 2), np.tile(coarse_entries, 2)


def descend(const int32_t[:, ::1] parents, int32_t[::1] places, int32_t count, int deepest):
    """The pairs from `count` coarse vertices, among which the fine ones have these `places`, or else -1.

    Those of the generations between count on from there, and are noted in `places`. Returns the fine vertices'
    pairs and theirs, or None if a vertex is not within the `deepest` generations of the coarse ones.
    """
    cdef int32_t[:, ::1] pairs = np.empty_like(parents), between = np.empty_like(parents)
    cdef uint8_t[::1] depths = np.zeros(parents.shape[0], np.uint8)
    cdef Py_ssize_t v, j, parent, found = 0
    for v in range(parents.shape[0]):
        pairs[v, 0] = pairs[v, 1] = places[v]
        for j in range(2 if places[v] < 0 else 0):
            parent = parents[v, j]
            if parent < 0 or (parent > v and places[parent] < 0) or depths[parent] >= deepest:
                return None
            if places[parent] < 0:
                between[found, 0], between[found, 1] = pairs[parent, 0], pairs[parent, 1]
                places[parent], found = count + found, found + 1
            pairs[v, j], depths[v] = places[parent], max(depths[v], depths[parent] + 1)
    return np.asarray(pairs), np.array(between[:found])


def interpolate(const int32_t[:, ::1] pairs, const double[:] weights, const double[::1] coarse,
                const double[::1] others, double[::1] fine):
    """Add the weighted sums of the `pairs` to `fine`, which may be a part of `others`.

    The pairs count through `coarse` and then through `others`; -1 stands for zero.
    """
    cdef Py_ssize_t row, j, at, count = coarse.shape[0]
    cdef double total
    for row in range(pairs.shape[0]):
        total = 0
        for j in range(2):
            at = pairs[row, j]
            if <size_t>at < <size_t>count:
                total += coarse[at]
            elif at >= 0:
                total += others[at - count]
        fine[row] += weights[row] * total


def restrict(const int32_t[:, ::1] pairs, const double[:] weights, double[::1] coarse, double[::1] others,
             const double[::1] fine):
    """The transpose: it adds to `coarse` and to `others`."""
    cdef Py_ssize_t row, j, at, count = coarse.shape[0]
    cdef double share
    for row in range(pairs.shape[0] - 1, -1, -1):
        share = weights[row] * fine[row]
        for j in range(2):
            at = pairs[row, j]
            if <size_t>at < <size_t>count:
                coarse[at] += share
            elif at >= 0:
                others[at - count] += share
