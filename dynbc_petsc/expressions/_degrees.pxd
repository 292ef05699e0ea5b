"""The degree of a polynomial that matches a formula on a simplex, from the bounds that were last found there.

If a polynomial of degree d varies by L, the Chebyshev coefficients of its exponential fall like exp(−k²/(d²L)). So a
Gaussian needs a degree that grows only with the simplex's width, and less in its tails.
"""

from libc.math cimport INFINITY, log, sqrt

from ._affine cimport Bound, greater, lesser, magnitude
from ._bounds cimport Bounds
from ._machine cimport FIRST_FIELD, Code, Instruction


cdef inline double degree_within(Bounds bounds, double error, double* errors, double* degrees) noexcept:
    """Infinite if none is known. The arrays have a place for each row, and the variables' `degrees` are given."""
    cdef int first = FIRST_FIELD + bounds.machine.fields, root = bounds.machine.root, i
    for i in range(root):
        errors[i] = INFINITY
    errors[root] = error
    for i in range(root, first - 1, -1):
        if not is_level(&bounds.rows[i], errors[i]):
            share_error(bounds.machine.program[i], bounds.rows.data(), i, errors)
    for i in range(first, root + 1):
        degrees[i] = 0
        if not is_level(&bounds.rows[i], errors[i]):
            degrees[i] = degree_of(bounds.machine.program[i], bounds.rows.data(), i, errors[i], degrees)
    return degrees[root]


cdef inline bint is_level(const Bound* a, double error) noexcept:
    return a.lo == a.hi or a.hi - a.lo <= error


cdef inline int branch(Instruction step, const Bound* rows) noexcept:
    """The row that a WHERE takes throughout, or -1."""
    cdef const Bound* condition = &rows[step.a]
    return -1 if condition.lo < condition.hi else step.b if condition.lo else step.c


cdef inline void allow(double* allowed, double error) noexcept:
    allowed[0] = lesser(error, allowed[0])


cdef inline void share_error(Instruction step, const Bound* rows, int row, double* errors) noexcept:
    """Says how closely the arguments must be matched."""
    cdef double error = errors[row]
    if step.code in (Code.ADD, Code.SUBTRACT, Code.NEGATIVE):
        allow(&errors[step.a], error)
        allow(&errors[step.b], error)
    elif step.code in (Code.MULTIPLY, Code.SQUARE):
        allow(&errors[step.a], error / magnitude(&rows[step.b]))
        allow(&errors[step.b], error / magnitude(&rows[step.a]))
    elif step.code == Code.DIVIDE:
        allow(&errors[step.a], error * magnitude(&rows[step.b]))
    elif step.code == Code.EXP:
        allow(&errors[step.a], error / rows[row].hi)
    elif step.code == Code.WHERE and branch(step, rows) >= 0:
        allow(&errors[branch(step, rows)], error)


cdef inline double degree_of(Instruction step, const Bound* rows, int row, double error,
                             const double* degrees) noexcept:
    if step.code in (Code.ADD, Code.SUBTRACT, Code.NEGATIVE):
        return greater(degrees[step.a], degrees[step.b])
    if step.code in (Code.MULTIPLY, Code.SQUARE):
        return degrees[step.a] + degrees[step.b]
    if step.code == Code.DIVIDE and rows[step.b].lo == rows[step.b].hi:
        return degrees[step.a]
    if step.code == Code.EXP:
        return of_exponential(&rows[step.a], degrees[step.a], log(rows[row].hi / error))
    if step.code == Code.WHERE and branch(step, rows) >= 0:
        return degrees[branch(step, rows)]
    return INFINITY


cdef inline double of_exponential(const Bound* a, double degree, double digits) noexcept:
    """To within exp(−digits) of its largest value. The last term serves where the argument varies little."""
    cdef double width = a.hi - a.lo, variation = degree * degree * width
    if degree == 2:  # Only the curved part counts fourfold.
        variation = lesser(variation, width + 4 * (a.above - a.below))
    cdef double found = sqrt(variation * digits) + greater(degree, 2) * digits / 8
    return found if found < INFINITY else INFINITY
