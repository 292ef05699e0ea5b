"""Positions along a Hilbert curve, by Skilling's transform."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def positions(int32_t[:, ::1] axes, int bits):
    """Of the lattice points `axes[axis, point]`, which are overwritten. The inner loops run over the points."""
    cdef Py_ssize_t count = axes.shape[1], i
    cdef int64_t[::1] found = np.zeros(count, np.int64)
    cdef int32_t below, reflect, exchange
    cdef int32_t* first = &axes[0, 0]
    cdef int32_t* own
    cdef int bit, axis
    for bit in range(bits - 1, 0, -1):
        below = (1 << bit) - 1
        for i in range(count):
            first[i] ^= -(first[i] >> bit & 1) & below
        for axis in range(1, axes.shape[0]):
            own = &axes[axis, 0]
            for i in range(count):
                reflect = -(own[i] >> bit & 1) & below
                exchange = (first[i] ^ own[i]) & below & ~reflect
                first[i] ^= reflect | exchange
                own[i] ^= exchange
    for bit in range(bits - 1, -1, -1):
        for axis in range(axes.shape[0]):  # The interleaved bits are a Gray code.
            for i in range(count):
                found[i] = found[i] << 1 | (found[i] ^ axes[axis, i] >> bit) & 1
    return np.asarray(found)
