# distutils: define_macros=CYTHON_CCOMPLEX=0
"""Solves with the factors of _multifrontal.pyx. The macro above spares complex products their tests for NaN.

The vectors `x` are in the order of the pivots, and in double precision whatever that of the factors. The sweeps
themselves are in _strips.h.
"""

import numpy as np

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised
from ._dense cimport TILE_HEIGHT, Tree, backward, forward, scalar, without_negligible
from ._fronts cimport Fronts

ctypedef fused value:
    double
    double complex


cdef vectorised sweep_fronts(Fronts fronts, int32_t first, int32_t stop, bint is_forward, scalar* factor, double* x,
                             double* local) noexcept:
    cdef Tree tree = Tree(&fronts.firsts[0], &fronts.rows[0], &fronts.row_starts[0], fronts.strip_starts.data())
    if is_forward:
        forward(tree, first, stop, factor, x, local)
    else:
        backward(tree, first, stop, factor, x, local)


def sweep(Fronts fronts, bint common, bint is_forward, scalar[::1] factor, double[::1] x):
    """Over the rank's own fronts or the `common` ones, x becomes D⁻¹ L⁻¹ x, or going backward U⁻ᵀ x.

    If the `factor` is complex, x holds real and imaginary parts in turn.
    """
    cdef vector[double] local = vector[double](2 * (fronts.tallest + TILE_HEIGHT))
    cdef int32_t first = fronts.common if common else fronts.first, stop = fronts.count if common else fronts.stop
    sweep_fronts(fronts, first, stop, is_forward, &factor[0], &x[0], local.data())


def collect(Fronts fronts, value[::1] mixing, const double[:, ::1] sides):
    """`mixing` @ `sides` in the order of the pivots. Unknowns beyond the sides' length have zeros."""
    cdef value[::1] collected = np.zeros(fronts.firsts[fronts.count], float if value is double else complex)
    cdef value* x = &collected[0]
    cdef const int32_t* positions = &fronts.positions[0]
    cdef const double* ratios = &fronts.ratios[0]
    cdef Py_ssize_t stage, v
    cdef value weight
    for stage in range(sides.shape[0]):
        weight = mixing[stage]
        for v in range(sides.shape[1]):
            x[positions[v]] += weight * (ratios[v] * sides[stage, v])
    return collected.base


def spread(Fronts fronts, value[::1] x, value[::1] spreading, double[:, ::1] sums):
    """Add the real part of x times `spreading[i]` to `sums[i]`, in the order of the unknowns."""
    cdef const int32_t* positions = &fronts.positions[0]
    cdef const double* ratios = &fronts.ratios[0]
    cdef Py_ssize_t stage, v
    cdef value weight
    for stage in range(sums.shape[0]):
        weight = spreading[stage]
        for v in range(sums.shape[1]):
            if value is double:
                sums[stage, v] += ratios[v] * weight * x[positions[v]]
            else:
                sums[stage, v] += ratios[v] * (weight * x[positions[v]]).real


def open_gaps(double compliance, const int32_t[::1] p, const int32_t[::1] u, const double[::1] ratios,
              const double[::1] side, const double[::1] image, double[::1] solution):
    """Move each pair of unknowns apart in proportion to what the row of p lacks: its `side` less its `image`."""
    cdef Py_ssize_t i
    cdef double gap
    for i in range(p.shape[0]):
        gap = compliance * (side[p[i]] - image[i])
        solution[p[i]] += gap
        solution[u[i]] -= ratios[i] * gap


def rounded(const double[:, ::1] numbers):
    """In single precision."""
    cdef float[:, ::1] singles = np.empty_like(numbers, np.float32)
    cdef Py_ssize_t i, j
    for i in range(numbers.shape[0]):
        for j in range(numbers.shape[1]):
            singles[i, j] = without_negligible(<float>numbers[i, j])
    return np.asarray(singles)
