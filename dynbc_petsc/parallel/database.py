"""Reads PETSc's options database through its C interface: petsc4py cuts values at spaces, or at 1,024 characters."""

from __future__ import annotations

import ctypes
import os
from functools import cache


def option_names() -> list[str]:
    """The names of all options, with their dash. This marks none as used."""
    from petsc4py import PETSc

    # getAll splits one string at its spaces, so it mistakes pieces of values for names, and loses names.
    return sorted({*unused_options(), *(name for name in map("-{}".format, PETSc.Options().getAll()) if _used(name))})


def option_value(name: str) -> str | None:
    """The value of an option, or None if it has none. This marks it as used."""
    value, found = ctypes.c_char_p(), ctypes.c_int()
    _petsc().PetscOptionsFindPair(None, None, os.fsencode(name), ctypes.byref(value), ctypes.byref(found))
    return None if value.value is None else os.fsdecode(value.value)


def unused_options() -> list[str]:
    """The names, with their dash, of the options that nothing has asked for on this rank."""
    import numpy as np
    from petsc4py import PETSc

    count = np.ctypeslib.as_ctypes_type(PETSc.IntType)()
    names, values = ctypes.POINTER(ctypes.c_char_p)(), ctypes.POINTER(ctypes.c_char_p)()
    arguments = None, ctypes.byref(count), ctypes.byref(names), ctypes.byref(values)
    _petsc().PetscOptionsLeftGet(*arguments)
    unused = ["-" + os.fsdecode(names[index]) for index in range(count.value)]
    _petsc().PetscOptionsLeftRestore(*arguments)
    return unused


def _used(name: str) -> bool:
    used = ctypes.c_int()
    _petsc().PetscOptionsUsed(None, os.fsencode(name[1:]), ctypes.byref(used))
    return bool(used.value)


@cache
def _petsc() -> ctypes.CDLL:
    from petsc4py import PETSc

    return ctypes.CDLL(PETSc.__file__)
