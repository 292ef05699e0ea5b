"""Moves between vectors of a space and rows of coefficients per cell. A negative dof is absent."""

import numpy as np

from libc.stdint cimport int32_t

cdef enum:
    WIDEST = 256

cdef struct Rows:
    const int32_t* dofs
    const double* table
    Py_ssize_t cells


cdef inline void gather_rows(Rows job, const double* values, double* rows, int count, int width) noexcept:
    cdef Py_ssize_t cell
    cdef int i, j
    cdef double value
    cdef double row[WIDEST]
    for cell in range(job.cells):
        for j in range(width):
            row[j] = 0
        for i in range(count):
            value = values[job.dofs[cell * count + i]] if job.dofs[cell * count + i] >= 0 else 0
            for j in range(width):
                row[j] += value * job.table[i * width + j]
        for j in range(width):
            rows[cell * width + j] = row[j]


def gather(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] table):
    """values[dofs] @ table."""
    cdef double[:, ::1] rows = np.empty((dofs.shape[0], table.shape[1]))
    cdef int count = dofs.shape[1], width = table.shape[1]
    cdef Rows job = Rows(&dofs[0, 0], &table[0, 0], dofs.shape[0])
    assert width <= WIDEST
    # Constant sizes let the compiler unroll the lowest orders.
    if count == width == 3:
        gather_rows(job, &values[0], &rows[0, 0], 3, 3)
    elif count == width == 4:
        gather_rows(job, &values[0], &rows[0, 0], 4, 4)
    else:
        gather_rows(job, &values[0], &rows[0, 0], count, width)
    return np.asarray(rows)


def products(const double[:, :, :] left, const double[:, :, :] right, const double[::1] weights):
    """weights · left @ right.T for each cell, over the columns that both have. BLAS is slow on such small matrices."""
    cdef double[:, :, ::1] result = np.empty((left.shape[0], left.shape[1], right.shape[1]))
    cdef Py_ssize_t cell, i, j, m, width = min(left.shape[2], right.shape[2])
    cdef double total
    for cell in range(left.shape[0]):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                total = 0
                for m in range(width):
                    total += left[cell, i, m] * right[cell, j, m]
                result[cell, i, j] = weights[cell] * total
    return np.asarray(result)


cdef inline void spread_rows(Rows job, double* target, const double* rows, Py_ssize_t stride, const double* weights,
                             int count, int width) noexcept:
    cdef Py_ssize_t cell
    cdef int i, j
    cdef int32_t dof
    cdef double value
    for cell in range(job.cells):
        for i in range(count):
            dof, value = job.dofs[cell * count + i], 0
            for j in range(width):
                value += rows[cell * stride + j] * job.table[i * width + j]
            if dof >= 0:
                target[dof] = target[dof] + weights[cell] * value if weights else value


def spread(double[::1] target, const int32_t[:, ::1] dofs, const double[:, ::1] rows, const double[:, ::1] table,
           const double[::1] weights):
    """target[dofs] += weights · rows @ table.T, or without weights, target[dofs] = rows @ table.T.

    A single row stands for all cells, and columns beyond the table's are ignored.
    """
    cdef Rows job = Rows(&dofs[0, 0], &table[0, 0], dofs.shape[0])
    cdef int count = dofs.shape[1], width = table.shape[1]
    cdef Py_ssize_t stride = rows.shape[1] if rows.shape[0] > 1 else 0
    cdef const double* factors = NULL
    if weights is not None:
        factors = &weights[0]
    if count == width == 3:
        spread_rows(job, &target[0], &rows[0, 0], stride, factors, 3, 3)
    elif count == width == 4:
        spread_rows(job, &target[0], &rows[0, 0], stride, factors, 4, 4)
    elif width == 1:
        spread_rows(job, &target[0], &rows[0, 0], stride, factors, count, 1)
    else:
        spread_rows(job, &target[0], &rows[0, 0], stride, factors, count, width)
