"""The factors of a field's squared residuals, kept from step to step while meshes and coefficients stay the same."""

from __future__ import annotations

import operator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.equation import CellCoefficients
from ..fem.sites import FacetView
from ..parallel.star import scatter
from ..solver.stages import Stage
from .residuals import Residuals
from .weights import StandardWeights, weights_of


class Weighing:
    """The `plain` weights of one field, times the measures and shares that go with them. Collective."""

    def __init__(self, plain: StandardWeights) -> None:
        self.plain, self._equation, self.cells = plain, plain.equation, plain.cells()
        self._jumps: np.ndarray | None = None
        self._fluxes: dict[FacetView, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def needs_areas(self) -> bool:
        return self.plain.needs_areas and self._jumps is None

    def jumps(self, residuals: Residuals, discretisation: Discretisation) -> np.ndarray:
        """By facet, for each of its cells."""
        if self._jumps is None:
            self._jumps = self.plain.jumps(residuals)
            if self._equation.model.in_bulk:
                _share_in_bulk(self._jumps, residuals, discretisation)
            else:
                self._jumps *= self._surface_shares(residuals)
        return self._jumps

    def _surface_shares(self, residuals: Residuals) -> np.ndarray:
        """Each cell's share of a facet's term: equal parts, all of it at a free end, none at a Dirichlet one."""
        count, sharing = residuals.entities.count, residuals.entities.sharing
        shares = 1 / sharing.combine(scatter(np.zeros(count), residuals.facets, np.ones(1)))
        if (dirichlet := self._equation.dirichlet) is not None:
            corners = residuals.facets.shape[1]
            middles = (1 - np.eye(corners)) / (corners - 1)
            shares[residuals.facets[dirichlet.parts.on_surface(middles) >= 0]] = 0
        return shares

    def flux(self, view: FacetView, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the view's facets among all, and their factors."""
        if view not in self._fluxes:
            facets, is_natural = view.facets, ~self._equation.model.dirichlet
            factors = self.plain.flux(view) * facets.mesh.volumes * is_natural[facets.mesh.labels]
            self._fluxes[view] = residuals.facets[facets.cells, facets.opposite], factors
        return self._fluxes[view]

    @cached_property
    def mismatch(self) -> np.ndarray:
        factors, present = self.plain.mismatch() * self._equation.mesh.volumes, self._equation.present
        return factors if present is None else factors * present


def _share_in_bulk(weights: np.ndarray, residuals: Residuals, discretisation: Discretisation) -> None:
    """Half of a jump for each side, and nothing on facets that have terms of their own, also on their other side."""
    boundary = discretisation.pair.bulk_tree.boundary
    weights *= 0.5
    weights[residuals.facets[boundary.cells, boundary.opposite]] = 0
    if discretisation.model.has_layers:
        residuals.entities.sharing.combine(weights, "min")


class _Kept(NamedTuple):
    settings: tuple[str, float]
    coefficients: list[CellCoefficients]
    weighings: list[Weighing]


_kept: WeakKeyDictionary[Discretisation, _Kept] = WeakKeyDictionary()


def forget_weighing(discretisation: Discretisation) -> None:
    _kept.pop(discretisation, None)


def weighing_of(stage: Stage, kind: str, shift: float) -> list[Weighing]:
    """By field, as for `weights_of`. Collective."""
    discretisation, coefficients = stage.state.discretisation, stage.coefficients
    kept = _kept.get(discretisation)
    if kept and kept.settings == (kind, shift) and all(map(operator.is_, kept.coefficients, coefficients)):
        return kept.weighings
    weighings = [Weighing(each) for each in weights_of(discretisation, coefficients, kind, shift)]
    if shift:  # A stationary problem estimates once on each mesh.
        _kept[discretisation] = _Kept((kind, shift), coefficients, weighings)
    return weighings
