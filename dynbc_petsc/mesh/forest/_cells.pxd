# A cell's key is one 128-bit number: 32 bits for its root, then one bit per bisection, and its level in the last 7.
# Keys in ascending order walk the forest depth first. Arrays hold a key as two uint64, the high half first.

from libc.stdint cimport uint64_t

cdef extern from *:
    ctypedef unsigned long long key_t "unsigned __int128"
    int leading_zeros "__builtin_clzll"(uint64_t) nogil

cdef enum:
    PATH_BITS = 96
    LEVEL_MASK = 127
    DEEPEST = 89


cdef inline key_t load(const uint64_t* halves) noexcept nogil:
    return (<key_t>halves[0]) << 64 | halves[1]


cdef inline void store(uint64_t* halves, key_t key) noexcept nogil:
    halves[0] = <uint64_t>(key >> 64)
    halves[1] = <uint64_t>key


cdef inline int level_of(key_t key) noexcept nogil:
    return <int>(key & LEVEL_MASK)


cdef inline key_t extent(int level) noexcept nogil:
    return (<key_t>1) << (PATH_BITS - level)


cdef inline key_t start_of(key_t key) noexcept nogil:
    return key >> 7 << 7


cdef inline key_t end_of(key_t key) noexcept nogil:
    return start_of(key) + extent(level_of(key))


cdef inline key_t child_of(key_t key, int side) noexcept nogil:
    return key + 1 + (extent(level_of(key) + 1) if side else 0)


cdef inline int side_at(key_t key, int level) noexcept nogil:
    """Which child the path takes to get to `level`."""
    return <int>(key >> (PATH_BITS - level)) & 1


cdef inline int parting_level(key_t key, key_t other) noexcept nogil:
    """The first level on which the paths of two cells that do not overlap differ; at most 0 for two roots."""
    cdef uint64_t high = <uint64_t>((key ^ other) >> 64), low = <uint64_t>(key ^ other)
    return (leading_zeros(high) if high else 64 + leading_zeros(low)) - (127 - PATH_BITS)


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """A bijective 64-bit hash. A midpoint's name is the scrambled sum of the names of its edge's ends."""
    x += 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)
