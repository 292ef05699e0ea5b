"""Refines along the coming path of a moving source, so that one mesh and its factors serve many steps.

Sources are known in advance. Their bounds on a cell show how well it resolves them, and the estimator shows what that
is worth at present. Together they say which cells the source will need at any later time. This is only a prediction:
the estimator still judges every step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..expressions import Expression
from ..fem.discretisation import Discretisation
from ..mesh.forest.adaptor import Marks
from ..mesh.forest.bisection import rules
from ..mesh.pair import Facets, MeshPair
from ..mesh.simplices import Simplices
from ..parallel.options import stage
from ..parallel.reductions import total
from ._foresight import Foresight
from .indicators import Estimate

SHARE = 0.1
"""Of the squared tolerance: what the cells of one mesh at a source are to hold."""

GROWTH = 1.0
"""The cells that are added, as a multiple of those that the present needs."""

FREE_UNKNOWNS = {2: 8000, 3: 4000}
"""By dimension: so many may always be added, since on small meshes a step costs much less than a change."""

CELLS_PER_FACET = {2: 5, 3: 6}
"""About what the bisection of a facet adds to the bulk, with the closure."""

COMPACT = 0.2
"""A source is followed if it takes up at most this share of its cells' measure."""

LONGEST_STRIDE, MOST_SAMPLES = 1 / 200, 1000
"""Sources are looked at twice per step, and while they need nothing, after up to this share of the time left."""


@dataclass(frozen=True)
class _Place:
    """The cells on which a source is followed: a mesh's own, or with `facets` those of the bulk's facets."""

    mesh: Simplices
    tags: np.ndarray
    in_bulk: bool
    facets: Facets | None = None

    @classmethod
    def of(cls, pair: MeshPair, source: _Moving) -> _Place:
        name = source.place
        if name in ("bulk", "surface"):
            mesh, tree = (pair.bulk, pair.bulk_tree) if name == "bulk" else (pair.surface, pair.surface_tree)
            return cls(mesh, tree.leaves.tags, name == "bulk")
        facets = pair.trace if name == "trace" else Facets(pair.bulk_tree, source.labels & ~pair.covered)
        return cls(facets.mesh, np.zeros(len(facets.mesh), np.uint8), True, facets)

    def indicators_near(self, cells: np.ndarray, pair: MeshPair, estimate: Estimate) -> float:
        """The sum over these cells, or over all bulk cells that touch the cells behind these facets. Collective."""
        if self.facets is None:
            return total(pair.comm, (estimate.bulk if self.in_bulk else estimate.surface)[cells].sum())
        touched = np.zeros(len(pair.bulk.points), np.int32)
        touched[pair.bulk.cells[self.facets.cells[cells]]] = 1
        pair.bulk.entities(0).sharing.combine(touched, "max")
        return total(pair.comm, estimate.bulk[touched[pair.bulk.cells].any(axis=1)].sum())


class _Moving(NamedTuple):
    """A formula on the cells of a place whose `labels` are flagged."""

    formula: Expression
    labels: np.ndarray
    place: str
    degree: int

    def on(self, place: _Place) -> tuple[Foresight, np.ndarray]:
        cells = np.flatnonzero(self.labels[place.mesh.labels])
        table = rules(place.mesh.dim)
        return Foresight(self.formula.machine, place.mesh, cells, place.tags, table, self.degree), cells


class _Aim(NamedTuple):
    """The `judgement` that all cells of a source together may have, and about how many cells share it."""

    source: _Moving
    judgement: float
    cells: float


def _moving_sources(discretisation: Discretisation) -> Iterator[_Moving]:
    places = {"bulk": ["bulk"], "surface": ["trace", "surface"], "boundary": ["boundary"]}
    for term in discretisation.sources:
        value = term.model.value
        for leader in dict.fromkeys(value.leaders):
            formula = value.coefficients[leader]
            if not isinstance(formula, Expression) or formula.fields or not {"t"} < formula.variables:
                continue
            if formula.separated() is None:
                labels = np.equal(value.leaders, leader)
                yield from (_Moving(formula, labels, place, term.degree) for place in places[term.model.site])


class Outlook:
    """What the moving sources need of a mesh, learnt from an `estimate` at time t. Collective."""

    @stage("Mark")
    def __init__(self, discretisation: Discretisation, estimate: Estimate, t: float, tolerance: float) -> None:
        self._t, pair = t, discretisation.pair
        self._unknowns_per_cell = discretisation.unknowns / pair.bulk.global_count
        aims = (self._aim(source, pair, estimate, tolerance) for source in _moving_sources(discretisation))
        self._aims = [aim for aim in aims if aim is not None]

    def _aim(self, source: _Moving, pair: MeshPair, estimate: Estimate, tolerance: float) -> _Aim | None:
        place = _Place.of(pair, source)
        foresight, cells = source.on(place)
        judgements = foresight.present(self._t)
        judgement, squares = total(pair.comm, [judgements.sum(), judgements @ judgements])
        if not squares > 0:
            return None
        cells = cells[judgements > 1e-3 * squares / judgement]
        if total(pair.comm, place.mesh.volumes[cells].sum()) > COMPACT * place.mesh.measure:
            return None
        if not (error := place.indicators_near(cells, pair, estimate)) > 0:
            return None
        # The prediction is trusted for about one halving of the cells.
        change = float(np.clip(SHARE * tolerance**2 / error, 4.0**-source.degree, 2.0**source.degree))
        return _Aim(source, change * judgement, judgement**2 / squares)

    @stage("Mark")
    def marks(self, pair: MeshPair, step: float, end: float, most_unknowns: float) -> tuple[list[Marks], float] | None:
        """What to add to these meshes, and the time up to which they then serve; or None if no source moves."""
        if not self._aims:
            return None
        cells, dim = pair.bulk.global_count, pair.bulk.dim
        room = max(GROWTH * cells, FREE_UNKNOWNS[dim] / self._unknowns_per_cell)
        room = min(room, 0.8 * most_unknowns / self._unknowns_per_cell - cells)
        if room <= 0:
            return None
        tracks = [_Track(aim, _Place.of(pair, aim.source), room) for aim in self._aims]
        t, served, stride, added = self._t, self._t, step / 2, 0.0
        for _ in range(MOST_SAMPLES):
            before, added = added, sum(track.follow(t) for track in tracks)
            if added > before:
                served, stride = t, step / 2
            elif 2 * stride < LONGEST_STRIDE * (end - self._t):
                stride *= 2
            if added >= room or t >= end:
                break
            t = min(t + stride, end)
        names: dict[bool, list[np.ndarray]] = {True: [Marks().required], False: [Marks().required]}
        for track in tracks:
            names[track.in_bulk].append(track.foresight.new_names())
        return [Marks(required=np.concatenate(names[in_bulk])) for in_bulk in (True, False)], served


class _Track:
    """The bisections that one source calls for in one place, up to about `room` new cells. Collective."""

    def __init__(self, aim: _Aim, place: _Place, room: float) -> None:
        self.foresight, self.in_bulk, self._comm = aim.source.on(place)[0], place.in_bulk, place.mesh.comm
        self._aim, self._threshold = aim.judgement, aim.judgement / aim.cells
        self._cost = 1 if place.facets is None else CELLS_PER_FACET[place.mesh.dim + 1]
        self._room = int(4 * room / self._cost) + 1

    def follow(self, t: float) -> float:
        """Resolve the source at time t too. Gives about how many cells have been added so far."""
        self._threshold = min(2 * self._threshold, self._aim)
        for _ in range(20):
            mine = self.foresight.refine(t, self._threshold, self._room)
            judgement, bisections = total(self._comm, [mine, self.foresight.bisections])
            if judgement <= self._aim or bisections >= self._room:
                break
            self._threshold /= 2
        return self._cost * bisections
