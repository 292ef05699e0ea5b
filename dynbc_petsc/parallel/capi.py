"""The calls into PETSc's C interface that petsc4py lacks."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

_library = ctypes.CDLL(PETSc.__file__)
_Int = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Pointer = ctypes.c_void_p
_Adaptor = ctypes.CFUNCTYPE(ctypes.c_int, _Pointer, _Pointer, _Pointer, _Pointer, ctypes.POINTER(_Pointer))
_callbacks: list[Any] = []  # PETSc keeps bare pointers to these.


def _call(name: str, *arguments: Any) -> None:
    def converted(argument: Any) -> Any:
        if isinstance(argument, PETSc.Object):
            return _Pointer(argument.handle)
        if isinstance(argument, np.ndarray):
            return _Pointer(argument.ctypes.data)
        return _Int(argument) if isinstance(argument, int) else argument

    if code := getattr(_library, name)(*map(converted, arguments)):
        raise PETSc.Error(code)


def _copied(integers: Any, count: int) -> np.ndarray:
    """Not numpy.ctypeslib.as_array, which keeps a new type for every length."""
    copy = np.empty(count, PETSc.IntType)
    ctypes.memmove(copy.ctypes.data, integers, copy.nbytes)
    return copy


def fill_plex(plex: PETSc.DMPlex, cells: np.ndarray, points: np.ndarray) -> None:
    """Give an empty DMPlex, whose dimensions are set, this rank's cells and vertices."""
    cone_sizes = np.zeros(len(cells) + len(points), PETSc.IntType)
    cone_sizes[: len(cells)] = cells.shape[1]
    cones = np.add(cells, len(cells), dtype=PETSc.IntType)
    _call(
        "DMPlexCreateFromDAG",
        plex,
        1,
        np.array([len(points), len(cells)], PETSc.IntType),
        cone_sizes,
        cones,
        np.zeros(cones.size, PETSc.IntType),
        np.ascontiguousarray(points),
    )


def cones(plex: PETSc.DMPlex) -> np.ndarray:
    """The cones of all points, one after the other."""
    section, size, data = _Pointer(), _Int(), ctypes.POINTER(_Int)()
    _call("DMPlexGetConeSection", plex, ctypes.byref(section))
    _call("PetscSectionGetStorageSize", section, ctypes.byref(size))
    _call("DMPlexGetCones", plex, ctypes.byref(data))
    return _copied(data, size.value)


def check_plex(plex: PETSc.DMPlex) -> None:
    """Run PETSc's own checks of an interpolated mesh; a failure raises PETSc.Error. Collective."""
    _call("DMPlexCheck", plex)


def add_to_composite(composite: PETSc.Mat, term: PETSc.Mat) -> None:
    _call("MatCompositeAddMat", composite, term)


def _stratum(label: int, value: int) -> np.ndarray:
    index_set, size, data = _Pointer(), _Int(), ctypes.POINTER(_Int)()
    _call("DMLabelGetStratumSize", _Pointer(label), value, ctypes.byref(size))
    if not size.value:
        return np.zeros(0, PETSc.IntType)
    _call("DMLabelGetStratumIS", _Pointer(label), value, ctypes.byref(index_set))
    _call("ISGetIndices", index_set, ctypes.byref(data))
    points = _copied(data, size.value)
    _call("ISRestoreIndices", index_set, ctypes.byref(data))
    _call("ISDestroy", ctypes.byref(index_set))
    return points


def register_adaptor(name: str, adapt: Callable[[int, Callable[[int], np.ndarray]], PETSc.DM | None]) -> None:
    """Let DMAdaptLabel call `adapt` when -dm_adaptor is `name`.

    `adapt` gets the DM's handle and a function that lists the points with a given label value. It returns the new
    DM, or None on failure: an exception cannot pass through C.
    """

    def callback(dm: int, metric: int, label: int, regions: int, result: Any) -> int:
        adapted = adapt(dm, lambda value: _stratum(label, value))
        if adapted is not None:
            _call("PetscObjectReference", adapted)
            result[0] = adapted.handle
        return 0

    _callbacks.append(_Adaptor(callback))
    _call("DMGenerateRegisterAll")
    _call("DMGenerateRegister", name.encode(), None, None, _callbacks[-1], -1)
