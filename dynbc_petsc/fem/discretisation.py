"""A model's spaces and operators on one pair of meshes, and the states that live in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.pair import MeshPair
from ..parallel.options import stage
from . import _several, _sparse
from .blocks import BlockMatrix
from .cell_matrices import CellMatrices
from .cellwise import Projection
from .dirichlet import DirichletParts, DirichletValues
from .equation import CellCoefficients, Equation
from .gaps import CurvedFacets
from .mirrored import MirroredTerm
from .model import FieldModel, Model, far_side
from .projection import Projected
from .sites import FacetView, HostView, Site, SiteValues, View
from .sources import SourceTerm
from .tie import Tie
from .views import Views


class Discretisation:
    """A rank's values of all fields stand in one joint vector, and those of all multipliers in another. Collective."""

    @stage("Assembly")
    def __init__(self, pair: MeshPair, model: Model) -> None:
        self.pair, self.model, self.comm = pair, model, pair.comm
        self.views = views = Views(pair, model)
        self.sites = {"bulk": Site(pair.bulk, views.own), "surface": Site(pair.surface, views.on_surface)}
        if views.boundary is not None:
            self.sites["boundary"] = Site(views.boundary.mesh, views.on_boundary)
        self.sources: list[SourceTerm] = [
            (MirroredTerm if each.mirror else SourceTerm)(each, self.sites[each.site])
            for each in model.sources
            if each.site in self.sites
        ]
        dirichlet_parts: dict[bytes, DirichletParts] = {}
        self.equations = [self._equation(field, dirichlet_parts) for field in model.fields]
        ends = np.cumsum([equation.space.size for equation in self.equations]).tolist()
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self.size, self.multiplier_size = ends[-1], 0

        self.ties: list[Tie] = []
        for each in model.ties:
            bulk, surface = self.equation(each.bulk), self.equation(each.surface)
            self.ties.append(tie := Tie(each, pair, bulk, surface, self.trace_of(each.bulk), self.multiplier_size))
            self.multiplier_size += tie.size
        _ = self.constraint_blocks  # Now, while all ranks are sure to take part.
        self.has_dirichlet = bool(dirichlet_parts)
        self._dirichlet_data: dict[int, tuple[FacetView, Projected]] = {}
        self.stores_plainly = all(each.stores_plainly for each in self.equations)
        self.is_linear = all(each.is_linear for each in self.equations)
        self.is_linear &= not any(term.depends_on_state for term in self.sources)

    def _equation(self, field: FieldModel, dirichlet_parts: dict[bytes, DirichletParts]) -> Equation:
        space, dirichlet = self.views.spaces[self.model.numbers[field.name]], None
        if field.dirichlet.any():
            if (key := field.dirichlet.tobytes()) not in dirichlet_parts:
                dirichlet_parts[key] = DirichletParts(self.pair, field.dirichlet, space if field.in_bulk else None)
            parts = dirichlet_parts[key]
            labels = parts.bulk_labels(space) if field.in_bulk else parts.surface_labels(space)
            dirichlet = DirichletValues(parts, space, labels, field.value)
        transfers = [term for term in self.sources if term.transfer and field.name in term.model.factors]
        site = self.sites["bulk" if field.in_bulk else "surface"]
        return Equation(field, site, self.views.is_restricted(field), transfers, dirichlet)

    @cached_property
    def constraint_blocks(self) -> list[CellMatrices]:
        """This rank's share of B, between the joint vectors."""
        starts = [part.start for part in self.slices]
        return [each for tie in self.ties for each in tie.blocks(starts[tie.bulk.number], starts[tie.surface.number])]

    def forget_edges(self) -> None:
        """Free what only the assembly of P1 in 3D needs, unless that is bound to come again."""
        if self.is_linear and not any(each.stiffness_varies or each.mass_varies for each in self.equations):
            for each in self.equations:
                each.space.forget_edges()

    def forget(self) -> None:
        """Free what only solving and estimating need. It is made again when asked for, which all ranks must do."""
        self.pair.forget()
        vars(self).pop("constraint_blocks", None)
        for tie in self.ties:
            vars(tie.u).pop("functions", None)
        for equation in self.equations:
            equation.forget()
            equation.space.forget()
        for term in self.sources:
            term.value.forget()

    def equation(self, name: str) -> Equation:
        return self.equations[self.model.numbers[name]]

    def trace_of(self, name: str) -> HostView:
        """A bulk field on the surface's cells. Collective on first use."""
        view = self.sites["surface"].view(name)
        assert isinstance(view, HostView)
        return view

    def boundary_views(self, name: str) -> list[View]:
        """A bulk field on each set of facets through which something may enter it. Collective on first use."""
        labels = {name: self.model.covered, far_side(name): self.model.cut}
        views = [self.sites["surface"].view(side) for side in labels if labels[side].any()]
        return [*views, self.sites["boundary"].view(name)] if "boundary" in self.sites else views

    def dirichlet_data(self, equation: Equation) -> tuple[FacetView, Projected]:
        """A bulk field on its Dirichlet facets, and its values there. Collective on first use."""
        if equation.number not in self._dirichlet_data:
            assert equation.dirichlet is not None
            facets = equation.dirichlet.parts.facets
            projected = Projected(equation.model.value, facets.mesh, equation.degree)
            self._dirichlet_data[equation.number] = self.views.on_facets(equation.model, facets), projected
        return self._dirichlet_data[equation.number]

    @cached_property
    def curved_facets(self) -> CurvedFacets | None:
        """Collective."""
        return CurvedFacets(self.pair, self.model.shape_bits, self.model.curves) if self.model.curves else None

    def with_meshes(self, pair: MeshPair) -> Discretisation:
        return self if pair is self.pair else Discretisation(pair, self.model)

    @cached_property
    def counts(self) -> dict[str, int]:
        """The global numbers of unknowns of each field and of all multipliers, Dirichlet ones included."""
        counts = {equation.name: equation.global_size for equation in self.equations}
        return counts | {"lambda": sum(tie.global_size for tie in self.ties)}

    @cached_property
    def unknowns(self) -> int:
        return sum(self.counts.values())

    def split(self, joint: np.ndarray) -> list[np.ndarray]:
        return [joint[part] for part in self.slices]

    def free(self) -> np.ndarray:
        """Which entries of the joint vector are neither absent nor given by Dirichlet values."""
        free = np.ones(self.size, bool)
        for equation, part in zip(self.equations, self.split(free), strict=True):
            if equation.dirichlet is not None:
                part[equation.dirichlet.dofs] = False
            if equation.absent is not None:
                part[equation.absent] = False
        return free

    def impose_dirichlet_values(self, t: float, values: np.ndarray) -> None:
        for equation, part in zip(self.equations, self.slices, strict=True):
            if equation.dirichlet is not None:
                equation.dirichlet.impose(t, values[part])

    def constraint_residual(self, values: np.ndarray) -> np.ndarray:
        """This rank's share of −B · values."""
        residual = np.zeros(self.multiplier_size)
        for rows, matrices, columns in self.constraint_blocks:
            _sparse.subtract_cells(residual, rows, matrices, columns, values)
        return residual

    def subtract_multiplier_loads(self, joint: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Subtract this rank's share of Bᵀ · multipliers from `joint`, in place."""
        for rows, matrices, columns in self.constraint_blocks:
            _sparse.subtract_cells(joint, columns, matrices.swapaxes(1, 2), rows, multipliers)
        return joint

    def mass(self, t: float) -> BlockMatrix:
        """The matrices of the fields' own capacities."""
        return BlockMatrix([equation.mass(t) for equation in self.equations])

    def apply(self, matrix: BlockMatrix, values: np.ndarray) -> np.ndarray:
        """The product with the diagonal blocks."""
        products = [
            np.zeros(part.stop - part.start) if operator is None else operator(values[part])
            for operator, part in zip(matrix.diagonal, self.slices, strict=True)
        ]
        return np.concatenate(products)

    def apply_to_several(self, matrix: BlockMatrix, vectors: np.ndarray) -> np.ndarray:
        """The same for each row of `vectors`."""
        products = np.zeros_like(vectors)
        for operator, part in zip(matrix.diagonal, self.slices, strict=True):
            if operator is not None:
                products[:, part] = operator.on_several(vectors[:, part])
        return products

    def load(self, cellwise: Sequence[Projection]) -> np.ndarray:
        """∫ f v for the joint basis, with one f for each equation."""
        return np.concatenate([each.space.load(f.polynomial) for each, f in zip(self.equations, cellwise, strict=True)])


class StateValues:
    """A state's fields as polynomials on the sites. They hold until the state's values change."""

    def __init__(self, state: State) -> None:
        self.discretisation, parts = state.discretisation, state.parts
        self._by_site = {site: SiteValues(site, parts) for site in state.discretisation.sites.values()}

    def on(self, site: Site) -> SiteValues:
        return self._by_site[site]

    def coefficients(self, t: float) -> list[CellCoefficients]:
        return [each.coefficients(t, self.on(each.site)) for each in self.discretisation.equations]

    def stored_otherwise(self, t: float) -> list[Projection]:
        """By equation: the enthalpy, and what it stores of other fields."""

        def cellwise(name: str) -> Projection:
            return Projection.exactly(self.on(self.discretisation.equation(name).site)[name])

        return [equation.stored_otherwise(t, cellwise) for equation in self.discretisation.equations]


@dataclass(frozen=True)
class State:
    """A rank's joint `values` of the fields, and its joint values of the multipliers."""

    discretisation: Discretisation
    values: np.ndarray
    multiplier: np.ndarray

    @classmethod
    def zero(cls, discretisation: Discretisation) -> State:
        return cls(discretisation, np.zeros(discretisation.size), np.zeros(discretisation.multiplier_size))

    @classmethod
    def combination(cls, weights: Sequence[float] | np.ndarray, states: Sequence[State]) -> State:
        values = _several.combination(weights, [each.values for each in states])
        multiplier = _several.combination(weights, [each.multiplier for each in states])
        return cls(states[0].discretisation, values, multiplier)

    def copy(self) -> State:
        return State(self.discretisation, self.values.copy(), self.multiplier.copy())

    @property
    def parts(self) -> list[np.ndarray]:
        return self.discretisation.split(self.values)

    def part(self, name: str) -> np.ndarray:
        return self.values[self.discretisation.slices[self.discretisation.model.numbers[name]]]

    def cellwise(self) -> list[np.ndarray]:
        """Each field as polynomials on its cells."""
        equations = self.discretisation.equations
        return [equation.space.cellwise(part) for equation, part in zip(equations, self.parts, strict=True)]

    def stored(self, t: float) -> np.ndarray:
        """∫ (capacities · fields + enthalpy) v for the joint basis. Collective."""
        discretisation = self.discretisation
        stored = discretisation.apply(discretisation.mass(t), self.values)
        if not discretisation.stores_plainly:
            stored += discretisation.load(StateValues(self).stored_otherwise(t))
        return stored
