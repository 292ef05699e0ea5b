from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from ..expressions._machine cimport Machine


cdef class Rule:
    cdef const double[:, ::1] points, basis, duals, offsets
    cdef const double[::1] weights
    cdef int size


cdef class Sampler:
    cdef Machine machine
    cdef object tables
    cdef dict rules
    cdef const double[:, ::1] points
    cdef const int32_t[:, ::1] cells
    cdef const double[::1] volumes
    cdef list fields
    cdef vector[const double*] field_rows
    cdef vector[int] field_sizes, field_strides
    cdef int dim, axes, size, most_count
    cdef double least, most_density, settled, rough_share, scale
    cdef double[:, ::1] coefficients
    cdef double[::1] remainder
    cdef const int64_t[::1] chosen
    cdef double[::1] doubt  # by cell, the largest integral that a piece may still hide
    cdef readonly int64_t[::1] exhausted  # by cell, the budget that it ran out of, or 0

    # The cell at hand.
    cdef Py_ssize_t cell
    cdef double origin[3]
    cdef double edges[3][3]
    cdef double offset  # a typical value, which is taken off before sums over pieces
    cdef vector[double] values, previous, across

    cdef Rule rule(self, int count)
    cdef void enter(self, Py_ssize_t cell) noexcept
    cdef void enclose(self, const int64_t* cells, Py_ssize_t count, double* box) noexcept
    cdef double settle(self, int count, double size, double accuracy) except -1
    cdef double improve(self, double remainder, int count, double size, double accuracy) except -1
    cdef double reference(self, double remainder) noexcept
    cdef double on_cell(self, Rule rule) except -1
    cdef int on_cells(self, Rule rule, const int64_t* cells, int count) except -1
    cdef double* evaluate(self, int count, bint strict) except NULL

    cdef inline const double* field(self, int i) noexcept:
        return self.field_rows[i] + self.cell * self.field_strides[i]
