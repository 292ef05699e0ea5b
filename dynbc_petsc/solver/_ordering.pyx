"""Orders the unknowns of a sparse matrix so that its factors stay sparse, and finds the fronts of the elimination.

The next pivot is the one with the least approximate fill, for its weight. As in all minimum degree methods, the graph keeps
a clique for each pivot and not its edges, and unknowns with the same neighbours become one node with a weight.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

cdef enum:
    FINENESS = 4  # Places in the queue for each unit of the score.

cdef struct Node:
    # Its neighbours: first `cliques` earlier pivots, then other nodes. The weight is 0 once it is merged or eliminated.
    int64_t start
    int32_t length, cliques, weight, degree, mark
    int32_t largest_clique  # Among those that it is in, by unknowns.
    int32_t score, before, after  # Its place in the queue.
    int32_t next, last  # The chain of the unknowns that it stands for.

cdef struct Clique:
    int64_t start, stop
    int32_t pivots, size, outside, mark, parent

ctypedef pair[int32_t, int32_t] Member  # A node, and its weight when it joined the clique.


cdef inline uint64_t scrambled(uint64_t v) noexcept:
    v = (v + 1) * 0x9E3779B97F4A7C15ULL
    return (v ^ v >> 31) * 0xD6E8FEB86659FD93ULL


cdef class Elimination:
    """Of the graph of some CSR `patterns`, whose union must be symmetric.

    Each unknown comes right after its leader. If they are `folded`, it is the same unknown, and gets no position.
    """

    cdef vector[Node] nodes
    cdef vector[Clique] cliques
    cdef vector[int32_t] neighbours, queue, pivots
    cdef vector[Member] members
    cdef vector[uint64_t] signatures
    cdef vector[pair[uint32_t, int32_t]] hashes
    cdef int32_t lowest, mark, remaining
    cdef readonly double entries, operations

    def __init__(self, list patterns, const int32_t[::1] leaders, bint folded):
        cdef int32_t count = leaders.shape[0], v
        self.nodes.resize(count)
        self.cliques.resize(count)
        self.queue.assign(<size_t>FINENESS * count + 1, -1)
        self.remaining = count
        for v in range(count):
            self.nodes[v].weight, self.nodes[v].next, self.nodes[v].last = 1, -1, v
        for v in range(count):
            if leaders[v] != v:
                self.nodes[v].weight = not folded
                self.remaining -= folded
                self.merge(leaders[v], v)
        self.connect(patterns, leaders)
        for v in range(count if folded else 0):
            self.nodes[v].next, self.nodes[v].last = -1, v
        self.merge_adjacent_twins()
        for v in range(count):
            if self.nodes[v].weight:
                self.enqueue(v)

    cdef void connect(self, list patterns, const int32_t[::1] leaders) except *:
        cdef vector[const int32_t*] all_starts, all_columns
        cdef vector[int32_t] heights
        cdef const int32_t[::1] starts, columns
        cdef int32_t v, row, other, k
        cdef size_t which, room = 0
        cdef Node* node
        for starts, columns in patterns:
            all_starts.push_back(&starts[0])
            all_columns.push_back(&columns[0])
            heights.push_back(starts.shape[0] - 1)
            room += columns.shape[0]
        self.neighbours.reserve(room)
        self.signatures.resize(leaders.shape[0])
        for v in range(leaders.shape[0]):
            node, row = &self.nodes[v], v
            self.mark += 1
            node.start, node.mark, self.signatures[v] = self.neighbours.size(), self.mark, scrambled(v)
            while node.weight and row >= 0:
                for which in range(heights.size()):
                    if row < heights[which]:
                        for k in range(all_starts[which][row], all_starts[which][row + 1]):
                            other = leaders[all_columns[which][k]]
                            if self.nodes[other].mark != self.mark:
                                self.nodes[other].mark = self.mark
                                self.neighbours.push_back(other)
                                node.degree += self.nodes[other].weight
                                self.signatures[v] += scrambled(other)
                row = self.nodes[row].next
            node.length = self.neighbours.size() - node.start

    cdef void merge_adjacent_twins(self) noexcept:
        """Those of one edge or face, say. The sums of the scrambled neighbours and the node itself tell them."""
        cdef int32_t v, other
        cdef int64_t k
        for v in range(<int32_t>self.nodes.size()):
            for k in range(self.nodes[v].start, self.nodes[v].start + self.nodes[v].length):
                other = self.neighbours[k]
                if self.signatures[other] == self.signatures[v] and self.nodes[v].weight and self.nodes[other].weight:
                    self.nodes[v].degree -= self.nodes[other].weight
                    self.merge(v, other)

    cdef inline void merge(self, int32_t kept, int32_t gone) noexcept:
        self.nodes[self.nodes[kept].last].next, self.nodes[kept].last = gone, self.nodes[gone].last
        self.nodes[kept].weight += self.nodes[gone].weight
        self.nodes[gone].weight = 0

    cdef inline void enqueue(self, int32_t v) noexcept:
        """Neighbours in one clique cause no fill among themselves. The constants suit meshes in 2D and 3D."""
        cdef Node* node = &self.nodes[v]
        cdef double joined = min(max(node.largest_clique - node.weight, 0), node.degree), weight = node.weight
        cdef double fill = <double>node.degree * node.degree - 0.92 * joined * joined
        node.score = <int32_t>(FINENESS * sqrt(fill / sqrt(weight * sqrt(weight))))
        node.before, node.after = -1, self.queue[node.score]
        if node.after >= 0:
            self.nodes[node.after].before = v
        self.queue[node.score], self.lowest = v, min(self.lowest, node.score)

    cdef inline void dequeue(self, int32_t v) noexcept:
        cdef Node* node = &self.nodes[v]
        if node.after >= 0:
            self.nodes[node.after].before = node.before
        if node.before >= 0:
            self.nodes[node.before].after = node.after
        else:
            self.queue[node.score] = node.after

    def run(self, double most_entries, double most_operations):
        """Whether it got to the end, before the factor's `entries` or multiplications grew past these limits."""
        cdef double pivots, size
        while self.remaining:
            while self.queue[self.lowest] < 0:
                self.lowest += 1
            self.eliminate(self.queue[self.lowest])
            pivots, size = self.cliques[self.pivots.back()].pivots, self.cliques[self.pivots.back()].size
            self.entries += pivots * (size + (pivots + 1) / 2)
            self.operations += pivots * (size * (size + pivots) + pivots * pivots / 3) / 2
            if self.entries + size * size / 2 > most_entries or self.operations + size**3 / 6 > most_operations:
                self.entries += size * size / 2  # What the latest clique alone will cost.
                self.operations += size**3 / 6
                return False
        return True

    cdef void eliminate(self, int32_t pivot) except *:
        cdef Clique* clique = &self.cliques[pivot]
        cdef int64_t at
        cdef Node* node
        cdef int32_t v
        self.pivots.push_back(pivot)
        self.form_clique(pivot)
        self.hashes.clear()
        for at in range(clique.start, clique.stop):
            self.prune(self.members[at].first, pivot)
        self.merge_twins()
        clique.pivots, self.nodes[pivot].weight = self.nodes[pivot].weight, 0
        self.remaining -= clique.pivots
        clique.stop = clique.start
        for at in range(clique.start, <int64_t>self.members.size()):
            v = self.members[at].first
            if self.nodes[v].weight:
                self.members[clique.stop] = Member(v, self.nodes[v].weight)
                clique.stop += 1
                clique.size += self.nodes[v].weight
        self.members.resize(clique.stop)
        for at in range(clique.start, clique.stop):
            node = &self.nodes[self.members[at].first]
            node.degree = min(node.degree + clique.size, self.remaining) - node.weight
            node.largest_clique = max(node.largest_clique, clique.size)
            self.enqueue(self.members[at].first)

    cdef void form_clique(self, int32_t pivot) except *:
        """Collect the pivot's neighbours, and count for each older clique how many unknowns it has beside them."""
        cdef Node* node = &self.nodes[pivot]
        cdef Clique* clique = &self.cliques[pivot]
        cdef Clique* older
        cdef int64_t k, at
        self.mark += 1
        self.dequeue(pivot)
        node.mark, clique.start, clique.parent = self.mark, self.members.size(), -1
        for k in range(node.start, node.start + node.cliques):
            older = &self.cliques[self.neighbours[k]]
            if older.parent < 0:
                older.parent = pivot
                for at in range(older.start, older.stop):
                    self.admit(self.members[at].first)
        for k in range(node.start + node.cliques, node.start + node.length):
            self.admit(self.neighbours[k])
        clique.stop = self.members.size()
        for at in range(clique.start, clique.stop):
            node = &self.nodes[self.members[at].first]
            for k in range(node.start, node.start + node.cliques):
                older = &self.cliques[self.neighbours[k]]
                if older.mark != self.mark:
                    older.mark, older.outside = self.mark, older.size
                older.outside -= node.weight

    cdef inline int admit(self, int32_t v) except -1:
        if self.nodes[v].weight and self.nodes[v].mark != self.mark:
            self.nodes[v].mark = self.mark
            self.members.push_back(Member(v, 0))
            self.dequeue(v)
        return 0

    cdef int prune(self, int32_t v, int32_t pivot) except -1:
        """Replace all that the pivot's clique covers among a node's neighbours by that clique."""
        cdef Node* node = &self.nodes[v]
        cdef int32_t* around = &self.neighbours[node.start]
        cdef int32_t k, other, kept = 0, cliques
        cdef int64_t outside = 0
        cdef uint32_t hash = 0
        node.largest_clique = 0
        for k in range(node.cliques):
            other = around[k]
            if self.cliques[other].parent >= 0:
                continue
            if self.cliques[other].outside == 0:
                self.cliques[other].parent = pivot
                continue
            around[kept], kept, hash = other, kept + 1, hash + other
            outside += self.cliques[other].outside
            node.largest_clique = max(node.largest_clique, self.cliques[other].size)
        cliques = kept
        for k in range(node.cliques, node.length):
            other = around[k]
            if self.nodes[other].weight and self.nodes[other].mark != self.mark:
                around[kept], kept, hash = other, kept + 1, hash + other
                outside += self.nodes[other].weight
        if kept == 0:  # It costs no fill to eliminate it along with the pivot.
            self.merge(pivot, v)
            return 0
        around[kept] = around[cliques]  # There is room, since the pivot or one of its cliques has left.
        around[cliques] = pivot
        node.cliques, node.length, node.degree = cliques + 1, kept + 1, min(outside, <int64_t>node.degree)
        self.hashes.push_back(pair[uint32_t, int32_t](hash, v))
        return 0

    cdef void merge_twins(self) noexcept:
        cdef size_t i, j
        cdef int32_t first, second
        sort(self.hashes.begin(), self.hashes.end())
        for i in range(self.hashes.size()):
            first, j = self.hashes[i].second, i + 1
            while self.nodes[first].weight and j < self.hashes.size() and self.hashes[j].first == self.hashes[i].first:
                second, j = self.hashes[j].second, j + 1
                if self.nodes[second].weight and self.are_twins(&self.nodes[first], &self.nodes[second]):
                    self.merge(first, second)

    cdef bint are_twins(self, Node* first, Node* second) noexcept:
        cdef int64_t k
        if first.length != second.length or first.cliques != second.cliques:
            return False
        self.mark += 1
        for k in range(first.start, first.start + first.length):
            self.nodes[self.neighbours[k]].mark = self.mark
        for k in range(second.start, second.start + second.length):
            if self.nodes[self.neighbours[k]].mark != self.mark:
                return False
        return True

    cdef vector[int32_t] amalgamate(self) except *:
        """Join small fronts to their parents where that stores few zeros. Returns the front that each pivot is in."""
        cdef vector[int32_t] fronts = vector[int32_t](self.nodes.size())
        cdef vector[double] zeros = vector[double](self.nodes.size())
        cdef Clique* child
        cdef Clique* parent
        cdef double added, width
        cdef int32_t pivot
        cdef Py_ssize_t i
        for pivot in self.pivots:
            child, fronts[pivot] = &self.cliques[pivot], pivot
            if child.parent < 0:
                continue
            parent = &self.cliques[child.parent]
            width = child.pivots + parent.pivots
            added = zeros[pivot] + <double>child.pivots * (parent.pivots + parent.size - child.size)
            if added + zeros[child.parent] <= 24 + 0.06 * width * (parent.size + width / 2):
                fronts[pivot] = child.parent
                zeros[child.parent] += added
                parent.pivots += child.pivots
        for i in range(<Py_ssize_t>self.pivots.size() - 1, -1, -1):
            fronts[self.pivots[i]] = fronts[fronts[self.pivots[i]]]
        return fronts

    def fronts(self):
        """Once, after a full run: the arrays of `subtrees.Order`, with the fronts in postorder."""
        cdef vector[int32_t] front_of = self.amalgamate(), heads
        cdef int32_t count = self.nodes.size(), pivot, v, end = 0, k
        cdef vector[int32_t] below = vector[int32_t](count), cursor = vector[int32_t](count), numbers = below
        cdef vector[pair[int32_t, int32_t]] by_place
        cdef Clique* clique
        cdef Py_ssize_t i
        cdef int64_t at, height = 0
        for pivot in self.pivots:
            clique = &self.cliques[pivot]
            if front_of[pivot] == pivot:
                heads.push_back(pivot)
                below[pivot] += clique.pivots
                height += clique.size
                if clique.parent >= 0:
                    clique.parent = front_of[clique.parent]
                    below[clique.parent] += below[pivot]
        for i in range(<Py_ssize_t>heads.size() - 1, -1, -1):  # Each front follows the subtrees of its children.
            pivot, clique = heads[i], &self.cliques[heads[i]]
            if clique.parent < 0:
                cursor[pivot], end = end, end + below[pivot]
            else:
                cursor[pivot] = cursor[clique.parent]
                cursor[clique.parent] += below[pivot]
            by_place.push_back(pair[int32_t, int32_t](cursor[pivot] + below[pivot] - clique.pivots, pivot))
        sort(by_place.begin(), by_place.end())
        cdef int32_t[::1] positions = np.empty(count, np.int32), rows = np.zeros(height + 4, np.int32)
        cdef int32_t[::1] firsts = np.full(heads.size() + 1, end, np.int32)
        cdef int32_t[::1] parents = np.empty(heads.size(), np.int32)
        cdef int64_t[::1] row_starts = np.zeros(heads.size() + 1, np.int64)
        for i in range(<Py_ssize_t>heads.size()):
            firsts[i], numbers[by_place[i].second] = by_place[i].first, i
        for pivot in self.pivots:
            v = pivot
            while v >= 0:
                positions[v] = cursor[front_of[pivot]]
                cursor[front_of[pivot]] += 1
                v = self.nodes[v].next
        height = 0
        for i in range(<Py_ssize_t>heads.size()):
            clique = &self.cliques[by_place[i].second]
            parents[i] = numbers[clique.parent] if clique.parent >= 0 else -1
            for at in range(clique.start, clique.stop):  # What a node stood for then is the start of its chain.
                self.members[at].first = positions[self.members[at].first]
            sort(self.members.begin() + clique.start, self.members.begin() + clique.stop)
            for at in range(clique.start, clique.stop):
                for k in range(self.members[at].second):
                    rows[height], height = self.members[at].first + k, height + 1
            row_starts[i + 1] = height
        return tuple(map(np.asarray, (positions, firsts, parents, row_starts, rows)))
