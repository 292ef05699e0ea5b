"""One rank's sparse matrices in CSR form. A negative dof is absent."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector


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
    room = np.empty(first[size] * count // 2 + size + 1, np.int32)
    cdef int32_t[::1] columns = room
    for row in range(size):
        if end + size >= columns.shape[0]:
            columns = room = np.concatenate([room, room])
        start = end
        seen[0] = row
        for k in range(first[row], first[row + 1]):
            for i in range(count):
                column = dofs[around[k], i]
                if seen[column + 1] != row:
                    columns[end], seen[column + 1] = column, row
                    end += 1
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
    cdef Py_ssize_t cell, i, j, at
    cdef int32_t column
    cdef const int32_t* base = &columns[0]
    cdef vector[int32_t] order = vector[int32_t](dofs.shape[1])
    if dofs.shape[1] == 3:  # Constant sizes let the compiler unroll P1.
        add_small(&starts[0], base, &entries[0], &dofs[0, 0], &matrices[0, 0, 0], dofs.shape[0], 3)
        return
    if dofs.shape[1] == 4:
        add_small(&starts[0], base, &entries[0], &dofs[0, 0], &matrices[0, 0, 0], dofs.shape[0], 4)
        return
    for cell in range(dofs.shape[0]):
        for i in range(dofs.shape[1]):  # With the cell's dofs in ascending order, one pass over a row finds them all.
            column, j = dofs[cell, i], i
            while j > 0 and dofs[cell, order[j - 1]] > column:
                order[j] = order[j - 1]
                j -= 1
            order[j] = i
        for i in range(dofs.shape[1]):
            if dofs[cell, i] < 0:
                continue
            at = starts[dofs[cell, i]]
            for j in range(dofs.shape[1]):
                column = dofs[cell, order[j]]
                while base[at] < column:
                    at += 1
                if column >= 0:
                    entries[at] += matrices[cell, i, order[j]]


cdef inline void add_small(const int32_t* starts, const int32_t* columns, double* entries, const int32_t* dofs,
                           const double* matrices, Py_ssize_t cells, int count) noexcept:
    cdef Py_ssize_t cell
    cdef int32_t i, j, k, row
    cdef int32_t wanted[4]
    cdef int32_t at[4]
    for cell in range(cells):
        for j in range(4):
            wanted[j] = dofs[cell * count + j] if j < count else 0
        for i in range(count):
            row = wanted[i]
            if row < 0:
                continue
            for j in range(4):
                at[j] = starts[row]
            for k in range(starts[row], starts[row + 1]):
                for j in range(4):
                    at[j] += columns[k] < wanted[j]
            for j in range(count):
                if wanted[j] >= 0:
                    entries[at[j]] += matrices[(cell * count + i) * count + j]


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
