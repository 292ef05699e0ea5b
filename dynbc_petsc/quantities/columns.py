"""The history's row for an outcome of a loop."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
from mpi4py import MPI

from ..adapt.indicators import TERMS
from ..adapt.outcome import Outcome
from ..fem.discretisation import Discretisation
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


class Columns:
    """Keeps what serves several rows on the same meshes, until `forget`. Methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._statistics: Statistics | None = None
        self._probes: Probes | None = None

    def forget(self) -> None:
        self._statistics = self._probes = None

    def _prepared(self, discretisation: Discretisation) -> Statistics:
        if self._statistics is None or self._statistics.discretisation is not discretisation:
            self._statistics, self._flow_columns = Statistics(discretisation), FlowColumns(discretisation)
            self._probes = (
                Probes(discretisation, self._problem.output.probes) if len(self._problem.output.probes) else None
            )
        return self._statistics

    def row(self, outcome: Outcome, seconds: float, earlier: Iterable[Row]) -> Row:
        assert outcome.solved is not None
        state, discretisation, stationary = outcome.state, outcome.state.discretisation, self._problem.time is None
        require_state_in_kelvin(outcome.solved.stages[-1])
        statistics, errors = self._prepared(discretisation), self._errors(outcome)
        probed = discretisation.equations[: None if discretisation.model.declared else 1] if self._probes else []
        of_fields, flows, at_probes, clock = _totals(
            discretisation.comm,
            statistics.shares(state),
            Flows(outcome.solved, self._flow_columns).shares,
            np.array([self._probes.shares(state, each) for each in probed] if self._probes else []).T,
            np.array([seconds / discretisation.comm.size]),
        )
        terms = outcome.estimate.terms.tolist() if outcome.estimate else [math.nan] * len(TERMS)
        row: Row = {"step": 0 if stationary else outcome.index, "time": outcome.time, "level": outcome.level}
        row |= {f"dofs_{name}": count for name, count in discretisation.counts.items()}
        row |= {"estimator": math.sqrt(sum(terms)), "iterations": outcome.solved.iterations, "seconds": clock.item()}
        row |= statistics.integrals(of_fields.tolist())
        # The columns of the first release keep their places, and the later ones follow.
        squares = dict(zip(_TERM_COLUMNS, terms, strict=True))
        row |= list(squares.items())[:7]
        if errors:
            names = (f"error_{field}" for field in discretisation.model.numbers)
            row |= {name: errors[name] for name in names if name in errors}
        endings = tuple([suffix(discretisation.model, each.name) for each in probed])
        row.update(zip(_probe_names(len(at_probes), endings), at_probes.ravel().tolist(), strict=True))
        if errors:
            error = math.hypot(*(errors.get(f"error_{name}", 0.0) for name in discretisation.counts))
            row |= errors | {"error": error, "effectivity": row["estimator"] / error if error else math.nan}
        if stationary:
            row |= _rates(row, list(earlier))
        row |= {name: outcome.columns[name] for name in ("step_size", "time_error") if name in outcome.columns}
        row |= {"mesh_ratio": discretisation.pair.largest_ratio} | self._flow_columns.of_flows(flows.tolist())
        row |= squares | outcome.columns | extreme_columns(state) | statistics.region_means(of_fields.tolist())
        if not discretisation.model.declared:
            row |= self._flow_columns.of_balance(flows.tolist())
        row |= {name: _plain(value) for name, value in row.items() if not (type(value) is float or type(value) is int)}
        return row

    def _errors(self, outcome: Outcome) -> Row:
        if self._problem.solution.reference:
            return reference_errors(outcome.state)
        if all(field.exact is None for field in outcome.state.discretisation.model.fields):
            return {}
        return exact_errors(outcome.state, outcome.time, with_multipliers=self._problem.time is None)


def _totals(comm: MPI.Intracomm, *shares: np.ndarray) -> Sequence[np.ndarray]:
    """The sums over the ranks, in one message."""
    if comm.size == 1:
        return shares
    sums, ends = total(comm, np.concatenate(shares, axis=None)), accumulate(each.size for each in shares)
    return [sums[end - each.size : end].reshape(each.shape) for each, end in zip(shares, ends, strict=True)]


@lru_cache(maxsize=4)
def _probe_names(count: int, endings: tuple[str, ...]) -> list[str]:
    return [f"probe_{number}{ending}" for number in range(1, count + 1) for ending in endings]


def _plain(number: float) -> float:
    return int(number) if isinstance(number, (int, np.integer)) else float(number)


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
