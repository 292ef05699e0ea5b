"""Moves between vectors of a space and rows of coefficients per cell. A negative dof is absent."""

import numpy as np

from libc.stdint cimport int32_t


cdef inline void gather_rows(const double* values, const int32_t* dofs, const double* table, double* rows,
                             Py_ssize_t cells, int count, int width) noexcept:
    cdef Py_ssize_t cell
    cdef int i, j
    cdef double value
    for cell in range(cells):
        for j in range(width):
            rows[cell * width + j] = 0
        for i in range(count):
            value = values[dofs[cell * count + i]] if dofs[cell * count + i] >= 0 else 0
            for j in range(width):
                rows[cell * width + j] += value * table[i * width + j]


def gather(const double[::1] values, const int32_t[:, ::1] dofs, const double[:, ::1] table):
    """values[dofs] @ table."""
    cdef double[:, ::1] rows = np.empty((dofs.shape[0], table.shape[1]))
    cdef int count = dofs.shape[1], width = table.shape[1]
    # Constant sizes let the compiler unroll the lowest orders.
    if count == width == 3:
        gather_rows(&values[0], &dofs[0, 0], &table[0, 0], &rows[0, 0], dofs.shape[0], 3, 3)
    elif count == width == 4:
        gather_rows(&values[0], &dofs[0, 0], &table[0, 0], &rows[0, 0], dofs.shape[0], 4, 4)
    else:
        gather_rows(&values[0], &dofs[0, 0], &table[0, 0], &rows[0, 0], dofs.shape[0], count, width)
    return np.asarray(rows)


def spread(double[::1] target, const int32_t[:, ::1] dofs, const double[:, :] rows, const double[:, ::1] table,
           const double[::1] weights):
    """target[dofs] += weights · rows @ table.T, or without weights, target[dofs] = rows @ table.T."""
    cdef Py_ssize_t cell
    cdef int i, j
    cdef double value
    cdef bint add = weights is not None
    for cell in range(dofs.shape[0]):
        for i in range(dofs.shape[1]):
            if dofs[cell, i] < 0:
                continue
            value = 0
            for j in range(table.shape[1]):
                value += rows[cell, j] * table[i, j]
            if add:
                target[dofs[cell, i]] += weights[cell] * value
            else:
                target[dofs[cell, i]] = value
