"""The weights of one field's squared residuals in the estimator."""

from __future__ import annotations

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.equation import CellCoefficients, Equation
from ..fem.sites import FacetView
from ..parallel.star import scatter
from .residuals import Residuals


class StandardWeights:
    """The paper's: h² in cells, h on facets, 1/h for u − p. Without diffusion, a field is measured in L²."""

    def __init__(self, equation: Equation, coefficients: CellCoefficients) -> None:
        self.equation, self.mesh, self._coefficients = equation, equation.mesh, coefficients
        self.needs_areas = self.mesh.dim == 3

    def _unless_reacting(self, weights: np.ndarray) -> np.ndarray:
        reacting = self.equation.model.without_diffusion
        return np.where(reacting[self.mesh.labels], 1.0, weights) if reacting.any() else weights

    def cells(self) -> np.ndarray:
        volumes, dim = self.mesh.volumes, self.mesh.dim
        return self._unless_reacting(volumes if dim == 2 else np.square(volumes if dim == 1 else np.cbrt(volumes)))

    def jumps(self, residuals: Residuals) -> np.ndarray:
        """Per facet, its weight over its area. A curve has no jump term, since its test functions are continuous."""
        if residuals.areas is None:
            return np.full(residuals.entities.count, self.mesh.dim - 1.0)
        roots = np.sqrt(residuals.areas, out=residuals.areas)  # Nothing else needs them.
        return np.reciprocal(roots, out=roots)

    def flux(self, view: FacetView) -> np.ndarray:
        return view.facets.mesh.sizes

    def dirichlet(self, view: FacetView) -> np.ndarray:
        return 1 / view.facets.mesh.sizes

    def mismatch(self) -> np.ndarray:
        """Of a surface field and the bulk field that it is tied to."""
        return self._unless_reacting(1 / self.mesh.sizes)

    def of_energy(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray | float:
        """The factor from a squared error in the energy norm to the units of this estimator."""
        return self._coefficients.diffusion.mean[cells]


class RobustWeights(StandardWeights):
    """For the energy norm, after Verfürth: min(ħ²/a, 1/ρ) in a cell and √(that/a) on its facets.

    a is the local diffusion, ρ the reaction plus `shift` times the capacity, and ħ = h/(RESOLUTION · degree) the
    finest scale that a cell resolves. A curve's vertices have a jump term: once ρ dominates, test functions cannot be
    interpolated there at a bounded cost. The attributes are stiffnesses: the weights' reciprocals, which may be 0.
    """

    RESOLUTION = 4.0

    def __init__(self, equation: Equation, coefficients: CellCoefficients, shift: float) -> None:
        super().__init__(equation, coefficients)
        self.needs_areas = True
        self._diffusion, self._reaction = coefficients.step_means(shift)
        scale = self.mesh.sizes / (self.RESOLUTION * equation.degree)
        self._in_cells = np.maximum(self._diffusion / scale**2, self._reaction)
        self._on_facets = np.sqrt(self._diffusion * self._in_cells) * self.RESOLUTION
        self._of_host: np.ndarray | None = None
        self._trace: FacetView | None = None
        self._of_coating: np.ndarray | float = 0.0

    def tie(self, surface: RobustWeights, discretisation: Discretisation) -> None:
        """A test function pays the energy of this bulk field and of its `surface` field, so the smaller weight holds.

        The surface's diffusion hardly resists a flux that is smooth along the boundary. It counts only where the bulk's
        diffusion jumps, since a multiplier that is continuous spills over to the poorer conductor there.
        """
        hosts, self._trace = discretisation.pair.hosts, discretisation.trace_of(self.equation.name).trace
        of_bulk = self.dirichlet(self._trace)
        surface._of_host = hosts.star.fetch(of_bulk)[hosts.of_cells]
        reaction, stiffness = hosts.mean(np.column_stack([surface._reaction, surface._in_cells])).T
        self._of_coating = np.maximum(self._of_coating, reaction)
        if len(set(self.equation.model.diffusion[0].piecewise.coefficients)) > 1 or self.equation.diffusion.in_space:
            mesh, diffusion = self._trace.facets.mesh, self._trace.largest_beside(self._diffusion)
            at_vertices = scatter(np.zeros(len(mesh.points)), mesh.cells, diffusion[:, None], "max")
            nearby = mesh.entities(0).sharing.combine(at_vertices, "max")[mesh.cells].max(axis=1, initial=0)
            beside_better = of_bulk * nearby * _reciprocal(diffusion)
            self._of_coating = np.maximum(self._of_coating, np.minimum(beside_better, stiffness))

    def cells(self) -> np.ndarray:
        stiffness = self._in_cells if self._of_host is None else np.maximum(self._in_cells, self._of_host)
        return 1 / np.where(stiffness > 0, stiffness, 1.0)  # An equation with no energy of its own is measured in L².

    def jumps(self, residuals: Residuals) -> np.ndarray:
        largest = scatter(np.zeros(residuals.entities.count), residuals.facets, self._on_facets[:, None], "max")
        return _reciprocal(residuals.entities.sharing.combine(largest, "max") * residuals.areas)

    def flux(self, view: FacetView) -> np.ndarray:
        return _reciprocal(np.maximum(self.dirichlet(view), self._of_coating if view is self._trace else 0))

    def dirichlet(self, view: FacetView) -> np.ndarray:
        return view.largest_beside(self._on_facets)

    def mismatch(self) -> np.ndarray:
        """u − p is as bad as the cheaper way to remove it."""
        assert self._of_host is not None
        return np.minimum(self._in_cells, self._of_host)

    def of_energy(self, cells: np.ndarray | slice = slice(None)) -> float:
        return 1.0


def _reciprocal(stiffness: np.ndarray) -> np.ndarray:
    return 1 / np.where(stiffness > 0, stiffness, np.inf)


def weights_of(
    discretisation: Discretisation, coefficients: list[CellCoefficients], kind: str, shift: float
) -> list[StandardWeights]:
    """By field, the weights of that `kind`: "standard" or "robust". Collective."""
    by_field = list(zip(discretisation.equations, coefficients, strict=True))
    if kind != "robust":
        return [StandardWeights(*each) for each in by_field]
    robust = [RobustWeights(*each, shift) for each in by_field]
    for tie in discretisation.ties:
        robust[tie.bulk.number].tie(robust[tie.surface.number], discretisation)
    return [*robust]
