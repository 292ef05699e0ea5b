# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The factors L D Uᵀ of a real or complex sparse matrix with a symmetric pattern, in a fixed order of pivots.

A front is a run of pivots with the same rows below them. Its columns of L are computed as one dense panel, and then
packed as in _strips.h; so are those of U. If the matrix is symmetric, U is L. The macro above spares complex products
their tests for NaN.
"""

import numpy as np
from scipy.linalg import cython_blas

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised
from ._dense cimport TILE_HEIGHT, Gemm, Tree, backward, forward, pack, packed_size, scalar, subtract_product

cdef enum:
    STRIP = 96  # Columns that one product updates.

# In a matrix that is scaled to a unit diagonal, a smaller pivot is rounding, and gives way to the substitute.
cdef double SMALLEST_PIVOT = 1e-15, SUBSTITUTE = 1e-8

cdef struct Term:
    const int32_t* starts
    const int32_t* columns
    const double* entries
    int32_t height


cdef void* routine(str name) except NULL:
    """Found at run time, so that the build needs no SciPy."""
    capsule = cython_blas.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Gemm real_gemm = <Gemm>routine("dgemm"), complex_gemm = <Gemm>routine("zgemm")


cdef class Fronts:
    """Front f has the pivots from `firsts[f]` on, and below them the `rows` from `row_starts[f]` on.

    Both count by the unknowns' `positions` in the elimination. Children come before their `parents`. `size` is the
    length of all strips together. Unknowns that share a position are multiples of one, by their `ratios`.
    """

    cdef const int32_t[::1] positions, firsts, parents, rows
    cdef const int64_t[::1] row_starts
    cdef const double[::1] ratios
    cdef vector[int32_t] first_unknown, next_unknown, first_child, sibling
    cdef vector[int64_t] strip_starts, updates
    cdef readonly int64_t size
    cdef int64_t update_room, panel_room, tallest

    def __init__(self, positions, firsts, parents, row_starts, rows, ratios):
        self.positions, self.firsts, self.parents, self.ratios = positions, firsts, parents, ratios
        self.row_starts, self.rows = row_starts, rows
        cdef int32_t count = self.parents.shape[0], front, v
        self.first_unknown.assign(self.firsts[count], -1)
        self.next_unknown.resize(self.positions.shape[0])
        for v in range(self.positions.shape[0]):
            self.next_unknown[v] = self.first_unknown[self.positions[v]]
            self.first_unknown[self.positions[v]] = v
        self.first_child.assign(count, -1)
        self.sibling.assign(count, -1)
        for front in range(count):
            self.strip_starts.push_back(self.size)
            self.size += packed_size(self.width(front), self.below(front))
            self.panel_room = max(self.panel_room, <int64_t>self.width(front) * (self.width(front) + self.below(front)))
            self.tallest = max(self.tallest, self.width(front) + self.below(front))
            if self.parents[front] >= 0:
                self.sibling[front] = self.first_child[self.parents[front]]
                self.first_child[self.parents[front]] = front
        self.strip_starts.push_back(self.size)
        self.place_updates()

    cdef inline int width(self, int32_t front) noexcept:
        return self.firsts[front + 1] - self.firsts[front]

    cdef inline int below(self, int32_t front) noexcept:
        return self.row_starts[front + 1] - self.row_starts[front]

    cdef void place_updates(self) except *:
        """A front's update waits for the parent on one of two stacks, which take turns down the tree."""
        cdef int32_t count = self.parents.shape[0], front, child
        cdef vector[int32_t] stack = vector[int32_t](count)
        cdef int64_t[2] tops = [0, 0], peaks = [0, 0]
        self.updates.resize(count)
        for front in range(count - 1, -1, -1):
            stack[front] = 1 - stack[self.parents[front]] if self.parents[front] >= 0 else 0
        for front in range(count):
            self.updates[front] = tops[stack[front]]
            tops[stack[front]] += <int64_t>self.below(front) * self.below(front)
            peaks[stack[front]] = max(peaks[stack[front]], tops[stack[front]])
            child = self.first_child[front]
            while child >= 0:
                tops[stack[child]], child = self.updates[child], self.sibling[child]
        for front in range(count):
            self.updates[front] += stack[front] * peaks[0]
        self.update_room = peaks[0] + peaks[1]


cdef vectorised update(Gemm gemm, scalar* left, scalar* right, scalar* pivots, int height, int first, int stop,
                        int start, int end, scalar* target, int target_step, bint overwrite, scalar* work) noexcept:
    """Take what the pivots from `first` to `stop` contribute from the front's columns `start` to `end`.

    `target` points to the diagonal entry of the column `start`.
    """
    cdef Py_ssize_t i, j, strip = start, count
    cdef scalar pivot
    while strip < end:
        count = min(<Py_ssize_t>STRIP, end - strip)
        for j in range(first, stop):
            pivot = pivots[j * height + j]
            for i in range(count):
                work[(j - first) * count + i] = right[j * height + strip + i] * pivot
        subtract_product(gemm, height - strip, count, stop - first, left + <Py_ssize_t>first * height + strip, height,
                         work, target + (strip - start) * (target_step + 1), target_step, overwrite)
        strip += count


cdef void factor_panel(Gemm gemm, scalar* lower, scalar* upper, int height, int first, int stop,
                       scalar* work) noexcept:
    cdef int middle = (first + stop) // 2
    cdef Py_ssize_t i, at = <Py_ssize_t>middle * (height + 1)
    cdef scalar inverse
    cdef double size
    if stop - first > 1:
        factor_panel(gemm, lower, upper, height, first, middle, work)
        update(gemm, lower, upper, lower, height, first, middle, middle, stop, lower + at, height, False, work)
        if upper != lower:
            update(gemm, upper, lower, lower, height, first, middle, middle, stop, upper + at, height, False, work)
        factor_panel(gemm, lower, upper, height, middle, stop, work)
        return
    if scalar is double:
        size = fabs(lower[at])
    else:
        size = fabs(lower[at].real) + fabs(lower[at].imag)
    if size < SMALLEST_PIVOT:
        lower[at] = SUBSTITUTE
    inverse = 1 / lower[at]
    for i in range(at + 1, at + height - first):
        lower[i] *= inverse
    if upper != lower:
        for i in range(at + 1, at + height - first):
            upper[i] *= inverse


cdef void add_children(Fronts fronts, int32_t front, const int32_t* places, int32_t* relative, scalar* updates,
                       scalar* target, int first, int stop, int step) noexcept:
    """Add the children's updates to the front's columns from `first` to `stop`; `target` is at (first, first)."""
    cdef int32_t child = fronts.first_child[front]
    cdef Py_ssize_t i, j, count
    cdef scalar* source
    cdef scalar* column
    while child >= 0:
        count = fronts.below(child)
        for i in range(count):
            relative[i] = places[fronts.rows[fronts.row_starts[child] + i]] - first
        for j in range(count):
            if 0 <= relative[j] < stop - first:
                source, column = updates + fronts.updates[child] + j * count, target + <Py_ssize_t>relative[j] * step
                for i in range(j, count):
                    column[relative[i]] += source[i]
        child = fronts.sibling[child]


cdef bint add_rows(Fronts fronts, int32_t front, const int32_t* places, Term term, scalar weight,
                   scalar* panel) noexcept:
    """Add the pivots' rows, from the diagonal on, to the panel's columns. False if an entry has no place there."""
    cdef int32_t first = fronts.firsts[front], row, position, place, k
    cdef Py_ssize_t j, height = fronts.width(front) + fronts.below(front)
    cdef const int32_t* positions = &fronts.positions[0]
    cdef const double* ratios = &fronts.ratios[0]
    cdef scalar factor
    cdef scalar unused[8]
    cdef scalar* target
    memset(unused, 0, sizeof(unused))
    for j in range(fronts.width(front)):
        row = fronts.first_unknown[first + j]
        while 0 <= row < term.height:
            factor = weight * ratios[row]
            for k in range(term.starts[row], term.starts[row + 1]):
                position = positions[term.columns[k]]
                place = places[position]
                if place < 0:
                    return False
                target = panel + j * height + place if position >= first + j else &unused[k & 7]  # No branch to miss.
                target[0] += factor * (term.entries[k] * ratios[term.columns[k]])
            row = fronts.next_unknown[row]
    return True


cdef vector[Term] terms_of(list matrices) except *:
    cdef vector[Term] terms
    cdef const int32_t[::1] starts, columns
    cdef const double[::1] entries
    for starts, columns, entries in matrices:
        terms.push_back(Term(&starts[0], &columns[0], &entries[0], starts.shape[0] - 1))
    return terms


def factor(Fronts fronts, list transposes, list matrices, scalar[::1] weights, scalar[:, ::1] factors):
    """Factor the weighted sum of some CSR matrices. `factors` has a row for L, and one for U unless that is L.

    Returns False if the fronts were made for a pattern that lacks some entry.
    """
    cdef Gemm gemm = real_gemm if scalar is double else complex_gemm
    cdef vector[vector[Term]] terms
    terms.push_back(terms_of(transposes))
    terms.push_back(terms_of(matrices))
    cdef int sides = factors.shape[0], side, width, below, height, i
    cdef scalar[:, ::1] updates = np.empty((sides, fronts.update_room + 1), np.asarray(weights).dtype)
    cdef scalar[::1] work = np.empty(STRIP * fronts.tallest + 1, np.asarray(weights).dtype)
    cdef vector[int32_t] places = vector[int32_t](fronts.positions.shape[0], -1)
    cdef vector[int32_t] relative = vector[int32_t](fronts.tallest)
    cdef scalar* panels[2]
    cdef scalar* rest
    cdef const int32_t* rows
    cdef int32_t front
    cdef size_t which
    cdef scalar[:, ::1] room = np.empty((sides, fronts.panel_room + 1), np.asarray(weights).dtype)
    panels[0], panels[1] = &room[0, 0], &room[sides - 1, 0]
    for front in range(fronts.parents.shape[0]):
        width, below, rows = fronts.width(front), fronts.below(front), &fronts.rows[fronts.row_starts[front]]
        height = width + below
        for i in range(width):
            places[fronts.firsts[front] + i] = i
        for i in range(below):
            places[rows[i]] = width + i
        for side in range(sides):
            memset(panels[side], 0, sizeof(scalar) * width * height)
            for which in range(terms[side].size()):
                if not add_rows(fronts, front, places.data(), terms[side][which], weights[which], panels[side]):
                    return False
            add_children(fronts, front, places.data(), relative.data(), &updates[side, 0], panels[side], 0, width,
                         height)
        factor_panel(gemm, panels[0], panels[1], height, 0, width, &work[0])
        for side in range(sides):
            rest = &updates[side, fronts.updates[front]]
            update(gemm, panels[side], panels[1 - side], panels[0], height, 0, width, width, height, rest, below, True,
                   &work[0])
            add_children(fronts, front, places.data(), relative.data(), &updates[side, 0], rest, width, height, below)
        for i in range(width):
            panels[0][<Py_ssize_t>i * (height + 1)] = 1 / panels[0][<Py_ssize_t>i * (height + 1)]
            panels[1][<Py_ssize_t>i * (height + 1)] = panels[0][<Py_ssize_t>i * (height + 1)]
        for side in range(sides):
            pack(panels[side], width, height, &factors[side, fronts.strip_starts[front]])
        for i in range(below):
            places[rows[i]] = -1
    return True


cdef vectorised substitute(Fronts fronts, scalar* lower, scalar* upper, scalar* x, scalar* local) noexcept:
    cdef Tree tree = Tree(&fronts.firsts[0], &fronts.rows[0], &fronts.row_starts[0], fronts.strip_starts.data())
    forward(tree, 0, fronts.parents.shape[0], lower, x, local)
    backward(tree, 0, fronts.parents.shape[0], upper, x, local)


def add_solution(Fronts fronts, scalar[:, ::1] factors, scalar[::1] mixing, const double[:, ::1] right_sides,
                 scalar[::1] spreading, double[:, ::1] solutions, bint transposed):
    """Solve for `mixing` @ `right_sides`, and add the real part of its product with `spreading[i]` to `solutions[i]`.

    Unknowns beyond the arrays' length have the right-hand side zero.
    """
    cdef vector[scalar] x = vector[scalar](fronts.positions.shape[0]), local = vector[scalar](fronts.tallest + TILE_HEIGHT)
    cdef Py_ssize_t stage, v, last = factors.shape[0] - 1
    for stage in range(right_sides.shape[0]):
        for v in range(right_sides.shape[1]):
            x[fronts.positions[v]] += mixing[stage] * (fronts.ratios[v] * right_sides[stage, v])
    substitute(fronts, &factors[last if transposed else 0, 0], &factors[0 if transposed else last, 0], x.data(),
               local.data())
    for stage in range(solutions.shape[0]):
        for v in range(solutions.shape[1]):
            if scalar is double:
                solutions[stage, v] += fronts.ratios[v] * spreading[stage] * x[fronts.positions[v]]
            else:
                solutions[stage, v] += fronts.ratios[v] * (spreading[stage] * x[fronts.positions[v]]).real
