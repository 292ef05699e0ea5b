"""Bounds a formula on a simplex or a span of time, and says how much samples there could miss."""

import numpy as np

from libc.math cimport INFINITY, M_PI, ceil, floor, isfinite

from ._affine cimport (between, combined, exactly, forget_slope, greater, highest_tilt, inherit, lesser, linear,
                       lowest_tilt, magnitude, product, scaled, squared, tighten)
from ._machine cimport FIRST_FIELD, TIME, Code
from ._smooth cimport smooth


cdef inline int side(const Bound* a) noexcept:
    """1 or -1 if a has that sign, except perhaps on the simplex's faces, and else 0."""
    if a.lo > 0 or (a.lo >= -a.noise and a.hi > a.noise):
        return 1
    if a.hi < 0 or (a.hi <= a.noise and a.lo < -a.noise):
        return -1
    return 0


cdef class Bounds:
    """Row i bounds the machine's instruction i. The caller sets the variables' rows; at first they are unbounded."""

    def __init__(self, Machine machine):
        cdef int i
        self.machine = machine
        self.rows.assign(machine.size, between(-INFINITY, INFINITY))
        self.levels.resize(machine.size)
        for i in range(machine.size):
            if machine.program[i].code == Code.NUMBER:
                self.rows[i] = exactly(machine.scalars[i])

    def confine(self, const double[::1] lower, const double[::1] upper):
        """Let the place range over a box."""
        for axis in range(3):
            self.rows[axis] = between(lower[axis], upper[axis]) if axis < len(lower) else between(0, 0)

    def ranges(self, const double[::1] starts, const double[::1] ends, const int[::1] rows):
        """`[span, row]`: the lowest and highest values of some rows, in the box and in each span of time."""
        cdef double[:, :, ::1] found = np.empty((len(starts), len(rows), 2))
        cdef Py_ssize_t span, i
        for span in range(len(starts)):
            self.during(starts[span], ends[span])
            for i in range(len(rows)):
                found[span, i, 0], found[span, i, 1] = self.rows[rows[i]].lo, self.rows[rows[i]].hi
        return np.asarray(found)

    cdef void freeze(self, double t) noexcept:
        """Fix the time, and with it all that depends on nothing else."""
        cdef int i
        self.machine.at(t)
        self.timeless = True
        for i in range(self.machine.size):
            if not self.machine.program[i].varies:
                self.rows[i] = exactly(self.machine.scalars[i])

    cdef Bound* during(self, double start, double end) noexcept:
        cdef double ends[2]
        ends[0], ends[1] = start, end
        self.rows[TIME], self.timeless = linear(ends, 2), False
        return self.run(2, 3)

    cdef Bound* run(self, int corners, double reach) noexcept:
        cdef Instruction step
        cdef int i
        self.corners, self.reach, self.needed_reach = corners, reach, 0
        for i in range(FIRST_FIELD + self.machine.fields, self.machine.size):
            step = self.machine.program[i]
            if step.varies or not (self.timeless or step.code == Code.NUMBER):
                self.current = i
                self.rows[i] = self.apply(step)
        return &self.rows[self.machine.root]

    cdef Bound apply(self, Instruction step) noexcept:
        cdef Code code = step.code
        cdef Bound* a = &self.rows[step.a]
        if code == Code.TABLE:
            return self.table(step, a)
        cdef Bound* b = &self.rows[step.b]
        cdef Bound* c = &self.rows[step.c]
        cdef Bound first, second
        cdef double value
        if a.lo == a.hi and b.lo == b.hi and c.lo == c.hi:
            value = self.machine.apply(step, a.lo, b.lo, c.lo)
            first = exactly(value)
            first.undefined |= a.undefined or (c.undefined if code == Code.WHERE and a.lo == 0 else b.undefined)
            return first

        if code == Code.ADD:
            return combined(b, a, 1) if a.lo == a.hi else combined(a, b, 1)
        elif code == Code.SUBTRACT:
            return combined(a, b, -1)
        elif code == Code.MULTIPLY:
            return product(a, b, self.corners)
        elif code == Code.DIVIDE:
            return self.quotient(a, b)
        elif code == Code.NEGATIVE:
            return scaled(a, -1, 0)
        elif code == Code.SQUARE:
            return squared(a, self.corners)
        elif code == Code.POW:
            if b.lo == b.hi:
                return self.function(code, a, b.lo)
            first = self.function(Code.LOG, a)
            second = product(&first, b, self.corners)
            first = self.function(Code.EXP, &second)
            if a.lo < 0:  # A negative base has powers only at whole exponents.
                first.lo, first.hi = -INFINITY, INFINITY
                forget_slope(&first)
            return first
        elif code == Code.HYPOT:
            first, second = squared(a, self.corners), squared(b, self.corners)
            first = combined(&first, &second, 1)
            return self.function(Code.SQRT, &first)
        elif code == Code.ATAN2:
            return self.angle(a, b)
        elif code == Code.ABS:
            first = scaled(a, -1, 0)
            second = self.extreme(a, &first, 1)
            second.lo = greater(second.lo, 0)
            return second
        elif code in (Code.MIN, Code.MAX):
            return self.extreme(a, b, 1 if code == Code.MAX else -1)
        elif code in (Code.SIGN, Code.HEAVISIDE):
            return self.step(a, -1, 0, 1) if code == Code.SIGN else self.step(a, 0, 0.5, 1)
        elif code == Code.FLOOR:
            return self.rounded_down(a)
        elif code == Code.CEIL:
            first = scaled(a, -1, 0)
            second = self.rounded_down(&first)
            return scaled(&second, -1, 0)
        elif code == Code.MOD:
            first = self.quotient(a, b)
            second = self.rounded_down(&first)
            first = product(&second, b, self.corners)
            second = combined(a, &first, -1)
            second.lo, second.hi = greater(second.lo, lesser(b.lo, 0)), lesser(second.hi, greater(b.hi, 0))
            tighten(&second)
            return second
        elif code in (Code.LESS, Code.LESS_EQUAL, Code.GREATER, Code.GREATER_EQUAL, Code.EQUAL, Code.NOT_EQUAL):
            first = combined(a, b, -1)
            return self.step(&first, self.machine.apply(step, -1, 0, 0), self.machine.apply(step, 0, 0, 0),
                             self.machine.apply(step, 1, 0, 0))
        elif code == Code.WHERE:
            return self.choice(a, b, c)
        elif code == Code.NOT:
            first, second = between(0, 0), between(1, 1)
            return self.choice(a, &first, &second)
        elif code in (Code.AND, Code.OR):
            first, second = between(0, 0), between(1, 1)
            if code == Code.AND:
                second = self.choice(b, &second, &first)
                return self.choice(a, &second, &first)
            first = self.choice(b, &second, &first)
            return self.choice(a, &second, &first)
        elif code in (Code.AS_NUMBER, Code.FINITE):
            first = a[0]
            if code == Code.FINITE and (a.undefined or not isfinite(a.hi - a.lo)):
                first.lo, first.hi = lesser(a.lo, 0), greater(a.hi, 0)
                forget_slope(&first)
            return first
        return self.function(code, a)

    cdef Bound function(self, int code, const Bound* a, double exponent=0) noexcept:
        cdef bint stateful = self.machine.program[self.current].stateful
        return smooth(<Code> code, a, exponent, self.reach, self.corners, stateful, &self.needed_reach)

    cdef Bound quotient(self, const Bound* a, const Bound* b) noexcept:
        if b.lo == b.hi and not b.undefined:
            return scaled(a, 1 / b.lo, 0)
        cdef Bound reciprocal = self.function(Code.POW, b, -1)
        return product(a, &reciprocal, self.corners)

    cdef Bound angle(self, const Bound* a, const Bound* b) noexcept:
        """atan2(a, b), through the ratio that is better conditioned."""
        cdef double height = greater(a.lo, -a.hi), base = greater(b.lo, -b.hi)
        cdef int half = 1 if a.lo == a.hi == 0 else side(a)
        cdef Bound out, ratio
        if height > greater(base, 0):
            ratio = self.quotient(b, a)
            out = self.function(Code.ATAN, &ratio)
            return scaled(&out, -1, half * M_PI / 2)
        if base > 0 and (b.lo > 0 or half):
            ratio = self.quotient(a, b)
            out = self.function(Code.ATAN, &ratio)
            return scaled(&out, 1, 0 if b.lo > 0 else half * M_PI)
        out = between(0 if half > 0 else -M_PI, 0 if half < 0 else M_PI)
        inherit(&out, b, 2 * M_PI)
        if not half:
            self.switches(&out, a, 2 * M_PI, b.hi < 0)
        elif not self.machine.program[self.current].stateful:
            out.hidden, out.several = M_PI, True
        return out

    cdef void switches(self, Bound* out, const Bound* level, double height, bint once=True) noexcept:
        """Note in `out` a jump or kink of some height where `level` is zero, and unless `once`, elsewhere too."""
        inherit(out, level, height)
        if self.machine.program[self.current].stateful or magnitude(level) <= level.noise:
            return
        cdef Bound own = between(0, 0)
        own.hidden, own.switch, own.several = height, self.current, not once
        own.planar = level.above - level.below <= level.noise
        self.levels[self.current] = level[0]
        inherit(out, &own, height)
        out.hidden = lesser(out.hidden, out.hi - out.lo)

    cdef Bound step(self, const Bound* level, double negative, double zero, double positive) noexcept:
        """One of three values, by the sign of `level`."""
        cdef int sign = side(level)
        cdef Bound out
        # A level without a clear slope may rest at zero, as max(x, 0) does.
        cdef bint sloped = highest_tilt(level) - lowest_tilt(level) > level.above - level.below + level.noise
        cdef bint rests = level.lo <= 0 <= level.hi and (level.hidden > 0 or not sloped)
        cdef double left = positive if sign > 0 else negative, right = negative if sign < 0 else positive
        if level.lo == level.hi == 0:
            left = right = zero
        if rests:
            out = between(lesser(lesser(left, right), zero), greater(greater(left, right), zero))
        else:
            out = between(lesser(left, right), greater(left, right))
        out.undefined = level.undefined
        if out.lo < out.hi:
            self.switches(&out, level, out.hi - out.lo)
        return out

    cdef Bound ramp(self, const Bound* level) noexcept:
        """max(level, 0), where the level has both signs."""
        cdef double slope = level.hi / (level.hi - level.lo) if level.lo < level.hi else 0
        cdef Bound out = scaled(level, slope, 0)
        out.lo, out.hi, out.above = 0, level.hi, out.above - slope * level.lo
        out.hidden, out.switch, out.planar, out.several = 0, -1, False, False
        tighten(&out)
        self.switches(&out, level, greater(lesser(level.hi, -level.lo), level.hidden))
        return out

    cdef Bound extreme(self, const Bound* a, const Bound* b, double sign) noexcept:
        """The greater of a and b, or with the sign -1 the lesser."""
        cdef Bound gap = combined(a, b, -1), out
        gap = scaled(&gap, sign, 0)
        if side(&gap):
            out = a[0] if side(&gap) > 0 else b[0]
            out.undefined = gap.undefined
            return out
        gap = self.ramp(&gap)
        out = combined(b, &gap, sign)
        out.lo = greater(out.lo, greater(a.lo, b.lo) if sign > 0 else lesser(a.lo, b.lo))
        out.hi = lesser(out.hi, greater(a.hi, b.hi) if sign > 0 else lesser(a.hi, b.hi))
        tighten(&out)
        return out

    cdef Bound rounded_down(self, const Bound* a) noexcept:
        cdef double first = floor(a.lo + a.noise), last = ceil(a.hi - a.noise) - 1
        if a.hidden > 0 or self.machine.program[self.current].stateful:  # It may rest at a whole number.
            last = floor(a.hi)
        cdef Bound out = between(lesser(first, last), greater(first, last)), level
        out.undefined = a.undefined
        if first < last:
            level = scaled(a, 1, -ceil((first + last + 0.5) / 2) if isfinite(first + last) else 0)
            self.switches(&out, &level, last - first, last - first == 1)
        return out

    cdef Bound choice(self, const Bound* condition, const Bound* a, const Bound* b) noexcept:
        cdef Bound out
        if condition.lo > 0 or condition.hi < 0 or (condition.lo < condition.hi and condition.hidden == 0
                                                    and condition.above - condition.below <= condition.noise):
            out = a[0]
        elif condition.lo == condition.hi:
            out = b[0]
        else:
            out = between(lesser(a.lo, b.lo), greater(a.hi, b.hi))
            inherit(&out, condition, out.hi - out.lo)
            inherit(&out, a, a.hidden)
            inherit(&out, b, b.hidden)
            out.hidden = lesser(out.hidden, out.hi - out.lo)
        out.undefined |= condition.undefined
        return out

    cdef Bound table(self, Instruction step, const Bound* a) noexcept:
        cdef Machine machine = self.machine
        cdef double margin = a.noise if a.hi - a.lo > 2 * a.noise and a.hidden == 0 else 0
        cdef int first = machine.segment(step, a.lo + margin), last = machine.segment(step, a.hi - margin), knot
        cdef double left = machine.interpolate(step, first, a.lo), right = machine.interpolate(step, last, a.hi)
        cdef double slope = (right - left) / (a.hi - a.lo) if left != right else 0
        cdef double start = a.lo if slope != 0 else 0, gap = right - left if slope == 0 else 0
        cdef double least = lesser(gap, 0), most = greater(gap, 0)
        cdef Bound out = scaled(a, slope, 0), level
        out.lo, out.hi, out.centre = lesser(left, right), greater(left, right), left + slope * (a.centre - start)
        for knot in range(first, last):
            gap = machine.heights[knot] - left - slope * (machine.knots[knot] - start)
            least, most = lesser(least, gap), greater(most, gap)
            out.lo, out.hi = lesser(out.lo, machine.heights[knot]), greater(out.hi, machine.heights[knot])
        out.below, out.above = out.below + least, out.above + most
        tighten(&out)
        if least < most:
            level = scaled(a, 1, -machine.knots[(first + last) // 2])
            self.switches(&out, &level, most - least, machine.knots[first] == machine.knots[last - 1])
        return out


def changes(Machine machine, double start, double end, Py_ssize_t limit):
    """The times at which a piecewise constant formula in t takes a new value, or None if there are too many."""
    cdef Bounds bounds = Bounds(machine)
    cdef vector[double] found, pending = [end]
    cdef double left = start, right, middle, before = machine.at(start), after
    cdef double shortest = 1e-15 * (end - start)
    cdef Py_ssize_t work = 0
    cdef Bound* bound
    while not pending.empty():
        right, work = pending.back(), work + 1
        if <Py_ssize_t> found.size() > limit or work > 200 * limit:
            return None
        middle, after = left + (right - left) / 2, machine.at(right)
        same = before == after or (before != before and after != after)
        if left < middle < right:
            if not same:
                pending.push_back(middle)
                continue
            bound = bounds.during(left, right)
            # Both ends may lie on the faces of a span that has another value.
            if right - left > shortest and (bound.hidden > 0 or bound.lo == bound.hi != before == before
                                            and machine.at(middle) != before):
                pending.push_back(middle)
                continue
        elif not same:
            found.push_back(right if abs(right) > 1e-14 * shortest else 0)
        left, before = right, after
        pending.pop_back()
    return np.array(found)
