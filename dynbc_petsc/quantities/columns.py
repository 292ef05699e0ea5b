"""The history's row for an outcome of a loop."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..adapt.indicators import TERMS
from ..adapt.outcome import Outcome, Solved
from ..fem.discretisation import Discretisation, State
from ..parallel.reductions import total
from ..problem import Problem
from .errors import exact_errors, reference_errors
from .extremes import extreme_columns
from .flows import FlowColumns, Flows
from .kelvin import require_state_in_kelvin
from .probes import Probes
from .statistics import Statistics, suffix

Row = dict[str, float]
_TERM_COLUMNS = [f"eta2_{name}" for name in TERMS]
_FIRST_TERM_COLUMNS = _TERM_COLUMNS[:7]


class _Sums(NamedTuple):
    """Over all ranks; the `seconds` are their mean."""

    of_fields: list[float]
    flows: list[list[float]]
    at_probes: list[float]
    seconds: float


class _MeshColumns:
    """What serves all rows on one discretisation. Collective."""

    def __init__(self, discretisation: Discretisation, points: Sequence[Any]) -> None:
        self.discretisation, model = discretisation, discretisation.model
        self.statistics, self.flows = Statistics(discretisation), FlowColumns(discretisation)
        self.counts = {f"dofs_{name}": int(count) for name, count in discretisation.counts.items()}
        self._probes = Probes(discretisation, points) if len(points) else None
        self._probed = discretisation.equations if model.declared else discretisation.equations[:1]
        self.probe_names = [
            f"probe_{number}{suffix(model, each.name)}" for number in range(1, len(points) + 1) for each in self._probed
        ]

    def sums(self, solved: Solved, state: State, seconds: float) -> _Sums:
        comm, probes = self.discretisation.comm, self._probes
        at_probes = np.array([probes.shares(state, each) for each in self._probed] if probes else []).T.ravel()
        shares = [self.statistics.shares(state), Flows(solved, self.flows).shares, at_probes]
        if comm.size > 1:
            *shares, clock = _totals(comm, *shares, np.array([seconds / comm.size]))
            seconds = clock.item()
        of_fields, flows, at_probes = (each.tolist() for each in shares)
        return _Sums(of_fields, flows, at_probes, seconds)


class Columns:
    """Keeps what serves several rows on the same meshes, until `forget`. Methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._latest: _MeshColumns | None = None

    def forget(self) -> None:
        self._latest = None

    def _on(self, discretisation: Discretisation) -> _MeshColumns:
        if self._latest is None or self._latest.discretisation is not discretisation:
            self._latest = _MeshColumns(discretisation, self._problem.output.probes)
        return self._latest

    def row(self, outcome: Outcome, seconds: float, earlier: Iterable[Row]) -> Row:
        """The columns of the first release keep their places, and the later ones follow."""
        assert outcome.solved is not None
        state, discretisation, stationary = outcome.state, outcome.state.discretisation, self._problem.time is None
        require_state_in_kelvin(outcome.solved.stages[-1])
        columns, errors = self._on(discretisation), self._errors(outcome)
        sums = columns.sums(outcome.solved, state, seconds)
        terms = outcome.estimate.terms.tolist() if outcome.estimate else [math.nan] * len(TERMS)
        row: Row = {"step": 0 if stationary else outcome.index, "time": float(outcome.time), "level": outcome.level}
        row |= columns.counts
        row |= {"estimator": math.sqrt(sum(terms)), "iterations": outcome.solved.iterations, "seconds": sums.seconds}
        row |= columns.statistics.integrals(sums.of_fields)
        row.update(zip(_FIRST_TERM_COLUMNS, terms, strict=False))
        if errors:
            names = (f"error_{field}" for field in discretisation.model.numbers)
            row |= {name: errors[name] for name in names if name in errors}
        row.update(zip(columns.probe_names, sums.at_probes, strict=True))
        if errors:
            error = math.hypot(*(errors.get(f"error_{name}", 0.0) for name in discretisation.counts))
            row |= errors | {"error": error, "effectivity": row["estimator"] / error if error else math.nan}
        if stationary:
            row |= _rates(row, list(earlier))
        of_loop = _plain(outcome.columns)
        row |= {name: of_loop[name] for name in ("step_size", "time_error") if name in of_loop}
        row["mesh_ratio"] = float(discretisation.pair.largest_ratio)
        row |= columns.flows.of_flows(sums.flows)
        row.update(zip(_TERM_COLUMNS, terms, strict=True))
        row |= of_loop
        row |= extreme_columns(state)
        row |= columns.statistics.region_means(sums.of_fields)
        if not discretisation.model.declared:
            row |= columns.flows.of_balance(sums.flows)
        return row

    def _errors(self, outcome: Outcome) -> Row:
        if self._problem.solution.reference:
            return _plain(reference_errors(outcome.state))
        if all(field.exact is None for field in outcome.state.discretisation.model.fields):
            return {}
        return _plain(exact_errors(outcome.state, outcome.time, with_multipliers=self._problem.time is None))


def _totals(comm: MPI.Intracomm, *shares: np.ndarray) -> Sequence[np.ndarray]:
    """The sums over the ranks, in one message."""
    sums, ends = total(comm, np.concatenate(shares, axis=None)), accumulate(each.size for each in shares)
    return [sums[end - each.size : end].reshape(each.shape) for each, end in zip(shares, ends, strict=True)]


def _plain(columns: Row) -> Row:
    """With Python's own numbers, not NumPy's."""
    return {name: int(each) if isinstance(each, (int, np.integer)) else float(each) for name, each in columns.items()}


def _unknowns(row: Row) -> float:
    return sum(value for name, value in row.items() if name.startswith("dofs_"))


def _rates(row: Row, earlier: list[Row]) -> Row:
    """The observed r in a column ~ unknowns^(−r), since the last level with at most half as many unknowns."""
    coarser = next((each for each in reversed(earlier) if 2 * _unknowns(each) <= _unknowns(row)), {})
    rates = {}
    for rate, name in ("rate", "estimator"), ("rate_error", "error"):
        if name in row:
            known = coarser.get(name, 0) > 0 and row[name] > 0
            rates[rate] = (
                math.log(coarser[name] / row[name], _unknowns(row) / _unknowns(coarser)) if known else math.nan
            )
    return rates
