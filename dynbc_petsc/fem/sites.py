"""The three kinds of cells that rates are integrated on, and the fields as they appear there.

bulk       the bulk's cells, with the bulk fields
surface    the surface's cells, with the surface fields and the traces of the bulk fields
boundary   the bulk's facets that the surface does not cover, with the traces of the bulk fields
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..mesh.pair import Facets, Hosts
from ..mesh.simplices import Simplices
from ..parallel.star import scatter
from . import polynomials
from .assembly import Operator, assemble, mixed_mass
from .blocks import BlockMatrix, Coupling
from .cell_matrices import CellMatrices
from .facet_basis import FacetBasis
from .model import Arguments
from .space import Space


class View(ABC):
    """The functions of the field with the number `field` and the given `space`, on the cells of a site.

    Methods are collective.
    """

    present: np.ndarray | None = None
    """The cells that the field reaches, or None for all."""

    def __init__(self, field: int, space: Space) -> None:
        self.field, self.space, self.degree = field, space, space.element.full_degree

    @property
    @abstractmethod
    def functions(self) -> FacetBasis: ...

    def renumbered(self, per_dof: np.ndarray) -> np.ndarray:
        """What is given for the field's dofs, for the dofs of `functions`."""
        return per_dof

    def cellwise(self, values: np.ndarray) -> np.ndarray:
        return self.functions.cellwise(self.renumbered(values))

    @abstractmethod
    def load(self, cellwise: np.ndarray) -> np.ndarray:
        """∫ cellwise · v for the field's functions v."""

    @abstractmethod
    def mass(self, weight: np.ndarray) -> Operator:
        """∫ weight v w for the field's functions."""


class OwnView(View):
    """A field on its own mesh."""

    @cached_property
    def functions(self) -> FacetBasis:
        return FacetBasis.of(self.space)

    def cellwise(self, values: np.ndarray) -> np.ndarray:
        return self.space.cellwise(values)

    def load(self, cellwise: np.ndarray) -> np.ndarray:
        return self.space.load(cellwise)

    def mass(self, weight: np.ndarray) -> Operator:
        return assemble(self.space, (), weight)


class FacetView(View):
    """A bulk field on some `facets` of the bulk, which may be `two_sided`, that is, lie between cells.

    Unless `lives` is None, it says by region where the field is.
    """

    def __init__(self, field: int, space: Space, facets: Facets, two_sided: bool, lives: np.ndarray | None) -> None:
        super().__init__(field, space)
        self.facets, self._two_sided = facets, two_sided
        if lives is not None:
            self.present = self.largest_beside(lives[space.mesh.labels]) > 0

    def largest_beside(self, per_cell: np.ndarray) -> np.ndarray:
        """For each facet, the largest absolute value among its one or two cells."""
        mesh, facets = self.space.mesh, self.facets
        if not self._two_sided:
            return np.abs(per_cell[facets.cells].astype(float))
        entities = mesh.entities(mesh.dim - 1)
        values = scatter(np.zeros(entities.count), entities.of_cells, np.abs(per_cell.astype(float))[:, None], "max")
        return entities.sharing.combine(values, "max")[entities.of_cells[facets.cells, facets.opposite]]

    @cached_property
    def functions(self) -> FacetBasis:
        return FacetBasis.trace(self.space, self.facets).only_on(self.present)

    def load(self, cellwise: np.ndarray) -> np.ndarray:
        return self.functions.load(cellwise)

    def mass(self, weight: np.ndarray) -> Operator:
        operator = Operator.zero(self.space)
        self.functions.add_mass(operator, weight)
        return operator


class HostView(View):
    """A bulk field on the `surface`'s cells, through the copies of their `hosts`, on which it is `trace`.

    If only some `cells` have such a host, the field is zero on the others.
    """

    def __init__(self, trace: FacetView, hosts: Hosts, surface: Simplices, cells: np.ndarray | None = None) -> None:
        super().__init__(trace.field, trace.space)
        self.trace, self.hosts, self._surface, self._cells = trace, hosts, surface, cells
        if trace.present is not None:
            self.present = self._spread(hosts.star.fetch(trace.present)[hosts.of_cells])

    def _spread(self, rows: np.ndarray) -> np.ndarray:
        if self._cells is None:
            return rows
        everywhere = np.zeros((len(self._surface), *rows.shape[1:]), rows.dtype)
        everywhere[self._cells] = rows
        return everywhere

    @cached_property
    def functions(self) -> FacetBasis:
        hosted = self.trace.functions.on_surface(self.hosts, self._surface)
        return FacetBasis(self._surface, self._spread(hosted.dofs), self._spread(hosted.basis), hosted.size)

    def renumbered(self, per_dof: np.ndarray) -> np.ndarray:
        copies = self.trace.functions.for_hosts(self.hosts, per_dof)
        return copies if len(copies) else np.zeros(1, per_dof.dtype)  # Cells without a host point at entry 0.

    def hosted(self, rows: np.ndarray) -> np.ndarray:
        """Of one row per surface cell, or one for all, the rows of the cells that have a host."""
        if len(rows) != len(self._surface):
            rows = np.broadcast_to(rows, (len(self._surface), *rows.shape[1:]))
        return rows if self._cells is None else rows[self._cells]

    @cached_property
    def _stretches(self) -> np.ndarray:
        """Each cell's area over that of its image beyond a cut. On a curved one, the two sides' facets differ."""
        areas = self.hosts.star.fetch(self.trace.facets.mesh.volumes)[self.hosts.of_cells]
        return self.hosted(self._surface.volumes) * 2.0**self.hosts.depths / areas

    def on_facets(self, cellwise: np.ndarray, degree: int) -> np.ndarray:
        """The L² projection, to polynomials of `degree` on the bulk's facets, of one on the surface's cells."""
        dim = self._surface.dim
        width = polynomials.size(dim, degree)
        rows = self.hosted(cellwise)[:, :width]
        if self._cells is not None:
            rows = rows * self._stretches[:, None]
        if rows.shape[1] < width:
            rows = np.hstack([rows, np.zeros((len(rows), width - rows.shape[1]))])
        return self.hosts.project(rows, polynomials.halves(dim, degree))

    def load(self, cellwise: np.ndarray) -> np.ndarray:
        return self.trace.load(self.on_facets(cellwise, self.degree))

    def mass(self, weight: np.ndarray) -> Operator:
        return self.trace.mass(self.on_facets(weight, 2 * self.degree))


def add_block(matrix: BlockMatrix, factor: float, rows: View, columns: View, weight: np.ndarray) -> None:
    """Add factor · ∫ weight v w, in place, for two views on one site. Collective."""
    if rows is columns:
        matrix.add_to_diagonal(rows.field, factor, rows.mass(weight))
    elif isinstance(rows, OwnView) and isinstance(columns, OwnView):
        if rows.space is columns.space:
            coupling = Coupling.of_operator(rows, columns, rows.mass(factor * weight))
        else:
            coupling = Coupling.of_cells(rows, columns, mixed_mass(rows.space, columns.space, factor * weight))
        matrix.couplings.append(coupling)
    else:
        left, right = rows.functions, columns.functions
        cells = np.flatnonzero(np.broadcast_to(weight.any(axis=1), len(left.dofs)))
        matrices = left.products(right, factor * weight)[cells]
        matrix.couplings.append(
            Coupling.of_cells(rows, columns, CellMatrices(left.dofs[cells], matrices, right.dofs[cells]))
        )


class Site:
    """The cells of `mesh`, with a view for each name. A view is made when it is first needed. Collective."""

    def __init__(self, mesh: Simplices, make_view: Callable[[str], View]) -> None:
        self.mesh, self._make_view = mesh, make_view
        self._views: dict[str, View] = {}

    def view(self, name: str) -> View:
        if name not in self._views:
            self._views[name] = self._make_view(name)
        return self._views[name]


class SiteValues:
    """The fields, given by their `parts` of a joint vector, as polynomials on a site's cells. Each is made once."""

    def __init__(self, site: Site, parts: list[np.ndarray]) -> None:
        self._site, self._parts = site, parts
        self._known: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        """Collective."""
        if name not in self._known:
            view = self._site.view(name)
            self._known[name] = view.cellwise(self._parts[view.field])
        return self._known[name]

    def least(self, name: str) -> float:
        """Of this rank's values at the nodes, on this site or not, and 0."""
        view = self._site.view(name)
        return self._parts[view.field][: view.space.nodal_size].min(initial=0)

    def of_variables(self, variables: Iterable[str], arguments: Arguments) -> dict[str, np.ndarray]:
        """Collective."""
        return {variable: self._of_variable(variable, arguments) for variable in sorted(variables)}

    def _of_variable(self, variable: str, arguments: Arguments) -> np.ndarray:
        if variable not in arguments:
            return self[variable]
        return sum(weight * self[name] for name, weight in arguments[variable].items())


def meaning(variable: str, arguments: Arguments) -> list[tuple[str, float]]:
    """The names of the views that a variable stands for, with their weights."""
    return list(arguments.get(variable, {variable: 1.0}).items())
