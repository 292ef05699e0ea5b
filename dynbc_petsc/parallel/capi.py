"""The calls into PETSc's C interface that petsc4py lacks."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from . import _sections

_library = ctypes.CDLL(PETSc.__file__)
_Int = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Pointer = ctypes.c_void_p
_Adaptor = ctypes.CFUNCTYPE(ctypes.c_int, _Pointer, _Pointer, _Pointer, _Pointer, ctypes.POINTER(_Pointer))
_callbacks: list[Any] = []  # PETSc keeps bare pointers to these.


def _converted(argument: Any) -> Any:
    if isinstance(argument, PETSc.Object):
        return _Pointer(argument.handle)
    if isinstance(argument, np.ndarray):
        return _Pointer(argument.ctypes.data)
    return _Int(argument) if isinstance(argument, int) else argument


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(_library, name)(*map(_converted, arguments)):
        raise PETSc.Error(code)


def _copied(integers: Any, count: int) -> np.ndarray:
    """Not numpy.ctypeslib.as_array, which keeps a new type for every length."""
    copy = np.empty(count, PETSc.IntType)
    ctypes.memmove(copy.ctypes.data, integers, copy.nbytes)
    return copy


def _cone_storage(plex: PETSc.DMPlex) -> tuple[ctypes.c_void_p, ctypes.c_void_p]:
    """The section of the cones, and their array."""
    section, data = _Pointer(), _Pointer()
    _call("DMPlexGetConeSection", plex, ctypes.byref(section))
    _call("DMPlexGetCones", plex, ctypes.byref(data))
    return section, data


def _set_dofs(section: int, points: tuple[int, int], dofs: int, of_field: bool = False) -> None:
    setter = _library.PetscSectionSetFieldDof if of_field else _library.PetscSectionSetDof
    address = ctypes.cast(setter, _Pointer).value or 0
    if code := _sections.set_dofs(address, section, *points, dofs, of_field, ctypes.sizeof(_Int) == 8):
        raise PETSc.Error(code)


def set_uniform_dofs(section: PETSc.Section, dofs: int) -> None:
    """Give each point of a section with one field the same number of dofs, and set the section up."""
    for of_field in False, True:
        _set_dofs(section.handle, section.getChart(), dofs, of_field)
    section.setUp()


def set_cones(plex: PETSc.DMPlex, cell_cones: np.ndarray) -> None:
    """Set up a DMPlex that has only its chart, with these cones for its first points."""
    cell_cones = np.ascontiguousarray(cell_cones, PETSc.IntType)
    _set_dofs(_cone_storage(plex)[0].value or 0, (0, len(cell_cones)), cell_cones.shape[1])
    plex.setUp()
    ctypes.memmove(_cone_storage(plex)[1], cell_cones.ctypes.data, cell_cones.nbytes)


def cones(plex: PETSc.DMPlex, start: int = 0, stop: int | None = None) -> np.ndarray:
    """The cones of the points from `start` up to `stop`, by default of all, one after the other."""
    section, data = _cone_storage(plex)

    def offset(point: int | None) -> int:
        result = _Int()
        if point is None or point >= plex.getChart()[1]:
            _call("PetscSectionGetStorageSize", section, ctypes.byref(result))
        else:
            _call("PetscSectionGetOffset", section, point, ctypes.byref(result))
        return result.value

    return _copied((data.value or 0) + offset(start) * ctypes.sizeof(_Int), offset(stop) - offset(start))


def ghost_points(plex: PETSc.DMPlex) -> tuple[np.ndarray, np.ndarray] | None:
    """The points that other ranks own, and for each the rank and the point there. None if the DMPlex does not say."""
    forest, roots = plex.getPointSF(), _Int()
    _call("PetscSFGetGraph", forest, ctypes.byref(roots), None, None, None)
    if roots.value < 0:
        return None
    _, ghosts, owners = forest.getGraph()
    return ghosts, owners.reshape(-1, 2)


def is_periodic(dm: PETSc.DM) -> bool:
    lengths, localized = _Pointer(), ctypes.c_int(0)
    _call("DMGetPeriodicity", dm, None, None, ctypes.byref(lengths))
    _call("DMGetCoordinatesLocalizedLocal", dm, ctypes.byref(localized))
    return bool(lengths.value or localized.value)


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
