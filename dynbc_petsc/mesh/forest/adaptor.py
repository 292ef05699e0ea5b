"""Newest-vertex bisection as an adaptor for PETSc's DMAdaptLabel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from weakref import WeakValueDictionary

import numpy as np
from petsc4py import PETSc

from ...parallel import capi
from ...parallel.errors import InputError
from ...parallel.options import default_options, option
from ...parallel.reductions import anywhere, total
from ..plex import COARSEN, REFINE, make_plex, set_label
from . import _keys
from .forest import Forest
from .refinement import NO_NAMES, coarsened, refined
from .stock_refiner import refined_by_petsc
from .tree import Tree

NAME = "bisection"
NO_CELLS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Marks:
    """Cells to bisect `times` times, and cells that may each lose up to `allowance` bisections; ascending numbers.

    Nothing is coarsened unless that saves more than the share `least_gain` of the cells.
    """

    refine: np.ndarray = field(default_factory=lambda: NO_CELLS)
    coarsen: np.ndarray = field(default_factory=lambda: NO_CELLS)
    times: int = 1
    allowance: np.ndarray | int = 1
    least_gain: float = 0.0


class AdaptiveMesh:
    """A DMPlex and the bisection trees behind it. `prefix` is its options prefix."""

    _by_handle: WeakValueDictionary[int, AdaptiveMesh] = WeakValueDictionary()

    def __init__(self, tree: Tree, prefix: str) -> None:
        _register()
        self.tree, self.prefix = tree, prefix
        self.plex = make_plex(tree.mesh, prefix)
        self._by_handle[self.plex.handle] = self
        self._amounts: tuple[Marks, np.ndarray] = Marks(), NO_NAMES
        self._outcome: AdaptiveMesh | BaseException | None = None

    def adapted(self, marks: Marks, required: np.ndarray = NO_NAMES) -> AdaptiveMesh:
        """The mesh that DMAdaptLabel makes, balanced; this one itself if nothing changes. Collective.

        The new mesh has the vertices with the `required` names.
        """
        adaptor = option(f"{self.prefix}dm_adaptor")
        if adaptor == "cellrefiner":
            forest = refined_by_petsc(self.tree, self.prefix, marks.refine, marks.times)
            return self if forest is None else AdaptiveMesh(Tree(forest.balanced(), self.tree.curves), self.prefix)
        set_label(self.plex, "adapt", {REFINE: marks.refine, COARSEN: marks.coarsen})
        self._amounts = marks, required
        with default_options({f"{self.prefix}dm_adaptor": NAME}):
            self.plex.adaptLabel("adapt")
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, BaseException):
            raise outcome
        assert outcome is not None
        return outcome

    def _bisect(self, refine: np.ndarray, coarsen: np.ndarray) -> AdaptiveMesh:
        tree, (marks, required), comm = self.tree, self._amounts, self.tree.mesh.comm
        if anywhere(comm, len(coarsen)):
            forest = _coarsened(tree, coarsen, marks, required)
            if forest is not tree.forest:
                if not anywhere(comm, len(refine) or not np.isin(required, tree.names).all()):
                    return AdaptiveMesh(Tree(forest.balanced(), tree.curves), self.prefix)
                # Cells marked for refinement had no allowance, so they are still leaves, on the same rank.
                refine = _keys.overlap(tree.leaves.keys[refine], forest.keys)[1]
                tree = Tree(forest, tree.curves)
        forest = refined(tree, refine, marks.times, required)
        if tree is self.tree and not anywhere(comm, len(forest.keys) != len(tree.mesh)):
            return self
        return AdaptiveMesh(Tree(forest.balanced(), tree.curves), self.prefix)


def _coarsened(tree: Tree, cells: np.ndarray, marks: Marks, required: np.ndarray) -> Forest:
    """Tetrahedra can depend on each other in a circle, which only merging up to three generations at once undoes."""
    allowance = np.zeros(len(tree.mesh), np.uint8)
    for least in (0, 2, 3) if tree.mesh.dim == 3 and isinstance(marks.allowance, int) else (0,):
        allowance[cells] = np.maximum(marks.allowance, least)
        forest = coarsened(tree, allowance, required)
        if total(tree.mesh.comm, len(forest.keys)) < (1 - marks.least_gain) * tree.mesh.global_count:
            return forest
    return tree.forest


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
    """Whether the options choose PETSc's own refiner for the bulk. Refuses adaptors that cannot serve."""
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
