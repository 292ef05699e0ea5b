"""One rank's sparse matrices in CSR form. A negative dof is absent."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport copy, equal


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
                for i in range(count):
                    column = dofs[around[k], i]
                    if seen[column + 1] != row:
                        columns[end], seen[column + 1] = column, row
                        end += 1
        if end > INT32_MAX:
            raise OverflowError
        starts[row + 1] = end
    # The pattern is symmetric, so transposing sorts its rows.
    cdef int32_t[::1] ascending = np.empty(end, np.int32)
    copy(&starts[0], &starts[size], &seen[0])
    for row in range(size):
        for k in range(starts[row], starts[row + 1]):
            ascending[seen[columns[k]]] = row
            seen[columns[k]] += 1
    return np.asarray(starts), np.asarray(ascending)


def add_cells(const int32_t[::1] starts, const int32_t[::1] columns, double[::1] entries,
              const int32_t[:, ::1] dofs, const double[:, :, ::1] matrices):
    """Add each cell's matrix at its dofs, which the pattern must hold."""
    if dofs.shape[1] == 3:  # Constant sizes let the compiler unroll P1.
        add_small(&starts[0], &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], dofs.shape[0], 3)
    elif dofs.shape[1] == 4:
        add_small(&starts[0], &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], dofs.shape[0], 4)
    else:
        add_by_rows(starts, &columns[0], &entries[0], &dofs[0, 0], &matrices[0, 0, 0], dofs.shape[0], dofs.shape[1])


cdef int add_by_rows(const int32_t[::1] starts, const int32_t* columns, double* entries, const int32_t* dofs,
                     const double* matrices, Py_ssize_t cells, int count) except -1:
    """The cells' rows are linked by their dof, so that each long row of the matrix is read only once."""
    cdef int64_t[::1] latest = np.empty(starts.shape[0], np.int64), earlier = np.empty(cells * count + 1, np.int64)
    cdef int32_t[::1] places = np.empty(starts.shape[0], np.int32)
    cdef Py_ssize_t i, j, k, link
    cdef const int32_t* wanted
    for i in range(cells * count):
        latest[max(dofs[i], 0)] = 0
    for i in range(cells * count):
        if dofs[i] >= 0:
            earlier[i + 1], latest[dofs[i]] = latest[dofs[i]], i + 1
    for i in range(cells * count):
        if dofs[i] < 0 or latest[dofs[i]] != i + 1:
            continue
        for k in range(starts[dofs[i]], starts[dofs[i] + 1]):
            places[columns[k]] = k
        link = i + 1
        while link:
            wanted = dofs + (link - 1) // count * count
            for j in range(count):
                if wanted[j] >= 0:
                    entries[places[wanted[j]]] += matrices[(link - 1) * count + j]
            link = earlier[link]
    return 0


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
    """target[rows] −= matrices @ values[columns], cell by cell. No dof may be absent."""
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
