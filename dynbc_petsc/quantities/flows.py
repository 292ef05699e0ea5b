"""The flows through the parts, and the heat balance. All are rates, as means over a step's stages."""

from __future__ import annotations

import numpy as np

from ..adapt.outcome import Solved
from ..fem import polynomials
from ..fem.cellwise import barycentric_gradients
from ..fem.diffusion import flux_of
from ..fem.equation import Equation
from ..fem.model import zero_labels
from ..mesh.forest.roots import LabelledGroup
from ..mesh.pair import Facets
from ..mesh.simplices import Simplices
from ..parallel.reductions import total
from ..solver.stages import Stage
from .statistics import suffix

_EXCHANGES = ("convection", "radiation")


class Flows:
    """By part label and by field, what `enters` it per time. Collective.

    A dynamic part gives a bulk field ∫ λ and the inflows. A Dirichlet part supplies what its rows lack, also to a tied
    surface field that ends on it. So the flows of the Dirichlet and flux parts balance bulk and surface exactly.
    Convection and radiation are counted apart, and so is what is `stored` and `supplied` in all.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved, self._discretisation = solved, solved.equations.discretisation
        self._model = model = self._discretisation.model
        labels, fields = model.labelling.part_labels, len(model.fields)
        sums = np.zeros((fields + len(_EXCHANGES), labels + 1))
        self.enters, self._exchanges = (
            sums[:fields, :labels],
            dict(zip(_EXCHANGES, sums[fields:, :labels], strict=True)),
        )
        self._totals = sums[:, labels]  # The first two are what is stored and supplied.
        for i, (stage, weight) in enumerate(zip(solved.stages, solved.weights.tolist(), strict=True)):
            self._add_sources(stage, weight)
            if not model.declared:
                self._totals[0] += weight * self._stored(i)
                self._totals[1] -= weight * _lost_to_reactions(stage)
        if self._discretisation.has_dirichlet:
            self._add_dirichlet_parts()
        sums[:] = total(self._discretisation.comm, sums)

    def _by_label(self, mesh: Simplices, cellwise: np.ndarray) -> np.ndarray:
        return np.bincount(mesh.labels, cellwise[:, 0] * mesh.volumes, self.enters.shape[1])

    def _add_sources(self, stage: Stage, weight: float) -> None:
        for tie in self._discretisation.ties:
            self.enters[tie.bulk.number] += weight * self._by_label(
                tie.space.mesh, tie.on_trace(stage.state.multiplier)
            )
        for term, rate in zip(self._discretisation.sources, stage.rates, strict=True):
            kind = term.model.kind
            if kind in _EXCHANGES:
                self._exchanges[kind] += weight * self._by_label(term.mesh, rate.polynomial)
            elif kind == "source":
                self._totals[1] += weight * np.sum(rate.polynomial[:, 0] * term.mesh.volumes)
            if kind != "source" and term.model.site != "bulk" and (self._model.declared or kind not in _EXCHANGES):
                targets = term.targets[:1] if kind == "contact" else term.targets
                for view, factor in targets:
                    self.enters[view.field] += weight * factor * self._by_label(term.mesh, rate.polynomial)

    def _stored(self, i: int) -> float:
        solved, discretisation = self._solved, self._discretisation
        stage, shifts, stored = solved.stages[i], solved.equations.shifts[i], 0.0
        if not shifts.any():
            return stored
        for equation, part in zip(discretisation.equations, discretisation.slices, strict=True):
            if (mass := equation.mass(stage.time)) is not None:
                stored += sum(
                    shift * (mass.on_one @ each.state.values[part])
                    for shift, each in zip(shifts, solved.stages, strict=True)
                )
            stored -= np.asarray(stage.carried)[part][: equation.space.nodal_size].sum()
            if not equation.stores_plainly:
                enthalpy = solved.equations.stored_otherwise(shifts, solved.stages, stage.time)[equation.number]
                stored += np.sum(enthalpy.polynomial[:, 0] * equation.mesh.volumes)
        return stored

    def _add_dirichlet_parts(self) -> None:
        solved, discretisation = self._solved, self._discretisation
        leaders = {number: group[0] for group in self._model.groups for number in group}
        residuals = solved.equations.residuals(solved.stages)
        for stage, residual, weight in zip(solved.stages, residuals, solved.weights.tolist(), strict=True):
            for equation, lacking in zip(discretisation.equations, discretisation.split(residual), strict=True):
                if (dirichlet := equation.dirichlet) is None:
                    continue
                if equation.model.in_bulk and np.count_nonzero(equation.model.dirichlet) > 1:
                    # A row where parts meet counts for one of them, so first each gets what its own facets conduct.
                    flux = _conducted(stage, equation, dirichlet.parts.facets)
                    self.enters[equation.number] += weight * self._by_label(dirichlet.parts.facets.mesh, flux)
                    lacking += discretisation.dirichlet_data(equation)[0].load(flux)
                nodal = dirichlet.dofs < equation.space.nodal_size
                supplied = np.bincount(dirichlet.labels[nodal], lacking[dirichlet.dofs[nodal]], self.enters.shape[1])
                self.enters[leaders[equation.number]] -= weight * supplied

    def _parts(self) -> list[LabelledGroup]:
        labelling, covered = self._model.labelling, self._model.covered
        outer = {part.title for part in labelling.parts}
        inner = [
            part for part in labelling.interior_parts if part.title not in outer and covered[list(part.labels)].any()
        ]
        return [*labelling.parts, *inner]

    def flow_columns(self) -> dict[str, float]:
        """The flow across a contact has no direction that a user could tell, so it is given by its amount."""
        model, columns = self._model, {}
        for field, enters in zip(model.fields, self.enters, strict=True):
            if field.in_bulk:
                by_label, ending = np.where(model.cut, np.abs(enters), enters).tolist(), suffix(model, field.name)
                for part in self._parts():
                    columns[f"flow_{part.title}{ending}"] = sum(by_label[label] for label in part.labels)
        return columns

    def balance_columns(self) -> dict[str, float]:
        model, (stored, supplied) = self._model, self._totals[:2]
        columns = {"heat_stored": stored, "heat_supplied": supplied}
        for source_kind, by_label in self._exchanges.items():
            acts = np.zeros(len(by_label), bool)
            for source in model.sources:
                if source.kind == source_kind:
                    acts |= ~zero_labels(source.value) | (~zero_labels(source.transfer) if source.transfer else False)
            for part in self._parts() if acts.any() else ():
                if acts[list(part.labels)].any():
                    columns[f"{source_kind}_{part.title}"] = by_label[list(part.labels)].sum()
            acts[[label for part in self._parts() for label in part.labels]] = False
            if acts.any():
                columns[f"{source_kind}_unnamed"] = by_label[acts].sum()
        from_outside = self.enters[0, ~model.covered].sum() + sum(each.sum() for each in self._exchanges.values())
        return columns | {"balance": supplied + from_outside - stored}


def _lost_to_reactions(stage: Stage) -> float:
    """This rank's share of ∫ r w over all fields."""
    lost = 0.0
    for equation, coefficients, values in zip(
        stage.state.discretisation.equations, stage.coefficients, stage.state.parts, strict=True
    ):
        if coefficients.reaction.polynomial.any():
            lost += equation.space.load(coefficients.reaction.polynomial) @ values
    return lost


def _conducted(stage: Stage, equation: Equation, facets: Facets) -> np.ndarray:
    """A∇w·ν on boundary facets."""
    mesh, cells, degree = equation.mesh, facets.cells, equation.degree - 1
    cellwise = equation.space.cellwise(stage.state.parts[equation.number], cells)
    flux = flux_of(mesh.dim, stage.coefficients[equation.number].diffusion.terms, cellwise, degree, cells)
    gradients, rows = barycentric_gradients(mesh, cells), np.arange(len(cells))
    inward = np.concatenate([-flux.sum(axis=1, keepdims=True), flux], axis=1)[rows, facets.opposite]
    slopes = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)[rows, facets.opposite]
    outward = -inward / np.linalg.norm(slopes, axis=1, keepdims=True)
    return np.einsum("ck,ckm->cm", outward, polynomials.traces(mesh.dim, degree)[facets.codes])
