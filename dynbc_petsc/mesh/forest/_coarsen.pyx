"""Coarsening as a choice of the vertices to keep.

The mesh conforms exactly if, with each kept vertex, all cells that were bisected there stay bisected, and so their
parents. `nodes` are a rank's bisected cells, each with its new vertex and its parent.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t

from ._cells cimport PATH_BITS, key_t, level_of, load, start_of, store


def require(int32_t[::1] keep, const uint8_t[::1] allowance, const int32_t[::1] leaf_nodes,
            const int32_t[::1] node_vertices, const int32_t[::1] node_parents):
    """Keep what each leaf needs so that it loses at most `allowance` bisections."""
    cdef Py_ssize_t leaf
    cdef int32_t node
    cdef int _step
    for leaf in range(leaf_nodes.shape[0]):
        node = leaf_nodes[leaf]
        for _step in range(allowance[leaf]):
            if node >= 0:
                node = node_parents[node]
        if node >= 0:
            keep[node_vertices[node]] = 1


def close(int32_t[::1] keep, const int32_t[::1] node_vertices, const int32_t[::1] node_parents):
    """Keep the vertices that kept ones depend on. Returns whether there were any."""
    cdef Py_ssize_t node, sweeps = 0
    cdef bint changed = True
    while changed:
        changed, sweeps = False, sweeps + 1
        for node in range(node_vertices.shape[0] - 1, -1, -1):
            if node_parents[node] >= 0 and keep[node_vertices[node]] > keep[node_vertices[node_parents[node]]]:
                keep[node_vertices[node_parents[node]]], changed = 1, True
    return sweeps > 1


def leaves(const int32_t[::1] keep, const uint64_t[:, ::1] keys, const int32_t[::1] leaf_nodes,
           const int32_t[::1] node_vertices, const int32_t[::1] node_parents):
    """The keys of the coarser mesh. A merged cell goes to the rank that held its first leaf."""
    cdef uint64_t[:, ::1] merged = np.empty((keys.shape[0], 2), np.uint64)
    cdef Py_ssize_t leaf, count = 0
    cdef int32_t node
    cdef int level
    cdef key_t start
    for leaf in range(keys.shape[0]):
        start, level, node = start_of(load(&keys[leaf, 0])), level_of(keys[leaf, 1]), leaf_nodes[leaf]
        while node >= 0 and not keep[node_vertices[node]]:
            level, node = level - 1, node_parents[node]
        if start >> (PATH_BITS - level) << (PATH_BITS - level) == start:
            store(&merged[count, 0], start + level)
            count += 1
    return np.asarray(merged)[:count]
