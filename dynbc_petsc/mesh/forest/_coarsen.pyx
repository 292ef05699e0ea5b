"""Coarsening as a choice of the vertices to keep.

The mesh conforms exactly if, with each kept vertex, all cells that were bisected there stay bisected, and so their
parents.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t

from ._cells cimport PATH_BITS, key_t, level_of, load, parting_level, side_at, start_of, store


cdef class Ancestry:
    """The bisected cells, or nodes, above a rank's leaves. Each has a new vertex, and comes after its parent.

    The leaves are the `cells` with these `keys`. `ends` are the two parents of each vertex.
    """

    cdef const uint64_t[:, ::1] keys
    cdef int32_t[::1] leaf_nodes, vertices, parents
    cdef Py_ssize_t count

    def __init__(self, keys, const int32_t[:, ::1] cells, const int32_t[:, ::1] ends, const uint8_t[::1] root_tags,
                 rules):
        cdef const uint8_t[:, :, ::1] children = rules.children
        cdef const uint8_t[:, ::1] child_tags = rules.child_tags
        cdef Py_ssize_t leaf, root = -1
        cdef int level, first, side, j, corners = cells.shape[1]
        cdef int tags[PATH_BITS]
        cdef int32_t nodes[PATH_BITS]  # Entry l is the parent of the present leaf's ancestor on the level l.
        cdef int32_t cell[5]
        cdef int32_t parent[5]
        cdef key_t key, last = 0
        self.keys, self.leaf_nodes = keys, np.empty(len(keys), np.int32)
        self.vertices, self.parents = np.empty((2, len(keys) + 2 * PATH_BITS), np.int32)
        nodes[0] = -1
        for leaf in range(cells.shape[0]):
            key = load(&self.keys[leaf, 0])
            first = max(parting_level(last, key), 0) if leaf else 0  # The ancestors from this level on are new.
            if first == 0:
                root += 1
                tags[0] = root_tags[root]
            else:
                tags[first] = child_tags[tags[first - 1], 1]
            for level in range(first, level_of(key)):
                tags[level + 1] = child_tags[tags[level], side_at(key, level + 1)]
                self.parents[self.count], nodes[level + 1] = nodes[level], self.count
                self.count += 1
            self.leaf_nodes[leaf], last = nodes[level_of(key)], key
            for j in range(corners):
                cell[j] = cells[leaf, j]
            for level in range(level_of(key) - 1, first - 1, -1):  # A child has all but one of its parent's corners.
                side = side_at(key, level + 1)
                for j in range(corners):
                    parent[children[tags[level], side, j]] = cell[j]
                parent[1 - side] = ends[parent[corners], 0] ^ ends[parent[corners], 1] ^ parent[side]
                self.vertices[nodes[level + 1]] = parent[corners]
                cell = parent

    def require(self, int32_t[::1] keep, const uint8_t[::1] allowance):
        """Keep what each leaf needs so that it loses at most `allowance` bisections."""
        cdef Py_ssize_t leaf
        cdef int32_t node
        cdef int _step
        for leaf in range(self.leaf_nodes.shape[0]):
            node = self.leaf_nodes[leaf]
            for _step in range(allowance[leaf]):
                if node >= 0:
                    node = self.parents[node]
            if node >= 0:
                keep[self.vertices[node]] = 1

    def close(self, int32_t[::1] keep):
        """Keep the vertices that kept ones depend on. Returns whether there were any."""
        cdef Py_ssize_t node, sweeps = 0
        cdef bint changed = True
        while changed:
            changed, sweeps = False, sweeps + 1
            for node in range(self.count - 1, -1, -1):
                if self.parents[node] >= 0 and keep[self.vertices[node]] > keep[self.vertices[self.parents[node]]]:
                    keep[self.vertices[self.parents[node]]], changed = 1, True
        return sweeps > 1

    def leaves(self, const int32_t[::1] keep):
        """The keys of the coarser mesh. A merged cell goes to the rank that held its first leaf."""
        cdef uint64_t[:, ::1] merged = np.empty((self.keys.shape[0], 2), np.uint64)
        cdef Py_ssize_t leaf, count = 0
        cdef int32_t node
        cdef int level
        cdef key_t start
        for leaf in range(self.keys.shape[0]):
            start, level = start_of(load(&self.keys[leaf, 0])), level_of(self.keys[leaf, 1])
            node = self.leaf_nodes[leaf]
            while node >= 0 and not keep[self.vertices[node]]:
                level, node = level - 1, self.parents[node]
            if start >> (PATH_BITS - level) << (PATH_BITS - level) == start:
                store(&merged[count, 0], start + level)
                count += 1
        return np.asarray(merged)[:count]
