"""Functions that use wide vectors where the processor has them."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define DYNBC_VECTORISED __attribute__((flatten, target_clones("avx2", "default")))
    #else
    #define DYNBC_VECTORISED __attribute__((flatten))
    #endif
    """
    # A function of this type is compiled for wide vectors too, and the loader picks what the processor has. Both
    # versions do the same operations in the same order, so they round alike.
    ctypedef void vectorised "DYNBC_VECTORISED void"
