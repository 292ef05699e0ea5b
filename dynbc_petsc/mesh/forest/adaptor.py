"""Newest-vertex bisection as an adaptor for PETSc's DMAdaptLabel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from petsc4py import PETSc

from ...parallel import capi
from ...parallel.errors import InputError
from ...parallel.options import default_options, option
from ..plex.building import COARSEN, REFINE, Sets, make_plex, set_label, vertex_sharing
from ..plex.options import refuse_unsupported_options
from .forest import Forest
from .refinement import NO_NAMES, Marks, adapted
from .stock_refiner import refined_by_petsc
from .tree import Tree

NAME = "bisection"
MakeRoom = Callable[[], object]


class _Request(NamedTuple):
    """What a DMLabel cannot say."""

    marks: Marks
    required: np.ndarray
    make_room: MakeRoom | None


class AdaptiveMesh:
    """A DMPlex and the bisection trees behind it. `prefix` is its options prefix.

    The tree's mesh shares its coordinates with the DMPlex, and exchanges ghosts as its point star forest says.
    """

    _by_handle: WeakValueDictionary[int, AdaptiveMesh] = WeakValueDictionary()

    def __init__(self, tree: Tree, prefix: str, cell_sets: Sets | None = None) -> None:
        _register()
        self.tree, self.prefix, self.cell_sets = tree, prefix, cell_sets
        self._plex: PETSc.DMPlex | None = None
        plex, self.is_superseded = self.plex, False
        if tree.mesh.comm.size > 1:
            tree.mesh.share_vertices(vertex_sharing(plex, tree.mesh))
        self._request: _Request | None = None
        self._outcome: AdaptiveMesh | BaseException | None = None

    @property
    def plex(self) -> PETSc.DMPlex:
        """Collective after `forget`."""
        if self._plex is None:
            self._plex = make_plex(self.tree.mesh, self.prefix, self.cell_sets)
            self._by_handle[self._plex.handle] = self
        return self._plex

    def forget(self) -> None:
        """Free the DMPlex and all that is derived from the cells; it is made again when asked for. Collective."""
        self.tree.mesh.forget()
        if self._plex is not None:
            del self._by_handle[self._plex.handle]
            self._plex.destroy()
        self._plex = None

    def adapted(self, marks: Marks, required: np.ndarray = NO_NAMES, make_room: MakeRoom | None = None) -> AdaptiveMesh:
        """The mesh that DMAdaptLabel makes, balanced; this one itself if nothing changes. Collective.

        The new mesh has the vertices with the `required` names. With `make_room`, this one is done with: before the new
        one is grown, that is called, and what is derived from the cells here is freed.
        """
        adaptor = option(f"{self.prefix}dm_adaptor")
        if adaptor == "cellrefiner":
            forest = refined_by_petsc(self.tree, self.prefix, marks.refine, marks.times)
            return self._with(forest, make_room)
        set_label(self.plex, "adapt", {REFINE: marks.refine, COARSEN: marks.coarsen})
        self._request = _Request(marks, required, make_room)
        with default_options({f"{self.prefix}dm_adaptor": NAME}):
            self.plex.adaptLabel("adapt")
        outcome, self._outcome, self._request = self._outcome, None, None
        if isinstance(outcome, BaseException):
            raise outcome
        assert outcome is not None
        return outcome

    def _bisect(self, refine: np.ndarray, coarsen: np.ndarray) -> AdaptiveMesh:
        marks, required, make_room = self._request or _Request(Marks(), NO_NAMES, None)
        forest = adapted(self.tree, replace(marks, refine=refine, coarsen=coarsen), required)
        return self._with(forest, make_room)

    def _with(self, forest: Forest | None, make_room: MakeRoom | None) -> AdaptiveMesh:
        if forest is None:
            return self
        self.is_superseded = True
        if make_room is not None:
            self.tree.mesh.forget()
            make_room()
        return AdaptiveMesh(Tree(forest.balanced(), self.tree.curves), self.prefix, self.cell_sets)


def _adapt(handle: int, stratum: Callable[[int], np.ndarray]) -> PETSc.DM | None:
    mesh = AdaptiveMesh._by_handle.get(handle)
    if mesh is None:
        return None
    try:
        mesh._outcome = mesh._bisect(stratum(REFINE), stratum(COARSEN))
    except BaseException as error:  # It is raised again once DMAdaptLabel has returned.
        mesh._outcome = error
        return None
    # DMAdaptLabel copies from the old DM to the new one, so they must be two objects.
    return mesh.plex.clone() if mesh._outcome is mesh else mesh._outcome.plex


@cache
def _register() -> None:
    capi.register_adaptor(NAME, _adapt)


def uses_stock_refiner(dim: int, curved: bool = False) -> bool:
    """Whether the options choose PETSc's own refiner for the bulk. Refuses options that cannot serve."""
    refuse_unsupported_options()
    if (surface := option("surface_dm_adaptor")) not in (None, NAME):
        raise InputError(
            f"-surface_dm_adaptor {surface} cannot keep the surface nested in the bulk's trace; only '{NAME}' can"
        )
    bulk = option("bulk_dm_adaptor")
    if bulk not in (None, NAME, "cellrefiner"):
        raise InputError(f"-bulk_dm_adaptor {bulk} is not supported; choose '{NAME}' or 'cellrefiner'")
    if bulk == "cellrefiner" and dim == 3:
        raise InputError(
            "-bulk_dm_adaptor cellrefiner cannot serve in 3D, because it splits faces otherwise than the "
            f"surface mesh does; leave it out or choose '{NAME}'"
        )
    if bulk == "cellrefiner" and curved:
        raise InputError(
            "-bulk_dm_adaptor cellrefiner cannot serve with curved shapes, because it forgets the first mesh's cells, "
            f"which carry the curvature; leave it out or choose '{NAME}'"
        )
    return bulk == "cellrefiner"
