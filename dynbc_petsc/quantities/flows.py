"""The flows through the parts, and the heat balance. All are rates, as means over a step's stages."""

from __future__ import annotations

import numpy as np

from ..adapt.outcome import Solved
from ..fem import polynomials
from ..fem.cellwise import barycentric_gradients
from ..fem.diffusion import flux_of
from ..fem.discretisation import Discretisation
from ..fem.equation import Equation
from ..fem.model import Model, zero_labels
from ..fem.tie import Tie
from ..mesh.pair import Facets
from ..mesh.simplices import Simplices
from ..solver.stages import Stage
from ._sums import add_by_label
from .functionals import Functionals
from .statistics import suffix

_EXCHANGES = ("convection", "radiation")


class FlowColumns:
    """The columns of a model's flows and exchanges, each with its row among the sums and its part labels.

    For each tie, `multipliers` has the integrals of λ by part label. The `reacting` equations have a reaction term.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        model = discretisation.model
        self.has_transfers = any(term.transfer for term in discretisation.sources)
        self.reacting = [each for each in discretisation.equations if not zero_labels(each.model.reaction).all()]
        self.multipliers = [_integrals_of_multiplier(tie) for tie in discretisation.ties]
        labelling, outer = model.labelling, {part.title for part in model.labelling.parts}
        parts = [(part.title, list(part.labels)) for part in labelling.parts]
        parts += [
            (part.title, list(part.labels))
            for part in labelling.interior_parts
            if part.title not in outer and model.covered[list(part.labels)].any()
        ]
        unnamed = np.ones(labelling.part_labels, bool)
        unnamed[[label for _, labels in parts for label in labels]] = False
        rest = "unnamed"
        while rest in dict(parts):
            rest += "_"
        self._flows: dict[str, tuple[int, list[int]]] = {}
        for row, field in enumerate(model.fields):
            others = np.flatnonzero(unnamed & (field.dirichlet | _acting(model, "flux", field.name))).tolist()
            for title, labels in [*parts, (rest, others)] if others else parts:
                if field.in_bulk:
                    self._flows[f"flow_{title}{suffix(model, field.name)}"] = row, labels
        self._exchanges: dict[str, tuple[int, list[int]]] = {}
        for row, kind in enumerate(_EXCHANGES, len(model.fields)):
            acts = _acting(model, kind, *model.numbers)
            for title, labels in [*parts, (rest, np.flatnonzero(unnamed).tolist())]:
                if acts[labels].any():
                    self._exchanges[f"{kind}_{title}"] = row, labels
        self._cut, self._outside = np.flatnonzero(model.cut).tolist(), np.flatnonzero(~model.covered).tolist()

    def of_flows(self, sums: list[list[float]]) -> dict[str, float]:
        """The flow across a contact has no direction that a user could tell, so it is given by its amount."""
        return {
            name: sum([abs(sums[row][label]) if label in self._cut else sums[row][label] for label in labels])
            for name, (row, labels) in self._flows.items()
        }

    def of_balance(self, sums: list[list[float]]) -> dict[str, float]:
        stored, supplied = sums[0][-1], sums[1][-1]
        columns = {"heat_stored": stored, "heat_supplied": supplied}
        for name, (row, labels) in self._exchanges.items():
            columns[name] = sum(sums[row][label] for label in labels)
        from_outside = sum([sums[0][label] for label in self._outside])
        from_outside += sum([sum(exchange[:-1]) for exchange in sums[-len(_EXCHANGES) :]])
        return columns | {"balance": supplied + from_outside - stored}


def _integrals_of_multiplier(tie: Tie) -> Functionals:
    mesh, functions = tie.space.mesh, tie.multiplier
    return Functionals(mesh.labels, tie.start + functions.dofs, functions.basis[:, :, 0] * mesh.volumes[:, None])


def _acting(model: Model, kind: str, *fields: str) -> np.ndarray:
    """The part labels on which a kind of source acts on one of the fields."""
    acts = np.zeros(model.labelling.part_labels, bool)
    for source in model.sources:
        if source.kind == kind and not source.factors.keys().isdisjoint(fields):
            for data in filter(None, (source.value, source.transfer)):
                acts |= ~zero_labels(data)
    return acts


class Flows:
    """By part label and by field, what `enters` it per time; the ranks' `shares` add up to the sums. Collective.

    A dynamic part gives a bulk field ∫ λ and the inflows. A Dirichlet part supplies what its rows lack, also to a tied
    surface field that ends on it. So the flows of the Dirichlet and flux parts balance bulk and surface exactly.
    Convection and radiation are counted apart, and so is what is `stored` and `supplied` in all.
    """

    def __init__(self, solved: Solved, columns: FlowColumns) -> None:
        self._solved, self._columns, self._discretisation = solved, columns, solved.equations.discretisation
        self._model = model = self._discretisation.model
        fields, labels = len(model.fields), model.labelling.part_labels
        # After the fields' rows come those of the exchanges, and a last column for what is stored and supplied.
        self.shares = sums = np.zeros((fields + len(_EXCHANGES), labels + 1))
        self.enters, self._exchanges, self._supplied = sums[:fields, :labels], sums[fields:], 0.0
        weights = solved.weights.tolist()
        for stage, weight in zip(solved.stages, weights, strict=True):
            self._add_sources(stage, weight)
            for equation in () if model.declared else columns.reacting:
                self._supplied -= weight * _lost_to_reaction(stage, equation)
            for tie, integrals in zip(self._discretisation.ties, columns.multipliers, strict=True):
                integrals.add(self.enters[tie.bulk.number], stage.state.multiplier, weight)
        if self._discretisation.has_dirichlet:
            self._add_dirichlet_parts()
        if not model.declared:
            sums[0, labels], sums[1, labels] = self._stored(weights), self._supplied

    def _add_sources(self, stage: Stage, weight: float) -> None:
        rates = stage.rates if self._columns.has_transfers else stage.source_values
        for term, rate in zip(self._discretisation.sources, rates, strict=True):
            kind, means = term.model.kind, rate.polynomial[:, 0]
            if kind in _EXCHANGES:
                _add(self._exchanges[_EXCHANGES.index(kind)], weight, term.mesh, rate.polynomial)
            elif kind == "source":
                volumes = term.mesh.volumes
                self._supplied += weight * (means[0] * volumes.sum() if len(means) == 1 else means @ volumes)
            if kind != "source" and term.model.site != "bulk" and (self._model.declared or kind not in _EXCHANGES):
                targets = term.targets[:1] if kind == "contact" else term.targets
                for view, factor in targets:
                    _add(self.enters[view.field], weight * factor, term.mesh, rate.polynomial)

    def _stored(self, weights: list[float]) -> float:
        solved, discretisation, stored = self._solved, self._discretisation, 0.0
        if not solved.equations.shifts.any():
            return stored
        for stage, shifts, weight in zip(solved.stages, solved.equations.shifts, weights, strict=True):
            terms = [(shift, each.state.values) for shift, each in zip(shifts.tolist(), solved.stages, strict=True)]
            carried = np.asarray(stage.carried)
            for equation, part in zip(discretisation.equations, discretisation.slices, strict=True):
                if (mass := equation.mass(stage.time)) is not None:
                    stored += weight * sum([shift * mass.on_one.dot(values[part]) for shift, values in terms])
                stored -= weight * np.add.reduce(carried[part.start : part.start + equation.space.nodal_size])
                if not equation.stores_plainly:
                    enthalpy = solved.equations.stored_otherwise(shifts, solved.stages, stage.time)[equation.number]
                    stored += weight * np.sum(enthalpy.polynomial[:, 0] * equation.mesh.volumes)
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
                    _add(self.enters[equation.number], weight, dirichlet.parts.facets.mesh, flux)
                    lacking += discretisation.dirichlet_data(equation)[0].load(flux)
                nodal = dirichlet.dofs < equation.space.nodal_size
                supplied = np.bincount(dirichlet.labels[nodal], lacking[dirichlet.dofs[nodal]], self.enters.shape[1])
                self.enters[leaders[equation.number]] -= weight * supplied


def _add(sums: np.ndarray, factor: float, mesh: Simplices, cellwise: np.ndarray) -> None:
    add_by_label(sums, factor, mesh.labels, cellwise, mesh.volumes)


def _lost_to_reaction(stage: Stage, equation: Equation) -> float:
    """This rank's share of ∫ r w."""
    reaction = stage.coefficients[equation.number].reaction
    return equation.space.load(reaction.polynomial) @ stage.state.part(equation.name)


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
