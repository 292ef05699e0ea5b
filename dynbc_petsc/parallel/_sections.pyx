"""Calls a setter of PetscSection for a run of points, since PETSc has none that takes many points at once.

The setter and the section come as addresses. `wide` says whether PETSc's integers have 64 bits.
"""

from libc.stdint cimport int32_t, int64_t, uintptr_t

ctypedef int (*Setter32)(void*, int32_t, int32_t) noexcept
ctypedef int (*Setter64)(void*, int64_t, int64_t) noexcept
ctypedef int (*FieldSetter32)(void*, int32_t, int32_t, int32_t) noexcept
ctypedef int (*FieldSetter64)(void*, int64_t, int64_t, int64_t) noexcept


def set_dofs(uintptr_t setter, uintptr_t section, int64_t start, int64_t stop, int dofs, bint of_field, bint wide):
    """`setter` is PetscSectionSetDof, or for the dofs `of_field` 0, PetscSectionSetFieldDof. Returns its error code."""
    cdef int64_t point
    cdef int code
    for point in range(start, stop):
        if of_field and wide:
            code = (<FieldSetter64>setter)(<void*>section, point, 0, dofs)
        elif of_field:
            code = (<FieldSetter32>setter)(<void*>section, point, 0, dofs)
        elif wide:
            code = (<Setter64>setter)(<void*>section, point, dofs)
        else:
            code = (<Setter32>setter)(<void*>section, point, dofs)
        if code:
            return code
    return 0
