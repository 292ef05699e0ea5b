# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The factors L D Uᵀ of a real or complex sparse matrix with a symmetric pattern, in a fixed order of pivots.

A front is a run of pivots with the same rows below them. Its columns of L are computed as one dense panel, and then
packed as in _strips.h; so are those of U. If the matrix is symmetric, U is L. The macro above spares complex products
their tests for NaN.
"""

import numpy as np
from scipy.linalg import cython_blas

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport fabs
from libc.stdint cimport int32_t
from libc.string cimport memcmp, memset
from libcpp.vector cimport vector

from ..fem._rows cimport vectorised
from ._dense cimport Gemm, add_four, pack, scalar, subtract_product, without_negligible
from ._fronts cimport Fronts

cdef enum:
    STRIP = 96  # Columns that one product updates.

# In a matrix that is scaled to a unit diagonal, a smaller pivot is rounding, and gives way to the substitute.
cdef double SMALLEST_PIVOT = 1e-15, SUBSTITUTE = 1e-8

GEMMS = {"f": "sgemm", "d": "dgemm", "F": "cgemm", "D": "zgemm"}

cdef struct Term:
    # Two CSR matrices with one pattern, as those of stiffness and mass have, and the numbers of their weights.
    const int32_t* starts
    const int32_t* columns
    const double* entries[2]
    int32_t height
    int32_t weights[2]  # The second is -1 for a matrix on its own.

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*) noexcept


cdef void* routine(str name) except NULL:
    """Found at run time, so that the build needs no SciPy."""
    capsule = cython_blas.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline double size_of(scalar number) noexcept:
    if scalar is float or scalar is double:
        return fabs(number)
    else:
        return fabs(number.real) + fabs(number.imag)


cdef vectorised scale_column(scalar* column, int count, scalar factor) noexcept:
    cdef Py_ssize_t i
    for i in range(count):
        column[i] *= factor
    if scalar is float or scalar is cython.floatcomplex:
        for i in range(count * <int>(sizeof(scalar) // sizeof(float))):
            (<float*>column)[i] = without_negligible((<float*>column)[i])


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
    cdef Py_ssize_t at = <Py_ssize_t>middle * (height + 1)
    cdef scalar inverse
    if stop - first > 1:
        factor_panel(gemm, lower, upper, height, first, middle, work)
        update(gemm, lower, upper, lower, height, first, middle, middle, stop, lower + at, height, False, work)
        if upper != lower:
            update(gemm, upper, lower, lower, height, first, middle, middle, stop, upper + at, height, False, work)
        factor_panel(gemm, lower, upper, height, middle, stop, work)
        return
    if size_of(lower[at]) < SMALLEST_PIVOT:
        lower[at] = SUBSTITUTE
    inverse = 1 / lower[at]
    scale_column(lower + at + 1, height - first - 1, inverse)
    if upper != lower:
        scale_column(upper + at + 1, height - first - 1, inverse)


cdef vectorised add_children(Fronts fronts, int32_t front, const int32_t* places, int32_t* work, scalar* updates,
                              scalar* target, int first, int stop, int step) noexcept:
    """Add the children's updates to the front's columns from `first` to `stop`; `target` is at (first, first).

    Most of a child's rows go by fours that are neighbours in the front too, and are added as vectors.
    """
    cdef int32_t child = fronts.first_child[front]
    cdef int32_t* relative = work
    cdef int32_t* fours = work + fronts.tallest
    cdef int32_t* singles = work + 2 * fronts.tallest
    cdef Py_ssize_t i, j, k, count, four_count, single_count, next_four, next_single
    cdef scalar* source
    cdef scalar* column
    while child >= 0:
        count = fronts.below(child)
        for i in range(count):
            relative[i] = places[fronts.rows[fronts.row_starts[child] + i]] - first
        i = four_count = single_count = next_four = next_single = 0
        while i < count:
            if i + 3 < count and relative[i + 3] == relative[i] + 3:
                fours[four_count], four_count, i = i, four_count + 1, i + 4
            else:
                singles[single_count], single_count, i = i, single_count + 1, i + 1
        for j in range(count):
            if relative[j] >= stop - first:
                break
            next_four += next_four < four_count and fours[next_four] < j
            next_single += next_single < single_count and singles[next_single] < j
            if relative[j] < 0:
                continue
            source, column = updates + fronts.updates[child] + j * count, target + <Py_ssize_t>relative[j] * step
            for i in range(j, fours[next_four - 1] + 4 if next_four else 0):
                column[relative[i]] += source[i]
            for k in range(next_four, four_count):
                add_four(column + relative[fours[k]], source + fours[k])
            for k in range(next_single, single_count):
                column[relative[singles[k]]] += source[singles[k]]
        child = fronts.sibling[child]


cdef inline void prefetch_row(Term* term, int32_t row) noexcept:
    cdef int32_t k
    if 0 <= row < term.height:
        for k in range(term.starts[row], term.starts[row + 1], 8):
            prefetch(term.columns + k)
            prefetch(term.entries[0] + k)
            prefetch(term.entries[1] + k)


cdef bint add_rows(Fronts fronts, int32_t front, const int32_t* places, Term term, scalar* weights,
                   scalar* panel) noexcept:
    """Add the pivots' rows, from the diagonal on, to the panel's columns. False if an entry has no place there."""
    cdef int32_t first = fronts.firsts[front], last = fronts.firsts[fronts.count] - 1, row, position, place, k
    cdef Py_ssize_t j, height = fronts.width(front) + fronts.below(front)
    cdef const int32_t* positions = &fronts.positions[0]
    cdef const double* ratios = &fronts.ratios[0]
    cdef scalar a, b
    cdef scalar unused[8]
    cdef scalar* target
    memset(unused, 0, sizeof(unused))
    for j in range(fronts.width(front)):
        prefetch_row(&term, fronts.first_unknown[min(first + j + 2, last)])
        row = fronts.first_unknown[first + j]
        while 0 <= row < term.height:
            a, b = <scalar>(weights[term.weights[0]] * ratios[row]), 0
            if term.weights[1] >= 0:
                b = <scalar>(weights[term.weights[1]] * ratios[row])
            for k in range(term.starts[row], term.starts[row + 1]):
                position = positions[term.columns[k]]
                place = places[position]
                if place < 0:
                    return False
                target = panel + j * height + place if position >= first + j else &unused[k & 7]  # No branch to miss.
                target[0] += <scalar>((a * term.entries[0][k] + b * term.entries[1][k]) * ratios[term.columns[k]])
            row = fronts.next_unknown[row]
    return True


cdef vectorised store(scalar* panel, int width, int height, scalar* strips) noexcept:
    pack(panel, width, height, strips)


cdef inline bint have_one_pattern(Term* a, Term* b) noexcept:
    if a.height != b.height or memcmp(a.starts, b.starts, sizeof(int32_t) * (a.height + 1)):
        return False
    return not memcmp(a.columns, b.columns, sizeof(int32_t) * a.starts[a.height])


cdef vector[Term] terms_of(list matrices) except *:
    cdef vector[Term] terms
    cdef Term term
    cdef const int32_t[::1] starts, columns
    cdef const double[::1] entries
    for number, (starts, columns, entries) in enumerate(matrices):
        term.starts, term.columns, term.height = &starts[0], &columns[0], starts.shape[0] - 1
        term.entries[0] = term.entries[1] = &entries[0]
        term.weights[0], term.weights[1] = number, -1
        if terms.size() and terms.back().weights[1] < 0 and have_one_pattern(&terms.back(), &term):
            terms.back().entries[1], terms.back().weights[1] = &entries[0], number
        else:
            terms.push_back(term)
    return terms


def factor(Fronts fronts, bint common, list transposes, list matrices, scalar[::1] weights, scalar[:, ::1] factors,
           scalar[:, ::1] updates):
    """Factor the weighted sum of some CSR matrices: in the rank's own fronts, or after those in the `common` ones.

    `factors` and `updates` have a row for L, and one for U unless that is L.
    Returns False if the fronts were made for a pattern that lacks some entry.
    """
    cdef Gemm gemm = <Gemm>routine(GEMMS[np.asarray(weights).dtype.char])
    cdef vector[vector[Term]] terms
    terms.push_back(terms_of(transposes))
    terms.push_back(terms_of(matrices))
    cdef int sides = factors.shape[0], side, width, below, height, i
    cdef scalar[::1] work = np.empty(STRIP * fronts.tallest + 1, np.asarray(weights).dtype)
    cdef vector[int32_t] places = vector[int32_t](fronts.positions.shape[0], -1)
    cdef vector[int32_t] relative = vector[int32_t](3 * fronts.tallest)
    cdef scalar* panels[2]
    cdef scalar* rest
    cdef const int32_t* rows
    cdef int32_t front
    cdef size_t which
    cdef scalar[:, ::1] room = np.empty((sides, fronts.panel_room + 1), np.asarray(weights).dtype)
    panels[0], panels[1] = &room[0, 0], &room[sides - 1, 0]
    cdef int32_t first = fronts.common if common else fronts.first, stop = fronts.count if common else fronts.stop
    for i in range(fronts.firsts[first]):  # Earlier pivots have taken their entries, and checked them.
        places[i] = 0
    for front in range(first, stop):
        width, below, rows = fronts.width(front), fronts.below(front), &fronts.rows[fronts.row_starts[front]]
        height = width + below
        for i in range(width):
            places[fronts.firsts[front] + i] = i
        for i in range(below):
            places[rows[i]] = width + i
        for side in range(sides):
            memset(panels[side], 0, sizeof(scalar) * width * height)
            for which in range(terms[side].size()):
                if not add_rows(fronts, front, places.data(), terms[side][which], &weights[0], panels[side]):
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
            store(panels[side], width, height, &factors[side, fronts.strip_starts[front]])
        for i in range(below):
            places[rows[i]] = -1
    return True
