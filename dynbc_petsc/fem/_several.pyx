"""Loops that serve several vectors in one pass, since reading the memory is what they cost."""

import numpy as np

from libc.stdint cimport int32_t

cdef extern from *:
    """
    typedef double Pair __attribute__((vector_size(16), aligned(8)));
    """
    # Two doubles in one register, on which arithmetic works one by one.
    ctypedef double Pair


def combination(weights, vectors):
    """Σ weight · vector."""
    result = np.zeros(len(vectors[0]))
    cdef double[::1] sums = result
    cdef const double[::1] vector
    cdef double weight
    cdef Py_ssize_t i
    for weight, vector in zip(weights, vectors, strict=True):
        if vector.shape[0] != sums.shape[0]:
            raise ValueError("the vectors differ in length")
        for i in range(sums.shape[0]):
            sums[i] += weight * vector[i]
    return result


def apply(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
          const double[::1] on_one, const double[:, ::1] vectors):
    """As `_sparse.apply` for each of up to four `vectors`, in a space with nodal functions only."""
    cdef Py_ssize_t count = vectors.shape[0], size = vectors.shape[1], row, k, lane
    side_by_side = np.zeros((size + 1, 4))  # The last row is for a row's sums.
    side_by_side[:size, :count] = np.asarray(vectors).T
    result = np.empty((count, size))
    cdef double[:, ::1] values = side_by_side, products = result
    cdef Pair* pairs = <Pair*> &values[0, 0]
    cdef Pair first, second, first_sum, second_sum
    for row in range(size):
        first, second = pairs[2 * row], pairs[2 * row + 1]
        first_sum, second_sum = on_one[row] * first, on_one[row] * second
        for k in range(starts[row], starts[row + 1]):
            first_sum += entries[k] * (pairs[2 * <Py_ssize_t> columns[k]] - first)
            second_sum += entries[k] * (pairs[2 * <Py_ssize_t> columns[k] + 1] - second)
        pairs[2 * size], pairs[2 * size + 1] = first_sum, second_sum
        for lane in range(count):
            products[lane, row] = values[size, lane]
    return result
