"""One field's equation on its mesh, without the sources: Σ_v c_v ∂t v − ∇·(A∇w) + r w."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..parallel.reductions import total
from ..parallel.star import scatter
from .assembly import Operator, assemble, summed, transport
from .blocks import BlockMatrix, Coupling
from .cell_matrices import CellMatrices
from .cellwise import Projection, means, product
from .diffusion import CellDiffusion, Diffusion
from .dirichlet import DirichletValues
from .element import element
from .enthalpy import EnthalpyTerm
from .model import FieldModel
from .projection import Projected
from .sites import Site, SiteValues, View, add_block, meaning
from .sources import SourceTerm
from .space import Space

T = TypeVar("T")
NOTHING = Projection.exactly(np.zeros((1, 1)))
_KEPT_TIMES = 4


class Largest(NamedTuple):
    diffusion: float
    reaction: float
    capacity: float


@dataclass(frozen=True)
class CellCoefficients:
    """An equation's coefficients at one time and state.

    `capacity` is that of the field's own derivative, without the enthalpy. The means are by cell; they include the
    enthalpy's capacity, and in `mean_reaction` what the field's sources transfer.
    """

    diffusion: CellDiffusion
    reaction: Projection
    capacity: Projection
    mean_reaction: np.ndarray
    mean_capacity: np.ndarray

    @cached_property
    def largest(self) -> Largest:
        """The largest absolute means among this rank's cells."""
        by_cell = self.diffusion.mean, self.mean_reaction, self.mean_capacity
        means = (each[:1] if each.strides == (0,) else each for each in by_cell)  # A constant is one broadcast value.
        return Largest(*(float(max(each.max(initial=0), -each.min(initial=0))) for each in means))

    def step_means(self, shift: float, cells: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The diffusion, and the reaction of a step: the plain one plus `shift` times the capacity."""
        return self.diffusion.mean[cells], self.mean_reaction[cells] + shift * self.mean_capacity[cells]


class Equation:
    """Coefficients are projected to the degree at which the matrices' integrals are exact. Methods are collective.

    `transfers` are the sources whose linear part belongs to this field's matrix. If the field is `restricted` to a part
    of its mesh, the functions that lie wholly outside are `absent`.
    """

    def __init__(
        self,
        model: FieldModel,
        site: Site,
        restricted: bool,
        transfers: list[SourceTerm],
        dirichlet: DirichletValues | None,
    ) -> None:
        self.model, self.site, self.transfers, self.dirichlet = model, site, transfers, dirichlet
        self.view = site.view(model.name)
        self.name, self.number, self.space, self.mesh = model.name, self.view.field, self.view.space, site.mesh
        self.degree = degree = model.full_degree
        self.diffusion = Diffusion(model.diffusion, self.mesh, degree)
        self.reaction = Projected(model.reaction, self.mesh, 2 * degree)
        capacities = {
            name: Projected(capacity, self.mesh, degree + site.view(name).degree)
            for name, capacity in model.capacities.items()
        }
        self.capacity, self.cross_capacities = capacities.pop(model.name, None), capacities
        self.enthalpy = None if model.enthalpy is None else EnthalpyTerm(model.enthalpy, self.mesh, degree)
        self.present = model.lives[self.mesh.labels] if restricted else None
        self.absent = self._absent_functions()

        self.mass_varies = self.capacity is not None and self.capacity.transient
        others = [*(each.piecewise for each in capacities.values()), *filter(None, [model.enthalpy])]
        self.storage_varies = any("t" in each.variables for each in others)
        transient_transfer = any(term.transfer and term.transfer.transient for term in transfers)
        self.stiffness_varies = self.diffusion.transient or self.reaction.transient or transient_transfer
        self.has_constant_storage = not (self.mass_varies or self.storage_varies or self.enthalpy)
        self.is_linear = not self.diffusion.variables and self.enthalpy is None
        self._kept: dict[str, dict[float, object]] = {}

    def _absent_functions(self) -> np.ndarray | None:
        if self.present is None:
            return None
        touched = scatter(np.zeros(self.space.size, np.int32), self.space.dofs, self.present[:, None], "max")
        return self.space.sharing.combine(touched, "max") == 0

    @cached_property
    def global_size(self) -> int:
        """The number of unknowns, those with Dirichlet values included."""
        if self.absent is None:
            return self.space.global_size
        return total(self.mesh.comm, np.count_nonzero(self.space.sharing.owned & ~self.absent))

    def _recall(self, name: str, t: float, varies: bool, make: Callable[[], T]) -> T:
        kept, key = self._kept.setdefault(name, {}), t if varies else 0.0
        if key not in kept:
            kept[key] = make()
            if len(kept) > _KEPT_TIMES:
                del kept[next(iter(kept))]
        return kept[key]  # type: ignore[return-value]

    def forget(self) -> None:
        """Free the matrices and coefficients; they are made again when asked for."""
        self._kept.clear()

    def coefficients(self, t: float, values: SiteValues) -> CellCoefficients:
        if self.is_linear:
            varies = self.stiffness_varies or self.mass_varies
            return self._recall("coefficients", t, varies, lambda: self._coefficients(t, values))
        return self._coefficients(t, values)

    def _coefficients(self, t: float, values: SiteValues) -> CellCoefficients:
        diffusion = self.diffusion.at(t, values.of_variables(self.diffusion.variables, self.model.arguments))
        reaction, capacity = self.reaction.at(t), self.capacity.at(t) if self.capacity else NOTHING
        mean_reaction, mean_capacity = (means(each.polynomial, len(self.mesh)) for each in (reaction, capacity))
        for term in self.transfers:
            if term.site is self.site:
                mean_reaction = mean_reaction + term.transfer_at(t)[:, 0]
        if self.enthalpy is not None:
            mean_capacity = mean_capacity + self.enthalpy.mean_capacity(t, values[self.name])
        return CellCoefficients(diffusion, reaction, capacity, mean_reaction, mean_capacity)

    def stiffness(self, t: float, coefficients: CellCoefficients) -> Operator:
        """Diffusion, reaction and transfer."""

        def make() -> Operator:
            operator = assemble(self.space, coefficients.diffusion.terms, coefficients.reaction.polynomial)
            for term in self.transfers:
                operator = operator.plus(1, term.targets[0][0].mass(term.transfer_at(t)))
            return operator

        return make() if self.diffusion.variables else self._recall("stiffness", t, self.stiffness_varies, make)

    def add_diffusion_slopes(self, jacobian: BlockMatrix, t: float, values: SiteValues) -> None:
        """What the diffusion's dependence on the fields adds to the `stiffness` in the Jacobian."""
        state = values.of_variables(self.diffusion.variables, self.model.arguments)
        if state and (front := self.diffusion.front_slopes(self.space, t, values[self.name])) is not None:
            jacobian.add_to_diagonal(self.number, 1, front)
        for variable in state:
            flux = self.diffusion.flux_slope(variable, t, state, values[self.name])
            for name, share in meaning(variable, self.model.arguments):
                other = self.site.view(name)
                cells = _transport(self.space, other, share * flux)
                if other is self.view:
                    jacobian.add_to_diagonal(self.number, 1, summed(self.space, cells))
                else:
                    jacobian.couplings.append(Coupling.of_cells(self.view, other, cells))

    def mass(self, t: float) -> Operator | None:
        """The matrix of the field's own capacity."""
        if (capacity := self.capacity) is None:
            return None
        return self._recall("mass", t, capacity.transient, lambda: assemble(self.space, (), capacity.at(t).polynomial))

    @property
    def stores_plainly(self) -> bool:
        """Whether `mass` is all that multiplies a time derivative."""
        return self.enthalpy is None and not self.cross_capacities

    def stored_otherwise(self, t: float, cellwise: Callable[[str], Projection]) -> Projection:
        """What the equation stores beside its own capacity times its field, for fields that are given by name."""
        stored = NOTHING
        for name, capacity in self.cross_capacities.items():
            stored = stored.plus(self.weighted(capacity.at(t), cellwise(name)))
        if self.enthalpy is not None:
            stored = stored.plus(Projection.exactly(self.enthalpy.stored(t, cellwise(self.name).polynomial).polynomial))
        return stored

    def weighted(self, capacity: Projection, field: Projection) -> Projection:
        polynomial = product(self.mesh.dim, capacity.polynomial, field.polynomial, self.degree)
        return Projection(polynomial, capacity.polynomial[:, 0] ** 2 * field.remainder)

    def add_storage_slopes(self, mass: BlockMatrix, t: float, values: SiteValues) -> None:
        """The derivative of `stored_otherwise`."""
        for name, capacity in self.cross_capacities.items():
            add_block(mass, 1, self.view, self.site.view(name), capacity.at(t).polynomial)
        if self.enthalpy is not None:
            add_block(mass, 1, self.view, self.view, self.enthalpy.capacity(t, values[self.name]).polynomial)
            mass.add_to_diagonal(self.number, 1, self.enthalpy.front_slopes(self.space, t, values[self.name]))


def _transport(rows: Space, columns: View, flux: np.ndarray) -> CellMatrices:
    """As `transport`, but the `columns` may be the traces of a bulk field on the surface's cells."""
    if columns.space.mesh is rows.mesh:
        return transport(rows, columns.space, flux)
    nodal = Space(rows.mesh, element(rows.mesh.dim, columns.degree, continuous=False))
    cells, traces = transport(rows, nodal, flux), columns.functions
    at_nodes = traces.basis @ nodal.element.dual
    return CellMatrices(cells.rows, cells.matrices @ at_nodes.swapaxes(1, 2), traces.dofs)
