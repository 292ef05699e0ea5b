"""Functions on boundary facets or surface cells whose basis differs from cell to cell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..mesh.pair import Facets, Hosts
from ..mesh.simplices import Simplices
from . import _cellwise, _sparse, polynomials
from .assembly import Operator
from .space import Space


@dataclass(frozen=True)
class FacetBasis:
    """On each cell of `mesh`, function `dofs[cell, i]` of `size` is the polynomial `basis[cell, i]`."""

    mesh: Simplices
    dofs: np.ndarray
    basis: np.ndarray
    size: int

    @classmethod
    def of(cls, space: Space) -> FacetBasis:
        basis = space.element.basis
        return cls(space.mesh, space.dofs, np.broadcast_to(basis, (len(space.mesh), *basis.shape)), space.size)

    @classmethod
    def trace(cls, space: Space, facets: Facets) -> FacetBasis:
        """The bulk's functions on `facets`. Absent bubbles get zero polynomials and the dof of a vertex."""
        element = space.element
        functions = element.facet_functions[facets.opposite]
        tables = element.basis @ polynomials.traces(element.dim, element.full_degree)
        dofs, basis = space.dofs[facets.cells[:, None], functions], tables[facets.codes[:, None], functions]
        basis[dofs < 0] = 0
        return cls(facets.mesh, np.where(dofs < 0, dofs[:, :1], dofs), basis, space.size)

    @property
    def degree(self) -> int:
        return polynomials.degree_of(self.mesh.dim, self.basis.shape[2])

    def on_surface(self, hosts: Hosts, surface: Simplices) -> FacetBasis:
        """These functions of the trace mesh on the `surface`'s cells, with dofs of their own for each host copy."""
        count = self.dofs.shape[1]
        basis = hosts.restrict(hosts.star.fetch(self.basis), polynomials.halves(self.mesh.dim, self.degree))
        dofs = hosts.of_cells[:, None] * count + np.arange(count, dtype=np.int32)
        return FacetBasis(surface, dofs, basis, len(hosts.keys) * count)

    def for_hosts(self, hosts: Hosts, per_dof: np.ndarray) -> np.ndarray:
        """`per_dof` for the dofs of `on_surface`. Collective."""
        return hosts.star.fetch(per_dof[self.dofs]).reshape(-1, *per_dof.shape[1:])

    def only_on(self, present: np.ndarray | None) -> FacetBasis:
        """The functions cut off outside the `present` cells; None stands for all."""
        return self if present is None else replace(self, basis=self.basis * present[:, None, None])

    def cellwise(self, values: np.ndarray) -> np.ndarray:
        return _cellwise.gather_each(np.ascontiguousarray(values), self.dofs, self.basis)

    def load(self, cellwise: np.ndarray) -> np.ndarray:
        result = np.zeros(self.size)
        _cellwise.spread_each(result, self.dofs, cellwise, self.basis, self.mesh.volumes)
        return result

    def products(self, other: FacetBasis, weight: np.ndarray) -> np.ndarray:
        """`[cell, i, j]` = ∫ weight · our function i · the other's function j, exactly."""
        if weight.shape[1] == 1:
            return _cellwise.products(self.basis, other.basis, weight[:, 0] * self.mesh.volumes)
        dim = self.mesh.dim
        degree = max(self.degree, other.degree)
        triples = polynomials.triple_products(dim, polynomials.degree_of(dim, weight.shape[1]), degree)
        triples = triples[:, : self.basis.shape[2], : other.basis.shape[2]]
        return self.basis @ np.tensordot(weight * self.mesh.volumes[:, None], triples, 1) @ other.basis.swapaxes(1, 2)

    def add_mass(self, operator: Operator, weight: np.ndarray) -> None:
        """Add ∫ weight v w, in place, to an operator on the space that these functions are from."""
        _sparse.add_cells(*operator.space.pattern, operator.entries, self.dofs, self.products(self, weight))
        operator.on_one[:] += self.load(weight)
