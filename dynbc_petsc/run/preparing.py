"""Checks a problem against its mesh before anything is solved or written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..accuracy.plan import Plan
from ..fem.discretisation import Discretisation, State, StateValues
from ..fem.equation import CellCoefficients
from ..fem.previous import InitialData
from ..fem.projection import Piecewise, Projected, project
from ..mesh.forest.adaptor import uses_stock_refiner
from ..model.stability import require_stable
from ..model.tables import ZERO
from ..model.uniqueness import require_unique_solution
from ..parallel.errors import InputError, SolverError
from ..parallel.reductions import largest
from ..parallel.star import scatter
from ..problem import Problem
from ..quantities.kelvin import require_data_in_kelvin
from ..quantities.lines import require_line_in_mesh
from ..quantities.probes import Probes
from ..rothe.bdf import require_stable_method
from .capacities import require_regular_capacities
from .snapshot import identity
from .start import Start


class Prepared:
    """The `problem`'s `model` and first discretisation, with `notes` for the user. Collective.

    With an accuracy, `plan` says what the program has chosen, and the model is that of the results.
    """

    def __init__(self, problem: Problem, comm: MPI.Intracomm) -> None:
        start = Start.of(problem, comm)
        self.problem, self.model, self.notes = problem, start.model, list(start.notes)
        self.statements, self.on_axis = start.statements, start.on_axis
        if uses_stock_refiner(self.model.labelling.dim, bool(self.model.curves)):
            self._keep_the_bulk_fine()
        self.plan = None if problem.accuracy is None else Plan.of(self.problem, self.model)
        self.model = self.model if self.plan is None else self.plan.reported_model
        self.identity = identity(problem, self.model, start.fingerprint)
        require_stable(self.model)
        if problem.time is not None:
            require_stable_method(problem.time.method, self.model)
        driving_model = self.model if self.plan is None else self.plan.lower_model
        self._discretisation: Discretisation | None = Discretisation(start.meshes(problem.mesh.refine), driving_model)
        self.notes += _check_data(problem, self._discretisation)

    def _keep_the_bulk_fine(self) -> None:
        if self.problem.time and self.problem.adapt.coarsen == "both":
            self.problem = replace(self.problem, adapt=replace(self.problem.adapt, coarsen="surface"))
            self.notes.append("-bulk_dm_adaptor cellrefiner cannot coarsen, so only the surface is coarsened.")

    def take(self) -> Discretisation:
        """The first discretisation, which this object then forgets so that it can be freed."""
        discretisation, self._discretisation = self._discretisation, None
        assert discretisation is not None
        return discretisation


def _check_data(problem: Problem, discretisation: Discretisation) -> list[str]:
    """Evaluate the data on the first meshes, and return warnings. Data that change are checked again in every step."""
    span, state = problem.time, State.zero(discretisation)
    start, t = (span.start, span.start + min(span.first_step, span.end - span.start)) if span else (0.0, 0.0)
    if span or not discretisation.is_linear:
        state = InitialData(start).guess(discretisation)
    values = StateValues(state)
    try:
        _check_conduction(discretisation, values.coefficients(t), t)
        for term in discretisation.sources:
            term.value_at(t, values.on(term.site))
    except SolverError as error:
        source = "the fields' initial values" if problem.fields else "solution.initial"
        raise InputError(f"{error}. It is first evaluated with {source}") from error
    for term in discretisation.sources:
        if term.transfer is not None:
            term.transfer.at(t)
    for equation in discretisation.equations:
        if equation.dirichlet is not None and equation.model.in_bulk:
            discretisation.dirichlet_data(equation)[1].at(t)
    require_regular_capacities(discretisation, t)
    _check_points(problem, discretisation)
    warnings = list(require_data_in_kelvin(discretisation, t, start if span else None))
    require_unique_solution(discretisation.model, span is not None, lambda data: _vanishes(discretisation, data, t))
    return warnings + _warnings_of_data(problem, discretisation, start)


def _check_points(problem: Problem, discretisation: Discretisation) -> None:
    if len(problem.output.probes):
        Probes(discretisation, problem.output.probes)
    for ends in problem.output.lines:
        require_line_in_mesh(discretisation, ends)


def _check_conduction(discretisation: Discretisation, coefficients: list[CellCoefficients], t: float) -> None:
    """What the signs of single coefficients do not tell: tensors that vary, and contacts."""
    for each in coefficients:
        each.diffusion.require_definite()
    for term in discretisation.sources:
        if term.model.kind == "contact" and (data := term.model.value).fields == {"jump"}:
            transfers = tuple(each.derivative("jump") or ZERO for each in data.coefficients)
            project(Piecewise(transfers, data.keys, ">="), term.mesh, 0, t)


def _projected_data(discretisation: Discretisation) -> list[Projected]:
    """Those that no field changes."""
    data = [each for term in discretisation.sources for each in (term.value, term.transfer)]
    for equation in discretisation.equations:
        data += [equation.reaction, equation.capacity, *equation.cross_capacities.values()]
    return [each for each in data if each is not None and not each.semilinear]


def _vanishes(discretisation: Discretisation, piecewise: Piecewise, t: float) -> np.ndarray:
    """By label, whether a coefficient is zero in all cells, as an expression can be without showing it."""
    found = np.zeros(len(piecewise.keys), np.int32)
    for projected in _projected_data(discretisation):
        if projected.piecewise is piecewise:
            scatter(found, projected.mesh.labels, projected.at(t).polynomial.any(axis=1), "max")
    return largest(discretisation.comm, found) == 0


def _warnings_of_data(problem: Problem, discretisation: Discretisation, start: float) -> list[str]:
    unseen = [key for each in _projected_data(discretisation) if not each.transient for key in each.sampled_as_zero]
    warnings = [
        f"warning: the Python function of {key} is zero at all points where it was sampled. A small feature may lie "
        "between them; an expression() cannot hide one"
        for key in dict.fromkeys(unseen)
    ]
    for tie in discretisation.ties if problem.time else ():
        if (gap := _initial_mismatch(discretisation, tie.surface.number, start)) > 1e-8:
            u, p = tie.bulk.name, tie.surface.name
            warnings.append(
                f"The initial {u} and {p} differ on the boundary, by up to {gap:.2g} of their size. They are "
                f"projected onto {u} = {p} in L², weighted by the capacities, which keeps the total heat."
            )
    return warnings


def _initial_mismatch(discretisation: Discretisation, number: int, t: float) -> float:
    """The largest gap between a surface field's initial values and its bulk field's, relative to their size."""
    initial, surface = InitialData(t), discretisation.equations[number]
    bulk = next(tie.bulk for tie in discretisation.ties if tie.surface is surface)
    if {key for key, lives in zip(surface.model.initial.keys, surface.model.lives, strict=True) if lives} <= set(
        bulk.model.initial.keys
    ):
        return 0.0
    u, p = initial.of_tied_field(discretisation, surface), initial.projections(discretisation)[number]
    lives = surface.model.lives[surface.mesh.labels, None]
    gap, *sizes = largest(
        discretisation.comm, [np.abs(each.polynomial * lives).max(initial=0) for each in (u.plus(p.times(-1)), u, p)]
    )
    return gap / max(sizes) if gap else 0.0
