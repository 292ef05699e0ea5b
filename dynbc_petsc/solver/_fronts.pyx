"""Where the fronts of an elimination keep their factors and their updates."""

from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from ._dense cimport packed_size


cdef class Fronts:
    """The arrays and ranges are those of the `subtrees`. `size` is the length of all strips that this rank holds.

    Unknowns that share a position are multiples of one, by their `ratios`.
    """

    def __init__(self, subtrees, ratios):
        self.subtrees = subtrees
        self.ratios = ratios
        self.positions, self.firsts, self.parents, self.row_starts, self.rows = subtrees.order
        self.first, self.stop, self.common = subtrees.first, subtrees.stop, subtrees.common
        self.count = self.parents.shape[0]
        cdef int32_t front, v
        cdef int64_t height
        self.first_unknown.assign(self.firsts[self.count], -1)
        self.next_unknown.resize(self.positions.shape[0])
        for v in range(self.positions.shape[0]):
            self.next_unknown[v] = self.first_unknown[self.positions[v]]
            self.first_unknown[self.positions[v]] = v
        self.first_child.assign(self.count, -1)
        self.sibling.assign(self.count, -1)
        for front in range(self.count):
            self.strip_starts.push_back(self.size)
            if self.is_held(front):
                height = self.width(front) + self.below(front)
                self.size += packed_size(self.width(front), self.below(front))
                self.panel_room = max(self.panel_room, self.width(front) * height)
                self.tallest = max(self.tallest, height)
            if self.parents[front] >= 0:
                self.sibling[front] = self.first_child[self.parents[front]]
                self.first_child[self.parents[front]] = front
        self.strip_starts.push_back(self.size)
        self.place_updates(subtrees.update_starts)

    cdef void place_updates(self, const int64_t[::1] root_starts) except *:
        """A front's update waits for the parent on one of two stacks, which take turns down the tree.

        Those that go to other ranks have their places before the stacks.
        """
        cdef int32_t front, child
        cdef vector[int32_t] stack = vector[int32_t](self.count, -1)
        cdef int64_t[2] tops = [0, 0], peaks = [0, 0]
        self.updates.resize(self.count)
        for front in range(self.count - 1, -1, -1):
            if front < self.common <= self.parents[front]:
                self.updates[front] = root_starts[front]
            elif self.is_held(front):
                stack[front] = self.parents[front] >= 0 and stack[self.parents[front]] == 0
        for front in range(self.count):
            if stack[front] >= 0:
                self.updates[front] = tops[stack[front]]
                tops[stack[front]] += <int64_t>self.below(front) * self.below(front)
                peaks[stack[front]] = max(peaks[stack[front]], tops[stack[front]])
            child = self.first_child[front]
            while child >= 0:
                if stack[child] >= 0:
                    tops[stack[child]] = self.updates[child]
                child = self.sibling[child]
        for front in range(self.count):
            if stack[front] >= 0:
                self.updates[front] += root_starts[self.common] + stack[front] * peaks[0]
        self.update_room = root_starts[self.common] + peaks[0] + peaks[1]
