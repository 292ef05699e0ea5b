"""Looks for parts of a span of time in which a formula's bounds rise above what a few samples show."""

from libc.math cimport INFINITY, fabs
from libcpp.vector cimport vector

from ._affine cimport Bound, greater, lesser
from ._bounds cimport Bounds

cdef enum:
    PARTS = 24

# A peak is a pulse if it is narrower than so many parts, over such a share of the span's range.
cdef int[2] WIDTHS = [8, 2]
cdef double[2] SHARES = [0.3, 0.05]


def suspects(Bounds bounds, const int[::1] rows, const double[::1] least_heights, double start, double end):
    """For each part that may hold a pulse: its start and end, the quantity, and the height that a pulse would pass.

    The quantities are the highest values of the `rows`, followed by the negatives of the lowest, so that dips are peaks.
    """
    if is_calm(bounds, rows, least_heights, start, end):
        return []
    cdef int count = rows.shape[0], quantity, part, kind
    cdef vector[double] instants = vector[double](2 * count * (PARTS + 1)), spans = instants
    cdef double times[PARTS + 1]
    cdef double seen[PARTS + 1]
    cdef double thresholds[PARTS]
    cdef double highest, lowest, height
    cdef double* values
    for part in range(PARTS + 1):
        times[part] = start + (end - start) * part / PARTS
        note_tops(bounds, rows, times[part], times[part], &instants[part])
        if part:
            note_tops(bounds, rows, times[part - 1], times[part], &spans[part - 1])
    found = []
    for quantity in range(2 * count):
        values, highest, lowest = &instants[quantity * (PARTS + 1)], -INFINITY, INFINITY
        for part in range(PARTS + 1):
            highest, lowest = greater(highest, values[part]), lesser(lowest, values[part])
        for kind in range(2):
            height = greater(least_heights[quantity] + 1e-12 * fabs(highest), SHARES[kind] * (highest - lowest))
            cut_peaks(values, WIDTHS[kind], seen)
            for part in range(PARTS):
                thresholds[part] = lesser(thresholds[part] if kind else INFINITY,
                                          greater(seen[part], seen[part + 1]) + height)
        for part in range(PARTS):
            if spans[quantity * (PARTS + 1) + part] > thresholds[part]:
                found.append((times[part], times[part + 1], quantity, thresholds[part]))
    return found


cdef bint is_calm(Bounds bounds, const int[::1] rows, const double[::1] least_heights, double start,
                  double end) noexcept:
    """Whether each quantity is all but linear in the span, or rises hardly above its value at either end."""
    cdef int count = rows.shape[0], i
    cdef vector[double] ceilings = vector[double](2 * count, INFINITY)
    cdef Bound* bound
    for instant in start, end:
        bounds.during(instant, instant)
        for i in range(count):
            ceilings[i] = lesser(ceilings[i], bounds.rows[rows[i]].hi + least_heights[i])
            ceilings[count + i] = lesser(ceilings[count + i], -bounds.rows[rows[i]].lo + least_heights[count + i])
    bounds.during(start, end)
    for i in range(count):
        bound = &bounds.rows[rows[i]]
        if not (bound.above - bound.below <= least_heights[i]
                or (bound.hi <= ceilings[i] and -bound.lo <= ceilings[count + i])):
            return False
    return True


cdef void note_tops(Bounds bounds, const int[::1] rows, double start, double end, double* tops) noexcept:
    cdef int i
    bounds.during(start, end)
    for i in range(rows.shape[0]):
        tops[i * (PARTS + 1)] = bounds.rows[rows[i]].hi
        tops[(rows.shape[0] + i) * (PARTS + 1)] = -bounds.rows[rows[i]].lo


cdef void cut_peaks(const double* values, int width, double* cut) noexcept:
    """Cut off the peaks that span fewer than `width` parts. Both ends stay, as every step samples them."""
    cdef int first, last, i
    cdef double least
    for i in range(PARTS + 1):
        cut[i] = -INFINITY
    for first in range(-width, PARTS + 1):
        least, last = INFINITY, min(first + width, <int> PARTS)
        for i in range(max(first, 0), last + 1):
            least = lesser(least, values[i])
        for i in range(max(first, 0), last + 1):
            cut[i] = greater(cut[i], least)
