# distutils: define_macros=CYTHON_CCOMPLEX=0
"""Solves with the factors of _multifrontal.pyx. The macro above spares complex products their tests for NaN."""

import numpy as np

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised
from ._dense cimport TILE_HEIGHT, Tree, backward, forward, scalar
from ._fronts cimport Fronts


cdef vectorised sweep(Fronts fronts, int32_t first, int32_t stop, bint is_forward, scalar* factor, scalar* x,
                      scalar* local) noexcept:
    cdef Tree tree = Tree(&fronts.firsts[0], &fronts.rows[0], &fronts.row_starts[0], fronts.strip_starts.data())
    if is_forward:
        forward(tree, first, stop, factor, x, local)
    else:
        backward(tree, first, stop, factor, x, local)


cdef int substitute(Fronts fronts, scalar* lower, scalar* upper, scalar* x) except -1:
    """x becomes (L D Uᵀ)⁻¹ x on all ranks."""
    cdef vector[scalar] local = vector[scalar](fronts.tallest + TILE_HEIGHT)
    cdef Py_ssize_t pivots = fronts.firsts[fronts.count], i
    if fronts.common:
        values, subtrees = np.asarray(<scalar[:pivots]>x), fronts.subtrees
        if subtrees.comm.rank > 0:  # The right-hand side enters the sum once.
            for i in range(fronts.firsts[fronts.common], pivots):
                x[i] = 0
        sweep(fronts, fronts.first, fronts.stop, True, lower, x, local.data())
        subtrees.sum_common_values(values)
    sweep(fronts, fronts.common, fronts.count, True, lower, x, local.data())
    sweep(fronts, fronts.common, fronts.count, False, upper, x, local.data())
    if fronts.common:
        sweep(fronts, fronts.first, fronts.stop, False, upper, x, local.data())
        subtrees.gather_values(values)
    return 0


def add_solution(Fronts fronts, scalar[:, ::1] factors, scalar[::1] mixing, const double[:, ::1] right_sides,
                 scalar[::1] spreading, double[:, ::1] solutions, bint transposed):
    """Solve for `mixing` @ `right_sides`, and add the real part of its product with `spreading[i]` to `solutions[i]`.

    Unknowns beyond the arrays' length have the right-hand side zero. Collective if the factors are split.
    """
    cdef vector[scalar] values = vector[scalar](fronts.firsts[fronts.count])
    cdef scalar* x = values.data()
    cdef const int32_t* positions = &fronts.positions[0]
    cdef const double* ratios = &fronts.ratios[0]
    cdef Py_ssize_t stage, v, last = factors.shape[0] - 1
    cdef scalar weight
    for stage in range(right_sides.shape[0]):
        weight = mixing[stage]
        for v in range(right_sides.shape[1]):
            x[positions[v]] += weight * (ratios[v] * right_sides[stage, v])
    substitute(fronts, &factors[last if transposed else 0, 0], &factors[0 if transposed else last, 0], x)
    for stage in range(solutions.shape[0]):
        weight = spreading[stage]
        for v in range(solutions.shape[1]):
            if scalar is double:
                solutions[stage, v] += ratios[v] * weight * x[positions[v]]
            else:
                solutions[stage, v] += ratios[v] * (weight * x[positions[v]]).real
