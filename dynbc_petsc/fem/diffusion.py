"""−∇·(A∇w) for a diffusion A that may be a tensor, and may depend on the fields."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..expressions import compose
from ..mesh.first import place
from ..mesh.simplices import Simplices
from ..parallel.errors import InputError, collective
from . import polynomials
from .abrupt_diffusion import AbruptDiffusion
from .assembly import DiffusionTerm, Operator
from .cellwise import Projection, barycentric_gradients, means, of_cells, product, slopes, symmetric
from .fronts import Abrupt
from .model import DiffusionEntry
from .projection import Projected
from .slopes import Slope
from .space import Space

LARGEST_CONTRAST = 1e8


def _metrics(mesh: Simplices, axes: tuple[int, int] | None, cells: slice | np.ndarray) -> np.ndarray:
    if axes is None:
        return mesh.metrics_of(cells)
    gradients = barycentric_gradients(mesh, cells)
    products = gradients[:, :, None, axes[0]] * gradients[:, None, :, axes[1]]
    if axes[0] != axes[1]:
        products = products + products.swapaxes(1, 2)
    rows, columns = np.triu_indices(mesh.dim)
    return products[:, rows, columns]


def flux_of(
    dim: int, terms: list[DiffusionTerm], cellwise: np.ndarray, degree: int, cells: slice | np.ndarray = slice(None)
) -> np.ndarray:
    """`[cell, j]`: A∇w·∇λ_(j+1) as a polynomial of `degree`. `cellwise` has the rows of w for the `cells`."""
    along = slopes(dim, cellwise)
    flux = np.zeros((len(cellwise), dim, polynomials.size(dim, degree)))
    for term in terms:
        gradient = symmetric(dim, term.metrics(cells)) @ along
        for j in range(dim):
            part = product(dim, of_cells(term.polynomial, cells), gradient[:, j], degree)
            flux[:, j, : part.shape[1]] += part
    return flux


@dataclass(frozen=True)
class CellDiffusion:
    """The diffusion at one time and state, with the `projections` of its `entries`. A single entry is isotropic."""

    mesh: Simplices
    entries: tuple[DiffusionEntry, ...]
    projections: list[Projection]

    @cached_property
    def terms(self) -> list[DiffusionTerm]:
        return [
            DiffusionTerm(projection.polynomial, partial(_metrics, self.mesh, entry.axes))
            for entry, projection in zip(self.entries, self.projections, strict=True)
        ]

    @property
    def scalar(self) -> np.ndarray | None:
        """The diffusion as one number per cell, or one for all, if it is that."""
        plain = len(self.entries) == 1 and self.projections[0].polynomial.shape[1] == 1
        return self.projections[0].polynomial if plain else None

    @cached_property
    def mean(self) -> np.ndarray:
        """Per cell; of a tensor, the geometric mean of its diagonal."""
        if len(self.entries) == 1:
            return means(self.projections[0].polynomial, len(self.mesh))
        axes = self.mesh.points.shape[1]
        diagonal = np.zeros((axes, len(self.mesh)))
        for entry, projection in zip(self.entries, self.projections, strict=True):
            if entry.on_diagonal:
                diagonal[slice(None) if entry.axes is None else entry.axes[0]] += projection.polynomial[:, 0]
        return np.abs(diagonal).prod(axis=0) ** (1 / axes)

    def require_definite(self) -> None:
        """A tensor, by its mean in each cell. Collective."""
        if all(entry.on_diagonal for entry in self.entries):
            return
        mesh, axes = self.mesh, self.mesh.points.shape[1]
        tensors = np.zeros((len(mesh), axes, axes))
        for entry, projection in zip(self.entries, self.projections, strict=True):
            assert entry.axes is not None
            tensors[:, entry.axes[1], entry.axes[0]] = projection.polynomial[:, 0]
        eigenvalues = np.linalg.eigvalsh(tensors)
        with collective(mesh.comm):
            for cell in np.flatnonzero(eigenvalues[:, 0] < -1e-12 * eigenvalues[:, -1]):
                key, centre = self.entries[0].piecewise.keys[mesh.labels[cell]], mesh.points[mesh.cells[cell]].mean(0)
                raise InputError(
                    f"{key} has the eigenvalue {eigenvalues[cell, 0]:.6g} at {place(centre)}; heat would flow from "
                    "cold to warm along its axis"
                )

    @property
    def remainder(self) -> np.ndarray:
        return sum(projection.remainder for projection in self.projections)


class Diffusion:
    """It is projected to the degree at which the matrix of elements of `degree` is exact. Methods are collective."""

    def __init__(self, entries: tuple[DiffusionEntry, ...], mesh: Simplices, degree: int) -> None:
        self.entries, self.mesh, self.degree = entries, mesh, degree
        self._projected = [Projected(entry.piecewise, mesh, max(2 * degree - 2, 1)) for entry in entries]
        self._abrupt = {
            number: AbruptDiffusion(entry.piecewise, mesh, degree)
            for number, entry in enumerate(entries)
            if isinstance(entry.piecewise, Abrupt)
        }
        self.variables = frozenset().union(*(entry.piecewise.fields for entry in entries))
        self.transient = any(projected.transient for projected in self._projected)
        self.in_space = any(entry.piecewise.variables - {"t"} for entry in entries)

    @cached_property
    def _reciprocal(self) -> Projected | None:
        """Of a positive isotropic diffusion that no field changes."""
        piecewise = self.entries[0].piecewise
        if len(self.entries) > 1 or self.variables:
            return None
        return Projected(piecewise.mapped(lambda each: compose("where(a > 0, 1/a, 0)", a=each)), self.mesh, 0)

    def mean_reciprocal(self, t: float, values: CellDiffusion) -> np.ndarray:
        """Per cell, the mean of 1/A as far as it is known, and bounded where A vanishes."""
        of_mean = 1 / np.where(values.mean > 0, values.mean, np.inf)
        if self._reciprocal is None:
            return of_mean
        return np.clip(self._reciprocal.at(t).polynomial[:, 0], of_mean, LARGEST_CONTRAST * of_mean)

    def at(self, t: float, state: Mapping[str, np.ndarray]) -> CellDiffusion:
        projections = []
        for number, projected in enumerate(self._projected):
            if (abrupt := self._abrupt.get(number)) is None:
                projections.append(projected.at(t, state))
            else:
                projections.append(abrupt.projected(t, state[abrupt.variable], projected.degree))
        return CellDiffusion(self.mesh, self.entries, projections)

    def front_slopes(self, space: Space, t: float, cellwise: np.ndarray) -> Operator | None:
        """What the smoothing of a front adds to the Jacobian, for the field that is `cellwise`."""
        if not self._abrupt:
            return None
        operator = Operator.zero(space)
        for number, abrupt in self._abrupt.items():
            abrupt.add_front_slopes(operator, t, cellwise, partial(_metrics, self.mesh, self.entries[number].axes))
        return operator

    @cached_property
    def _slopes(self) -> dict[str, list[tuple[Slope, Callable[[slice], np.ndarray]]]]:
        return {
            variable: [
                (Slope(entry.piecewise, variable, self.mesh, self.degree), partial(_metrics, self.mesh, entry.axes))
                for entry in self.entries
                if variable in entry.piecewise.fields
            ]
            for variable in self.variables
        }

    def flux_slope(self, variable: str, t: float, state: Mapping[str, np.ndarray], cellwise: np.ndarray) -> np.ndarray:
        """The derivative of A∇w by a variable of A, in the form of `flux_of`, for the function w that is `cellwise`."""
        terms = [DiffusionTerm(slope.at(t, state), metrics) for slope, metrics in self._slopes[variable]]
        return flux_of(self.mesh.dim, terms, cellwise, 2 * self.degree - 1)
