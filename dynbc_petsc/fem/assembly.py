"""Mass and stiffness matrices of a space on one rank's cells.

Coefficients are cellwise polynomials, so a cell's matrix is a combination of a few reference matrices, and a chunk of
cells takes one matrix product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from . import _cellwise, _linear, _several, _sparse, polynomials
from .cell_matrices import CellMatrices
from .cellwise import of_cells
from .element import Element
from .quadrature import chunks
from .space import Space

_ZERO = np.zeros((1, 1))


@dataclass(frozen=True)
class Operator:
    """This rank's share of a matrix on one space: its `entries` on the space's pattern, and its product with 1."""

    space: Space
    entries: np.ndarray
    on_one: np.ndarray

    @classmethod
    def zero(cls, space: Space) -> Operator:
        return cls(space, np.zeros(len(space.pattern[1])), np.zeros(space.size))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return _sparse.apply(*self.space.pattern, self.entries, self.on_one, self.space.nodal_size, values)

    def on_several(self, vectors: np.ndarray) -> np.ndarray:
        """The product with each row."""
        if self.space.nodal_size < self.space.size or len(vectors) > 4:
            return np.array([self(vector) for vector in vectors])
        return _several.apply(*self.space.pattern, self.entries, self.on_one, np.ascontiguousarray(vectors))

    @cached_property
    def sums(self) -> tuple[float, float]:
        """1ᵀ · matrix · 1, and the same with each row's share taken as positive."""
        return self.on_one[: self.space.nodal_size].sum(), np.abs(self.on_one).sum()

    def plus(self, factor: float, other: Operator) -> Operator:
        return Operator(self.space, self.entries + factor * other.entries, self.on_one + factor * other.on_one)

    def times(self, factor: float) -> Operator:
        return Operator(self.space, factor * self.entries, factor * self.on_one)


@dataclass(frozen=True)
class _PlainMass(Operator):
    """Its cells' matrices are their `weights` times one `table`, which is quicker to read than the entries are."""

    table: np.ndarray
    weights: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return _cellwise.summed_products(values, self.space.dofs, self.table, self.weights)

    def on_several(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([self(vector) for vector in vectors])


class DiffusionTerm(NamedTuple):
    """A cellwise `polynomial` times a constant tensor E. `metrics` gives ∇λ_i·E∇λ_j, like `Simplices.metrics`."""

    polynomial: np.ndarray
    metrics: Callable[[slice], np.ndarray]


@cache
def _mass_tensors(rows: Element, columns: Element, weight_degree: int) -> np.ndarray:
    products = polynomials.triple_products(rows.dim, weight_degree, max(rows.full_degree, columns.full_degree))
    products = products[:, : rows.basis.shape[1], : columns.basis.shape[1]]
    return (rows.basis @ products @ columns.basis.T).reshape(len(products), -1)


@cache
def _stiffness_tensors(element: Element, weight_degree: int) -> np.ndarray:
    slopes = element.basis @ polynomials.derivatives(element.dim, element.full_degree)
    products = polynomials.triple_products(element.dim, weight_degree, element.full_degree - 1)
    tensors = []
    for i, j in zip(*np.triu_indices(element.dim), strict=True):
        mixed = slopes[i] @ products @ slopes[j].T
        tensors.append(mixed if i == j else mixed + mixed.swapaxes(1, 2))
    return np.reshape(tensors, (-1, len(element.basis) ** 2))


def assemble(space: Space, diffusion: Sequence[DiffusionTerm], reaction: np.ndarray) -> Operator:
    """∫ diffusion ∇v·∇w + reaction v w, for cellwise polynomials with one row per cell or one for all."""
    if space.is_linear and reaction.shape[1] == 1:
        return _assemble_by_edges(space, diffusion, reaction)
    mesh, element, count = space.mesh, space.element, len(space.element.basis)
    parts = [_mass_tensors(element, element, polynomials.degree_of(mesh.dim, reaction.shape[1]))]
    for term in diffusion:
        parts.append(_stiffness_tensors(element, polynomials.degree_of(mesh.dim, term.polynomial.shape[1])))
    tensors = np.vstack(parts) if diffusion else parts[0]
    entries = np.zeros(len(space.pattern[1]))
    for cells in chunks(len(mesh), max(count**2 // 4, 8)):
        factors = np.empty((len(tensors), cells.stop - cells.start))
        volumes, start = mesh.volumes[cells], reaction.shape[1]
        np.multiply(of_cells(reaction, cells).T, volumes, out=factors[:start])
        for term, part in zip(diffusion, parts[1:], strict=True):
            rows = factors[start : start + len(part)].reshape(-1, term.polynomial.shape[1], len(volumes))
            np.multiply(term.metrics(cells).T[:, None], of_cells(term.polynomial, cells).T * volumes, out=rows)
            start += len(part)
        _sparse.add_cells(*space.pattern, entries, space.dofs[cells], (factors.T @ tensors).reshape(-1, count, count))
    if not diffusion and reaction.shape[1] == 1 and count == len(element.nodes) >= 10:
        weights = reaction[:, 0] * mesh.volumes
        return _PlainMass(space, entries, space.load(reaction), tensors.reshape(count, count), weights)
    return Operator(space, entries, space.load(reaction))


def _assemble_by_edges(space: Space, diffusion: Sequence[DiffusionTerm], reaction: np.ndarray) -> Operator:
    """P1 has one number for each edge, and its diagonal follows from the product with 1."""
    mesh, pattern, on_one = space.mesh, space.edge_pattern, space.load(reaction)
    weights, edges = np.zeros(len(pattern.edges)), mesh.numbering(1)[0]
    for cells in chunks(len(mesh), 4):
        add = partial(_linear.add_cells, weights, edges[cells], mesh.volumes[cells])
        pending = np.ascontiguousarray(of_cells(reaction, cells))
        for term in diffusion:
            add(pending, *map(np.ascontiguousarray, (of_cells(term.polynomial, cells), term.metrics(cells))))
            pending = _ZERO
        if not diffusion:
            add(pending, _ZERO, None)
    return Operator(space, _linear.entries(weights, on_one, pattern.columns, pattern.diagonal, pattern.edges), on_one)


def mixed_mass(rows: Space, columns: Space, weight: np.ndarray) -> CellMatrices:
    """∫ weight v w between two spaces on one mesh."""
    mesh = rows.mesh
    tensors = _mass_tensors(rows.element, columns.element, polynomials.degree_of(mesh.dim, weight.shape[1]))
    return _cell_matrices(rows, columns, (weight * mesh.volumes[:, None]) @ tensors)


@cache
def _transport_tensors(rows: Element, columns: Element, flux_degree: int) -> np.ndarray:
    slopes = rows.basis @ polynomials.derivatives(rows.dim, rows.full_degree)
    products = polynomials.triple_products(rows.dim, flux_degree, max(rows.full_degree, columns.full_degree))
    products = products[:, : slopes.shape[2], : columns.basis.shape[1]]
    return np.reshape([slope @ products @ columns.basis.T for slope in slopes], (rows.dim * len(products), -1))


def transport(rows: Space, columns: Space, flux: np.ndarray) -> CellMatrices:
    """∫ w b·∇v for v among the `rows`, where `flux[cell, j]` is the polynomial b·∇λ_(j+1)."""
    mesh = rows.mesh
    tensors = _transport_tensors(rows.element, columns.element, polynomials.degree_of(mesh.dim, flux.shape[2]))
    return _cell_matrices(rows, columns, (flux.reshape(len(mesh), len(tensors)) * mesh.volumes[:, None]) @ tensors)


def summed(space: Space, cells: CellMatrices) -> Operator:
    """Cell matrices of one space as an operator. It serves a Jacobian only, so its product with 1 is left out."""
    operator = Operator.zero(space)
    _sparse.add_cells(*space.pattern, operator.entries, np.ascontiguousarray(cells.rows), cells.matrices)
    return operator


def _cell_matrices(rows: Space, columns: Space, entries: np.ndarray) -> CellMatrices:
    """Absent bubbles get zero entries and the dof of a vertex."""
    matrices = entries.reshape(len(entries), rows.dofs.shape[1], columns.dofs.shape[1])
    matrices *= (rows.dofs >= 0)[:, :, None] & (columns.dofs >= 0)[:, None, :]
    row_dofs, column_dofs = (np.where(space.dofs < 0, space.dofs[:, :1], space.dofs) for space in (rows, columns))
    return CellMatrices(row_dofs, matrices, column_dofs)
