"""Searching, merging and walking sorted cell keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.algorithm cimport copy
from libcpp.vector cimport vector

from ._cells cimport DEEPEST, end_of, key_t, level_of, load, scramble, side_at, start_of

MAX_LEVEL = DEEPEST


def scrambled(const uint64_t[::1] numbers):
    cdef uint64_t[::1] names = np.empty(numbers.shape[0], np.uint64)
    cdef Py_ssize_t i
    for i in range(numbers.shape[0]):
        names[i] = scramble(numbers[i])
    return np.asarray(names)


def reach(const uint64_t[:, ::1] keys, const uint64_t[:, ::1] cuts):
    """For each cut, the start of a cell: how many of `keys` end at or before it, and how many start before it."""
    cdef int64_t[:, ::1] counts = np.empty((2, cuts.shape[0]), np.int64)
    cdef Py_ssize_t i, low, high, middle
    cdef key_t cut
    for i in range(cuts.shape[0]):
        cut, low, high = start_of(load(&cuts[i, 0])), 0, keys.shape[0]
        while low < high:
            middle = (low + high) // 2
            if start_of(load(&keys[middle, 0])) < cut:
                low = middle + 1
            else:
                high = middle
        counts[1, i] = low
        counts[0, i] = low - (low > 0 and end_of(load(&keys[low - 1, 0])) > cut)
    return np.asarray(counts)


def overlap(const uint64_t[:, ::1] these, const uint64_t[:, ::1] those):
    """All pairs of overlapping cells, as two arrays of indices. In each pair, one cell contains the other."""
    cdef int32_t[:, ::1] pairs = np.empty((2, these.shape[0] + those.shape[0]), np.int32)
    cdef Py_ssize_t i = 0, j = 0, count = 0
    cdef key_t this, that
    while i < these.shape[0] and j < those.shape[0]:
        this, that = load(&these[i, 0]), load(&those[j, 0])
        if start_of(this) < end_of(that) and start_of(that) < end_of(this):
            pairs[0, count], pairs[1, count] = i, j
            count += 1
        i += end_of(this) <= end_of(that)
        j += end_of(that) <= end_of(this)
    return np.asarray(pairs[0, :count]), np.asarray(pairs[1, :count])


def corner_names(const uint64_t[:, ::1] keys, const uint64_t[:, ::1] root_names, const uint8_t[::1] root_tags,
                 const uint8_t[:, :, ::1] children, const uint8_t[:, ::1] child_tags):
    """The names of each cell's vertices, from those of its root."""
    cdef uint64_t[:, ::1] names = np.array(root_names)
    cdef uint64_t parent[5]
    cdef Py_ssize_t cell
    cdef int level, side, tag, j, corners = root_names.shape[1]
    for cell in range(keys.shape[0]):
        tag = root_tags[cell]
        for level in range(level_of(keys[cell, 1])):
            side = side_at(load(&keys[cell, 0]), level + 1)
            for j in range(corners):
                parent[j] = names[cell, j]
            parent[corners] = scramble(parent[0] + parent[1])
            for j in range(corners):
                names[cell, j] = parent[children[tag, side, j]]
            tag = child_tags[tag, side]
    return np.asarray(names)


def carry(const double[:, :, ::1] source, const uint64_t[:, ::1] source_keys, const uint8_t[::1] source_tags,
          const int32_t[::1] source_cells, double[:, :, ::1] target, const uint64_t[:, ::1] target_keys,
          const uint8_t[::1] target_tags, const int32_t[::1] target_cells,
          const double[:, :, :, ::1] halves, const uint8_t[:, ::1] child_tags):
    """For each pair of overlapping cells, add the source cell's rows of coefficients to the target cell's.

    A row goes down to a child as row @ halves[tag, side], and up to the parent as ½ halves[tag, side] @ row, which
    is the L² projection if the basis is orthonormal.
    """
    cdef Py_ssize_t pair, s, t, row, i, j, size = source.shape[2]
    cdef int step, top, steps, level, tag
    cdef bint down
    cdef key_t fine
    cdef double entry
    cdef const double* path[DEEPEST]
    cdef const double* matrix
    cdef vector[double] now = vector[double](size), then = vector[double](size)
    for pair in range(source_cells.shape[0]):
        s, t = source_cells[pair], target_cells[pair]
        top, level = level_of(source_keys[s, 1]), level_of(target_keys[t, 1])
        if top == level:
            for i in range(source.shape[1] * size):
                (&target[t, 0, 0])[i] += (&source[s, 0, 0])[i]
            continue
        down = top < level
        fine = load(&target_keys[t, 0]) if down else load(&source_keys[s, 0])
        tag = source_tags[s] if down else target_tags[t]
        top, steps = min(top, level), abs(top - level)
        for step in range(steps):
            path[step] = &halves[tag, side_at(fine, top + step + 1), 0, 0]
            tag = child_tags[tag, side_at(fine, top + step + 1)]
        for row in range(source.shape[1]):
            copy(&source[s, row, 0], &source[s, row, 0] + size, now.begin())
            for step in range(steps):
                matrix = path[step] if down else path[steps - 1 - step]
                for j in range(size):
                    entry = 0
                    for i in range(size):
                        entry += now[i] * (matrix[i * size + j] if down else 0.5 * matrix[j * size + i])
                    then[j] = entry
                now.swap(then)
            for j in range(size):
                target[t, row, j] += now[j]
