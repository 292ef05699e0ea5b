"""One rank's sparse matrices in CSR form. A negative dof is absent."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport copy, equal, sort

from ._rows cimport vectorised

cdef enum:
    WIDEST = 256


def pattern(const int32_t[:, ::1] dofs, Py_ssize_t size):
    """Row starts and sorted columns of a matrix that couples the dofs within each cell."""
    cdef Py_ssize_t cells = dofs.shape[0], count = dofs.shape[1], cell, row, i, j, k, end = 0, start, cells_at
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
    room = np.empty(first[size] * count // 2 + size + 1, np.int32)
    cdef int32_t[::1] columns = room
    for row in range(size):
        if end + size >= columns.shape[0]:
            columns = room = np.concatenate([room, room])
        start, cells_at = end, first[row + 1] - first[row]
        if row and cells_at == first[row] - first[row - 1] and equal(
                &around[first[row]], &around[first[row + 1]], &around[first[row - 1]]):
            # The functions of one edge or face have the same cells.
            copy(&columns[starts[row - 1]], &columns[start], &columns[start])
            end += start - starts[row - 1]
        else:
            seen[0] = row
            for k in range(first[row], first[row + 1]):
                for i in range(count):  # Without a branch that could be mispredicted.
                    columns[end] = column = dofs[around[k], i]
                    end += seen[column + 1] != row
                    seen[column + 1] = row
            if end - start > 96:
                sort(&columns[start], &columns[end])
            else:
                rank_sort(&columns[start], end - start)
        if end > INT32_MAX:
            raise OverflowError
        starts[row + 1] = end
    return np.asarray(starts), room[:end].copy()


cdef vectorised rank_sort(int32_t* numbers, int count) noexcept:
    """Sorts up to 96 distinct numbers without a branch that could be mispredicted."""
    cdef int32_t given[96]
    cdef int32_t smaller[8]
    cdef int block, i, j
    for i in range(8 * ((count + 7) // 8)):
        given[i] = numbers[min(i, count - 1)]
    for block in range((count + 7) // 8):
        for j in range(8):
            smaller[j] = 0
        for i in range(count):
            for j in range(8):
                smaller[j] += given[i] < given[8 * block + j]
        for j in range(8):
            numbers[smaller[j]] = given[8 * block + j]


def add_cells(const int32_t[::1] starts, const int32_t[::1] columns, double[::1] entries,
              const int32_t[:, ::1] dofs, const double[:, :, ::1] matrices):
    """Add each cell's matrix at its dofs, which the pattern must hold."""
    cdef Py_ssize_t cells = dofs.shape[0]
    assert dofs.shape[1] <= WIDEST
    if dofs.shape[1] == 3:  # Constant sizes let the compiler unroll P1.
        add_rows(&starts[0], &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], cells, 3, 3)
    elif dofs.shape[1] == 4:
        add_rows(&starts[0], &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], cells, 4, 5)
    else:
        add_rows(&starts[0], &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], cells, dofs.shape[1], 0)


cdef inline void add_rows(const int32_t* starts, const int32_t* columns, double* entries, const int32_t* dofs,
                          const double* matrices, Py_ssize_t cells, int count, int usual_steps) noexcept:
    """A row's columns are all searched at once, by halving, and as a rule with no branch that could be mispredicted."""
    cdef Py_ssize_t cell
    cdef int i, j, step
    cdef int32_t length, last_length, half, misses
    cdef int32_t at[WIDEST]
    cdef const int32_t* wanted
    cdef const int32_t* row
    for cell in range(cells):
        wanted, last_length = dofs + cell * count, 0
        for i in range(count):
            if wanted[i] < 0:
                continue
            row, length, misses = columns + starts[wanted[i]], starts[wanted[i] + 1] - starts[wanted[i]], 1
            if not usual_steps and length == last_length:  # The functions of one edge or face have like rows.
                misses = 0
                for j in range(count):
                    misses += row[at[j]] != wanted[j]
            if misses:
                last_length, step = length, 0
                for j in range(count):
                    at[j] = 0
                while step < usual_steps or length > 1:
                    half, step = length >> 1, step + 1
                    for j in range(count):
                        at[j] += half & -<int32_t>(row[at[j] + half] <= wanted[j])
                    length -= half
            for j in range(count):
                if wanted[j] >= 0:
                    entries[starts[wanted[i]] + at[j]] += matrices[(cell * count + i) * count + j]


def subtract_cells(double[::1] target, const int32_t[:, ::1] rows, const double[:, :, :] matrices,
                   const int32_t[:, ::1] columns, const double[::1] values):
    """target[rows] −= matrices @ values[columns], cell by cell."""
    cdef Py_ssize_t cell, i, j
    cdef double total
    for cell in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            total = 0
            for j in range(columns.shape[1]):
                total += matrices[cell, i, j] * values[columns[cell, j]]
            target[rows[cell, i]] -= total


def apply(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
          const double[::1] on_one, Py_ssize_t nodal_size, const double[::1] values):
    """matrix @ values, given `on_one`, the product with the constant 1, which is 1 at the first `nodal_size` dofs.

    Each row subtracts its own value from the others first, so that the huge entries of tiny cells do not turn the
    rounding of their row sums into spurious sources.
    """
    result = np.empty(values.shape[0])
    cdef double[::1] product = result
    cdef Py_ssize_t row, k
    cdef double level, total
    if nodal_size == values.shape[0]:
        for row in range(nodal_size):
            total = row_product(&entries[starts[row]], &columns[starts[row]], starts[row + 1] - starts[row], &values[0],
                                values[row])
            product[row] = values[row] * on_one[row] + total
        return result
    for row in range(values.shape[0]):
        level = values[row] if row < nodal_size else 0
        total = level * on_one[row]
        for k in range(starts[row], starts[row + 1]):
            total += entries[k] * (values[columns[k]] - (level if columns[k] < nodal_size else 0))
        product[row] = total
    return result


cdef inline double row_product(const double* entries, const int32_t* columns, int count, const double* values,
                               double level) noexcept:
    """With two sums, which the processor works on at once."""
    cdef double even = 0, odd = 0
    cdef int k = 0
    while k + 2 <= count:
        even += entries[k] * (values[columns[k]] - level)
        odd += entries[k + 1] * (values[columns[k + 1]] - level)
        k += 2
    if k < count:
        even += entries[k] * (values[columns[k]] - level)
    return even + odd
