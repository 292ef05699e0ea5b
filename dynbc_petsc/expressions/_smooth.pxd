"""Bounds of the smooth functions of one argument.

A Gauss rule follows such a function while its argument varies little, compared with the function's own scale or
with the distance to its nearest singularity. `reach` says how little; it is about the rule's points per direction.
"""

from libc.math cimport INFINITY, M_PI, NAN, ceil, fabs, floor, isfinite, pow

from ._affine cimport Bound, between, covariance, exactly, greater, inherit, lesser, scaled, tighten, times
from ._machine cimport Code, elementary


cdef inline double value_of(Code code, double a, double exponent) noexcept:
    if code == Code.POW:
        return 1 / a if exponent == -1 else pow(a, exponent)
    return elementary(code, a)


cdef inline bint passes(double lo, double hi, double phase, double period) noexcept:
    return not ceil((lo - phase) / period) > floor((hi - phase) / period)


cdef inline double own_scale(Code code, double lo, double hi, double exponent) noexcept:
    """The change of the argument that one point of a rule can follow."""
    cdef double from_zero = greater(0, greater(lo, -hi)), pole
    if code in (Code.EXP, Code.EXPM1, Code.SIN, Code.COS, Code.SINH, Code.COSH):
        return 1
    if code in (Code.TANH, Code.ERF, Code.ERFC):
        return 0.4
    if code in (Code.ATAN, Code.ASINH):
        return 0.3 * greater(1, from_zero)
    if code in (Code.ASIN, Code.ACOS, Code.ATANH):
        return 0.3 * (1 - greater(-lo, hi))
    if code == Code.ACOSH:
        return 0.3 * (lo - 1)
    if code == Code.LOG1P:
        return 0.3 * (lo + 1)
    if code == Code.TAN:
        pole = (ceil(lo / M_PI - 0.5) + 0.5) * M_PI
        return 0.3 * lesser(pole - hi, lo - pole + M_PI)
    return from_zero / greater(3.3, fabs(exponent))


cdef inline Bound plain_range(Code code, double lo, double hi, double exponent) noexcept:
    cdef double first = -INFINITY, last = INFINITY, top = M_PI / 2 if code == Code.SIN else 0
    if code in (Code.LOG, Code.LOG2, Code.LOG10, Code.SQRT) or (code == Code.POW and exponent != floor(exponent)):
        first = 0
    elif code in (Code.ASIN, Code.ACOS, Code.ATANH):
        first, last = -1, 1
    elif code in (Code.LOG1P, Code.ACOSH):
        first = -1 if code == Code.LOG1P else 1
    if hi < first or lo > last:
        return exactly(NAN)
    cdef double left = value_of(code, lesser(greater(lo, first), last), exponent)
    cdef double right = value_of(code, lesser(greater(hi, first), last), exponent)
    cdef double least = lesser(left, right), most = greater(left, right)
    if code in (Code.SIN, Code.COS):
        most = 1 if passes(lo, hi, top, 2 * M_PI) else most
        least = -1 if passes(lo, hi, top + M_PI, 2 * M_PI) else least
    elif code == Code.TAN and passes(lo, hi, M_PI / 2, M_PI):
        least, most = -INFINITY, INFINITY
    elif code == Code.COSH and lo < 0 < hi:
        least = 1
    elif code == Code.POW and first < 0 and lo < 0 <= hi:
        if exponent > 0:
            least = lesser(least, 0)
        elif left > 0:
            most = INFINITY
        else:
            least, most = -INFINITY, INFINITY if hi > 0 else left
    cdef Bound out = between(least, most)
    out.undefined = lo < first or hi > last
    return out


cdef inline Bound smooth(Code code, const Bound* a, double exponent, double reach, int corners, bint stateful,
                         double* needed_reach) noexcept:
    """`exponent` is that of POW. Functions of a field hide nothing of their own, since the mesh resolves the fields.

    `needed_reach` is raised to the least that would do as well as `reach`.
    """
    cdef Bound out = plain_range(code, a.lo, a.hi, exponent)
    cdef double width = a.hi - a.lo, height = out.hi - out.lo
    if width == 0 or height == 0:
        out.undefined |= a.undefined
        return out
    # A curved argument makes a narrower peak than a straight one of the same range.
    cdef double variation = width + 4 * lesser(a.above - a.below, width), scale = own_scale(code, a.lo, a.hi, exponent)
    if not stateful and variation > needed_reach[0] * scale:
        needed_reach[0] = lesser(variation / scale, reach) if scale > 0 else reach
    if not (variation <= reach * scale and width <= 5 * scale and isfinite(height)):
        inherit(&out, a, height)
        if not stateful and not variation <= reach * scale:
            out.hidden, out.several = height, True
        return out

    # The secant, and the function's distance from it at three places. Between them it is at most a third larger.
    cdef double left = value_of(code, a.lo, exponent), rise = value_of(code, a.hi, exponent) - left
    cdef double gaps[3]
    cdef int i
    for i in range(3):
        gaps[i] = value_of(code, a.lo + width * (i + 1) / 4, exponent) - left - rise * (i + 1) / 4
    cdef double least = lesser(lesser(gaps[0], gaps[1]), lesser(gaps[2], 0)) * 4 / 3
    cdef double most = greater(greater(gaps[0], gaps[1]), greater(gaps[2], 0)) * 4 / 3
    if least < 0 < most or code in (Code.SIN, Code.COS, Code.TAN, Code.TANH, Code.ERF, Code.ERFC, Code.ATAN,
                                    Code.SINH, Code.ASINH, Code.ASIN, Code.ACOS, Code.ATANH):
        least, most = least - most / 3, most - least / 3  # There may be an inflection.
    cdef double place = (a.centre - a.lo) / width
    cdef double mean_gap = 4 * gaps[1] * (place * (1 - place) - covariance(a, a, corners) / (width * width))
    cdef double steepest = (fabs(rise) + 4 * (most - least)) / width
    cdef Bound line = scaled(a, rise / width, 0)
    line.lo, line.hi, line.centre = out.lo, out.hi, left + rise * place + mean_gap
    line.below, line.above = line.below + least - mean_gap, line.above + most - mean_gap
    line.noise, line.hidden = steepest * a.noise, times(steepest, a.hidden)
    tighten(&line)
    return line
