"""Gauss–Seidel by small blocks of rows, for fields that are coupled node by node."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t
from libcpp.vector cimport vector


cdef void invert(double* matrix, double* inverse, int size) noexcept:
    """By Gauss–Jordan with partial pivoting. The `inverse` must be zero, and stays so if the `matrix` is singular."""
    cdef int i, j, k, best
    cdef double factor
    for i in range(size):
        inverse[i * size + i] = 1
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if fabs(matrix[i * size + k]) > fabs(matrix[best * size + k]):
                best = i
        if matrix[best * size + k] == 0:
            for i in range(size * size):
                inverse[i] = 0
            return
        factor = 1 / matrix[best * size + k]
        for j in range(size):
            matrix[best * size + j], matrix[k * size + j] = matrix[k * size + j], matrix[best * size + j] * factor
            inverse[best * size + j], inverse[k * size + j] = inverse[k * size + j], inverse[best * size + j] * factor
        for i in range(size):
            factor = matrix[i * size + k]
            if i != k and factor != 0:
                for j in range(size):
                    matrix[i * size + j] -= factor * matrix[k * size + j]
                    inverse[i * size + j] -= factor * inverse[k * size + j]


cdef class BlockSweep:
    """For a square CSR matrix. Block b has the `rows` from `firsts[b]` on; other rows are left alone."""

    cdef const int32_t[::1] starts, columns, firsts, rows
    cdef const double[::1] entries
    cdef double[::1] inverses
    cdef int widest

    def __init__(self, starts, columns, entries, firsts, rows):
        self.starts, self.columns, self.entries, self.firsts, self.rows = starts, columns, entries, firsts, rows
        sizes = np.diff(firsts).astype(np.int64)
        self.inverses, self.widest = np.zeros(sizes @ sizes + 1), sizes.max(initial=1)
        cdef vector[int32_t] places = vector[int32_t](self.starts.shape[0], -1)
        cdef vector[double] block
        cdef Py_ssize_t b, i, k, size, at = 0
        cdef const int32_t* own
        for b in range(self.firsts.shape[0] - 1):
            own, size = &self.rows[self.firsts[b]], self.firsts[b + 1] - self.firsts[b]
            block.assign(size * size, 0)
            for i in range(size):
                places[own[i]] = i
            for i in range(size):
                for k in range(self.starts[own[i]], self.starts[own[i] + 1]):
                    if places[self.columns[k]] >= 0:
                        block[i * size + places[self.columns[k]]] = self.entries[k]
            for i in range(size):
                places[own[i]] = -1
            invert(block.data(), &self.inverses[at], size)
            at += size * size

    def improve(self, const double[::1] side, double[::1] x):
        cdef vector[double] lacking = vector[double](self.widest)
        cdef const double* inverse = &self.inverses[0]
        cdef const int32_t* own
        cdef Py_ssize_t b, i, k, size
        cdef double total
        for b in range(self.firsts.shape[0] - 1):
            own, size = &self.rows[self.firsts[b]], self.firsts[b + 1] - self.firsts[b]
            for i in range(size):
                total = side[own[i]]
                for k in range(self.starts[own[i]], self.starts[own[i] + 1]):
                    total -= self.entries[k] * x[self.columns[k]]
                lacking[i] = total
            for i in range(size):
                for k in range(size):
                    x[own[i]] += inverse[i * size + k] * lacking[k]
            inverse += size * size
