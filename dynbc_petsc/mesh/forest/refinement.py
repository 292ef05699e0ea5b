"""Conforming refinement and coarsening of a distributed forest. The results do not depend on the partition."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...parallel import _names
from ...parallel.errors import SolverError, collective
from ...parallel.neighbours import Neighbours
from ...parallel.reductions import anywhere, total
from . import _keys, _refine
from ._coarsen import Ancestry
from .bisection import rules
from .forest import Forest
from .tree import Tree

NO_CELLS = np.zeros(0, np.int64)
NO_NAMES = np.zeros(0, np.uint64)


@dataclass(frozen=True)
class Marks:
    """Cells to bisect `times` times, and cells that may each lose up to `allowance` bisections; ascending numbers.

    Both amounts are one number for all, or one for each marked cell. Refinement wins over coarsening, and nothing is
    coarsened unless that saves more than the share `least_gain` of the cells. The new mesh has the vertices with the
    `required` names, each of which halves an edge that is there, or that the others make.
    """

    refine: np.ndarray = field(default_factory=lambda: NO_CELLS)
    coarsen: np.ndarray = field(default_factory=lambda: NO_CELLS)
    times: np.ndarray | int = 1
    allowance: np.ndarray | int = 1
    least_gain: float = 0.0
    required: np.ndarray = field(default_factory=lambda: NO_NAMES)


def adapted(tree: Tree, marks: Marks, required: np.ndarray = NO_NAMES) -> Forest | None:
    """The coarsest conforming mesh that obeys the `marks` and has the `required` vertex names; None if that is `tree`.

    The closure runs on the present mesh, and the cells that it bisects are kept from coarsening. So no mesh between
    the two steps needs to be grown.
    """
    comm = tree.mesh.comm
    needed, missing = _find(np.concatenate([required, marks.required]), tree.names)
    refiner = _refined(tree, marks, missing)
    bisected = refiner.bisected()
    coarse = _worthwhile_coarsening(tree, marks, bisected, needed) if anywhere(comm, len(marks.coarsen)) else None
    if coarse is None and not anywhere(comm, bisected.any()):
        return None
    with collective(comm):
        keys = refiner.leaves(tree.leaves.keys if coarse is None else coarse)
    return tree.forest.with_leaves(keys)


def _find(required: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the `names` are `required`, and the required ones that are not among them."""
    if not len(required):
        return np.zeros(len(names), bool), required
    places, needed = _names.find(required, names), np.zeros(len(names) + 1, bool)
    needed[places] = True
    return needed[:-1], required[places < 0]


def _refined(tree: Tree, marks: Marks, missing: np.ndarray) -> _refine.Refiner:
    mesh, sharing = tree.mesh, tree.mesh.entities(0).sharing
    shared = sharing.shared.view(np.uint8)
    with collective(mesh.comm):
        refiner = _refine.Refiner(mesh.cells, tree.leaves.tags, tree.leaves.keys, mesh.names, shared, rules(mesh.dim))
        refiner.split(marks.refine.astype(np.int64), np.full(len(marks.refine), marks.times, np.int64))
        if len(missing):
            refiner.require(missing)
        news = refiner.close()
    if mesh.comm.size > 1 and mesh.dim > 1:
        neighbours = None
        while anywhere(mesh.comm, len(news)):
            neighbours = neighbours or Neighbours(sharing)
            news = neighbours.exchange(news)
            with collective(mesh.comm):
                refiner.announce(news)
                news = refiner.close()
    if anywhere(mesh.comm, refiner.too_deep):
        raise SolverError(f"a cell has been bisected {_keys.MAX_LEVEL} times, which is the limit")
    return refiner


def _worthwhile_coarsening(tree: Tree, marks: Marks, staying: np.ndarray, needed: np.ndarray) -> np.ndarray | None:
    """Tetrahedra can depend on each other in a circle, which only merging up to three generations at once undoes."""
    allowance = np.zeros(len(tree.mesh), np.uint8)
    ancestry = Ancestry(tree.leaves.keys, tree.mesh.cells, tree.parents, tree.forest.roots.tags, rules(tree.mesh.dim))
    for least in (0, 2, 3) if tree.mesh.dim == 3 and isinstance(marks.allowance, int) else (0,):
        allowance[marks.coarsen] = np.maximum(marks.allowance, least)
        allowance[staying] = 0
        keys = _coarsened(tree, ancestry, allowance, needed.astype(np.int32))
        if total(tree.mesh.comm, len(keys)) < (1 - marks.least_gain) * tree.mesh.global_count:
            return keys
    return None


def _coarsened(tree: Tree, ancestry: Ancestry, allowance: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The keys of the coarsest conforming mesh with the vertices to `keep`, and no `allowance` exceeded."""
    ancestry.require(keep, allowance)
    while True:
        tree.sharing.combine(keep, "max")
        if not anywhere(tree.mesh.comm, ancestry.close(keep)):
            return ancestry.leaves(keep)
