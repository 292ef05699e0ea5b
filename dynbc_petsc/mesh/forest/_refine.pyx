"""Bisection with conforming closure on one rank's cells.

A cell must be bisected while one of its edges is split. Edges that were split here are found from their ends, which
keeps the search in the cache. Those of other ranks are known by the names that their midpoints get.

After a MemoryError, a Refiner can only be dropped.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from ._cells cimport DEEPEST, child_of, key_t, level_of, load, scramble, store

cdef struct Cell:
    int32_t vertices[4]
    int32_t first_child  # The second follows it; -1 for a leaf.
    uint8_t tag, level

cdef struct Vertex:
    uint64_t name
    int32_t older  # If it is new, the end with the lower number of the edge that it halves.
    int32_t first_child, next_sibling  # Lists the new vertices that have this one as their other end.
    bint shared

cdef enum:
    LAST_SWEEP = 1  # Bits that say when an edge at a vertex was split.
    THIS_SWEEP = 2


cdef class Refiner:
    cdef const int32_t[:, ::1] cells
    cdef const uint8_t[::1] tags
    cdef const uint64_t[:, ::1] keys
    cdef const uint8_t[:, :, ::1] children
    cdef const uint8_t[:, ::1] child_tags
    cdef int32_t[::1] first_child
    cdef vector[Cell] offspring
    cdef vector[Vertex] vertices
    cdef vector[uint8_t] touched
    cdef vector[uint64_t] news
    cdef unordered_set[uint64_t] announced, required
    cdef int corners
    cdef bint active
    cdef readonly bint too_deep

    def __init__(self, cells, tags, keys, const uint64_t[::1] names, const uint8_t[::1] shared, rules):
        cdef Py_ssize_t i
        self.cells, self.tags, self.keys, self.corners = cells, tags, keys, cells.shape[1]
        self.children, self.child_tags = rules.children, rules.child_tags
        self.first_child = np.full(len(cells), -1, np.int32)
        self.vertices.reserve(2 * names.shape[0])
        for i in range(names.shape[0]):
            self.vertices.push_back(Vertex(names[i], -1, -1, -1, shared[i]))
        self.touched.resize(names.shape[0], 0)

    cdef inline int32_t find_midpoint(self, int32_t a, int32_t b) noexcept:
        cdef int32_t found = self.vertices[max(a, b)].first_child
        while found >= 0 and self.vertices[found].older != min(a, b):
            found = self.vertices[found].next_sibling
        return found

    cdef inline uint64_t midpoint_name(self, int32_t a, int32_t b) noexcept:
        return scramble(self.vertices[a].name + self.vertices[b].name)

    cdef int32_t midpoint(self, int32_t a, int32_t b) except -1:
        cdef int32_t middle = self.find_midpoint(a, b), newer = max(a, b)
        if middle >= 0:
            return middle
        cdef uint64_t name = self.midpoint_name(a, b)
        cdef bint shared = self.vertices[a].shared and self.vertices[b].shared
        if shared and not self.announced.count(name):
            self.news.push_back(name)
        middle = self.vertices.size()
        self.touched.push_back(THIS_SWEEP)
        self.vertices.push_back(Vertex(name, min(a, b), -1, self.vertices[newer].first_child, shared))
        self.vertices[newer].first_child = middle
        self.touched[a] |= THIS_SWEEP
        self.touched[b] |= THIS_SWEEP
        self.active = True
        return middle

    cdef inline bint is_split(self, int32_t a, int32_t b) noexcept:
        if self.find_midpoint(a, b) >= 0:
            return True
        if not self.required.empty() and self.required.count(self.midpoint_name(a, b)):
            return True
        return self.vertices[a].shared and self.vertices[b].shared and self.announced.count(self.midpoint_name(a, b))

    cdef inline bint hangs(self, const int32_t* vertices, bint recently) noexcept:
        cdef int i, j, recent = 0
        if recently:
            for i in range(self.corners):
                recent += self.touched[vertices[i]] != 0
            if recent < 2:
                return False
        for i in range(1, self.corners):
            for j in range(i):
                if recently and not (self.touched[vertices[i]] and self.touched[vertices[j]]):
                    continue
                if self.is_split(vertices[i], vertices[j]):
                    return True
        return False

    cdef int32_t bisect(self, Cell cell, int times) except -2:
        """Returns the first child. Children are bisected in turn while `times` lasts or an edge of theirs is split."""
        if cell.level >= DEEPEST:
            self.too_deep = True
            return -1
        cdef int32_t middle = self.midpoint(cell.vertices[0], cell.vertices[1]), first = self.offspring.size()
        cdef int side, j, source
        cdef Cell child
        self.offspring.resize(first + 2)
        for side in range(2):
            for j in range(self.corners):
                source = self.children[cell.tag, side, j]
                child.vertices[j] = middle if source == self.corners else cell.vertices[source]
            child.tag, child.level, child.first_child = self.child_tags[cell.tag, side], cell.level + 1, -1
            if times > 1 or self.hangs(child.vertices, False):
                child.first_child = self.bisect(child, times - 1)
            self.offspring[first + side] = child
        return first

    cdef int bisect_given(self, Py_ssize_t index, int times) except -1:
        cdef Cell cell
        cdef int j
        for j in range(self.corners):
            cell.vertices[j] = self.cells[index, j]
        cell.tag, cell.level = self.tags[index], level_of(self.keys[index, 1])
        self.first_child[index] = self.bisect(cell, times)
        return 0

    def split(self, const int64_t[::1] marked, const int64_t[::1] times):
        cdef Py_ssize_t i
        for i in range(marked.shape[0]):
            if times[i] > 0:
                self.bisect_given(marked[i], min(times[i], DEEPEST + 1))

    def require(self, const uint64_t[::1] names):
        """Split the edges whose midpoints have these names, wherever they are or come to be."""
        cdef size_t i
        for i in range(<size_t>names.shape[0]):
            self.required.insert(names[i])
        self.touched.assign(self.touched.size(), THIS_SWEEP)
        self.active = True

    def announce(self, const uint64_t[::1] names):
        """Learn of edges between shared vertices that other ranks have split."""
        cdef size_t i
        for i in range(<size_t>names.shape[0]):
            self.active |= self.announced.insert(names[i]).second
        for i in range(self.touched.size()):
            if self.vertices[i].shared:
                self.touched[i] |= THIS_SWEEP

    cdef Py_ssize_t next_touched(self, Py_ssize_t start) noexcept:
        """The first given cell from `start` on with two recently touched vertices, or else the number of cells."""
        cdef const uint8_t* touched = self.touched.data()
        cdef const int32_t* corner = &self.cells[start, 0]
        cdef int corners = self.corners, recent
        cdef Py_ssize_t i
        for i in range(start, self.cells.shape[0]):
            recent = (touched[corner[0]] != 0) + (touched[corner[1]] != 0)
            if corners > 2:
                recent += touched[corner[2]] != 0
            if corners > 3:
                recent += touched[corner[3]] != 0
            if recent > 1:
                return i
            corner += corners
        return self.cells.shape[0]

    def close(self):
        """Bisect until no edge hangs on this rank. Returns the newly split edges that other ranks may have."""
        cdef Py_ssize_t i
        cdef int32_t first
        while self.active:
            self.active = False
            for i in range(<Py_ssize_t>self.touched.size()):
                self.touched[i] >>= 1
            i = self.next_touched(0)
            while i < self.cells.shape[0]:
                if self.first_child[i] < 0 and self.hangs(&self.cells[i, 0], True):
                    self.bisect_given(i, 1)
                i = self.next_touched(i + 1)
            for i in range(<Py_ssize_t>self.offspring.size()):
                if self.offspring[i].first_child < 0 and self.hangs(self.offspring[i].vertices, True):
                    first = self.bisect(self.offspring[i], 1)
                    self.offspring[i].first_child = first
        news = np.array(self.news, np.uint64)
        self.news.clear()
        return news

    cdef uint64_t* write(self, uint64_t* at, key_t key, int32_t first_child) noexcept:
        if first_child < 0:
            store(at, key)
            return at + 2
        at = self.write(at, child_of(key, 0), self.offspring[first_child].first_child)
        return self.write(at, child_of(key, 1), self.offspring[first_child + 1].first_child)

    def bisected(self):
        """Which of the given cells have children now."""
        return np.asarray(self.first_child) >= 0

    def leaves(self, const uint64_t[:, ::1] coarse):
        """The sorted keys of the refined mesh, but `coarse` ones for given cells that were merged and not bisected."""
        cdef uint64_t[:, ::1] keys = np.empty((coarse.shape[0] + self.offspring.size() // 2, 2), np.uint64)
        cdef uint64_t* at = &keys[0, 0]
        cdef Py_ssize_t i, given = 0
        cdef key_t key
        for i in range(coarse.shape[0]):
            key = load(&coarse[i, 0])
            while load(&self.keys[given, 0]) < key:  # A merged cell sorts just before its first descendant.
                given += 1
            at = self.write(at, key, self.first_child[given])
        return np.asarray(keys)
