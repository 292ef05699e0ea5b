"""Moves between vectors of a space and rows of coefficients per cell. A negative dof is absent."""

import numpy as np

from cython cimport view
from libc.stdint cimport int32_t

from ._rows cimport combine_inline, dot, vectorised

cdef enum:
    WIDEST = 256

cdef struct Rows:
    const int32_t* dofs
    const double* table
    Py_ssize_t cells


cdef inline void gather_rows(Rows job, const double* values, double* rows, int count, int width) noexcept:
    cdef Py_ssize_t cell
    cdef int i
    cdef double local[WIDEST]
    for cell in range(job.cells):
        for i in range(count):
            local[i] = values[job.dofs[cell * count + i]] if job.dofs[cell * count + i] >= 0 else 0
        combine_inline(rows + cell * width, 0, local, 1, job.table, width, count, width)


cdef vectorised gather_any(Rows job, const double* values, double* rows, int count, int width) noexcept:
    """Constant sizes let the compiler unroll the common elements."""
    if count == width == 3:
        gather_rows(job, values, rows, 3, 3)
    elif count == width == 4:
        gather_rows(job, values, rows, 4, 4)
    elif count == width == 6:
        gather_rows(job, values, rows, 6, 6)
    elif width == 1:
        gather_rows(job, values, rows, count, 1)
    else:
        gather_rows(job, values, rows, count, width)


def gather(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] table):
    """values[dofs] @ table."""
    result = np.empty((dofs.shape[0], table.shape[1]))
    cdef double[:, ::1] rows = result
    assert dofs.shape[1] <= WIDEST
    gather_any(Rows(&dofs[0, 0], &table[0, 0], dofs.shape[0]), &values[0], &rows[0, 0], dofs.shape[1], table.shape[1])
    return result


cdef vectorised add_products(Rows job, const double* weights, const double* values, double* target, int count) noexcept:
    cdef Py_ssize_t cell
    cdef int i
    cdef double local[WIDEST]
    cdef double image[WIDEST]
    for cell in range(job.cells):
        for i in range(count):
            local[i] = values[job.dofs[cell * count + i]]
        combine_inline(image, 0, local, 1, job.table, count, count, count)
        for i in range(count):
            target[job.dofs[cell * count + i]] += weights[cell] * image[i]


def summed_products(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] table,
                    const double[::1] weights):
    """The sum of weights[cell] · values[dofs[cell]] @ table, at the cell's dofs, of which none may be absent."""
    result = np.zeros(values.shape[0])
    cdef double[::1] target = result
    assert dofs.shape[1] <= WIDEST
    add_products(Rows(&dofs[0, 0], &table[0, 0], dofs.shape[0]), &weights[0], &values[0], &target[0], dofs.shape[1])
    return result


def gather_each(const double[::1] values, const int32_t[:, :] dofs, const double[:, :, ::view.contiguous] tables):
    """values[dofs[cell]] @ tables[cell] for each cell. No dof may be absent."""
    result = np.zeros((dofs.shape[0], tables.shape[2]))
    cdef double[:, ::1] rows = result
    cdef Py_ssize_t cell, i, j
    cdef double value
    for cell in range(dofs.shape[0]):
        for i in range(dofs.shape[1]):
            value = values[dofs[cell, i]]
            for j in range(tables.shape[2]):
                rows[cell, j] += value * tables[cell, i, j]
    return result


def spread_each(double[::1] target, const int32_t[:, :] dofs, const double[:, :] rows,
                const double[:, :, ::view.contiguous] tables, const double[::1] weights):
    """target[dofs[cell]] += weights[cell] · tables[cell] @ rows[cell], over the columns that both have."""
    cdef Py_ssize_t cell, row, i, j, width
    cdef double value
    for cell in range(dofs.shape[0]):
        row, width = cell if rows.shape[0] > 1 else 0, min(rows.shape[1], tables.shape[2])
        while width and rows[row, width - 1] == 0:
            width -= 1
        for i in range(dofs.shape[1] if width else 0):
            value = 0
            for j in range(width):
                value += rows[row, j] * tables[cell, i, j]
            if dofs[cell, i] >= 0:
                target[dofs[cell, i]] += weights[cell] * value


def quadratic_forms(const double[:, ::1] upper, const double[:, :, ::1] vectors):
    """The sum of vᵀAv over each cell's columns v, where its row of `upper` is the upper triangle of A."""
    result = np.zeros(upper.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t cell, row
    cdef int i, j, entry
    for cell in range(upper.shape[0]):
        row, entry = cell if vectors.shape[0] > 1 else 0, 0
        for i in range(vectors.shape[1]):
            for j in range(i, vectors.shape[1]):
                sums[cell] += (1 + (i != j)) * upper[cell, entry] * dot(
                    &vectors[row, i, 0], &vectors[row, j, 0], vectors.shape[2])
                entry += 1
    return result


def products(const double[:, :, ::view.contiguous] left, const double[:, :, ::view.contiguous] right,
             const double[::1] weights):
    """weights · left @ right.T for each cell, over the columns that both have. BLAS is slow on such small matrices."""
    cdef double[:, :, ::1] result = np.empty((left.shape[0], left.shape[1], right.shape[1]))
    cdef Py_ssize_t cell
    cdef int rows = left.shape[1], columns = right.shape[1], width = min(left.shape[2], right.shape[2])
    cdef Py_ssize_t left_step = left.strides[1] // sizeof(double), right_step = right.strides[1] // sizeof(double)
    for cell in range(left.shape[0]):
        if rows == columns == width == 3:
            multiply(&result[cell, 0, 0], &left[cell, 0, 0], left_step, &right[cell, 0, 0], right_step, weights[cell],
                     3, 3, 3)
        else:
            multiply(&result[cell, 0, 0], &left[cell, 0, 0], left_step, &right[cell, 0, 0], right_step, weights[cell],
                     rows, columns, width)
    return np.asarray(result)


cdef inline void multiply(double* result, const double* left, Py_ssize_t left_step, const double* right,
                          Py_ssize_t right_step, double weight, int rows, int columns, int width) noexcept:
    cdef int i, j
    for i in range(rows):
        for j in range(columns):
            result[i * columns + j] = weight * dot(left + i * left_step, right + j * right_step, width)


cdef inline void spread_rows(Rows job, double* target, const double* rows, Py_ssize_t stride, const double* weights,
                             int count, int width) noexcept:
    cdef Py_ssize_t cell
    cdef int i
    cdef int32_t dof
    cdef double sums[WIDEST]
    for cell in range(job.cells):
        if weights and width > 4 and rows[cell * stride] == 0 and is_zero(rows + cell * stride, width):
            continue
        combine_inline(sums, 0, rows + cell * stride, 1, job.table, count, width, count)
        for i in range(count):
            dof = job.dofs[cell * count + i]
            if dof >= 0:
                target[dof] = target[dof] + weights[cell] * sums[i] if weights else sums[i]


cdef inline bint is_zero(const double* row, int width) noexcept:
    cdef int j, others = 0
    for j in range(width):
        others += row[j] != 0
    return not others


cdef vectorised spread_any(Rows job, double* target, const double* rows, Py_ssize_t stride, const double* weights,
                           int count, int width) noexcept:
    if count == width == 3:
        spread_rows(job, target, rows, stride, weights, 3, 3)
    elif count == width == 4:
        spread_rows(job, target, rows, stride, weights, 4, 4)
    elif count == width == 6:
        spread_rows(job, target, rows, stride, weights, 6, 6)
    elif count == 3 and width == 1:
        spread_rows(job, target, rows, stride, weights, 3, 1)
    elif count == 4 and width == 1:
        spread_rows(job, target, rows, stride, weights, 4, 1)
    else:
        spread_rows(job, target, rows, stride, weights, count, width)


def spread(double[::1] target, const int32_t[:, ::1] dofs, const double[:, ::1] rows, const double[:, ::1] table,
           const double[::1] weights):
    """target[dofs] += weights · rows @ table, or without weights, target[dofs] = rows @ table.

    A single row stands for all cells. What only one of the factors has of the inner index is ignored.
    """
    cdef const double* factors = NULL
    if weights is not None:
        factors = &weights[0]
    assert dofs.shape[1] <= WIDEST
    spread_any(Rows(&dofs[0, 0], &table[0, 0], dofs.shape[0]), &target[0], &rows[0, 0],
               rows.shape[1] if rows.shape[0] > 1 else 0, factors, dofs.shape[1], min(rows.shape[1], table.shape[0]))
