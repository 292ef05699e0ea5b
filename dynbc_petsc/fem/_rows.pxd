"""Loops over short rows of numbers."""

from ..expressions._vectors cimport vectorised


cdef inline double dot(const double* a, const double* b, int count) noexcept:
    """With four sums, which the processor works on at once."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int k = 0
    while k + 4 <= count:
        s0, s1 = s0 + a[k] * b[k], s1 + a[k + 1] * b[k + 1]
        s2, s3 = s2 + a[k + 2] * b[k + 2], s3 + a[k + 3] * b[k + 3]
        k += 4
    while k < count:
        s0, k = s0 + a[k] * b[k], k + 1
    return (s0 + s1) + (s2 + s3)


cdef inline void add_multiple(double* target, double factor, const double* source, int count) noexcept:
    cdef int k
    for k in range(count):
        target[k] += factor * source[k]


cdef inline void fill(double* target, double value, int count) noexcept:
    cdef int k
    for k in range(count):
        target[k] = value


cdef inline vectorised combine(double* target, double start, const double* factors, Py_ssize_t factor_step,
                               const double* rows, Py_ssize_t row_step, int terms, int count) noexcept:
    """target = start + factors @ rows."""
    cdef int first = 0
    while first + 16 <= count:
        combine_some(target + first, start, factors, factor_step, rows + first, row_step, terms, 16)
        first += 16
    while first + 4 <= count:
        combine_some(target + first, start, factors, factor_step, rows + first, row_step, terms, 4)
        first += 4
    for first in range(first, count):
        combine_some(target + first, start, factors, factor_step, rows + first, row_step, terms, 1)


cdef inline void combine_some(double* target, double start, const double* factors, Py_ssize_t factor_step,
                              const double* rows, Py_ssize_t row_step, int terms, int count) noexcept:
    """With a constant `count`, the sums stay in registers."""
    cdef double sums[16]
    cdef Py_ssize_t j, k
    for k in range(count):
        sums[k] = start
    for j in range(terms):
        for k in range(count):
            sums[k] += factors[j * factor_step] * rows[j * row_step + k]
    for k in range(count):
        target[k] = sums[k]
