"""Products of real or complex matrices that are stored by columns."""

ctypedef fused scalar:
    double
    double complex

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept

cdef extern from *:
    """
    namespace dynbc {
    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
    #define DYNBC_SWAPPED(v) Four{v[1], v[0], v[3], v[2]}

    template <class Scalar> inline void subtract_image(long rows, Scalar** columns, Scalar* x, Scalar* y, long ahead) {
        constexpr long width = sizeof(Scalar) / 8;
        const double* factors = (const double*)x;
        const double a = factors[0], b = factors[width], c = factors[2 * width], d = factors[3 * width];
        const double e = factors[width - 1], f = factors[2 * width - 1], g = factors[3 * width - 1],
                     h = factors[4 * width - 1];
        const Four *p = (Four*)columns[0], *q = (Four*)columns[1], *r = (Four*)columns[2], *s = (Four*)columns[3];
        const char* next = (const char*)(columns[0] + ahead);
        for (long i = 0; 4 * i < width * rows; i++) {
            __builtin_prefetch(next + 128 * i);
            __builtin_prefetch(next + 128 * i + 64);
            Four sum = (p[i] * a + q[i] * b) + (r[i] * c + s[i] * d);
            if (width == 2) {
                Four mixed = (p[i] * e + q[i] * f) + (r[i] * g + s[i] * h);
                sum += DYNBC_SWAPPED(mixed) * Four{-1, 1, -1, 1};
            }
            ((Four*)y)[i] -= sum;
        }
    }

    template <class Scalar> inline void transposed_image(long rows, Scalar** columns, Scalar* x, Scalar* y, long ahead) {
        constexpr long width = sizeof(Scalar) / 8;
        Four sums[4] = {}, mixed[4] = {};
        const char* next = (const char*)(columns[0] + ahead);
        for (long i = 0; 4 * i < width * rows; i++) {
            __builtin_prefetch(next + 128 * i);
            __builtin_prefetch(next + 128 * i + 64);
            const Four values = ((Four*)x)[i];
            for (int j = 0; j < 4; j++) {
                sums[j] += ((Four*)columns[j])[i] * values;
                if (width == 2) mixed[j] += ((Four*)columns[j])[i] * DYNBC_SWAPPED(values);
            }
        }
        for (int j = 0; j < 4; j++) {
            const double even = sums[j][0] + sums[j][2], odd = sums[j][1] + sums[j][3];
            ((double*)y)[width * j] = width == 2 ? even - odd : even + odd;
            if (width == 2) ((double*)y)[2 * j + 1] = (mixed[j][0] + mixed[j][2]) + (mixed[j][1] + mixed[j][3]);
        }
    }
    }
    """
    # y −= A x and y = Aᵀ x for four `columns`. Both round the `rows` up to whole vectors, so they touch up to three
    # numbers past the end of each array. Meanwhile they fetch the entries that lie `ahead` of the first column.
    void subtract_image "dynbc::subtract_image"[T](long rows, T** columns, T* x, T* y, long ahead) noexcept
    void transposed_image "dynbc::transposed_image"[T](long rows, T** columns, T* x, T* y, long ahead) noexcept


cdef inline void subtract_product(Gemm gemm, int rows, int columns, int inner, scalar* left, int left_step,
                                  scalar* right, scalar* target, int target_step, bint overwrite) noexcept:
    """target −= left · rightᵀ, where `right` is packed. With `overwrite`, the target counts as zero."""
    cdef scalar minus = -1, kept = 0 if overwrite else 1, factor
    cdef Py_ssize_t i, j, k
    if <double>rows * columns * inner > 150:
        gemm("N", "T", &rows, &columns, &inner, &minus, left, &left_step, right, &columns, &kept, target, &target_step)
        return
    for j in range(columns):
        if overwrite:
            for i in range(rows):
                target[j * target_step + i] = 0
        for k in range(inner):
            factor = right[k * columns + j]
            for i in range(rows):
                target[j * target_step + i] -= left[k * left_step + i] * factor
