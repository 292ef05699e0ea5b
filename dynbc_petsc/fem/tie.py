"""The multiplier λ, and the constraint ∫ (p − u) μ = 0 that ties a surface field p to a bulk field u."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ..mesh.pair import MeshPair
from ..parallel.reductions import total
from ..parallel.star import scatter
from . import _cellwise, polynomials
from .cell_matrices import CellMatrices
from .element import Element, element
from .equation import Equation
from .facet_basis import FacetBasis
from .model import TieModel
from .sites import HostView
from .space import Space


class Tie:
    """λ lives on the trace mesh. Collective.

    Its `size` entries in the joint vector of multipliers, from `start` on, are its values there and then those of the
    host copies. `u` is the bulk field on the surface's cells. Where p is absent, λ is too.
    """

    def __init__(
        self, model: TieModel, pair: MeshPair, bulk: Equation, surface: Equation, u: HostView, start: int
    ) -> None:
        self.model, self.pair, self.bulk, self.surface, self.u = model, pair, bulk, surface, u
        self.space = Space(pair.trace.mesh, element(pair.surface.dim, model.degree, continuous=model.continuous))
        self.multiplier, self.free = FacetBasis.of(self.space), np.ones(self.space.size, bool)
        self.present = None if surface.present is None else surface.model.lives[pair.trace.mesh.labels]
        if bulk.dirichlet is not None and model.continuous and model.degree >= self._controlling_degree():
            self._drop_nodes(bulk.dirichlet.parts.on_trace(self.space.element.points) >= 0)
        self._counted = np.ones(self.space.size, bool)
        if self.present is not None:
            self._counted = self._flagged(self.present[:, None])
            self.multiplier, self.free = self.multiplier.only_on(self.present), self.free & self._counted
        self._on_hosts = pair.hosts.star.fetch(self.multiplier.basis)
        self._host_dofs = np.arange(self._on_hosts[..., 0].size, dtype=np.int32).reshape(self._on_hosts.shape[:2])
        self.start, self.size = start, self.space.size + self._host_dofs.size

    @property
    def surface_multiplier(self) -> FacetBasis:
        """It is large, and so made anew. Collective."""
        return self.multiplier.on_surface(self.pair.hosts, self.pair.surface)

    def _controlling_degree(self) -> int:
        """Without surface diffusion, it is p that must control λ."""
        u, p = self.bulk.model, self.surface.model
        return min(u.degree, p.degree) if p.without_diffusion.any() else u.degree

    def _flagged(self, nodes: np.ndarray) -> np.ndarray:
        flags = scatter(np.zeros(self.space.size, np.int32), self.space.dofs, nodes, "max")
        return self.space.sharing.combine(flags, "max") > 0

    def _drop_nodes(self, on_dirichlet: np.ndarray) -> None:
        """Where u and p both have Dirichlet values, a node of λ would constrain the others twice."""
        self.free = ~self._flagged(on_dirichlet)
        patterns, inverse = np.unique(~self.free[self.space.dofs], axis=0, return_inverse=True)
        bases = [_mortar_basis(self.space.element, tuple(pattern)) for pattern in patterns]
        basis = np.reshape(bases, (-1, *self.space.element.basis.shape))[inverse.ravel()]
        self.multiplier = replace(self.multiplier, basis=basis)

    @cached_property
    def global_size(self) -> int:
        """The number of unknowns, dropped ones included."""
        return total(self.pair.comm, np.count_nonzero(self.space.sharing.owned & self._counted))

    def blocks(self, u_start: int, p_start: int) -> list[CellMatrices]:
        """This rank's share of B = [−B_u, B_p], between the joint vectors. B_p is exact on the surface's cells."""
        one, u, p = np.ones((1, 1)), self.u.trace.functions, self.surface.view.functions
        on_trace, on_surface = self.multiplier, self.surface_multiplier
        return [
            CellMatrices(self.start + on_trace.dofs, on_trace.products(u, -one), u_start + u.dofs),
            CellMatrices(self.start + self.space.size + on_surface.dofs, on_surface.products(p, one), p_start + p.dofs),
        ]

    def with_copies(self, on_trace: np.ndarray) -> np.ndarray:
        """Extend what is given for the trace's dofs to all of this tie's entries. Collective."""
        return np.concatenate([on_trace, self.multiplier.for_hosts(self.pair.hosts, on_trace)])

    def on_trace(self, multipliers: np.ndarray) -> np.ndarray:
        """λ as polynomials on the facets, from the joint vector."""
        return self.multiplier.cellwise(multipliers[self.start : self.start + self.space.size])

    def on_surface(self, multipliers: np.ndarray) -> np.ndarray:
        copies = multipliers[self.start + self.space.size : self.start + self.size]
        on_hosts = _cellwise.gather_each(np.ascontiguousarray(copies), self._host_dofs, self._on_hosts)
        halves = polynomials.halves(self.pair.surface.dim, self.model.degree)
        return self.pair.hosts.restrict(on_hosts[:, None], halves)[:, 0]

    def from_surface(self, cellwise: np.ndarray) -> np.ndarray:
        """This tie's entries for a multiplier close to the cellwise polynomial on the surface. Collective."""
        facets = self.u.on_facets(cellwise, self.model.degree)
        return self.with_copies(self.space.interpolate(facets) * self.free)


@cache
def _mortar_basis(element: Element, dropped: tuple[bool, ...]) -> np.ndarray:
    """The functions that remain take over the dropped ones' share, so that they span as high a degree as they can."""
    gone = np.array(dropped)
    basis = element.basis * ~gone[:, None]
    for degree in range(element.degree - 1, -1, -1):
        values = polynomials.tabulate(degree, element.points)
        if not gone.all() and np.linalg.matrix_rank(values[~gone]) == values.shape[1]:
            basis[~gone] += (values[gone] @ np.linalg.pinv(values[~gone])).T @ element.basis[gone]
            break
    return basis
