from libcpp.vector cimport vector

from ._affine cimport Bound
from ._machine cimport Instruction, Machine


cdef class Bounds:
    cdef Machine machine
    cdef vector[Bound] rows
    cdef vector[Bound] levels  # for each switch, a quantity that is zero where it changes its branch
    cdef int corners, current
    cdef double reach, needed_reach
    cdef bint timeless

    cdef void freeze(self, double t) noexcept
    cdef Bound* run(self, int corners, double reach) noexcept
    cdef Bound* during(self, double start, double end) noexcept
    cdef Bound apply(self, Instruction step) noexcept
    cdef Bound function(self, int code, const Bound* a, double exponent=*) noexcept
    cdef Bound quotient(self, const Bound* a, const Bound* b) noexcept
    cdef Bound angle(self, const Bound* a, const Bound* b) noexcept
    cdef void switches(self, Bound* out, const Bound* level, double height, bint once=*) noexcept
    cdef Bound step(self, const Bound* level, double negative, double zero, double positive) noexcept
    cdef Bound ramp(self, const Bound* level) noexcept
    cdef Bound extreme(self, const Bound* a, const Bound* b, double sign) noexcept
    cdef Bound rounded_down(self, const Bound* a) noexcept
    cdef Bound choice(self, const Bound* condition, const Bound* a, const Bound* b) noexcept
    cdef Bound table(self, Instruction step, const Bound* a) noexcept
