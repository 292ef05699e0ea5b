"""One rank's sparse matrices in CSR form. A negative dof is absent."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport lower_bound, sort


def pattern(const int32_t[:, ::1] dofs, Py_ssize_t size):
    """Row starts and sorted columns of a matrix that couples the dofs within each cell."""
    cdef Py_ssize_t cells = dofs.shape[0], count = dofs.shape[1], cell, row, i, j, k, end = 0, start
    cdef int64_t[::1] first = np.zeros(size + 2, np.int64)
    cdef int32_t[::1] seen = np.full(size + 1, -1, np.int32), starts = np.zeros(size + 1, np.int32)
    cdef int32_t[::1] around = np.empty(cells * count, np.int32)
    cdef int32_t column
    for cell in range(cells):
        for i in range(count):
            if dofs[cell, i] >= 0:
                first[dofs[cell, i] + 2] += 1
    for row in range(size):
        first[row + 2] += first[row + 1]
    for cell in range(cells):
        for i in range(count):
            if dofs[cell, i] >= 0:
                around[first[dofs[cell, i] + 1]] = cell
                first[dofs[cell, i] + 1] += 1
    room = np.empty(first[size] * count + 1, np.int32)  # Pages that are never written take no memory.
    cdef int32_t[::1] columns = room
    for row in range(size):
        start = end
        seen[0] = row
        for k in range(first[row], first[row + 1]):
            for i in range(count):
                column = dofs[around[k], i]
                columns[end] = column
                end += seen[column + 1] != row
                seen[column + 1] = row
        if end - start > 32:
            sort(&columns[start], &columns[end])
        else:
            rank_sort(&columns[start], end - start)
        if end > INT32_MAX:
            raise OverflowError
        starts[row + 1] = end
    return np.asarray(starts), room[:end].copy()


cdef inline void rank_sort(int32_t* numbers, int count) noexcept:
    """Sorts up to 32 distinct numbers without a branch that could be mispredicted."""
    cdef int32_t given[32]
    cdef int i, j, smaller
    for i in range(count):
        given[i] = numbers[i]
    for i in range(count):
        smaller = 0
        for j in range(count):
            smaller += given[j] < given[i]
        numbers[smaller] = given[i]


def add_cells(const int32_t[::1] starts, const int32_t[::1] columns, double[::1] entries,
              const int32_t[:, ::1] dofs, const double[:, :, ::1] matrices):
    """Add each cell's matrix at its dofs, which the pattern must hold."""
    cdef Py_ssize_t cell, i, j, k, at, start, end
    cdef int32_t column
    cdef int32_t* base = <int32_t*>&columns[0]
    for cell in range(dofs.shape[0]):
        for i in range(dofs.shape[1]):
            if dofs[cell, i] < 0:
                continue
            start, end = starts[dofs[cell, i]], starts[dofs[cell, i] + 1]
            for j in range(dofs.shape[1]):
                column = dofs[cell, j]
                if column < 0:
                    continue
                if end - start > 48:
                    at = lower_bound(base + start, base + end, column) - base
                else:
                    at = start
                    for k in range(start, end):
                        at += columns[k] < column
                entries[at] += matrices[cell, i, j]


def apply(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
          const double[::1] on_one, Py_ssize_t nodal_size, const double[::1] values):
    """matrix @ values, given `on_one`, the product with the constant 1, which is 1 at the first `nodal_size` dofs.

    Each row subtracts its own value from the others first, so that the huge entries of tiny cells do not turn the
    rounding of their row sums into spurious sources.
    """
    cdef double[::1] product = np.empty(values.shape[0])
    cdef Py_ssize_t row, k
    cdef double level, total
    for row in range(values.shape[0]):
        level = values[row] if row < nodal_size else 0
        total = level * on_one[row]
        for k in range(starts[row], starts[row + 1]):
            total += entries[k] * (values[columns[k]] - (level if columns[k] < nodal_size else 0))
        product[row] = total
    return np.asarray(product)
