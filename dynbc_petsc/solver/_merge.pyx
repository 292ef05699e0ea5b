"""Writes the CSR arrays of a PETSc matrix from blocks in local numberings, and reads such arrays."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*)

cdef enum:
    SHORT = 128  # Rows up to this length are sorted by counting.
    AHEAD = 16  # Rows of small blocks lie all over the memory, so they are asked for this early.

ctypedef fused index_t:
    int32_t
    int64_t

cdef struct Block:
    const int32_t* columns
    const double* entries
    const int64_t* column_index

cdef struct Source:  # A row of a block.
    int32_t block, start, stop

cdef struct Job:
    const Block* blocks
    const Source* sources  # In the order of the rows that they add to.
    const int32_t* firsts  # Of each row's sources.
    int32_t* seen  # By column, the last row that had it, counted from 1.
    int32_t* found
    double* sums
    int64_t rows, first_column, column_count

cdef struct Entry:
    int64_t row, column
    double value

SOURCE = np.dtype([("block", "i4"), ("start", "i4"), ("stop", "i4")])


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


cdef inline void write_sorted(int32_t* found, int count, double* sums, index_t* columns, double* entries) noexcept:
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


cdef inline bint copy_row(const Job* job, Source source, index_t* columns, double* entries) noexcept:
    """Returns whether its columns ascend and are all this rank's."""
    cdef Block block = job.blocks[source.block]
    cdef int64_t column, before = -1
    cdef bint ascends = True
    cdef Py_ssize_t k
    for k in range(source.stop - source.start):
        column = block.column_index[block.columns[source.start + k]] - job.first_column
        columns[k], entries[k] = column, block.entries[source.start + k]
        ascends &= column > before
        before = column
    return ascends and before < job.column_count


cdef inline void fetch_early(const Job* job, const Source* source) noexcept:
    cdef const Block* block = job.blocks + source[AHEAD].block
    prefetch(block.columns + source[AHEAD].start)
    prefetch(block.entries + source[AHEAD].start)
    prefetch(block.entries + source[AHEAD].stop - 1)


cdef vectorised merge_rows(Job job, index_t* starts, index_t* columns, double* entries, vector[index_t]& far_columns,
                           vector[double]& far_entries) except *:
    cdef index_t* far_starts = starts + job.rows + 1
    cdef Py_ssize_t row, at, k, near = 0, far = 0, count
    cdef int64_t column
    cdef Source source
    cdef Block block
    for row in range(job.rows):
        at, count = job.firsts[row], 0
        if job.firsts[row + 1] == at + 1 and copy_row(&job, job.sources[at], columns + near, entries + near):
            near += job.sources[at].stop - job.sources[at].start
            at += 1
        for at in range(at, job.firsts[row + 1]):
            fetch_early(&job, job.sources + at)
            source = job.sources[at]
            block = job.blocks[source.block]
            for k in range(source.start, source.stop):
                column = block.column_index[block.columns[k]] - job.first_column
                if <size_t>column < <size_t>job.column_count:
                    job.found[count] = column
                    count += job.seen[column] != row + 1
                    job.seen[column] = row + 1
                    job.sums[column] += block.entries[k]
                elif column + job.first_column >= 0:
                    if <size_t>far + 1 == far_columns.size():
                        far_columns.resize(2 * far + 2)
                        far_entries.resize(2 * far + 2)
                    far = insert(far_columns.data(), far_entries.data(), far_starts[row], far,
                                 column + job.first_column, block.entries[k])
        if count:
            write_sorted(job.found, count, job.sums, columns + near, entries + near)
        near += count
        starts[row + 1], far_starts[row + 1] = near, far


cdef Source[::1] sorted_sources(list blocks, int64_t first_row, int32_t[::1] firsts):
    """Those of the rows from `first_row` on. `firsts` must be zero, and two longer than the rows are many."""
    cdef const int32_t[::1] starts
    cdef const int64_t[::1] row_index
    cdef Py_ssize_t rows = firsts.shape[0] - 2, row, k
    cdef int32_t number
    for block in blocks:
        starts, row_index = block.starts, block.row_index
        for k in range(starts.shape[0] - 1):
            if <size_t>(row_index[k] - first_row) < <size_t>rows:
                firsts[row_index[k] - first_row + 2] += 1
    for row in range(rows):
        firsts[row + 2] += firsts[row + 1]
    cdef Source[::1] sources = np.empty(firsts[rows + 1] + AHEAD, SOURCE)
    sources[firsts[rows + 1]:] = Source(0, 0, 1)
    for number, block in enumerate(blocks):
        starts, row_index = block.starts, block.row_index
        for k in range(starts.shape[0] - 1):
            row = row_index[k] - first_row
            if <size_t>row < <size_t>rows:
                sources[firsts[row + 1]] = Source(number, starts[k], starts[k + 1])
                firsts[row + 1] += 1
    return sources


def merge(list blocks, int64_t first_row, int64_t first_column, int64_t column_count, index_t[:, ::1] starts,
          index_t[::1] near_columns, double[::1] near_entries):
    """Sum the blocks' rows that this rank owns.

    Columns that it owns too go to the near arrays, counted from `first_column`, and `starts[0]`; the others go to
    `starts[1]` and the arrays that are returned. `starts` must be zero.
    """
    cdef Py_ssize_t rows = starts.shape[1] - 1
    cdef int32_t[::1] firsts = np.zeros(rows + 2, np.int32), seen = np.zeros(column_count, np.int32)
    cdef int32_t[::1] found = np.empty(column_count + 9, np.int32)
    cdef double[::1] sums = np.zeros(column_count)
    cdef Source[::1] sources = sorted_sources(blocks, first_row, firsts)
    cdef const int32_t[::1] columns
    cdef const double[::1] entries
    cdef const int64_t[::1] column_index
    cdef vector[Block] views
    cdef vector[index_t] far_columns = vector[index_t](1)
    cdef vector[double] far_entries = vector[double](1)
    for block in blocks:
        columns, entries, column_index = block.columns, block.entries, block.column_index
        views.push_back(Block(&columns[0], &entries[0], &column_index[0]))
    merge_rows(Job(views.data(), &sources[0], &firsts[0], &seen[0], &found[0], &sums[0], rows, first_column,
                   column_count), &starts[0, 0], &near_columns[0], &near_entries[0], far_columns, far_entries)
    cdef Py_ssize_t far = starts[1, rows]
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
