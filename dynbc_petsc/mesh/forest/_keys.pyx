"""Searching, merging and walking sorted cell keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ...fem._rows cimport combine, vectorised
from ._cells cimport DEEPEST, end_of, key_t, level_of, load, parting_level, scramble, side_at, start_of

MAX_LEVEL = DEEPEST

cdef enum:
    WIDEST = 1024  # Coefficients of a cellwise polynomial.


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
        if this == that:
            pairs[0, count], pairs[1, count] = i, j
            i, j, count = i + 1, j + 1, count + 1
            continue
        if start_of(this) < end_of(that) and start_of(that) < end_of(this):
            pairs[0, count], pairs[1, count] = i, j
            count += 1
        i += end_of(this) <= end_of(that)
        j += end_of(that) <= end_of(this)
    return np.asarray(pairs[0, :count]), np.asarray(pairs[1, :count])


def corner_names(const uint64_t[:, ::1] keys, const uint64_t[:, ::1] root_names, const uint8_t[::1] root_tags,
                 const uint8_t[:, :, ::1] children, const uint8_t[:, ::1] child_tags):
    """The names of each cell's vertices, from those of its root. Each path goes on from where it leaves the last."""
    cdef uint64_t[:, ::1] names = np.empty_like(root_names)
    cdef uint64_t path[DEEPEST + 1][5]
    cdef int tags[DEEPEST + 1]
    cdef Py_ssize_t cell
    cdef key_t key, last = 0
    cdef int level, known, side, j, corners = root_names.shape[1]
    for cell in range(keys.shape[0]):
        key, known = load(&keys[cell, 0]), -1
        if cell and key != last:
            known = min(parting_level(last, key) - 1, level_of(last), level_of(key))
        if known < 0:
            known, tags[0] = 0, root_tags[cell]
            for j in range(corners):
                path[0][j] = root_names[cell, j]
        for level in range(known, level_of(key)):
            side, path[level][corners] = side_at(key, level + 1), scramble(path[level][0] + path[level][1])
            for j in range(corners):
                path[level + 1][j] = path[level][children[tags[level], side, j]]
            tags[level + 1] = child_tags[tags[level], side]
        for j in range(corners):
            names[cell, j] = path[level_of(key)][j]
        last = key
    return np.asarray(names)


cdef struct Side:  # Of pairs of overlapping cells.
    double* coefficients
    const uint64_t* keys
    const uint8_t* tags
    const int32_t* cells

cdef struct Tables:
    const double* down
    const double* up
    const uint8_t* child_tags


cdef inline void carry_pairs(Side source, Side target, Tables tables, Py_ssize_t pairs, int rows, int size) noexcept:
    cdef Py_ssize_t pair, s, t
    cdef int step, top, steps, level, tag, row, j
    cdef bint down
    cdef key_t fine
    cdef const double* path[DEEPEST]
    cdef const double* now
    cdef double work[2][WIDEST]
    for pair in range(pairs):
        s, t = source.cells[pair], target.cells[pair]
        top, level = level_of(source.keys[2 * s + 1]), level_of(target.keys[2 * t + 1])
        if top == level:
            for j in range(rows * size):
                target.coefficients[t * rows * size + j] += source.coefficients[s * rows * size + j]
            continue
        down = top < level
        fine = load(target.keys + 2 * t) if down else load(source.keys + 2 * s)
        tag = source.tags[s] if down else target.tags[t]
        top, steps = min(top, level), abs(top - level)
        for step in range(steps):
            j = 2 * tag + side_at(fine, top + step + 1)
            path[step if down else steps - 1 - step] = (tables.down if down else tables.up) + j * size * size
            tag = tables.child_tags[j]
        for row in range(rows):
            now = source.coefficients + (s * rows + row) * size
            for step in range(steps):
                combine(work[step & 1], 0, now, 1, path[step], size, size, size)
                now = work[step & 1]
            for j in range(size):
                target.coefficients[(t * rows + row) * size + j] += now[j]


cdef vectorised carry_any(Side source, Side target, Tables tables, Py_ssize_t pairs, int rows, int size) noexcept:
    """Constant sizes let the compiler unroll P1."""
    if rows == 1 and size == 3:
        carry_pairs(source, target, tables, pairs, 1, 3)
    elif rows == 1 and size == 4:
        carry_pairs(source, target, tables, pairs, 1, 4)
    elif rows == size == 3:
        carry_pairs(source, target, tables, pairs, 3, 3)
    else:
        carry_pairs(source, target, tables, pairs, rows, size)


def carry(const double[:, :, ::1] source, const uint64_t[:, ::1] source_keys, const uint8_t[::1] source_tags,
          const int32_t[::1] source_cells, double[:, :, ::1] target, const uint64_t[:, ::1] target_keys,
          const uint8_t[::1] target_tags, const int32_t[::1] target_cells, halves, const uint8_t[:, ::1] child_tags):
    """For each pair of overlapping cells, add the source cell's rows of coefficients to the target cell's.

    A row goes down to a child as row @ halves[tag, side], and up to the parent as ½ halves[tag, side] @ row, which
    is the L² projection if the basis is orthonormal.
    """
    cdef const double[:, :, :, ::1] down = halves, up = np.multiply(0.5, halves.swapaxes(2, 3), order="C")
    assert source.shape[2] <= WIDEST
    carry_any(Side(<double*>&source[0, 0, 0], &source_keys[0, 0], &source_tags[0], &source_cells[0]),
              Side(&target[0, 0, 0], &target_keys[0, 0], &target_tags[0], &target_cells[0]),
              Tables(&down[0, 0, 0, 0], &up[0, 0, 0, 0], &child_tags[0, 0]), source_cells.shape[0], source.shape[1],
              source.shape[2])
