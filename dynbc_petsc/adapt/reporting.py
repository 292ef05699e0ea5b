"""Turns solved levels and steps into the reports that observers get."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fem import polynomials, snapshot
from ..fem.cellwise import barycentric_gradients, means, slopes
from ..fem.discretisation import Fields
from ..fem.frames import frame
from ..fem.probes import Probes
from ..mesh.pair import Facets
from ..parallel.options import stage
from ..parallel.reductions import largest, total
from ..parallel.star import scatter
from ..problem import Problem
from ..problem.report import Observer, Piece, Report, Snapshot
from ..solver.stages import Stage, StageSystem
from .estimator import TERMS, Estimate
from .rows import Rows


def heat_flows(system: StageSystem, stages: Sequence[Stage], weights: Sequence[float]) -> np.ndarray:
    """This rank's share, by part label, of the heat per time that enters, as a mean over the stages.

    A dynamic part gives the bulk ∫ λ. A Dirichlet part supplies what its held rows lack, also to a surface that ends
    on it; so the flows of the Dirichlet and flux parts balance the heat of bulk and surface exactly.
    """
    on = system.on
    flows = np.zeros(on.model.labelling.part_labels)
    for each, weight in zip(stages, weights, strict=True):
        fluxes = [(on.pair.trace.mesh, on.coupling.multiplier.cellwise(each.fields.multiplier))]
        if on.flux is not None:
            fluxes.append((on.flux.facets.mesh, on.flux.demanded(each.time, each.fields.parts[0])))
        for mesh, flux in fluxes:
            scatter(flows, mesh.labels, weight * flux[:, 0] * mesh.volumes)
    if on.dirichlet is not None:
        for each, residual, weight in zip(stages, system.residuals(stages), weights, strict=True):
            if np.count_nonzero(on.model.kinds == "dirichlet") > 1:
                # A row where parts meet counts for one of them, so first each gets what its own facets conduct.
                mesh, flux = on.dirichlet.facets.mesh, _conducted(each, on.dirichlet.facets)
                scatter(flows, mesh.labels, weight * flux[:, 0] * mesh.volumes)
                on.split(residual)[0][:] += on.dirichlet.u.load(flux)
            scatter(flows, on.dirichlet.labels, -weight * residual[on.dirichlet.dofs])
    return flows


def _conducted(solved: Stage, facets: Facets) -> np.ndarray:
    """α ∂_ν u on boundary facets, with each cell's mean α."""
    bulk, cells = solved.fields.on.bulk, facets.cells
    gradients = barycentric_gradients(bulk.mesh, cells)
    inward = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], 1)[
        np.arange(len(cells)), facets.opposite
    ]
    diffusion = means(bulk.diffusion.at(solved.time).polynomial, len(bulk.mesh))[cells]
    conormal = -inward * (diffusion / np.linalg.norm(inward, axis=1))[:, None]
    along = slopes(bulk.mesh.dim, bulk.space.cellwise(solved.fields.parts[0], cells))
    traces = polynomials.traces(bulk.mesh.dim, bulk.degree - 1)[facets.codes]
    return (conormal[:, None] @ gradients.swapaxes(1, 2) @ along @ traces)[:, 0]


def frame_of(fields: Fields, estimate: Estimate | None) -> dict[str, Piece]:
    if estimate is None:
        return frame(fields, np.zeros(len(fields.on.pair.bulk)), np.zeros(len(fields.on.pair.surface)))
    return frame(fields, estimate.bulk, estimate.surface)


class Reporter:
    """Keeps the `history` and calls the observers, and last the `recorder`, which may stop the run. Collective."""

    def __init__(
        self, problem: Problem, observers: Sequence[Observer], identity: dict[str, Any], started: float
    ) -> None:
        self.problem, self.observers, self.identity, self.started = problem, observers, identity, started
        self.history = Rows()
        self.recorder: Observer | None = None
        self._probes: Probes | None = None

    def continue_after(self, rows: list[dict[str, float]]) -> None:
        self.history = Rows(rows)
        self.started -= rows[-1]["seconds"] if rows else 0.0

    def note(self, message: str) -> None:
        for observer in self.observers:
            observer.note(message)

    def _probe(self, fields: Fields) -> np.ndarray:
        if not self.problem.output.probes:
            return np.zeros(0)
        if self._probes is None or self._probes.space is not fields.on.bulk.space:
            self._probes = Probes(fields.on.bulk.space, self.problem.output.probes, fields.on.model.curves)
        return self._probes(fields.parts[0])

    @stage("Output")
    def row(
        self,
        fields: Fields,
        estimate: Estimate | None,
        *,
        step: int,
        t: float,
        level: int,
        iterations: int,
        flows: np.ndarray,
        errors: dict[str, float],
        **more: float,
    ) -> dict[str, float]:
        on = fields.on
        integrals = [
            equation.space.integrals @ values for equation, values in zip(on.equations, fields.parts, strict=True)
        ]
        sums = total(on.comm, np.append(integrals, flows))
        terms = estimate.terms if estimate else np.full(len(TERMS), np.nan)
        row: dict[str, float] = {"step": step, "time": t, "level": level}
        row |= zip(("dofs_u", "dofs_p", "dofs_lambda"), on.counts, strict=True)
        row |= {
            "estimator": np.sqrt(terms.sum()),
            "iterations": iterations,
            "seconds": largest(on.comm, time.perf_counter() - self.started),
            "integral_u": sums[0],
            "integral_p": sums[1],
        }
        row |= {f"eta2_{name}": value for name, value in zip(TERMS, terms, strict=True)}
        row |= {name: errors[name] for name in ("error_u", "error_p") if errors}
        row |= {f"probe_{number}": value for number, value in enumerate(self._probe(fields), 1)}
        if errors:
            error = np.sqrt(sum(errors.get(f"error_{field}", 0.0) ** 2 for field in ("u", "p", "lambda")))
            row |= errors | {"error": error, "effectivity": row["estimator"] / error if error else np.nan}
        if self.problem.time is None:
            row |= {
                f"rate{suffix}": self._rate(row, name)
                for suffix, name in (("", "estimator"), ("_error", "error"))
                if name in row
            }
        row |= more | {"mesh_ratio": on.pair.largest_ratio}
        row |= {f"flow_{part.title}": sums[2:][list(part.labels)].sum() for part in on.model.labelling.parts}
        return {
            name: int(value) if isinstance(value, int | np.integer) else float(value) for name, value in row.items()
        }

    def _rate(self, row: dict[str, float], name: str) -> float:
        """The observed r in name ~ unknowns^(−r), since the last level with at most half as many unknowns."""

        def unknowns(some: dict[str, float]) -> float:
            return some["dofs_u"] + some["dofs_p"] + some["dofs_lambda"]

        *_, earlier = None, *(some for some in self.history if 2 * unknowns(some) <= unknowns(row))
        if earlier is None or not earlier.get(name, 0) > 0 or not row[name] > 0:
            return np.nan
        return np.log(earlier[name] / row[name]) / np.log(unknowns(row) / unknowns(earlier))

    @stage("Output")
    def send(
        self,
        index: int,
        t: float,
        row: dict[str, float] | None,
        fields: Fields,
        estimate: Estimate | None,
        final: bool,
        loop_state: dict[str, Any],
    ) -> None:
        """`loop_state` is what the loop needs to go on from here after a restart."""
        if row is not None:
            self.history.append(row)
        report = Report(
            index,
            t,
            row,
            final,
            lambda: frame_of(fields, estimate),
            lambda: Snapshot({"identity": self.identity, "loop": loop_state}, snapshot.arrays(fields)),
        )
        for observer in [*self.observers, self.recorder] if self.recorder else self.observers:
            observer.report(report)
        if self.problem.time is None:
            self._probes = None
