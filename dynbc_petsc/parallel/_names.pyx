"""Finds 64-bit names in a hash table, which is several times faster than sorting them."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t


cdef inline size_t slot_of(uint64_t name, const uint64_t* names, const int32_t* table, int bits) noexcept:
    cdef size_t at = name * 0x9E3779B97F4A7C15ULL >> (64 - bits)
    while table[at] >= 0 and names[table[at]] != name:
        at = (at + 1) & ((<size_t>1 << bits) - 1)
    return at


def find(const uint64_t[::1] wanted, const uint64_t[::1] names):
    """Where each of the `wanted` ones first stands among the `names`, or -1."""
    cdef int bits = int(names.shape[0]).bit_length() + 1
    cdef int32_t[::1] table = np.full(<size_t>1 << bits, -1, np.int32), places = np.empty(wanted.shape[0], np.int32)
    cdef Py_ssize_t i
    for i in range(names.shape[0] - 1, -1, -1):
        table[slot_of(names[i], &names[0], &table[0], bits)] = i
    for i in range(wanted.shape[0]):
        places[i] = table[slot_of(wanted[i], &names[0], &table[0], bits)]
    return np.asarray(places)
