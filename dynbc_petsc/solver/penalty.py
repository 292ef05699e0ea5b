"""The augmentation that makes the Schur complement a mass matrix.

Adding ∫ s (u − p)(v − q) to the (u, p) block turns the inverse Schur complement S⁻¹ into about S⁻¹ + s M⁻¹, with M
the multiplier's mass matrix. The weight s is chosen near the top of S⁻¹'s spectrum, so that M/s stands in for S on
every mesh. Only the preconditioner sees the penalty, so the solution is unchanged. It acts on u − p up to the
multiplier's degree on each surface cell, not on each host facet: that is equivalent, and stays sparse however fine the
surface is.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..fem import _cellwise
from ..fem.cell_matrices import CellMatrices
from ..fem.element import element
from ..fem.equation import CellCoefficients
from ..fem.facet_basis import FacetBasis
from ..fem.quadrature import chunks
from ..fem.tie import Tie
from ..mesh.simplices import Simplices
from ..parallel.reductions import anywhere
from ..parallel.star import scatter
from .matrices import Block, summed

BULK_STRENGTH = 3.0
SURFACE_STRENGTH = 2.0
JUMP = 30.0
"""Neighbouring weights that differ by more than this call for `SchurInverse`."""


def _mass(functions: FacetBasis, weights: np.ndarray, index: np.ndarray) -> Block:
    cells = CellMatrices(functions.dofs, functions.products(functions, weights), functions.dofs)
    return Block.of_cells(cells, index, index)


def _widths(facets: Simplices) -> np.ndarray:
    """Their sizes, but for a stretched triangle a little less than its least height."""
    if facets.dim < 2:
        return facets.sizes
    a, b, c = np.take(facets.points, facets.cells.T, axis=0)
    longest = np.sqrt(np.max([np.einsum("cx,cx->c", edge, edge) for edge in (a - b, b - c, c - a)], axis=0))
    heights = 2 * facets.volumes / longest
    return np.where(4 * heights < longest, 0.75 * heights, facets.sizes)


class _Gaps(NamedTuple):
    """The functions of u and of p on each surface cell."""

    u_dofs: np.ndarray
    u_basis: np.ndarray
    p_dofs: np.ndarray
    p_basis: np.ndarray

    def products(self, cells: np.ndarray, weights: np.ndarray, seen: int) -> CellMatrices:
        """Of u − p with itself on some `cells`, for the first `seen` polynomials."""
        dofs, count = np.hstack([self.u_dofs[cells], self.p_dofs[cells]]), self.u_dofs.shape[1]
        u, p = self.u_basis[cells, :, :seen], self.p_basis[cells, :, :seen]
        gaps = np.zeros((*dofs.shape, max(u.shape[2], p.shape[2])))
        gaps[:, :count, : u.shape[2]], gaps[:, count:, : p.shape[2]] = u, -p
        return CellMatrices(dofs, _cellwise.products(gaps, gaps, weights[cells]), dofs)


class SchurInverse:
    """Applies −M⁻¹ M_s M⁻¹, with M_s the mass matrix weighted by s, as a PCPYTHON. All matrices get the `scale`.

    Where s jumps, as between two materials, this stands in for S⁻¹ and the inverse of M/s does not.
    """

    SWEEPS = 4

    def __init__(self, mass: PETSc.Mat, weighted: PETSc.Mat, scale: PETSc.Vec) -> None:
        self._mass, self._weighted, self._work = mass, weighted, mass.createVecs()
        for matrix in mass, weighted:
            matrix.diagonalScale(scale, scale)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        sweep = PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS
        self._mass.SOR(x, self._work[0], sortype=sweep, its=self.SWEEPS)
        self._weighted.mult(*self._work)
        self._mass.SOR(self._work[1], y, sortype=sweep, its=self.SWEEPS)


class Penalty:
    """Of one `tie`, for the matrix stiffness + `shift` · mass with each equation's `coefficients`. Collective."""

    def __init__(self, tie: Tie, shift: float, coefficients: list[CellCoefficients]) -> None:
        self.tie, pair, trace = tie, tie.pair, tie.pair.trace
        order = max(tie.model.needed_degree(pair.bulk.dim), tie.model.degree + 1) ** 2
        self._seen = tie.multiplier.basis.shape[2]
        heights = pair.bulk.dim * pair.bulk.volumes[trace.cells] / trace.mesh.volumes
        alpha, bulk_reaction = map(tie.u.trace.largest_beside, coefficients[tie.bulk.number].step_means(shift))
        kappa, surface_reaction = pair.hosts.mean(np.abs(coefficients[tie.surface.number].step_means(shift)).T).T
        # What it costs each field to follow the multiplier's most oscillatory function; the cheaper one gives way.
        # Across the facet, or along it if the cell is tall and narrow.
        widths = _widths(trace.mesh)
        steepness = np.maximum(1 / heights, heights / (trace.mesh.dim * widths) ** 2)
        u_cost = BULK_STRENGTH * (order * alpha * steepness + bulk_reaction * heights / tie.bulk.degree**2)
        p_cost = SURFACE_STRENGTH * (order**2 * kappa / widths**2 + 4 * surface_reaction)
        compliance = sum(1 / np.where(cost > 0, cost, np.inf) for cost in (u_cost, p_cost))
        self.weights = 1 / np.where(compliance > 0, compliance, 1.0)[:, None]
        self._surface_weights = pair.hosts.star.fetch(self.weights)[pair.hosts.of_cells]
        if tie.surface.present is not None:
            self._surface_weights *= tie.surface.present[:, None]

    def of_fields(self, host_u_index: np.ndarray, p_index: np.ndarray) -> list[Block]:
        """∫ s (u − p)(v − q), given the global numbers of u on the host copies and of p."""
        u, p = self.tie.u.functions, self.tie.surface.view.functions
        gaps = _Gaps(u.dofs, u.basis, u.size + p.dofs, p.basis)
        return self._blocks(gaps, np.arange(len(u.dofs)), np.append(host_u_index[: u.size], p_index))

    def of_linear(self, host_corners: np.ndarray, vertex_count: int) -> list[Block]:
        """The same for P1 functions on the surface's vertices, where u is given by those at its hosts' corners.

        On a cell that is its own host, u and p are then one function.
        """
        hosts, cells = self.tie.pair.hosts, self.tie.pair.surface.cells
        linear = element(self.tie.pair.surface.dim, 1).basis
        u = hosts.corners.swapaxes(1, 2).reshape(-1, len(linear)) @ linear
        shape = len(cells), *linear.shape
        gaps = _Gaps(host_corners[hosts.of_cells], u.reshape(shape), cells, np.broadcast_to(linear, shape))
        return self._blocks(gaps, np.flatnonzero(hosts.depths), np.arange(vertex_count))

    def _blocks(self, gaps: _Gaps, cells: np.ndarray, index: np.ndarray) -> list[Block]:
        """The cells' matrices take much more room than their sum, so they come in portions that stay in the cache."""
        weights = self._surface_weights[:, 0] * self.tie.pair.surface.volumes
        width = gaps.u_dofs.shape[1] + gaps.p_dofs.shape[1]
        portions = chunks(len(cells), width**2 // 2)
        return [summed(gaps.products(cells[portion], weights, self._seen), index) for portion in portions]

    def on_multiplier(self, index: np.ndarray, power: int) -> Block:
        """∫ s^power λ μ, negated unless the power is 0, given the global numbers of all multipliers."""
        weights = -(self.weights**power) if power else np.ones((1, 1))
        return _mass(self.tie.multiplier, weights, index[self.tie.start :])

    @cached_property
    def jumps(self) -> bool:
        """Whether s differs much between facets that share a function of the multiplier. Collective."""
        space, weights = self.tie.space, self.weights
        high, low = (
            space.sharing.combine(scatter(np.full(space.size, start), space.dofs, weights, operation), operation)
            for start, operation in ((0.0, "max"), (np.inf, "min"))
        )
        return anywhere(self.tie.pair.comm, (high > JUMP * low).any())
