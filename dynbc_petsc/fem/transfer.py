"""Carries cellwise polynomials between meshes of one forest, whatever their partitions, by exact integrals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..mesh.forest import _keys
from ..mesh.forest.bisection import rules
from ..mesh.forest.forest import Leaves, Rerooting, levels
from ..mesh.pair import MeshPair
from ..parallel.options import stage
from ..parallel.star import scatter
from . import polynomials
from .cellwise import Projection, mean_squares
from .discretisation import Discretisation, State
from .model import FieldModel


class Overlap:
    """Pairs the cells of `target` with the cells of `source` that they meet, which come to their rank. Collective."""

    def __init__(self, source: Leaves, target: Leaves) -> None:
        self._rerootings: list[tuple[Overlap, Rerooting]] = []
        while source.lineage is not target.lineage:
            rerooting = source.lineage.successor
            assert rerooting is not None, "the target does not descend from the source"
            self._rerootings.append((Overlap(source, rerooting.source), rerooting))
            source = rerooting.target
        self.target = target
        self._send = target.route_from(source.keys).send
        self._keys, self._tags = self._send(source.keys), self._send(source.tags)
        self._old, self._new = _keys.overlap(self._keys, target.keys)

    def _tables(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        dim = self.target.dim
        return polynomials.halves(dim, polynomials.degree_of(dim, width)), rules(dim).child_tags

    def _arrive(self, cellwise: np.ndarray) -> np.ndarray:
        for overlap, rerooting in self._rerootings:
            cellwise = _restricted(overlap.polynomial(cellwise)[rerooting.parents], rerooting.corners)
        return self._send(cellwise)

    def _project(self, old: np.ndarray) -> np.ndarray:
        new = np.zeros((len(self.target.keys), old.shape[1]))
        _keys.carry(
            old[:, None],
            self._keys,
            self._tags,
            self._old,
            new[:, None],
            self.target.keys,
            self.target.tags,
            self._new,
            *self._tables(old.shape[1]),
        )
        return new

    def polynomial(self, cellwise: np.ndarray) -> np.ndarray:
        """The L² projection on each new cell: the same function wherever the mesh was not coarsened."""
        return self._project(self._arrive(cellwise))

    def projection(self, cellwise: np.ndarray) -> Projection:
        """`polynomial`, with what it leaves out."""
        old = self._arrive(cellwise)
        new = self._project(old)
        depths = levels(self._keys)[self._old] - levels(self.target.keys)[self._new]
        fine, coarse = self._old[depths > 0], self._new[depths > 0]
        lost = -old[fine]
        _keys.carry(
            new[:, None],
            self.target.keys,
            self.target.tags,
            coarse,
            lost[:, None],
            self._keys[fine],
            self._tags[fine],
            np.arange(len(fine), dtype=np.int32),
            *self._tables(old.shape[1]),
        )
        return Projection(new, scatter(np.zeros(len(new)), coarse, mean_squares(lost) * 0.5 ** depths[depths > 0]))

    def merged(self) -> np.ndarray:
        """Which new cells hold several old ones."""
        return np.bincount(self._new, minlength=len(self.target.keys)) > 1


def _restricted(cellwise: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Each row's polynomial on the simplex with its barycentric `corners`, of which few are distinct."""
    degree = polynomials.degree_of(corners.shape[1] - 1, cellwise.shape[1])
    distinct, kinds = np.unique(corners.reshape(-1, corners.shape[1] ** 2), axis=0, return_inverse=True)
    for kind, simplex in enumerate(distinct):
        rows = kinds.ravel() == kind
        cellwise[rows] = cellwise[rows] @ polynomials.restriction(degree, simplex.reshape(corners.shape[1:]))
    return cellwise


class Overlaps:
    """Those of the bulk and of the surface. Collective."""

    def __init__(self, bulk: Leaves, surface: Leaves, target: MeshPair) -> None:
        self.bulk = Overlap(bulk, target.bulk_tree.leaves)
        self.surface = Overlap(surface, target.surface_tree.leaves)

    def of(self, field: FieldModel) -> Overlap:
        return self.bulk if field.in_bulk else self.surface


@dataclass(frozen=True)
class CellwiseState:
    """A state as polynomials on the leaves, so that its discretisation can be freed before the next one is built.

    Each field is on the leaves of its own mesh, and each tie's multiplier on the surface's.
    """

    bulk: Leaves
    surface: Leaves
    fields: list[np.ndarray]
    multipliers: list[np.ndarray]

    @classmethod
    def of(cls, state: State) -> CellwiseState:
        pair, ties = state.discretisation.pair, state.discretisation.ties
        multipliers = [tie.on_surface(state.multiplier) for tie in ties]
        return cls(pair.bulk_tree.leaves, pair.surface_tree.leaves, state.cellwise(), multipliers)

    def overlaps(self, target: Discretisation) -> Overlaps:
        return Overlaps(self.bulk, self.surface, target.pair)

    def multiplier_on(self, target: Discretisation, overlaps: Overlaps) -> np.ndarray:
        parts = [
            tie.from_surface(overlaps.surface.polynomial(old))
            for tie, old in zip(target.ties, self.multipliers, strict=True)
        ]
        return np.concatenate([np.zeros(0), *parts])

    @stage("Transfer")
    def onto(self, target: Discretisation) -> State:
        """Nearly the same state on other meshes or in other spaces, as a first guess. Collective."""
        overlaps = self.overlaps(target)
        values = [
            equation.space.interpolate(overlaps.of(equation.model).polynomial(old))
            for equation, old in zip(target.equations, self.fields, strict=True)
        ]
        return State(target, np.concatenate(values), self.multiplier_on(target, overlaps))

    def in_spaces(self, target: Discretisation) -> State:
        """The same as `onto`, for a target that has these very cells. Collective."""
        values = [each.space.interpolate(old) for each, old in zip(target.equations, self.fields, strict=True)]
        multipliers = [tie.from_surface(old) for tie, old in zip(target.ties, self.multipliers, strict=True)]
        return State(target, np.concatenate(values), np.concatenate([np.zeros(0), *multipliers]))
