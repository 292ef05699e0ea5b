"""Writes the CSR arrays of a PETSc matrix from blocks in local numberings."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised

cdef enum:
    SHORT = 128  # Rows up to this length are sorted by counting.

ctypedef fused index_t:
    int32_t
    int64_t

cdef struct Block:
    const int32_t* starts
    const int32_t* columns
    const double* entries
    const int64_t* column_index

cdef struct Source:
    int32_t block, row, next

cdef struct Entry:
    int64_t row, column
    double value


def foreign(list blocks, int64_t first_row, int64_t stop_row):
    """The entries in other ranks' rows, as the bytes of records with a global row, a global column and a value."""
    cdef vector[Entry] found
    cdef const int32_t[::1] starts, columns
    cdef const double[::1] entries
    cdef const int64_t[::1] row_index, column_index
    cdef Py_ssize_t row, k
    for block in blocks:
        starts, columns, entries, row_index, column_index = block
        for row in range(starts.shape[0] - 1):
            if row_index[row] >= stop_row or 0 <= row_index[row] < first_row:
                for k in range(starts[row], starts[row + 1]):
                    found.push_back(Entry(row_index[row], column_index[columns[k]], entries[k]))
    return np.frombuffer((<char*>found.data())[:found.size() * sizeof(Entry)], np.uint8)


cdef inline Py_ssize_t insert(index_t* columns, double* entries, Py_ssize_t start, Py_ssize_t end, int64_t column,
                              double entry) noexcept:
    """Add to the sorted row between `start` and `end`, and return its new end."""
    cdef Py_ssize_t at = end, k
    while at > start and columns[at - 1] > column:
        at -= 1
    if at > start and columns[at - 1] == column:
        entries[at - 1] += entry
        return end
    for k in range(end, at, -1):
        columns[k], entries[k] = columns[k - 1], entries[k - 1]
    columns[at], entries[at] = column, entry
    return end + 1


cdef vectorised write_sorted(int32_t* found, int count, double* sums, index_t* columns, double* entries) noexcept:
    """The `found` columns with their `sums`, which become zero. Counting the smaller ones has no branch to miss."""
    cdef int i, j, k, place, unsorted = 0
    for i in range(1, count):
        unsorted |= found[i] < found[i - 1]
    if unsorted and count > SHORT:
        sort(found, found + count)
        unsorted = False
    for k in range(8):
        found[count + k] = INT32_MAX
    for i in range(count):
        place = i
        if unsorted:
            place = 0
            for j in range((count + 7) & ~7):
                place += found[j] < found[i]
        columns[place], entries[place], sums[found[i]] = found[i], sums[found[i]], 0


cdef inline int copy_row(Block view, int32_t row, int64_t first_column, int64_t column_count, index_t* columns,
                         double* entries) noexcept:
    """Returns the row's length, or -1 unless its columns ascend and are all this rank's."""
    cdef int k, start = view.starts[row], count = view.starts[row + 1] - start
    cdef int64_t column, before = -1
    cdef bint ascends = True
    for k in range(count):
        column = view.column_index[view.columns[start + k]] - first_column
        columns[k], entries[k] = column, view.entries[start + k]
        ascends &= column > before
        before = column
    return count if ascends and before < column_count else -1


def merge(list blocks, int64_t first_row, int64_t first_column, int64_t column_count, index_t[:, ::1] starts,
          index_t[::1] near_columns, double[::1] near_entries):
    """Sum the blocks' rows that this rank owns.

    Columns that it owns too go to the near arrays, counted from `first_column`, and `starts[0]`; the others go to
    `starts[1]` and the arrays that are returned.
    """
    cdef Py_ssize_t rows = starts.shape[1] - 1, row, k, near = 0, far = 0, far_start
    cdef vector[Block] views
    cdef vector[Source] sources
    cdef vector[int32_t] heads = vector[int32_t](rows, -1)
    cdef const int32_t[::1] block_starts, block_columns
    cdef const double[::1] block_entries
    cdef const int64_t[::1] row_index, column_index
    cdef int32_t source
    cdef int64_t column
    cdef Block view
    cdef vector[index_t] far_columns = vector[index_t](1)
    cdef vector[double] far_entries = vector[double](1)
    cdef vector[int32_t] seen = vector[int32_t](column_count, -1), found = vector[int32_t](column_count + 9)
    cdef vector[double] sums = vector[double](column_count)
    cdef int32_t count, own, copied
    sources.reserve(rows + rows // 8)
    for block in blocks[::-1]:  # The lists then start with the first block, whose rows are the longest.
        block_starts, block_columns, block_entries = block.starts, block.columns, block.entries
        row_index, column_index = block.row_index, block.column_index
        for k in range(block_starts.shape[0] - 2, -1, -1):
            row = row_index[k] - first_row
            if 0 <= row < rows and block_starts[k] < block_starts[k + 1]:
                sources.push_back(Source(views.size(), k, heads[row]))
                heads[row] = sources.size() - 1
        views.push_back(Block(&block_starts[0], &block_columns[0], &block_entries[0], &column_index[0]))
    for row in range(rows):
        source, count, far_start = heads[row], 0, far
        if source >= 0 and sources[source].next < 0:
            copied = copy_row(views[sources[source].block], sources[source].row, first_column, column_count,
                              &near_columns[near], &near_entries[near])
            if copied >= 0:
                near, source = near + copied, -1
        while source >= 0:
            view = views[sources[source].block]
            for k in range(view.starts[sources[source].row], view.starts[sources[source].row + 1]):
                column = view.column_index[view.columns[k]]
                if 0 <= column - first_column < column_count:
                    own = found[count] = column - first_column
                    count += seen[own] != row
                    seen[own] = row
                    sums[own] += view.entries[k]
                elif column >= 0:
                    if <size_t>far + 1 == far_columns.size():
                        far_columns.resize(2 * far + 2)
                        far_entries.resize(2 * far + 2)
                    far = insert(far_columns.data(), far_entries.data(), far_start, far, column, view.entries[k])
            source = sources[source].next
        if count:
            write_sorted(found.data(), count, sums.data(), &near_columns[near], &near_entries[near])
        near += count
        starts[0, row + 1], starts[1, row + 1] = near, far
    return np.array(<index_t[:far + 1]>far_columns.data())[:far], np.array(<double[:far + 1]>far_entries.data())[:far]


def partners(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
             const unsigned char[::1] eligible):
    """For each row from the number of `eligible` flags on, the column of its largest entry that no other row has taken.

    All other rows, and those that find no eligible column, are their own partners.
    """
    cdef int32_t[::1] found = np.arange(starts.shape[0] - 1, dtype=np.int32)
    cdef unsigned char[::1] free = np.array(eligible)
    cdef Py_ssize_t row, k
    cdef double largest
    for row in range(eligible.shape[0], found.shape[0]):
        largest = 0
        for k in range(starts[row], starts[row + 1]):
            if columns[k] < free.shape[0] and free[columns[k]] and abs(entries[k]) > largest:
                largest, found[row] = abs(entries[k]), columns[k]
        if largest > 0:
            free[found[row]] = False
    return np.asarray(found)


def transposed(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries, Py_ssize_t width):
    """The transpose of a CSR matrix with `width` columns. Its rows are sorted."""
    cdef int32_t[::1] ends = np.zeros(width + 2, np.int32), rows = np.empty(columns.shape[0], np.int32)
    cdef double[::1] moved = np.empty(columns.shape[0])
    cdef Py_ssize_t row, k
    for k in range(columns.shape[0]):
        ends[columns[k] + 2] += 1
    for k in range(width):
        ends[k + 2] += ends[k + 1]
    for row in range(starts.shape[0] - 1):
        for k in range(starts[row], starts[row + 1]):
            rows[ends[columns[k] + 1]], moved[ends[columns[k] + 1]] = row, entries[k]
            ends[columns[k] + 1] += 1
    return np.asarray(ends)[: width + 1], np.asarray(rows), np.asarray(moved)


def rows_times(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
               const double[::1] values, const int32_t[::1] rows):
    """Some `rows` of a CSR matrix's product, or with None all."""
    cdef Py_ssize_t count = starts.shape[0] - 1 if rows is None else rows.shape[0], i, k, row, stop
    cdef double[::1] product = np.empty(count)
    cdef double even, odd
    for i in range(count):
        row = i if rows is None else rows[i]
        even, odd, stop = 0, 0, starts[row + 1]
        for k in range(starts[row], stop - 1, 2):
            even += entries[k] * values[columns[k]]
            odd += entries[k + 1] * values[columns[k + 1]]
        if (stop - starts[row]) % 2:
            even += entries[stop - 1] * values[columns[stop - 1]]
        product[i] = even + odd
    return np.asarray(product)
