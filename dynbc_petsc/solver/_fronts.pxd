from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector


cdef class Fronts:
    cdef readonly object subtrees
    cdef readonly int64_t size, update_room
    cdef const int32_t[::1] positions, firsts, parents, rows
    cdef const int64_t[::1] row_starts
    cdef readonly const double[::1] ratios
    cdef int32_t first, stop, common, count
    cdef vector[int32_t] first_unknown, next_unknown, first_child, sibling
    cdef vector[int64_t] strip_starts, updates
    cdef int64_t panel_room, tallest

    cdef inline int width(self, int32_t front) noexcept:
        return self.firsts[front + 1] - self.firsts[front]

    cdef inline int below(self, int32_t front) noexcept:
        return self.row_starts[front + 1] - self.row_starts[front]

    cdef inline bint is_held(self, int32_t front) noexcept:
        return self.first <= front < self.stop or front >= self.common

    cdef void place_updates(self, const int64_t[::1] root_starts) except *
