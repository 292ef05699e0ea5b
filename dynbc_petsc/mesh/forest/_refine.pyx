"""Bisection with conforming closure on one rank's cells.

An edge is known by the name that its midpoint gets. A cell must be bisected while one of its edges is among the split
ones, whichever rank split it. After a MemoryError, a Refiner can only be dropped.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.vector cimport vector

from ._cells cimport DEEPEST, child_of, key_t, level_of, load, scramble, store

cdef struct Cell:
    int32_t vertices[4]
    int32_t first_child  # The second follows it; -1 for a leaf.
    uint8_t tag, level

cdef struct Slot:
    uint64_t name
    int64_t vertex

cdef enum:
    FREE = -3  # Values of Slot.vertex.
    REQUIRED = -2  # To be split, which other ranks may not know.
    ANNOUNCED = -1  # Split elsewhere, not yet here.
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
    cdef vector[uint64_t] names, news
    cdef vector[uint8_t] touched, shared
    cdef vector[Slot] table
    cdef size_t filled
    cdef int corners
    cdef bint active
    cdef readonly bint too_deep

    def __init__(self, cells, tags, keys, const uint64_t[::1] names, const uint8_t[::1] shared, rules):
        self.cells, self.tags, self.keys, self.corners = cells, tags, keys, cells.shape[1]
        self.children, self.child_tags = rules.children, rules.child_tags
        self.first_child = np.full(len(cells), -1, np.int32)
        if names.shape[0]:
            self.names.assign(&names[0], &names[0] + names.shape[0])
            self.shared.assign(&shared[0], &shared[0] + names.shape[0])
        self.touched.resize(names.shape[0], 0)
        self.table.resize(1024, Slot(0, FREE))

    cdef inline Slot* slot(self, uint64_t name) noexcept:
        cdef size_t mask = self.table.size() - 1, at = name & mask
        while self.table[at].vertex != FREE and self.table[at].name != name:
            at = (at + 1) & mask
        return &self.table[at]

    cdef Slot* claim(self, uint64_t name) except NULL:
        cdef vector[Slot] old
        cdef size_t i
        if 2 * self.filled >= self.table.size():
            old.resize(4 * self.table.size(), Slot(0, FREE))
            old.swap(self.table)
            for i in range(old.size()):
                if old[i].vertex != FREE:
                    self.slot(old[i].name)[0] = old[i]
        cdef Slot* slot = self.slot(name)
        self.filled += slot.vertex == FREE
        slot.name = name
        return slot

    cdef int32_t midpoint(self, int32_t a, int32_t b) except -1:
        cdef Slot* slot = self.claim(scramble(self.names[a] + self.names[b]))
        if slot.vertex < 0:
            if slot.vertex != ANNOUNCED and self.shared[a] and self.shared[b]:
                self.news.push_back(slot.name)
            slot.vertex = self.names.size()
            self.names.push_back(slot.name)
            self.shared.push_back(self.shared[a] & self.shared[b])
            self.touched.push_back(THIS_SWEEP)
            self.touched[a] |= THIS_SWEEP
            self.touched[b] |= THIS_SWEEP
            self.active = True
        return slot.vertex

    cdef inline bint hangs(self, const int32_t* vertices, bint recently) noexcept:
        cdef int i, j
        for i in range(1, self.corners):
            for j in range(i):
                if recently and not (self.touched[vertices[i]] and self.touched[vertices[j]]):
                    continue
                if self.slot(scramble(self.names[vertices[i]] + self.names[vertices[j]])).vertex != FREE:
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

    def announce(self, const uint64_t[::1] names, bint anywhere):
        """Learn of edges that other ranks have split between shared vertices, or that must be split `anywhere`."""
        cdef size_t i
        cdef Slot* slot
        for i in range(<size_t>names.shape[0]):
            slot = self.claim(names[i])
            if slot.vertex == FREE:
                slot.vertex, self.active = REQUIRED if anywhere else ANNOUNCED, True
        for i in range(self.touched.size()):
            if anywhere or self.shared[i]:
                self.touched[i] |= THIS_SWEEP

    def close(self):
        """Bisect until no edge hangs on this rank. Returns the newly split edges that other ranks may have."""
        cdef Py_ssize_t i
        cdef int j, recent
        cdef int32_t first
        while self.active:
            self.active = False
            for i in range(<Py_ssize_t>self.touched.size()):
                self.touched[i] >>= 1
            for i in range(self.cells.shape[0]):
                recent = 0
                for j in range(self.corners):
                    recent += self.touched[self.cells[i, j]] != 0
                if recent > 1 and self.first_child[i] < 0 and self.hangs(&self.cells[i, 0], True):
                    self.bisect_given(i, 1)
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
