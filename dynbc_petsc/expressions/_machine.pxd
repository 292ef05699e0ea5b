cdef enum:
    BLOCK = 128  # Points at a time. A formula's rows then stay in the first cache.

# The variables have the first rows, and the fields follow.
cdef enum:
    TIME = 3
    FIRST_FIELD = 4

cdef enum Code:
    NUMBER, VARIABLE, ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, SQUARE, POW, HYPOT, ATAN2
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH
    EXP, EXPM1, LOG, LOG1P, LOG2, LOG10, SQRT, CBRT, ERF, ERFC
    ABS, SIGN, HEAVISIDE, FLOOR, CEIL, MOD, MIN, MAX, WHERE, TABLE, FINITE
    LESS, LESS_EQUAL, GREATER, GREATER_EQUAL, EQUAL, NOT_EQUAL, AND, OR, NOT, AS_NUMBER

cdef struct Instruction:
    Code code
    int a, b, c  # The rows of the arguments. A table has its knots from b up to c.
    bint varies  # with the place or a field
    bint stateful  # depends on a field


cdef class Machine:
    cdef readonly int size, root, fields
    cdef Instruction* program
    cdef double[::1] scalars
    cdef double[:, ::1] rows
    cdef const double[::1] knots, heights
    cdef object arguments

    cpdef double at(self, double t) noexcept
    cdef void start(self, double t) noexcept
    cdef double* run(self, int count) noexcept
    cdef double apply(self, Instruction step, double a, double b, double c) noexcept
    cdef int segment(self, Instruction step, double a) noexcept
    cdef double interpolate(self, Instruction step, int segment, double a) noexcept


cdef double elementary(Code code, double a) noexcept
