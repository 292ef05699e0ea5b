"""Runs a formula's instructions on blocks of points. Instruction i writes row i."""

import numpy as np

from libc cimport math
from libc.stdlib cimport free, malloc

from ._exponential cimport exponentials
from ._vectors cimport vectorised

CODES = {
    "number": NUMBER, "variable": VARIABLE, "+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "negative": NEGATIVE,
    "square": SQUARE, "pow": POW, "hypot": HYPOT, "atan2": ATAN2, "sin": SIN, "cos": COS, "tan": TAN, "asin": ASIN,
    "acos": ACOS, "atan": ATAN, "sinh": SINH, "cosh": COSH, "tanh": TANH, "asinh": ASINH, "acosh": ACOSH,
    "atanh": ATANH, "exp": EXP, "expm1": EXPM1, "log": LOG, "log1p": LOG1P, "log2": LOG2, "log10": LOG10,
    "sqrt": SQRT, "cbrt": CBRT, "erf": ERF, "erfc": ERFC, "abs": ABS, "sign": SIGN, "heaviside": HEAVISIDE,
    "floor": FLOOR, "ceil": CEIL, "mod": MOD, "min": MIN, "max": MAX, "where": WHERE, "table": TABLE,
    "finite": FINITE, "<": LESS, "<=": LESS_EQUAL, ">": GREATER, ">=": GREATER_EQUAL, "==": EQUAL, "!=": NOT_EQUAL,
    "and": AND, "or": OR, "not": NOT, "as_number": AS_NUMBER,
}


cdef double elementary(Code code, double a) noexcept:
    """The smooth functions of one argument."""
    if code == EXP: return math.exp(a)
    elif code == SQRT: return math.sqrt(a)
    elif code == SIN: return math.sin(a)
    elif code == COS: return math.cos(a)
    elif code == TAN: return math.tan(a)
    elif code == ASIN: return math.asin(a)
    elif code == ACOS: return math.acos(a)
    elif code == ATAN: return math.atan(a)
    elif code == SINH: return math.sinh(a)
    elif code == COSH: return math.cosh(a)
    elif code == TANH: return math.tanh(a)
    elif code == ASINH: return math.asinh(a)
    elif code == ACOSH: return math.acosh(a)
    elif code == ATANH: return math.atanh(a)
    elif code == EXPM1: return math.expm1(a)
    elif code == LOG: return math.log(a)
    elif code == LOG1P: return math.log1p(a)
    elif code == LOG2: return math.log2(a)
    elif code == LOG10: return math.log10(a)
    elif code == CBRT: return math.cbrt(a)
    elif code == ERF: return math.erf(a)
    elif code == ERFC: return math.erfc(a)
    return math.NAN


cdef inline double modulo(double a, double b) noexcept:
    """With the sign of b, as in Python."""
    cdef double rest = math.fmod(a, b)
    return rest + b if rest != 0 and (rest < 0) != (b < 0) else rest


cdef inline double length(double a, double b) noexcept:
    """The library's hypot is slow, and needed only where the squares leave the range of numbers."""
    cdef double squares = a * a + b * b
    return math.sqrt(squares) if 1e-290 < squares < 1e290 else math.hypot(a, b)


cdef vectorised run_common(Code code, double* out, const double* a, const double* b, const double* c,
                           int count) noexcept:
    """The commonest operations have loops of their own, which the compiler vectorises."""
    cdef int k
    if code == ADD:
        for k in range(count): out[k] = a[k] + b[k]
    elif code == SUBTRACT:
        for k in range(count): out[k] = a[k] - b[k]
    elif code == MULTIPLY:
        for k in range(count): out[k] = a[k] * b[k]
    elif code == DIVIDE:
        for k in range(count): out[k] = a[k] / b[k]
    elif code == NEGATIVE:
        for k in range(count): out[k] = -a[k]
    elif code == SQUARE:
        for k in range(count): out[k] = a[k] * a[k]
    elif code == LESS:
        for k in range(count): out[k] = 1.0 if a[k] < b[k] else 0.0
    elif code == WHERE:
        for k in range(count): out[k] = b[k] if a[k] != 0 else c[k]
    elif code == FINITE:
        for k in range(count): out[k] = a[k] if a[k] - a[k] == 0 else 0
    else:
        exponentials(out, a, count)


cdef class Machine:
    """`instructions` has the members of an Instruction as columns, and `numbers` the value of each NUMBER."""

    def __cinit__(self, instructions, numbers, int root, int fields, knots, heights):
        cdef const int[:, ::1] table = instructions
        cdef int i
        self.arguments = instructions, numbers, root, fields, knots, heights
        self.size, self.root, self.fields, self.knots, self.heights = len(table), root, fields, knots, heights
        self.scalars, self.rows = np.array(numbers), np.zeros((self.size, BLOCK))
        self.program = <Instruction*> malloc(self.size * sizeof(Instruction))
        if not self.program:
            raise MemoryError
        for i in range(self.size):
            self.program[i] = Instruction(
                <Code> table[i, 0], table[i, 1], table[i, 2], table[i, 3], table[i, 4], table[i, 5])

    def __dealloc__(self):
        free(self.program)

    def __reduce__(self):
        return Machine, self.arguments

    cpdef double at(self, double t) noexcept:
        """Compute what depends on t alone. Gives the formula's value, if it is of that kind."""
        cdef Instruction step
        cdef double* values = &self.scalars[0]
        cdef int i
        values[TIME] = t
        for i in range(FIRST_FIELD + self.fields, self.size):
            step = self.program[i]
            if step.code == TABLE and not step.varies:
                values[i] = self.apply(step, values[step.a], 0, 0)
            elif step.code != NUMBER and not step.varies:
                values[i] = self.apply(step, values[step.a], values[step.b], values[step.c])
        return values[self.root]

    def history(self, const double[::1] times):
        """`at` for many times."""
        cdef double[::1] values = np.empty(len(times))
        cdef Py_ssize_t i
        for i in range(len(times)):
            values[i] = self.at(times[i])
        return np.asarray(values)

    cdef void start(self, double t) noexcept:
        """Get ready to `run` at the time t."""
        cdef int i, k
        self.at(t)
        for i in range(self.size):
            if not self.program[i].varies:
                for k in range(BLOCK):
                    self.rows[i, k] = self.scalars[i]

    cdef double* run(self, int count) noexcept:
        """The values at the first `count` points in the variables' rows."""
        cdef Instruction step
        cdef double *out
        cdef const double *a
        cdef const double *b
        cdef const double *c
        cdef int i, k
        for i in range(FIRST_FIELD + self.fields, self.size):
            step = self.program[i]
            if not step.varies:
                continue
            out, a = &self.rows[i, 0], &self.rows[step.a, 0]
            b = c = a
            if step.code != TABLE:
                b, c = &self.rows[step.b, 0], &self.rows[step.c, 0]
            if step.code in (ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, SQUARE, LESS, WHERE, FINITE, EXP):
                run_common(step.code, out, a, b, c, count)
            elif step.code == HYPOT:
                for k in range(count): out[k] = length(a[k], b[k])
            else:
                for k in range(count): out[k] = self.apply(step, a[k], b[k], c[k])
        return &self.rows[self.root, 0]

    cdef double apply(self, Instruction step, double a, double b, double c) noexcept:
        cdef Code code = step.code
        if code == ADD: return a + b
        elif code == SUBTRACT: return a - b
        elif code == MULTIPLY: return a * b
        elif code == DIVIDE: return a / b
        elif code == NEGATIVE: return -a
        elif code == SQUARE: return a * a
        elif code == POW: return math.pow(a, b)
        elif code == HYPOT: return length(a, b)
        elif code == ATAN2: return math.atan2(a, b)
        elif code == ABS: return math.fabs(a)
        elif code == SIGN: return 1 if a > 0 else -1 if a < 0 else a
        elif code == HEAVISIDE: return 1 if a > 0 else 0 if a < 0 else a + 0.5
        elif code == FLOOR: return math.floor(a)
        elif code == CEIL: return math.ceil(a)
        elif code == MOD: return modulo(a, b)
        elif code == MIN: return a if a < b or a != a else b
        elif code == MAX: return a if a > b or a != a else b
        elif code == WHERE: return b if a != 0 else c
        elif code == TABLE: return self.interpolate(step, self.segment(step, a), a) if a == a else a
        elif code == FINITE: return a if math.isfinite(a) else 0
        elif code == LESS: return a < b
        elif code == LESS_EQUAL: return a <= b
        elif code == GREATER: return a > b
        elif code == GREATER_EQUAL: return a >= b
        elif code == EQUAL: return a == b
        elif code == NOT_EQUAL: return a != b
        elif code == AND: return a != 0 and b != 0
        elif code == OR: return a != 0 or b != 0
        elif code == NOT: return a == 0
        elif code == AS_NUMBER: return a
        return elementary(code, a)

    cdef int segment(self, Instruction step, double a) noexcept:
        """The first of a table's knots that lies beyond a."""
        cdef int first = step.b, last = step.c, middle
        while first < last:
            middle = (first + last) // 2
            if self.knots[middle] <= a:
                first = middle + 1
            else:
                last = middle
        return first

    cdef double interpolate(self, Instruction step, int segment, double a) noexcept:
        if segment == step.b:
            return self.heights[segment]
        if segment == step.c:
            return self.heights[segment - 1]
        cdef double share = (a - self.knots[segment - 1]) / (self.knots[segment] - self.knots[segment - 1])
        return self.heights[segment - 1] + share * (self.heights[segment] - self.heights[segment - 1])
