"""Affine arithmetic on a simplex: a quantity is a linear function plus an interval. It holds up to rounding."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

cdef struct Bound:
    double lo, hi
    double centre  # the linear function at the centroid, close to the quantity's mean
    double tilt[4]  # what the linear function adds to that at each corner
    double below, above  # the range of what the linear function leaves
    double noise  # the size of rounding errors
    double hidden  # the height of what a Gauss rule might miss: jumps, kinks and narrow peaks
    int switch  # an instruction that changes its branch on the simplex and adds to `hidden`, or -1
    bint planar  # that switch happens on a plane
    bint several  # `hidden` has other causes too
    bint undefined  # there may be NaN


cdef inline double lesser(double a, double b) noexcept:
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept:
    return a if a > b else b


cdef inline double times(double a, double b) noexcept:
    """Zero times an infinite bound is zero."""
    return 0 if a == 0 or b == 0 else a * b


cdef inline double magnitude(const Bound* a) noexcept:
    return greater(-a.lo, a.hi)


cdef inline double lowest_tilt(const Bound* a) noexcept:
    return lesser(lesser(a.tilt[0], a.tilt[1]), lesser(a.tilt[2], a.tilt[3]))


cdef inline double highest_tilt(const Bound* a) noexcept:
    return greater(greater(a.tilt[0], a.tilt[1]), greater(a.tilt[2], a.tilt[3]))


cdef inline void forget_slope(Bound* a) noexcept:
    a.centre = (a.lo + a.hi) / 2 if isfinite(a.lo + a.hi) else 0
    a.below, a.above = a.lo - a.centre, a.hi - a.centre
    a.tilt[0] = a.tilt[1] = a.tilt[2] = a.tilt[3] = 0


cdef inline Bound between(double lo, double hi) noexcept:
    cdef Bound out
    out.lo, out.hi = lo if lo == lo else -INFINITY, hi if hi == hi else INFINITY
    out.noise = out.hidden = 0
    out.switch, out.planar, out.several, out.undefined = -1, False, False, lo != lo or hi != hi
    forget_slope(&out)
    return out


cdef inline Bound exactly(double value) noexcept:
    """What is NaN throughout hides nothing, since any sample shows it."""
    cdef Bound out = between(value, value) if value == value else between(0, 0)
    out.undefined = value != value
    return out


cdef inline Bound linear(const double* corners, int count) noexcept:
    """The linear function with these values at the corners."""
    cdef Bound out = between(corners[0], corners[0])
    cdef double shift = 0
    cdef int i
    for i in range(1, count):
        out.lo, out.hi = lesser(out.lo, corners[i]), greater(out.hi, corners[i])
        shift += corners[i] - corners[0]
    out.centre += shift / count
    for i in range(count):
        out.tilt[i] = corners[i] - out.centre
    out.noise = 4 * DBL_EPSILON * magnitude(&out)
    return out


cdef inline void tighten(Bound* a) noexcept:
    """Keep the better of the plain interval and the linear function's range."""
    cdef double lo = a.centre + lowest_tilt(a) + a.below, hi = a.centre + highest_tilt(a) + a.above
    cdef double rounding = 4 * DBL_EPSILON * (fabs(a.centre) + a.above - a.below + hi - lo)
    if a.lo != a.lo: a.lo = -INFINITY
    if a.hi != a.hi: a.hi = INFINITY
    if isfinite(rounding):
        a.lo = lesser(greater(a.lo, lo - rounding), a.hi)
        a.hi = greater(lesser(a.hi, hi + rounding), a.lo)
        a.noise += DBL_EPSILON * magnitude(a)
    else:
        forget_slope(a)
    if not isfinite(a.noise): a.noise = 0
    a.hidden = lesser(a.hidden, a.hi - a.lo)


cdef inline void inherit(Bound* out, const Bound* source, double hidden) noexcept:
    """Add what is hidden in `source`, which has the height `hidden` in `out`."""
    out.undefined |= source.undefined
    if source.hidden == 0 or hidden == 0:
        return
    out.several |= source.several or (out.hidden > 0 and out.switch != source.switch)
    if out.switch < 0 or (source.planar and not out.planar):
        out.switch, out.planar = source.switch, source.planar
    out.hidden += hidden


cdef inline Bound scaled(const Bound* a, double factor, double shift) noexcept:
    """factor·a + shift."""
    cdef Bound out = a[0]
    cdef int i
    out.lo, out.hi = times(factor, a.lo) + shift, times(factor, a.hi) + shift
    out.centre, out.below, out.above = factor * a.centre + shift, times(factor, a.below), times(factor, a.above)
    if factor < 0:
        out.lo, out.hi, out.below, out.above = out.hi, out.lo, out.above, out.below
    for i in range(4):
        out.tilt[i] *= factor
    out.noise, out.hidden = fabs(factor) * a.noise + DBL_EPSILON * fabs(shift), times(fabs(factor), a.hidden)
    if not isfinite(factor + shift):
        out = between(-INFINITY, INFINITY)
        out.undefined = True
    return out


cdef inline Bound combined(const Bound* a, const Bound* b, double sign) noexcept:
    """a + sign·b."""
    if b.lo == b.hi and not b.undefined:
        return scaled(a, 1, sign * b.lo)
    cdef Bound out = scaled(b, sign, 0)
    cdef int i
    out.lo, out.hi, out.centre = out.lo + a.lo, out.hi + a.hi, out.centre + a.centre
    out.below, out.above, out.noise = out.below + a.below, out.above + a.above, out.noise + a.noise
    for i in range(4):
        out.tilt[i] += a.tilt[i]
    inherit(&out, a, a.hidden)
    tighten(&out)
    return out


cdef inline double covariance(const Bound* a, const Bound* b, int corners) noexcept:
    cdef double total = a.tilt[0] * b.tilt[0] + a.tilt[1] * b.tilt[1] + a.tilt[2] * b.tilt[2] + a.tilt[3] * b.tilt[3]
    return total / (corners * (corners + 1))


cdef inline double radius(const Bound* a) noexcept:
    return greater(a.hi - a.centre, a.centre - a.lo)


cdef inline Bound product(const Bound* a, const Bound* b, int corners) noexcept:
    if a.lo == a.hi and not a.undefined:
        return scaled(b, a.lo, 0)
    if b.lo == b.hi and not b.undefined:
        return scaled(a, b.lo, 0)
    cdef double p = times(a.lo, b.lo), q = times(a.lo, b.hi), r = times(a.hi, b.lo), s = times(a.hi, b.hi)
    cdef Bound out = between(lesser(lesser(p, q), lesser(r, s)), greater(greater(p, q), greater(r, s)))
    cdef Bound first = scaled(a, b.centre, 0), second = scaled(b, a.centre, 0)
    cdef double mean = covariance(a, b, corners), cross = radius(a) * radius(b)
    cdef int i
    out.centre = a.centre * b.centre + mean
    out.below, out.above = first.below + second.below - cross - mean, first.above + second.above + cross - mean
    for i in range(4):
        out.tilt[i] = first.tilt[i] + second.tilt[i]
    out.noise = a.noise * magnitude(b) + b.noise * magnitude(a)
    inherit(&out, a, times(a.hidden, magnitude(b)))
    inherit(&out, b, times(b.hidden, magnitude(a)))
    tighten(&out)
    return out


cdef inline Bound squared(const Bound* a, int corners) noexcept:
    cdef Bound out = scaled(a, 2 * a.centre, 0)
    cdef double least = greater(0, greater(a.lo, -a.hi)), most = magnitude(a), mean = covariance(a, a, corners)
    out.lo, out.hi, out.centre = least * least, most * most, a.centre * a.centre + mean
    out.below, out.above = out.below - mean, out.above + radius(a) * radius(a) - mean
    out.noise, out.hidden = 2 * most * a.noise, times(2 * most, a.hidden)
    tighten(&out)
    return out
