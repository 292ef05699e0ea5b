"""Refines along the coming path of a moving source, so that one mesh and its factors serve many steps.

Sources are known in advance. Their bounds on a cell show how well it resolves them, and the estimator shows what that
is worth at present, and how fast the cells may grow with the distance from the source. Together they say which cells
the source will need at any later time. This is only a prediction: the estimator still judges the steps.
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
from ..parallel.reductions import smallest, total
from ._foresight import GradedSketch, SourceSketch
from .indicators import Estimate

SHARE = 0.3
"""Of the squared tolerance: what the cells of one mesh at a source are to hold."""

AIM, LENIENCE = 0.6, 3.5
"""The cells around a source are graded for this share of the tolerance, and bisected at this times their volume."""

GROWTH = {2: 1.0, 3: 0.6}
"""By dimension: the cells that are added, as a multiple of those that the present needs."""

FREE_UNKNOWNS = {2: 8000, 3: 4000}
"""By dimension: so many may always be added, since on small meshes a step costs much less than a change."""

CELLS_PER_FACET, CELLS_PER_CELL = 5.0, 1.5
"""About what the bisection of a facet and of a cell adds to the bulk, with the closure."""

COMPACT = 0.2
"""A source is followed if it takes up at most this share of its mesh."""

LONGEST_STRIDE, MOST_SAMPLES = 1 / 200, 1000
"""Sources are looked at twice per step, and while they need nothing, after up to this share of the time left."""

MOST_CORE_POINTS = 24
_SHELLS = 1.03 * 1.5 ** np.arange(10)  # In units of the cells at the source.


@dataclass(frozen=True)
class _Place:
    """The cells on which a source is followed: a mesh's own, or with `facets` those of the bulk's facets."""

    mesh: Simplices
    tags: np.ndarray
    in_bulk: bool
    facets: Facets | None = None

    def indicators_at(self, cells: np.ndarray, pair: MeshPair, estimate: Estimate) -> float:
        """The sum over these cells, or over all bulk cells that touch these facets. Collective."""
        if self.facets is None:
            return total(pair.comm, (estimate.bulk if self.in_bulk else estimate.surface)[cells].sum())
        touched = np.zeros(len(pair.bulk.points), np.int32)
        touched[pair.bulk.cells[self.facets.cells[cells]]] = 1
        pair.bulk.entities(0).sharing.combine(touched, "max")
        return total(pair.comm, estimate.bulk[touched[pair.bulk.cells].any(axis=1)].sum())


class _Moving(NamedTuple):
    """A formula on the cells with the flagged `labels`, `where` "bulk", "surface", "trace" or "boundary" is."""

    formula: Expression
    labels: np.ndarray
    where: str
    degree: int

    def place(self, pair: MeshPair) -> _Place:
        if self.where == "bulk":
            return _Place(pair.bulk, pair.bulk_tree.leaves.tags, in_bulk=True)
        if self.where == "surface":
            return _Place(pair.surface, pair.surface_tree.leaves.tags, in_bulk=False)
        facets = pair.trace if self.where == "trace" else Facets(pair.bulk_tree, self.labels & ~pair.covered)
        return _Place(facets.mesh, np.zeros(len(facets.mesh), np.uint8), in_bulk=True, facets=facets)

    def cells(self, place: _Place) -> np.ndarray:
        return np.flatnonzero(self.labels[place.mesh.labels])

    def sketch(self, place: _Place, room: int) -> SourceSketch:
        mesh, cells = place.mesh, self.cells(place)
        return SourceSketch(self.formula.machine, self.degree, mesh, cells, place.tags, rules(mesh.dim), room)


def _moving_sources(discretisation: Discretisation) -> Iterator[_Moving]:
    places = {"bulk": ["bulk"], "surface": ["trace", "surface"], "boundary": ["boundary"]}
    for term in discretisation.sources:
        value, _ = term.model.value.data_and_rest or (term.model.value, None)
        for leader in dict.fromkeys(value.leaders):
            formula = value.coefficients[leader]
            if not isinstance(formula, Expression) or formula.fields or not {"t"} < formula.variables:
                continue
            if not formula.terms:
                labels = np.equal(value.leaders, leader)
                yield from (_Moving(formula, labels, where, term.degree) for where in places[term.model.site])


class _Track:
    """The bisections that one source calls for in one place, up to about `room` new cells. Collective.

    The defects of its cells may add up to `aim`, which about `sharers` of them share.
    """

    def __init__(self, source: _Moving, pair: MeshPair, aim: float, sharers: float, room: float) -> None:
        place = source.place(pair)
        self.in_bulk, self._pair, self._aim, self._threshold = place.in_bulk, pair, aim, aim / sharers
        self._cost, self._room = CELLS_PER_CELL if place.facets is None else CELLS_PER_FACET, int(2 * room) + 1
        self._at_source = source.sketch(place, self._room)
        self._around: GradedSketch | None = None

    def grade(self, radii: np.ndarray, volumes: np.ndarray) -> None:
        """From now on, also give the bulk's cells at most these `volumes` within these `radii` of the source."""
        mesh, tags = self._pair.bulk, self._pair.bulk_tree.leaves.tags
        cells = np.arange(len(mesh))
        self._around = GradedSketch(radii, volumes, mesh, cells, tags, rules(mesh.dim), self._room)

    def follow(self, t: float) -> float:
        """Resolve the source at time t too. Gives about how many cells have been added so far."""
        sketch, comm = self._at_source, self._pair.comm
        self._threshold = min(2 * self._threshold, self._aim)
        for _ in range(20):
            mine = sketch.refine(t, self._threshold)
            defects, bisections = total(comm, [mine, sketch.bisections])
            if defects <= self._aim or bisections >= self._room:
                break
            self._threshold /= 2
        if self._around is None:
            return self._cost * bisections
        self._around.refine(self.core())
        return max(self._cost * bisections, CELLS_PER_CELL * total(comm, self._around.bisections))

    def new_names(self) -> list[np.ndarray]:
        return [sketch.new_names() for sketch in (self._at_source, self._around) if sketch is not None]

    def core(self) -> np.ndarray:
        """Some points, the same on all ranks, at which the source last had at least half its height."""
        comm, support = self._pair.comm, self._at_source.support()
        if comm.size > 1:
            support = np.vstack(comm.allgather(support))
        points = support[support[:, 3] >= 0.49 * support[:, 3].max(initial=0), :3]
        return points[np.lexsort(points.T)[:: len(points) // MOST_CORE_POINTS + 1]]


class Outlook:
    """What the moving sources need of a mesh, learnt from an `estimate` at time t. Collective."""

    def __init__(self, discretisation: Discretisation, estimate: Estimate, t: float, tolerance: float) -> None:
        self._discretisation, self._estimate, self._t, self._tolerance = discretisation, estimate, t, tolerance

    @stage("Mark")
    def marks(self, pair: MeshPair, step: float, end: float, most_unknowns: float) -> tuple[list[Marks], float] | None:
        """What to add to these meshes, and the time up to which they then serve; or None if no source moves."""
        present, cells = self._discretisation, pair.bulk.global_count
        per_unknown = present.pair.bulk.global_count / present.unknowns
        room = max(GROWTH[pair.bulk.dim] * cells, per_unknown * FREE_UNKNOWNS[pair.bulk.dim])
        room = min(room, 0.8 * per_unknown * most_unknowns - cells)
        if room <= 0:
            return None
        tracks = [track for source in _moving_sources(present) if (track := self._track(source, pair, room))]
        if not tracks:
            return None
        t, served, stride, added = self._t, self._t, step / 2, 0.0
        for _ in range(MOST_SAMPLES):
            counts = {in_bulk: 0.0 for in_bulk in (True, False)}
            for track in tracks:
                counts[track.in_bulk] += track.follow(t)
            before, added = added, max(counts.values())
            if added > before:
                served, stride = t, step / 2
            elif 2 * stride < LONGEST_STRIDE * (end - self._t):
                stride *= 2
            if added >= room or t >= end:
                break
            t = min(t + stride, end)
        names = {in_bulk: [Marks().required] for in_bulk in (True, False)}
        for track in tracks:
            names[track.in_bulk] += track.new_names()
        return [Marks(required=np.concatenate(names[in_bulk])) for in_bulk in (True, False)], served

    def _track(self, source: _Moving, target: MeshPair, room: float) -> _Track | None:
        pair = self._discretisation.pair
        place = source.place(pair)
        defects = source.sketch(place, 0).present_defects(self._t)
        defect, squares = total(pair.comm, [defects.sum(), defects @ defects])
        if not squares > 0:
            return None
        cells = source.cells(place)[defects > 1e-3 * squares / defect]
        if total(pair.comm, place.mesh.volumes[cells].sum()) > COMPACT * place.mesh.measure:
            return None
        if not (error := place.indicators_at(cells, pair, self._estimate)) > 0:
            return None
        # The prediction is trusted for about one halving of the cells.
        change = float(np.clip(SHARE * self._tolerance**2 / error, 4.0**-source.degree, 2.0**source.degree))
        track = _Track(source, target, change * defect, defect**2 / squares, room)
        if place.in_bulk:
            track.follow(self._t)
            if len(core := track.core()):
                track.grade(*self._grading(core))
        return track

    def _grading(self, core: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shells around the `core`, and the mean volume in each of the cells of a mesh with equal indicators."""
        mesh, indicators = self._discretisation.pair.bulk, self._estimate.bulk
        rate = 2 * self._discretisation.model.highest_degree(in_bulk=True) / mesh.dim
        densities = (indicators / (AIM * self._tolerance) ** 2) ** (1 / (1 + rate))
        wanted_cells = densities * total(mesh.comm, densities.sum()) ** (1 / rate)
        centres, distances = mesh.points[mesh.cells].mean(axis=1), np.full(len(mesh), np.inf)
        for point in core[:, : mesh.dim]:
            np.minimum(distances, np.linalg.norm(centres - point, axis=1), out=distances)
        radii = _SHELLS * smallest(mesh.comm, np.maximum(distances, mesh.sizes).min(initial=np.inf))
        shells = np.searchsorted(radii, distances)
        sums = [np.bincount(shells, each, len(radii) + 1)[:-1].astype(float) for each in (mesh.volumes, wanted_cells)]
        volumes, counts = total(mesh.comm, sums)
        known = counts > 0
        return radii[known], np.maximum.accumulate(LENIENCE * volumes[known] / counts[known])
