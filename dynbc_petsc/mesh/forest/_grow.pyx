"""Grows the cells, vertices, edges, faces and boundary facets of a mesh from its roots and the keys of its leaves."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from ...fem._rows cimport vectorised
from ._cells cimport PATH_BITS, load, store
from ._walk cimport Cell, Entities, Entity, Facet, Vertex, Walk, visit

VERTEX = np.dtype([("name", "u8"), ("parents", "i4", 2), ("shapes", "u4"), ("at_cut", "i4")])
FACET = np.dtype([("key", "u8", 2), ("vertices", "i4", 3), ("part", "i4"), ("cell", "i4"), ("opposite", "i4")])


cdef class _Entities:
    """The memory of the edges or faces, of which a bisection makes at most five. What is never written takes none."""

    cdef const int32_t[:, ::1] of_roots
    cdef const uint8_t[:, :, ::1] children
    cdef int32_t[:, ::1] records, of_leaves
    cdef uint8_t[::1] uses
    cdef Entities start

    def __init__(self, of_roots, count, children, leaves, bisections):
        self.of_roots, self.children = of_roots, children
        self.records = np.empty((count + 5 * bisections, 2), np.int32)
        self.records[:count] = -1
        self.of_leaves = np.empty((leaves, of_roots.shape[1]), np.int32)
        self.uses = np.empty(self.of_leaves.size, np.uint8)
        self.start = Entities(<Entity*>&self.records[0, 0], &self.of_leaves[0, 0], &self.uses[0],
                              &self.children[0, 0, 0], count, 0)

    cdef void of_root(self, Py_ssize_t root, int32_t* target) noexcept:
        memcpy(target, &self.of_roots[root, 0], self.of_roots.shape[1] * sizeof(int32_t))

    cdef numbering(self, Entities done):
        return np.asarray(self.of_leaves), np.array(self.uses[:done.numbered])


cdef vectorised visit_root(Walk* walk, Cell* path, int corners) except *:
    if corners == 3:
        visit(walk, path, 3)
    elif corners == 4:
        visit(walk, path, 4)
    else:
        visit(walk, path, 2)


def grow(const uint64_t[:, ::1] keys, const int32_t[:, ::1] root_cells, const uint64_t[::1] root_names,
         const uint8_t[::1] root_tags, const int32_t[:, ::1] facet_parts, const uint64_t[:, :, ::1] facet_keys,
         const uint8_t[:, :, ::1] facet_orders, const uint32_t[:, ::1] shapes, rules, facet_rules,
         root_entities, const int32_t[::1] root_labels):
    """Walk from the roots down to the leaves `keys`, which are a gapless run of a forest's leaves.

    `root_entities` has, for the edges and in 3D for the faces: those of each root, their count, and their table of
    `child_entities`.

    Returns cells, their tags and labels, the numberings of edges and faces by dimension, vertex records,
    and boundary facet records. A vertex comes after its parents.
    """
    cdef Py_ssize_t root, count = keys.shape[0], bisections = count + 2 * PATH_BITS, first
    cdef int j, k, corners = root_cells.shape[1]
    cdef int32_t corner
    cdef const uint8_t[:, :, ::1] children = rules.children, facet_children = facet_rules.children
    cdef const uint8_t[:, ::1] child_tags = rules.child_tags
    cdef int32_t[:, ::1] cells = np.empty((count, corners), np.int32)
    cdef int32_t[::1] placed = np.full(root_names.shape[0], -1, np.int32)
    cdef int32_t[::1] labels = np.empty(count, np.int32)
    vertex_room = np.empty(bisections + root_names.shape[0], VERTEX)  # It takes no memory until it is written.
    cdef uint8_t[::1] tags = np.empty(count, np.uint8), raw = vertex_room.view(np.uint8)
    cdef vector[Facet] facets
    entities = [_Entities(*each, count, bisections) for each in root_entities]
    cdef _Entities edges = entities[0], faces = entities[len(entities) - 1]
    cdef Walk walk = Walk(&keys[0, 0], &children[0, 0, 0], &child_tags[0, 0], &facet_children[0, 0, 0], NULL,
                          &cells[0, 0], &tags[0], <Vertex*>&raw[0], &facets, edges.start, faces.start, 0, count, 0)
    cdef Cell path[PATH_BITS]
    cdef Cell* cell = path
    for root in range(root_cells.shape[0]):
        cell.tag, cell.boundary, first = root_tags[root], 0, walk.leaf
        walk.shapes = &shapes[root, 0] if shapes.shape[1] > 1 else NULL
        for j in range(corners):
            corner = root_cells[root, j]
            if placed[corner] < 0:
                placed[corner], walk.vertex_count = walk.vertex_count, walk.vertex_count + 1
                walk.vertices[placed[corner]] = Vertex(root_names[corner], -1, corner, 0, False)
            cell.vertices[j], cell.support[j] = placed[corner], 1 << j
        for j in range(corners):
            if facet_parts[root, j] >= 0:
                cell.boundary |= 1 << j
                cell.facets[j].part = facet_parts[root, j]
                store(cell.facets[j].key, load(&facet_keys[root, j, 0]))
                for k in range(corners - 1):
                    cell.facets[j].vertices[k] = cell.vertices[facet_orders[root, j, k]]
        edges.of_root(root, cell.edges)
        faces.of_root(root, cell.faces)
        visit_root(&walk, cell, corners)
        for first in range(first, walk.leaf):
            labels[first] = root_labels[root]
    boundary = np.empty(facets.size(), FACET)
    raw = boundary.view(np.uint8)
    if facets.size():
        memcpy(&raw[0], facets.data(), raw.shape[0])
    numberings = {1: edges.numbering(walk.edges)}
    if corners == 4:
        numberings[2] = faces.numbering(walk.faces)
    vertices = vertex_room[:walk.vertex_count]
    return np.asarray(cells), np.asarray(tags), np.asarray(labels), numberings, vertices, boundary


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


def arrange(records, const double[:, ::1] points, int32_t[::1] corners, int32_t[:, :] facet_vertices):
    """Move the vertices that no leaf has to the end, and renumber the last two arguments in place.

    Returns the vertices' names, parents (-1 for a root's vertex) and points, those that may be at a cut between
    ranks, and how many the leaves have.
    """
    cdef const uint8_t[::1] raw = records.view(np.uint8)
    cdef const Vertex* vertices = <const Vertex*>&raw[0]
    cdef Py_ssize_t size = points.shape[0], count = 0, inside = 0, outside, v, k, at
    cdef int32_t[::1] numbers = np.empty(size, np.int32)
    cdef uint8_t[::1] in_leaf = np.zeros(size, np.uint8)
    cdef vector[int32_t] at_cut
    cdef uint64_t[::1] names = np.empty(size, np.uint64)
    cdef int32_t[:, ::1] parents = np.empty((size, 2), np.int32)
    for k in range(corners.shape[0]):
        in_leaf[corners[k]] = True
    outside = count = np.count_nonzero(in_leaf)
    for v in range(size):
        if in_leaf[v]:
            at, inside = inside, inside + 1
        else:
            at, outside = outside, outside + 1
        numbers[v], names[at] = at, vertices[v].name
        parents[at, 0] = numbers[vertices[v].older] if vertices[v].older >= 0 else -1
        parents[at, 1] = numbers[vertices[v].newer] if vertices[v].older >= 0 else -1
        if vertices[v].at_cut:
            at_cut.push_back(at)
    cdef double[:, ::1] moved
    if count < size:
        moved = np.empty_like(points)
        for v in range(size):
            for k in range(points.shape[1]):
                moved[numbers[v], k] = points[v, k]
        points = moved
        for v in range(corners.shape[0]):
            corners[v] = numbers[corners[v]]
        for v in range(facet_vertices.shape[0]):
            for k in range(facet_vertices.shape[1]):
                facet_vertices[v, k] = numbers[facet_vertices[v, k]]
    return np.asarray(names), np.asarray(parents), points.base, np.array(at_cut, np.int32), count


def generations(const int32_t[:, :] parents):
    """For each vertex, the length of its longest line of ancestors."""
    cdef int32_t[::1] depth = np.zeros(parents.shape[0], np.int32)
    cdef Py_ssize_t v
    for v in range(parents.shape[0]):
        if parents[v, 0] >= 0:
            depth[v] = 1 + max(depth[parents[v, 0]], depth[parents[v, 1]])
    return np.asarray(depth)
