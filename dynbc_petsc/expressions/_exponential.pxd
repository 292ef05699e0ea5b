"""exp for many arguments at once, in a form that the compiler vectorises. It is right to about one last digit."""

from libc.math cimport exp, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline void exponentials(double* out, const double* a, int count) noexcept:
    cdef int k, extreme = 0
    for k in range(count):
        out[k] = moderate_exponential(a[k])
        extreme += not fabs(a[k]) < 700
    for k in range(count if extreme else 0):
        if not fabs(a[k]) < 700:
            out[k] = 0 if a[k] < -746 else exp(a[k])


cdef inline double moderate_exponential(double a) noexcept:
    """2ⁿ·exp(r) with |r| ≤ ln(2)/2, where Taylor's series needs 13 terms."""
    cdef double shifter = 6755399441055744.0  # Added to a number, it leaves the nearest integer in the lowest bits.
    cdef double shifted = a * 1.4426950408889634 + shifter, n = shifted - shifter
    cdef double r = (a - n * 0.6931471803691238) - n * 1.9082149292705877e-10  # ln 2 in two parts
    cdef double r2 = r * r, r4 = r2 * r2
    cdef double low = (1 / 2.0 + r * (1 / 6.0)) + r2 * (1 / 24.0 + r * (1 / 120.0))
    cdef double middle = (1 / 720.0 + r * (1 / 5040.0)) + r2 * (1 / 40320.0 + r * (1 / 362880.0))
    cdef double high = (1 / 3628800.0 + r * (1 / 39916800.0)) + r2 * (1 / 479001600.0 + r * (1 / 6227020800.0))
    cdef double result = 1 + (r + r2 * (low + r4 * (middle + r4 * high)))
    cdef uint64_t bits, power
    memcpy(&bits, &result, 8)
    memcpy(&power, &shifted, 8)
    bits += power << 52
    memcpy(&result, &bits, 8)
    return result
