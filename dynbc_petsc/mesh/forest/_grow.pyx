"""Grows the cells, vertices and boundary facets of a mesh from its roots and the keys of its leaves."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from ._cells cimport PATH_BITS, child_of, end_of, key_t, level_of, load, scramble, start_of, store

cdef struct Vertex:
    uint64_t name
    int32_t older, newer  # The ends of the edge that it halves; for a root's vertex, -1 and its number there.
    int32_t first_child, next_sibling  # Lists the vertices that have this one as their newer end.
    uint32_t shapes
    int32_t flags

cdef enum:
    IN_LEAF = 1
    AT_CUT = 2  # An ancestor that may reach beyond this rank's leaves has the vertex.

cdef struct Facet:
    uint64_t key[2]  # In the surface's forest.
    int32_t vertices[3]  # In the order of the surface cell with that key.
    int32_t part, cell, opposite

cdef struct Cell:
    int32_t vertices[4]
    uint8_t support[4]  # For each vertex, the root's vertices that it is a combination of, as bits.
    int tag
    int boundary  # Bit j: the facet opposite vertex j lies on the boundary.


cdef class _Walk:
    cdef const uint64_t[:, ::1] keys
    cdef const uint8_t[:, :, ::1] children, facet_children
    cdef const uint8_t[:, ::1] child_tags
    cdef const uint32_t* shapes
    cdef int32_t[:, ::1] cells
    cdef uint8_t[::1] tags
    cdef int32_t[::1] leaf_nodes, node_vertices, node_parents
    cdef vector[Vertex] vertices
    cdef vector[Facet] facets
    cdef Py_ssize_t leaf, leaves, nodes
    cdef int corners

    cdef inline int32_t midpoint(self, const Cell* cell) except -1:
        cdef int32_t older = min(cell.vertices[0], cell.vertices[1]), newer = max(cell.vertices[0], cell.vertices[1])
        cdef int32_t found = self.vertices[newer].first_child
        while found >= 0:
            if self.vertices[found].older == older:
                return found
            found = self.vertices[found].next_sibling
        self.vertices.push_back(Vertex(
            scramble(self.vertices[older].name + self.vertices[newer].name), older, newer, -1,
            self.vertices[newer].first_child,
            self.shapes[cell.support[0] | cell.support[1]] if self.shapes else 0, 0))
        self.vertices[newer].first_child = self.vertices.size() - 1
        return self.vertices.size() - 1

    cdef inline int emit(self, const Cell* cell, const Facet* facets, int32_t parent) except -1:
        cdef int j
        for j in range(self.corners):
            self.cells[self.leaf, j] = cell.vertices[j]
            self.vertices[cell.vertices[j]].flags |= IN_LEAF
            if cell.boundary >> j & 1:
                self.facets.push_back(facets[j])
                self.facets.back().cell, self.facets.back().opposite = self.leaf, j
        self.tags[self.leaf], self.leaf_nodes[self.leaf] = cell.tag, parent
        self.leaf += 1
        return 0

    cdef void pass_facets(self, const Cell* cell, const Facet* facets, int side, int32_t middle, Cell* child,
                          Facet* passed) noexcept:
        cdef int j, k, source, half
        for j in range(self.corners):
            source = self.children[cell.tag, side, j]
            if source == self.corners and cell.boundary >> (1 - side) & 1:
                passed[j] = facets[1 - side]
            elif 2 <= source < self.corners and cell.boundary >> source & 1:
                passed[j] = facets[source]
                half = facets[source].vertices[0] != cell.vertices[side]
                store(passed[j].key, child_of(load(facets[source].key), half))
                for k in range(self.corners - 1):
                    passed[j].vertices[k] = (middle if self.facet_children[0, half, k] == self.corners - 1
                                             else facets[source].vertices[self.facet_children[0, half, k]])
            else:
                continue
            child.boundary |= 1 << j

    cdef int visit(self, const Cell* cell, const Facet* facets, key_t key, int32_t parent) except -1:
        """Walk the subtree of `cell`, which holds the next leaf."""
        if level_of(self.keys[self.leaf, 1]) <= level_of(key):
            return self.emit(cell, facets, parent)
        cdef bint holds_first = self.leaf == 0
        cdef int32_t middle = self.midpoint(cell), node = self.nodes
        cdef int side, j, source
        cdef Cell child
        cdef Facet passed[4]
        self.node_vertices[node], self.node_parents[node] = middle, parent
        self.nodes += 1
        for side in range(2):
            if self.leaf == self.leaves or start_of(load(&self.keys[self.leaf, 0])) >= end_of(child_of(key, side)):
                continue
            for j in range(self.corners):
                source = self.children[cell.tag, side, j]
                child.vertices[j] = middle if source == self.corners else cell.vertices[source]
                child.support[j] = cell.support[0] | cell.support[1] if source == self.corners else cell.support[source]
            child.tag, child.boundary = self.child_tags[cell.tag, side], 0
            if cell.boundary:
                self.pass_facets(cell, facets, side, middle, &child, passed)
            self.visit(&child, passed, child_of(key, side), node)
        if holds_first or self.leaf == self.leaves:
            for j in range(self.corners):
                self.vertices[cell.vertices[j]].flags |= AT_CUT
        return 0


VERTEX = np.dtype([("name", "u8"), ("parents", "i4", 2), ("links", "i4", 2), ("shapes", "u4"), ("flags", "i4")])
FACET = np.dtype([("key", "u8", 2), ("vertices", "i4", 3), ("part", "i4"), ("cell", "i4"), ("opposite", "i4")])


cdef _records(const void* data, size_t count, dtype):
    cdef uint8_t[::1] raw = np.empty(count * dtype.itemsize, np.uint8)
    if count:
        memcpy(&raw[0], data, raw.shape[0])
    return np.asarray(raw).view(dtype)


def grow(const uint64_t[:, ::1] keys, const int32_t[:, ::1] root_cells, const uint64_t[::1] root_names,
         const uint8_t[::1] root_tags, const int32_t[:, ::1] facet_parts, const uint64_t[:, :, ::1] facet_keys,
         const uint8_t[:, :, ::1] facet_orders, const uint32_t[:, ::1] shapes, rules, facet_rules):
    """Walk from the roots down to the leaves `keys`, which are a gapless run of a forest's leaves.

    Returns cells, their tags, vertex records, boundary facet records, and the bisected ancestors ("nodes"): each
    leaf's parent node, and each node's new vertex and parent. A vertex comes after its parents.
    """
    cdef _Walk walk = _Walk()
    cdef Py_ssize_t root, count = keys.shape[0]
    cdef int j, k, corners = root_cells.shape[1]
    cdef int32_t corner
    cdef int32_t[::1] placed = np.full(root_names.shape[0], -1, np.int32)
    cdef Cell cell
    cdef Facet facets[4]
    walk.keys, walk.leaves, walk.corners = keys, count, corners
    walk.children, walk.child_tags, walk.facet_children = rules.children, rules.child_tags, facet_rules.children
    walk.cells, walk.tags = np.empty((count, corners), np.int32), np.empty(count, np.uint8)
    walk.leaf_nodes = np.empty(count, np.int32)
    walk.node_vertices, walk.node_parents = np.empty((2, count + 2 * PATH_BITS), np.int32)
    walk.vertices.reserve(count + 2 * PATH_BITS)
    for root in range(root_cells.shape[0]):
        cell.tag, cell.boundary = root_tags[root], 0
        walk.shapes = &shapes[root, 0] if shapes.shape[1] > 1 else NULL
        for j in range(corners):
            corner = root_cells[root, j]
            if placed[corner] < 0:
                placed[corner] = walk.vertices.size()
                walk.vertices.push_back(Vertex(root_names[corner], -1, corner, -1, -1, 0, 0))
            cell.vertices[j], cell.support[j] = placed[corner], 1 << j
        for j in range(corners):
            if facet_parts[root, j] >= 0:
                cell.boundary |= 1 << j
                facets[j].part = facet_parts[root, j]
                store(facets[j].key, load(&facet_keys[root, j, 0]))
                for k in range(corners - 1):
                    facets[j].vertices[k] = cell.vertices[facet_orders[root, j, k]]
        walk.visit(&cell, facets, load(&keys[walk.leaf, 0]) >> PATH_BITS << PATH_BITS, -1)
    return (np.asarray(walk.cells), np.asarray(walk.tags), _records(walk.vertices.data(), walk.vertices.size(), VERTEX),
            _records(walk.facets.data(), walk.facets.size(), FACET), np.asarray(walk.leaf_nodes),
            np.asarray(walk.node_vertices)[:walk.nodes], np.asarray(walk.node_parents)[:walk.nodes])


def place(const int32_t[:, :] parents, const double[:, ::1] root_points):
    """The vertices' coordinates if no edge is curved."""
    cdef double[:, ::1] points = np.empty((parents.shape[0], root_points.shape[1]))
    cdef Py_ssize_t v, k
    for v in range(parents.shape[0]):
        for k in range(points.shape[1]):
            if parents[v, 0] < 0:
                points[v, k] = root_points[parents[v, 1], k]
            else:
                points[v, k] = 0.5 * (points[parents[v, 0], k] + points[parents[v, 1], k])
    return np.asarray(points)


def arrange(records, const double[:, ::1] points, int32_t[::1] corners, int32_t[::1] node_vertices,
            int32_t[:, :] facet_vertices):
    """Move the vertices that no leaf has to the end, and renumber the last three arguments in place.

    Returns the vertices' names, parents (-1 for a root's vertex) and points, those that may be at a cut between
    ranks, and how many the leaves have.
    """
    cdef const uint8_t[::1] raw = records.view(np.uint8)
    cdef const Vertex* vertices = <const Vertex*>&raw[0]
    cdef Py_ssize_t size = points.shape[0], count = 0, inside = 0, outside, v, k, at
    cdef vector[int32_t] numbers = vector[int32_t](size), at_cut
    cdef uint64_t[::1] names = np.empty(size, np.uint64)
    cdef int32_t[:, ::1] parents = np.empty((size, 2), np.int32)
    cdef double[:, ::1] moved = np.empty((size, points.shape[1]))
    for v in range(size):
        count += vertices[v].flags & IN_LEAF
    outside = count
    for v in range(size):
        if vertices[v].flags & IN_LEAF:
            at, inside = inside, inside + 1
        else:
            at, outside = outside, outside + 1
        numbers[v], names[at] = at, vertices[v].name
        parents[at, 0] = numbers[vertices[v].older] if vertices[v].older >= 0 else -1
        parents[at, 1] = numbers[vertices[v].newer] if vertices[v].older >= 0 else -1
        for k in range(points.shape[1]):
            moved[at, k] = points[v, k]
        if vertices[v].flags & AT_CUT:
            at_cut.push_back(at)
    if count < size:
        for v in range(corners.shape[0]):
            corners[v] = numbers[corners[v]]
        for v in range(node_vertices.shape[0]):
            node_vertices[v] = numbers[node_vertices[v]]
        for v in range(facet_vertices.shape[0]):
            for k in range(facet_vertices.shape[1]):
                facet_vertices[v, k] = numbers[facet_vertices[v, k]]
    return np.asarray(names), np.asarray(parents), np.asarray(moved), np.array(at_cut, np.int32), count


def generations(const int32_t[:, :] parents):
    """For each vertex, the length of its longest line of ancestors."""
    cdef int32_t[::1] depth = np.zeros(parents.shape[0], np.int32)
    cdef Py_ssize_t v
    for v in range(parents.shape[0]):
        if parents[v, 0] >= 0:
            depth[v] = 1 + max(depth[parents[v, 0]], depth[parents[v, 1]])
    return np.asarray(depth)
