"""Multigrid levels that outlast their meshes.

Refinement only adds vertices. So the functions of a coarse level stay in the finest space, and their matrix stays as
it was. A refined mesh then needs only a new interpolation from the first coarse level, until the gap is too wide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..fem.discretisation import Discretisation
from ..mesh.forest.tree import Tree
from ..parallel import _names
from ..parallel.reductions import anywhere
from . import _galerkin
from .hierarchy import Hierarchy, Level, tree_of
from .interpolation import Means
from .numbering import Numbering

GROWTH, DEEPEST = 2.0, 3
"""Levels serve until the unknowns have grown by this factor, or some vertex is more generations away than this."""
SET_UP = 2
"""New levels cost about as much as so many iterations."""

Levels = tuple[list[PETSc.Mat], list[PETSc.Mat]]
"""The interpolations and the coarse matrices, from fine to coarse."""


class _Kept(NamedTuple):
    """By field, the `first` coarse level has the vertices with these `names`."""

    unknowns: int
    cuts: list[list[int]]
    names: list[np.ndarray]
    first: Level
    lower: Levels


def _trees(discretisation: Discretisation) -> list[Tree]:
    return [tree_of(equation, discretisation.pair) for equation in discretisation.equations]


def _cuts(discretisation: Discretisation) -> list[list[int]]:
    """Where this rank's runs of leaves start."""
    level_bits = np.array([0, 7], np.uint64)
    return [(tree.leaves.keys[:1] >> level_bits).ravel().tolist() for tree in _trees(discretisation)]


class LastingLevels:
    """For the one cycle of a linear problem with P1, on meshes that are only ever refined. Methods are collective."""

    def __init__(self) -> None:
        self._kept: _Kept | None = None
        self._first_iterations: int | None = None
        self._pays = True

    def keep(self, discretisation: Discretisation, hierarchy: Hierarchy, levels: Levels) -> None:
        first, (interpolations, operators) = hierarchy.levels[0], levels
        if first.pairs is not None and self._pays:
            by_field = zip(_trees(discretisation), first.pairs, strict=True)
            names = [tree.names[pairs[:, 0] == pairs[:, 1]] for tree, pairs in by_field]
            lower, cuts = (interpolations[1:], operators), _cuts(discretisation)
            self._kept = _Kept(discretisation.unknowns, cuts, names, first, lower)
            self._first_iterations = None

    def count(self, iterations: int) -> None:
        """Levels are given up once a solve takes more `iterations` than their first did, and for good if many more."""
        if self._first_iterations is None:
            self._first_iterations = iterations
        elif iterations > self._first_iterations and self._kept is not None:
            self._kept, self._pays = None, iterations - self._first_iterations <= SET_UP

    def reused(
        self, discretisation: Discretisation, fields: Numbering, scale: np.ndarray, owner: object
    ) -> Levels | None:
        """The kept levels for these `fields`, if they still serve; see `Hierarchy.interpolations`."""
        kept, self._kept = self._kept, None
        if kept is None or discretisation.unknowns > GROWTH * kept.unknowns:
            return None
        if anywhere(fields.comm, _cuts(discretisation) != kept.cuts):  # A rank knows only its own coarse vertices.
            return None
        pairs, between = [], []
        for tree, names in zip(_trees(discretisation), kept.names, strict=True):
            if found := _galerkin.descend(tree.parents, _names.find(tree.names, names), len(names), DEEPEST):
                pairs.append(found[0][: len(tree.mesh.points)])
                between.append(found[1])
        if anywhere(fields.comm, len(pairs) < len(kept.names)):
            return None
        self._kept, (interpolations, operators) = kept, kept.lower
        top = Means(fields, pairs, kept.first.numbering, kept.first.index, scale, between).as_petsc(owner)
        return [top, *interpolations], operators
