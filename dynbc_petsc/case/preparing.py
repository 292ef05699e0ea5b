"""Checks a problem against its mesh before anything is solved or written."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..fem.discretisation import Discretisation
from ..fem.model import require_unique_solution
from ..fem.past import Initial
from ..fem.probes import Probes
from ..fem.projection import Piecewise
from ..fem.snapshot import identity
from ..fem.stability import require_stable
from ..fem.start import Start
from ..mesh.forest.adaptor import uses_stock_refiner
from ..mesh.forest.roots import LabelledGroup
from ..parallel.errors import InputError, SolverError
from ..parallel.reductions import largest
from ..parallel.star import scatter
from ..problem import Problem


class Prepared:
    """The problem's `model` and first discretisation, with `notes` for the user. Collective."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm) -> None:
        start = Start.of(problem, comm)
        self.model, self.notes, self.coarsen = start.model, list(start.notes), problem.adapt.coarsen
        self.identity = identity(problem, self.model, start.fingerprint)
        require_stable(problem.elements, self.model)
        stock_refiner = uses_stock_refiner(self.model.labelling.dim, bool(self.model.curves))
        if stock_refiner and problem.time and self.coarsen == "both":
            self.coarsen = "surface"
            self.notes.append("-bulk_dm_adaptor cellrefiner cannot coarsen, so only the surface is coarsened.")
        self._on: Discretisation | None = Discretisation(
            start.meshes(problem.mesh.refine), self.model, problem.elements
        )
        _check_data(problem, self._on)

    def take(self) -> Discretisation:
        """The first discretisation, which this object then forgets so that it can be freed."""
        on, self._on = self._on, None
        assert on is not None
        return on

    def description(self) -> str:
        on, labelling, kinds = self.take(), self.model.labelling, self.model.kinds
        cells, facets = (("triangles", "edges"), ("tetrahedra", "faces"))[labelling.dim - 2]

        def listed(group: LabelledGroup, noun: str) -> str:
            number = f" ({group.number})" if group.name and group.number is not None else ""
            return f"  {group.title}{number}: {group.size} {noun}"

        lines = [
            f"bulk: {on.pair.bulk.global_count} {cells}, volume {on.pair.bulk.measure:.10g}",
            f"surface: {on.pair.surface.global_count} dynamic {facets}, measure {on.pair.surface.measure:.10g}",
            "unknowns: {} of u, {} of p, {} of lambda".format(*on.counts),
            "regions of the first mesh:" + " none" * (not labelling.regions),
            *(listed(region, cells) for region in labelling.regions),
            "boundary parts of the first mesh:" + " none" * (not labelling.parts),
            *(
                f"{listed(part, facets)}, {' and '.join(sorted(set(kinds[list(part.labels)])))}"
                for part in labelling.parts
            ),
            *(f"note: {note}" for note in self.notes),
        ]
        return "\n".join(lines)


def _check_data(problem: Problem, on: Discretisation) -> None:
    """Evaluate the data on the first meshes. Data that change in time are checked again in every step."""
    t = problem.time.start + min(problem.time.step, problem.time.end - problem.time.start) if problem.time else 0.0
    states: Sequence[np.ndarray | None] = [None, None]
    if problem.time or on.semilinear:
        states = Initial(problem.solution, problem.time.start if problem.time else 0.0).cellwise(on)
    for equation, state in zip(on.equations, states, strict=True):
        equation.coefficients(t)
        try:
            equation.source.at(t, state)
        except SolverError as error:
            raise InputError(f"{error}. It is first evaluated with solution.initial") from error
    for projected in [on.flux.value, on.flux.transfer] if on.flux else []:
        projected.at(t)
    if on.dirichlet is not None:
        on.dirichlet.value.at(t)
    Probes(on.bulk.space, problem.output.probes, on.model.curves)
    require_unique_solution(on.model, problem.time is not None, lambda piecewise: _vanishes(on, piecewise, t))


def _vanishes(on: Discretisation, piecewise: Piecewise, t: float) -> np.ndarray:
    """By label, whether a coefficient is zero in all cells, as an expression can be without showing it."""
    found = np.zeros(len(piecewise.keys), np.int32)
    known = [projected for equation in on.equations for projected in (equation.capacity, equation.reaction)]
    for projected in [*known, on.flux.transfer] if on.flux else known:
        if projected.piecewise is piecewise:
            scatter(found, projected.mesh.labels, projected.at(t).polynomial.any(axis=1), "max")
    return largest(on.comm, found) == 0
