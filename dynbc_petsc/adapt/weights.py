"""The weights of the squared residuals in the estimator."""

from __future__ import annotations

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.equation import Equation
from ..mesh.pair import Facets
from ..parallel.star import scatter
from .residuals import Residuals


class StandardWeights:
    """The paper's: h² in cells, h on facets, 1/h for u − p. Without surface diffusion, p and λ are measured in L²."""

    def __init__(self, on: Discretisation) -> None:
        self.on, self._reacting = on, on.model.reacting[on.pair.surface.labels]

    def needs_areas(self, dim: int) -> bool:
        return dim == 3

    def bulk_cells(self) -> np.ndarray:
        bulk = self.on.pair.bulk
        return bulk.volumes if bulk.dim == 2 else bulk.sizes**2

    def surface_cells(self) -> np.ndarray:
        return np.where(self._reacting, 1.0, self.on.pair.surface.sizes**2)

    def jumps(self, equation: Equation, residuals: Residuals) -> np.ndarray | float:
        """Per facet, its weight over its area. A curve has no jump term, since its test functions are continuous."""
        return equation.mesh.dim - 1.0 if residuals.areas is None else 1 / np.sqrt(residuals.areas)

    def flux(self, facets: Facets) -> np.ndarray:
        return facets.mesh.sizes

    def held(self, facets: Facets) -> np.ndarray:
        return 1 / facets.mesh.sizes

    def mismatch(self) -> np.ndarray:
        return np.where(self._reacting, 1.0, 1 / self.on.pair.surface.sizes)


class RobustWeights(StandardWeights):
    """For the energy norm, after Verfürth: min(ħ²/a, 1/ρ) in a cell and √(that/a) on its facets.

    a is the local diffusion, ρ the reaction plus `shift` times the capacity, and ħ = h/(RESOLUTION · degree) the
    finest scale that a cell resolves. On the boundary a test function pays the energy of both fields, so the smaller
    of the bulk's and the surface's weights holds there. A curve's vertices have a jump term: once ρ dominates, test
    functions cannot be interpolated there at a bounded cost.
    """

    RESOLUTION = 4.0

    def __init__(self, on: Discretisation, shift: float, t: float) -> None:
        super().__init__(on)
        self._stiffness: dict[Equation, np.ndarray] = {}  # The reciprocals of the weights, which may be 0.
        self._facet_stiffness: dict[Equation, np.ndarray] = {}
        reactions = {}
        for equation in on.equations:
            diffusion, reactions[equation] = equation.step_means(shift, t)
            scale = equation.mesh.sizes / (self.RESOLUTION * equation.degree)
            self._stiffness[equation] = np.maximum(diffusion / scale**2, reactions[equation])
            self._facet_stiffness[equation] = np.sqrt(diffusion * self._stiffness[equation]) * self.RESOLUTION
        hosts = on.pair.hosts
        self._host_stiffness = hosts.star.fetch(self.held(on.pair.trace))[hosts.of_cells]
        self._surface_reaction = hosts.mean(reactions[on.surface][:, None])[:, 0]

    def needs_areas(self, dim: int) -> bool:
        return True

    def bulk_cells(self) -> np.ndarray:
        return 1 / self._stiffness[self.on.bulk]

    def surface_cells(self) -> np.ndarray:
        return 1 / np.maximum(self._stiffness[self.on.surface], self._host_stiffness)

    def jumps(self, equation: Equation, residuals: Residuals) -> np.ndarray:
        stiffness = self._facet_stiffness[equation]
        largest = scatter(np.zeros(residuals.entities.count), residuals.facets, stiffness[:, None], "max")
        weighted = residuals.entities.sharing.combine(largest, "max") * residuals.areas
        return 1 / np.where(weighted > 0, weighted, np.inf)

    def flux(self, facets: Facets) -> np.ndarray:
        """The surface's diffusion does not count here: it hardly resists a flux that is smooth along the boundary."""
        return 1 / np.maximum(self.held(facets), self._surface_reaction if facets is self.on.pair.trace else 0)

    def held(self, facets: Facets) -> np.ndarray:
        return self._facet_stiffness[self.on.bulk][facets.cells]

    def mismatch(self) -> np.ndarray:
        """u − p is as bad as the cheaper way to remove it."""
        return np.minimum(self._stiffness[self.on.surface], self._host_stiffness)
