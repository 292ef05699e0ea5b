"""The multiplier, and the constraint ∫ (p − u) μ = 0 that ties the two meshes."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..mesh.pair import MeshPair
from ..parallel.star import scatter
from . import _sparse, polynomials
from .conditions import Dirichlet
from .element import Element
from .facet_basis import FacetBasis
from .space import Space


class CellMatrices(NamedTuple):
    """The sum of the cells' `matrices`, each at its `rows` and `columns`."""

    rows: np.ndarray
    matrices: np.ndarray
    columns: np.ndarray


class Coupling:
    """λ lives on the trace mesh. Its local vector holds the values there, then those of the host copies. Collective.

    The `blocks` sum to this rank's share of B = [−B_u, B_p], from the joint vector (u, p) to that of λ. B_p is exact
    on the surface's cells. `reacting` says that some part has no surface diffusion, so that p must control λ.
    """

    def __init__(
        self,
        pair: MeshPair,
        element: Element,
        u_space: Space,
        p_space: Space,
        dirichlet: Dirichlet | None,
        reacting: bool,
    ) -> None:
        self.pair, self.space = pair, Space(pair.trace.mesh, element)
        self.multiplier, self.free = FacetBasis.of(self.space), np.ones(self.space.size, bool)
        controlling = min(u_space.element.degree, p_space.element.degree) if reacting else u_space.element.degree
        if dirichlet is not None and element.continuous and element.degree >= controlling:
            self._give_way(dirichlet.on_trace(element.points) >= 0)
        self.u, self.p = FacetBasis.trace(u_space, pair.trace), FacetBasis.of(p_space)
        self.surface_multiplier, self.surface_u = self.multiplier.on_surface(pair), self.u.on_surface(pair)
        self.size = self.space.size + self.surface_multiplier.size
        one = np.ones((1, 1))
        self.blocks = [
            CellMatrices(self.multiplier.dofs, self.multiplier.products(self.u, -one), self.u.dofs),
            CellMatrices(
                self.space.size + self.surface_multiplier.dofs,
                self.surface_multiplier.products(self.p, one),
                u_space.size + self.p.dofs,
            ),
        ]

    def residual(self, values: np.ndarray) -> np.ndarray:
        """This rank's share of −B · values."""
        residual = np.zeros(self.size)
        for rows, matrices, columns in self.blocks:
            _sparse.subtract_cells(residual, rows, matrices, columns, values)
        return residual

    def subtract_flux(self, joint: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        """Subtract this rank's share of Bᵀ · multiplier from `joint`, in place."""
        for rows, matrices, columns in self.blocks:
            _sparse.subtract_cells(joint, columns, matrices.swapaxes(1, 2), rows, multiplier)
        return joint

    def _give_way(self, held: np.ndarray) -> None:
        """Drop the multiplier's nodes where u and p are both held: they would constrain the others twice."""
        dropped = scatter(np.zeros(self.space.size, np.int32), self.space.dofs, held, "max")
        self.free = self.space.sharing.combine(dropped, "max") == 0
        patterns, inverse = np.unique(~self.free[self.space.dofs], axis=0, return_inverse=True)
        bases = [_mortar_basis(self.space.element, tuple(pattern)) for pattern in patterns]
        basis = np.reshape(bases, (-1, *self.space.element.basis.shape))[inverse.ravel()]
        self.multiplier = replace(self.multiplier, basis=basis)

    def with_copies(self, on_trace: np.ndarray) -> np.ndarray:
        """Extend what is given for the trace's dofs to the whole local vector. Collective."""
        return np.concatenate([on_trace, self.multiplier.for_hosts(self.pair, on_trace)])

    def on_surface(self, multiplier: np.ndarray) -> np.ndarray:
        return self.surface_multiplier.cellwise(multiplier[self.space.size :])

    def from_surface(self, cellwise: np.ndarray) -> np.ndarray:
        """A multiplier close to the cellwise polynomial on the surface. Collective."""
        facets = self.pair.hosts.project(cellwise, polynomials.halves(self.space.mesh.dim, self.space.element.degree))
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
