"""Chooses elements, methods and marking for a case that asks for an accuracy.

Two solutions share the meshes and the steps. The lower one is adapted by the estimator. The higher one has one degree
and one stage more, and is the result. If the case itself asks for P1, P2 or at most two stages, the lower one is the
result instead, and the higher one only checks it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..adapt.stopping import DerivedAdapt
from ..fem.discretisation import Discretisation
from ..fem.model import Model
from ..mesh.pair import MeshPair
from ..model.transitions import has_fronts
from ..problem import Accuracy, Adapt, Problem, Time, is_given
from ..rothe.tableaux import tableau
from .geometry import with_centred_facets

FRACTION = 0.7
"""Bold marking saves levels, which cost more than the cells that it wastes."""

LARGE_FIRST_MESH = {2: 60_000, 3: 12_000}
"""By dimension: from this many cells on, P1 and P2 serve instead of P2 and P3."""

HIGHER_SHARE = 0.5
"""The higher solution's error is taken to be this share of the difference, and the lower one's the difference more."""

ROUGH_SHARE = 1.2
"""The same where a higher degree gains little: a melting front is a kink inside cells, and a wave keeps its noise."""

PROBE_SHARE = {2: 1.0, 3: HIGHER_SHARE}
"""By dimension, the same at a probe, where the gain is less regular. In 3D a share of 1 would double the cost."""

OVERESTIMATE = {2: 1.5, 3: 2.5}
"""By dimension: about the least factor by which the weighted estimator exceeds the lower solution's error."""

MOST_LOOSENING = 2.5
"""The weighted estimator's tolerance may grow by this factor, while the two solutions agree."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`time` and `adapt` are the lower solution's settings, but for their tolerances, which are the user's."""

    accuracy: Accuracy
    lower_model: Model
    higher_model: Model
    reports_higher: bool
    time: Time | None
    higher_method: str
    adapt: Adapt
    uniform_refinements: int
    probes: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, problem: Problem, model: Model) -> Plan:
        assert problem.accuracy is not None
        stated, span = _stated_degrees(problem, model), problem.time
        stated_stages = tableau(span.method).stages if span and is_given(span.method) else None
        low_in_space = min(stated.values(), default=3) < 3
        low_in_space |= is_given(problem.elements.multiplier) and _has_low_ties(model)
        low_in_time = (stated_stages or 3) < 3 or bool(span and span.sources == "explicit")
        reports_higher = not (low_in_space or low_in_time)
        cells = model.labelling.cells * 2 ** (model.labelling.dim * problem.mesh.refine)
        is_costly = cells >= LARGE_FIRST_MESH[model.labelling.dim] or _is_curved_system(model)
        default = (1 if is_costly else 2) + reports_higher
        reported = _with_degrees(
            model, _degrees(model, stated, default), keep_ties=is_given(problem.elements.multiplier)
        )
        other = _raised(reported, -1 if reports_higher else 1)
        lower_method = higher_method = ""
        if span is not None:
            stages = stated_stages or 2 + reports_higher
            method = span.method if stated_stages else f"radau2a-{stages}"
            lower_method = f"radau2a-{stages - 1}" if reports_higher else method
            higher_method = method if reports_higher else f"radau2a-{stages + 1}"
        adapt = problem.adapt
        return cls(
            accuracy=problem.accuracy,
            lower_model=other if reports_higher else reported,
            higher_model=reported if reports_higher else other,
            reports_higher=reports_higher,
            time=replace(span, method=lower_method) if span else None,
            higher_method=higher_method,
            adapt=replace(
                adapt,
                fraction=adapt.fraction if is_given(adapt.fraction) else FRACTION,
                marking=adapt.marking if is_given(adapt.marking) or is_given(adapt.fraction) else "predictive",
                weights=adapt.weights if is_given(adapt.weights) else "robust",
                surface="tied" if _gains_by_tying(model) and not is_given(adapt.surface) else adapt.surface,
                estimate_every=1,
            ),
            uniform_refinements=problem.mesh.refine,
            probes=tuple(tuple(map(float, point)) for point in problem.output.probes),
        )

    @property
    def reported_model(self) -> Model:
        return self.higher_model if self.reports_higher else self.lower_model

    @cached_property
    def _higher_share(self) -> float:
        is_rough = has_fronts(self.lower_model) or self.lower_model.is_second_order
        return ROUGH_SHARE if is_rough else HIGHER_SHARE

    def _of_result(self, higher_share: float) -> float:
        return higher_share if self.reports_higher else 1 + higher_share

    @property
    def share_of_difference(self) -> float:
        return self._of_result(self._higher_share)

    @property
    def probe_weight(self) -> float:
        """How much more a difference counts at a probe than in a mean."""
        at_probes = max(self._higher_share, PROBE_SHARE[self.lower_model.labelling.dim])
        return self._of_result(at_probes) / self.share_of_difference

    @property
    def first_tolerance(self) -> float:
        """For the weighted estimator, which is in units of the allowed error."""
        return OVERESTIMATE[self.lower_model.labelling.dim] / self.share_of_difference

    @property
    def loosest_tolerance(self) -> float:
        return MOST_LOOSENING * self.first_tolerance

    def errors(
        self, differences: np.ndarray, shared: np.ndarray, allowed: np.ndarray, weighted_estimator: float
    ) -> np.ndarray:
        """By field, the result's estimated error, from the solutions' `differences` and the error that is `shared`.

        Two solutions that both miss a feature agree, so a large estimator overrules their difference.
        """
        errors = self.share_of_difference * differences + shared
        worst = np.argmax(errors / allowed)
        errors[worst] = max(errors[worst], allowed[worst] * weighted_estimator / (2 * self.loosest_tolerance))
        return errors

    def higher_on(self, pair: MeshPair) -> Discretisation:
        """Collective."""
        return Discretisation(with_centred_facets(pair, self.higher_model), self.higher_model)

    def reported_and_other(self, pair: MeshPair) -> tuple[Discretisation, Discretisation]:
        """Collective."""
        lower, higher = Discretisation(pair, self.lower_model), self.higher_on(pair)
        return (higher, lower) if self.reports_higher else (lower, higher)

    def reported_counts(self, lower: Discretisation) -> dict[str, int]:
        """Collective."""
        return (self.higher_on(lower.pair) if self.reports_higher else lower).counts

    def lower_settings(self, tolerance: float, dim: int) -> Adapt:
        """`adapt.max_dofs` counts the result's unknowns."""
        limit = self.adapt.max_dofs
        if limit is not None and self.reports_higher:
            degree = self.lower_model.highest_degree(in_bulk=True)
            limit = max(round(limit * (degree / (degree + 1)) ** dim), 1)
        derived = DerivedAdapt(**vars(self.adapt), stated_dofs=self.adapt.max_dofs)
        return replace(derived, tolerance=tolerance, max_dofs=limit)

    def in_words(self) -> str:
        def settings(model: Model, method: str | None) -> str:
            elements = [f"P{each.degree} for {each.name}" for each in model.fields if each.lives.any()]
            listed = ", ".join(elements if len(elements) <= 4 else [*elements[:4], "…"])
            return f"{listed} and {method}" if method else listed

        lower = settings(self.lower_model, self.time.method if self.time else None)
        higher = settings(self.higher_model, self.higher_method)
        result, check = (higher, lower) if self.reports_higher else (lower, higher)
        return f"for the accuracy: {result}, checked against {check}"


def _is_curved_system(model: Model) -> bool:
    """In 3D, factors grow with the cube of the fields in a cell, while straight facets hold P3 to the order 2."""
    fields_by_region = np.sum([each.lives for each in model.fields if each.in_bulk], axis=0)
    return model.labelling.dim == 3 and bool(model.curves) and bool(fields_by_region.max() > 1)


def _gains_by_tying(model: Model) -> bool:
    """In 3D, sparse factors are half as large where the surface's only field is the trace on the same facets."""
    return model.labelling.dim == 3 and len(model.groups) == 1 and bool(model.ties)


def _has_low_ties(model: Model) -> bool:
    return any(tie.degree < 3 or not tie.continuous for tie in model.ties if model.field(tie.surface).lives.any())


def _stated_degrees(problem: Problem, model: Model) -> dict[str, int]:
    """Of the fields whose element the case names."""

    def is_stated(name: str, in_bulk: bool) -> bool:
        own = name in problem.fields and problem.fields[name].element is not None
        return own or is_given(problem.elements.u if in_bulk else problem.elements.p)

    return {each.name: each.degree for each in model.fields if each.lives.any() and is_stated(each.name, each.in_bulk)}


def _degrees(model: Model, stated: dict[str, int], default: int) -> dict[str, int]:
    """A field without a stated degree follows the fields that it is tied to."""
    degrees: dict[str, int] = {}
    for group in model.groups:
        names = [model.fields[number].name for number in group]
        common = max((stated[name] for name in names if name in stated), default=default)
        degrees |= {name: stated.get(name, common) for name in names}
    return degrees


def _with_degrees(model: Model, degrees: dict[str, int], keep_ties: bool) -> Model:
    fields = [
        replace(each, degree=degrees[each.name], full_degree=max(each.full_degree, degrees[each.name]))
        for each in model.fields
    ]
    ties = [
        tie if keep_ties else replace(tie, degree=min(degrees[tie.bulk], degrees[tie.surface])) for tie in model.ties
    ]
    return replace(model, fields=tuple(fields), ties=tuple(ties))


def _raised(model: Model, by: int) -> Model:
    """With all degrees changed alike."""
    fields = [replace(each, degree=each.degree + by, full_degree=each.full_degree + by) for each in model.fields]
    ties = [replace(tie, degree=max(tie.degree + by, 1)) for tie in model.ties]
    return replace(model, fields=tuple(fields), ties=tuple(ties))
