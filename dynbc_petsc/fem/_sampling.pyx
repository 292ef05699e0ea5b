"""Projects a formula on whole cells with Gauss rules: points, values and sums in one pass."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..expressions._affine cimport greater, lesser
from ..expressions._machine cimport BLOCK, FIRST_FIELD
from ._rows cimport combine, dot, fill, vectorised


cdef vectorised fit(double* result, double* remainder, const double* values, const double* weights,
                    const double* basis, const double* duals, int size, int points) noexcept:
    """The projection of the `values` at a rule's points, and the mean square of what it leaves."""
    cdef double squares
    cdef double sums[12]
    cdef double left[BLOCK]
    cdef int start, count, j, k, padded = (size + 11) // 12 * 12
    for start in range(0, size, 12):  # So many sums stay in registers.
        fill(sums, 0, 12)
        for k in range(points):
            for j in range(12):
                sums[j] += values[k] * duals[k * padded + start + j]
        for j in range(min(12, size - start)):
            result[start + j] = sums[j]
    remainder[0] = 0
    if points > BLOCK:  # Large rules serve rough functions, where Pythagoras loses few digits.
        squares = 0
        for start in range(0, points, BLOCK):
            count = min(<int> BLOCK, points - start)
            for k in range(count):
                left[k] = values[start + k] ** 2
            squares += dot(left, weights + start, count)
        if squares - dot(result, result, size) > 1e-6 * squares:
            remainder[0] = squares - dot(result, result, size)
            return
    for start in range(0, points, BLOCK):
        count = min(<int> BLOCK, points - start)
        combine(left, 0, result, 1, basis + start, points, size, count)
        for k in range(count):
            left[k] = (values[start + k] - left[k]) ** 2
        remainder[0] += dot(left, weights + start, count)


cdef void fit_across(double* results, double* remainders, const double* values, Rule rule, int size,
                     int count) noexcept:
    """The same for `count` cells at once. `results` and `values` have rows of BLOCK, with one entry for each cell."""
    cdef double fitted[BLOCK]
    cdef int i, j, k
    for j in range(size):
        combine(results + j * BLOCK, 0, &rule.duals[0, j], rule.duals.shape[1], values, BLOCK, rule.size, count)
    fill(remainders, 0, count)
    for k in range(rule.size):
        combine(fitted, 0, &rule.basis[0, k], rule.size, results, BLOCK, size, count)
        for i in range(count):
            remainders[i] += rule.weights[k] * (values[k * BLOCK + i] - fitted[i]) ** 2


cdef vectorised count_bad(int* bad, const double* values, double least, int count) noexcept:
    cdef int64_t good = 0
    cdef int k
    for k in range(count):
        good += (values[k] >= least) & (values[k] < INFINITY)
    bad[0] = count - good


cdef class Rule:
    """A Gauss rule: barycentric `points[corner, point]`, and the orthonormal `basis[j, point]`.

    It projects to the first `size` functions, through the `duals[point, j]`, whose rows are padded with zeros. A point's
    `offsets` are its weights of a cell's first corner and of the edges from there.
    """

    def __init__(self, points, weights, basis, int size):
        self.points, self.weights, self.basis, self.size = points, weights, basis, len(weights)
        self.offsets = np.column_stack([np.ones(len(weights)), points[1:].T]).copy()
        self.duals = np.pad((basis[:size] * weights).T, [(0, 0), (0, (size + 11) // 12 * 12 - size)]).copy()


class BadValue(Exception):
    """Its arguments are the value, the point, and the fields' values there."""


cdef class Sampler:
    """It writes the `chosen` rows of `polynomial`. Methods that integrate a cell give the remainder's mean square."""

    def __init__(self, Machine machine, mesh, chosen, plan, tables):
        self.machine, self.chosen, self.tables, self.rules = machine, chosen, tables, {}
        self.points, self.cells, self.volumes = mesh.points, mesh.cells, mesh.volumes
        self.dim, self.axes = mesh.dim, mesh.points.shape[1]
        self.most_count, self.most_density = plan.most_count, plan.most_density
        self.least, self.settled, self.rough_share = plan.least, plan.settled, plan.rough
        self.doubt, self.exhausted = np.zeros(len(self.cells)), np.zeros(len(self.cells), np.int64)

    def attach(self, list fields, polynomial, remainder):
        """Read these `fields` and write into these arrays, until `detach`."""
        cdef const double[:, ::1] field
        self.fields, self.coefficients, self.remainder = fields, polynomial, remainder
        self.size = self.coefficients.shape[1]
        for field in fields:
            self.field_rows.push_back(&field[0, 0])
            self.field_sizes.push_back(field.shape[1])
            self.field_strides.push_back(field.shape[1] if field.shape[0] > 1 else 0)

    def detach(self):
        self.fields, self.coefficients, self.remainder = None, None, None
        self.field_rows.clear()
        self.field_sizes.clear()
        self.field_strides.clear()

    def survey(self):
        """The first members of subdivision.Survey, for the chosen cells."""
        cdef double worst = 0, worst_open = 0, tallest = 0, squares = 0, integral = 0, measure = 0, slopes = 0
        cdef int linear = min(self.dim, self.size - 1)
        cdef const double* row
        cdef Py_ssize_t i, cell
        for i in range(self.chosen.shape[0]):
            cell = self.chosen[i]
            row = &self.coefficients[cell, 0]
            squares = greater(squares, dot(row, row, self.size) + self.remainder[cell])
            integral, measure = integral + row[0] * self.volumes[cell], measure + self.volumes[cell]
            slopes += sqrt(dot(row + 1, row + 1, linear)) * self.volumes[cell]
            if self.doubt[cell]:
                worst = greater(worst, self.doubt[cell])
                tallest = greater(tallest, self.doubt[cell] / self.volumes[cell])
                worst_open = worst_open if self.exhausted[cell] else greater(worst_open, self.doubt[cell])
        return worst, worst_open, tallest, sqrt(squares), integral, measure, slopes

    def in_doubt(self, double tolerance, double height):
        """The cells that may hide more than this integral or this height."""
        cdef int64_t[::1] found = np.empty(self.chosen.shape[0], np.int64)
        cdef Py_ssize_t i, cell, count = 0
        for i in range(self.chosen.shape[0]):
            found[count] = cell = self.chosen[i]
            count += self.doubt[cell] > lesser(tolerance, height * self.volumes[cell])
        return found.base[:count]

    def distance(self, double value):
        """About the integral of |formula - value|. Only the linear part counts, since a spike inflates the rest."""
        cdef const double* row
        cdef double total = 0
        cdef int slopes = min(self.dim, self.size - 1)
        cdef Py_ssize_t i
        for i in range(self.chosen.shape[0]):
            row = &self.coefficients[self.chosen[i], 0]
            total += sqrt((row[0] - value) ** 2 + dot(row + 1, row + 1, slopes)) * self.volumes[self.chosen[i]]
        return total

    cdef Rule rule(self, int count):
        if count not in self.rules:
            self.rules[count] = self.tables.rule(count, self.size)
        return self.rules[count]

    cdef void enter(self, Py_ssize_t cell) noexcept:
        cdef int axis, i
        self.cell = cell
        for axis in range(3):
            self.origin[axis] = self.points[self.cells[cell, 0], axis] if axis < self.axes else 0
            for i in range(self.dim):
                self.edges[i][axis] = (
                    self.points[self.cells[cell, i + 1], axis] - self.origin[axis] if axis < self.axes else 0)

    cdef void enclose(self, const int64_t* cells, Py_ssize_t count, double* box) noexcept:
        """A box is its lower and its upper corner."""
        cdef double lo, hi, x
        cdef Py_ssize_t i
        cdef int axis, corner
        for axis in range(3):
            lo = hi = self.points[self.cells[cells[0], 0], axis] if axis < self.axes else 0
            for i in range(count if axis < self.axes else 0):
                for corner in range(self.dim + 1):
                    x = self.points[self.cells[cells[i], corner], axis]
                    lo, hi = lesser(lo, x), greater(hi, x)
            box[axis], box[3 + axis] = lo, hi

    cdef double settle(self, int count, double size, double accuracy) except -1:
        return self.improve(self.on_cell(self.rule(count)), count, size, accuracy)

    cdef double improve(self, double remainder, int count, double size, double accuracy) except -1:
        """Double the rule until the projection no longer changes, or by less than `accuracy` times the scale."""
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double change, negligible = (accuracy * self.scale) ** 2
        cdef int j
        # Where the polynomial leaves little over, the first rule was already accurate.
        if remainder <= self.rough_share * self.reference(remainder) + negligible:
            return remainder
        self.enter(self.cell)
        while 2 * count <= self.most_count:
            count *= 2
            self.previous.assign(result, result + self.size)
            remainder, change = self.on_cell(self.rule(count)), 0
            for j in range(self.size):
                change += (result[j] - self.previous[j]) ** 2
            if change <= self.settled ** 2 * self.reference(0) + negligible or 2 * count > size * self.most_density:
                break
        return remainder

    cdef double reference(self, double remainder) noexcept:
        """The mean square that errors are compared with. A large offset does not raise it."""
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double squares = dot(result, result, self.size) + remainder
        return lesser(squares, self.scale ** 2 + 1e-18 * squares) if self.scale else squares

    cdef double on_cell(self, Rule rule) except -1:
        cdef double* result = &self.coefficients[self.cell, 0]
        cdef double remainder
        cdef int start, count, axis, i
        self.values.resize(rule.size)
        for start in range(0, rule.size, BLOCK):
            count = min(<int> BLOCK, rule.size - start)
            for axis in range(3):
                combine(&self.machine.rows[axis, 0], self.origin[axis], &self.edges[0][axis], 3, &rule.points[1, start],
                        rule.size, self.dim if axis < self.axes else 0, count)
            for i in range(self.machine.fields):
                combine(&self.machine.rows[FIRST_FIELD + i, 0], self.field(i)[0], self.field(i) + 1, 1,
                        &rule.basis[1, start], rule.size, self.field_sizes[i] - 1, count)
            memcpy(&self.values[start], self.evaluate(count, True), count * sizeof(double))
        fit(result, &remainder, self.values.data(), &rule.weights[0], &rule.basis[0, 0], &rule.duals[0, 0], self.size,
            rule.size)
        return remainder

    cdef int on_cells(self, Rule rule, const int64_t* cells, int count) except -1:
        """`on_cell` for up to BLOCK cells, point by point, which is much faster for small rules."""
        cdef int corners = self.dim + 1, inputs = 0, axis, i, j, k, row
        cdef double remainders[BLOCK]
        cdef double* given
        cdef const double* field
        for i in range(self.machine.fields):
            inputs += self.field_sizes[i]
        self.values.resize(rule.size * BLOCK)
        self.across.resize(max(3 * corners + inputs, self.size) * BLOCK)
        given = self.across.data()
        for k in range(count):
            self.enter(cells[k])
            for axis in range(self.axes):
                given[axis * corners * BLOCK + k] = self.origin[axis]
                for i in range(self.dim):
                    given[(axis * corners + i + 1) * BLOCK + k] = self.edges[i][axis]
            row = 3 * corners
            for i in range(self.machine.fields):
                field = self.field(i)
                for j in range(self.field_sizes[i]):
                    given[(row + j) * BLOCK + k] = field[j]
                row += self.field_sizes[i]
        for k in range(rule.size):
            for axis in range(3):
                combine(&self.machine.rows[axis, 0], 0, &rule.offsets[k, 0], 1, given + axis * corners * BLOCK, BLOCK,
                        corners if axis < self.axes else 0, count)
            row = 3 * corners
            for i in range(self.machine.fields):
                combine(&self.machine.rows[FIRST_FIELD + i, 0], 0, &rule.basis[0, k], rule.size, given + row * BLOCK,
                        BLOCK, self.field_sizes[i], count)
                row += self.field_sizes[i]
            memcpy(&self.values[k * BLOCK], self.evaluate(count, True), count * sizeof(double))
        fit_across(given, remainders, self.values.data(), rule, self.size, count)
        for k in range(count):
            self.remainder[cells[k]] = remainders[k]
            for j in range(self.size):
                self.coefficients[cells[k], j] = given[j * BLOCK + k]
        return 0

    cdef double* evaluate(self, int count, bint strict) except NULL:
        cdef double* values = self.machine.run(count)
        cdef int k, bad
        count_bad(&bad, values, self.least, count)
        for k in range(count if bad else 0):
            if not (values[k] >= self.least and values[k] < INFINITY):
                if strict:
                    inputs = np.array(self.machine.rows[: FIRST_FIELD + self.machine.fields, k])
                    raise BadValue(values[k], inputs[: self.axes], inputs[FIRST_FIELD:])
                values[k] = self.offset
        return values
