"""Products of real or complex matrices that are stored by columns: plain loops if they are small, and else the BLAS."""

ctypedef fused scalar:
    double
    double complex

ctypedef void (*Gemm)(char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept
ctypedef void (*Gemv)(char*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*) noexcept

cdef struct Blas:
    Gemm gemm
    Gemv gemv


cdef inline void subtract_product(Blas* blas, int rows, int columns, int inner, scalar* left, int left_step,
                                  scalar* right, scalar* target, int target_step, bint overwrite) noexcept:
    """target −= left · rightᵀ, where `right` is packed. With `overwrite`, the target counts as zero."""
    cdef scalar minus = -1, kept = 0 if overwrite else 1, factor
    cdef Py_ssize_t i, j, k
    if <double>rows * columns * inner > 150:
        blas.gemm("N", "T", &rows, &columns, &inner, &minus, left, &left_step, right, &columns, &kept, target,
                  &target_step)
        return
    for j in range(columns):
        if overwrite:
            for i in range(rows):
                target[j * target_step + i] = 0
        for k in range(inner):
            factor = right[k * columns + j]
            for i in range(rows):
                target[j * target_step + i] -= left[k * left_step + i] * factor


cdef inline void subtract_image(Blas* blas, int rows, int columns, scalar* matrix, int step, scalar* x,
                                scalar* y) noexcept:
    """y −= matrix · x."""
    cdef scalar minus = -1, one = 1, first, second
    cdef int unit = 1
    cdef Py_ssize_t i, j
    if rows * columns * sizeof(scalar) > 1000:
        blas.gemv("N", &rows, &columns, &minus, matrix, &step, x, &unit, &one, y, &unit)
        return
    for j in range(0, columns - 1, 2):
        first, second = x[j], x[j + 1]
        for i in range(rows):
            y[i] -= matrix[j * step + i] * first + matrix[(j + 1) * step + i] * second
    if columns % 2:
        first = x[columns - 1]
        for i in range(rows):
            y[i] -= matrix[(columns - 1) * step + i] * first


cdef inline void subtract_transposed_image(Blas* blas, int rows, int columns, scalar* matrix, int step, scalar* x,
                                           scalar* y) noexcept:
    """y −= matrixᵀ · x."""
    cdef scalar minus = -1, one = 1, first, second
    cdef int unit = 1
    cdef Py_ssize_t i, j
    if rows * columns * sizeof(scalar) > 1000:
        blas.gemv("T", &rows, &columns, &minus, matrix, &step, x, &unit, &one, y, &unit)
        return
    for j in range(0, columns - 1, 2):
        first, second = y[j], y[j + 1]
        for i in range(rows):
            first -= matrix[j * step + i] * x[i]
            second -= matrix[(j + 1) * step + i] * x[i]
        y[j], y[j + 1] = first, second
    if columns % 2:
        first = y[columns - 1]
        for i in range(rows):
            first -= matrix[(columns - 1) * step + i] * x[i]
        y[columns - 1] = first
