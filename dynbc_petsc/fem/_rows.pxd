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


cdef extern from *:
    """
    namespace dynbc_rows {

    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

    // Up to 4 · n columns, whose sums stay in registers. The last four may overlap the others.
    template <int n>
    inline void combine_some(double* target, double start, const double* factors, long factor_step,
                             const double* rows, long row_step, int terms, int count) {
        auto first = [count](int k) { return k < n - 1 ? 4 * k : count - 4; };
        Four sums[n] = {};
        for (int k = 0; k < n; k++) sums[k] += start;
        for (int j = 0; j < terms; j++)
            for (int k = 0; k < n; k++)
                sums[k] += factors[j * factor_step] * *(const Four*)(rows + j * row_step + first(k));
        for (int k = 0; k < n; k++) *(Four*)(target + first(k)) = sums[k];
    }

    inline void combine(double* target, double start, const double* factors, long factor_step, const double* rows,
                        long row_step, int terms, int count) {
        for (; count > 20; count -= 16, target += 16, rows += 16)
            combine_some<4>(target, start, factors, factor_step, rows, row_step, terms, 16);
        if (count > 16) return combine_some<5>(target, start, factors, factor_step, rows, row_step, terms, count);
        if (count > 12) return combine_some<4>(target, start, factors, factor_step, rows, row_step, terms, count);
        if (count > 8) return combine_some<3>(target, start, factors, factor_step, rows, row_step, terms, count);
        if (count > 4) return combine_some<2>(target, start, factors, factor_step, rows, row_step, terms, count);
        if (count == 4) return combine_some<1>(target, start, factors, factor_step, rows, row_step, terms, count);
        for (int k = 0; k < count; k++) {
            double sum = start;
            for (int j = 0; j < terms; j++) sum += factors[j * factor_step] * rows[j * row_step + k];
            target[k] = sum;
        }
    }

    }
    """
    # `combine`, for callers that are vectorised themselves.
    void combine_inline "dynbc_rows::combine" (double* target, double start, const double* factors, long factor_step,
                                               const double* rows, long row_step, int terms, int count) noexcept


cdef inline vectorised combine(double* target, double start, const double* factors, Py_ssize_t factor_step,
                               const double* rows, Py_ssize_t row_step, int terms, int count) noexcept:
    """target = start + factors @ rows."""
    combine_inline(target, start, factors, factor_step, rows, row_step, terms, count)
