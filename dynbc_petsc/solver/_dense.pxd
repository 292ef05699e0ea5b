"""Dense real or complex blocks: products of those that are stored by columns, and the strips of finished factors."""

from libc.math cimport fabsf
from libc.stdint cimport int32_t, int64_t

ctypedef fused scalar:
    float
    double
    float complex
    double complex

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept

cdef extern from "_strips.h" namespace "dynbc":
    enum: TILE_HEIGHT

    cdef struct Tree:
        const int32_t* firsts
        const int32_t* rows
        const int64_t* row_starts
        const int64_t* strip_starts

    long packed_size(long width, long below) noexcept
    void add_four(...) noexcept
    void pack(...) noexcept
    void forward "dynbc::sweep<true>"(...) noexcept
    void backward "dynbc::sweep<false>"(...) noexcept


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


cdef inline float without_negligible(float entry) noexcept:
    """Products of smaller entries of L would be subnormal, which slows some processors down a hundredfold."""
    return 0 if fabsf(entry) < <float>1e-15 else entry
