"""Mass and stiffness matrices of a space on one rank's cells.

Coefficients are cellwise polynomials, so a cell's matrix is a combination of a few reference matrices, and a chunk of
cells takes one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from . import _sparse, polynomials
from .cellwise import of_cells
from .element import Element
from .quadrature import chunks
from .space import Space


@dataclass(frozen=True)
class Operator:
    """This rank's share of a symmetric matrix: its `entries` on the space's pattern, and its product with 1."""

    space: Space
    entries: np.ndarray
    on_one: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return _sparse.apply(*self.space.pattern, self.entries, self.on_one, self.space.nodal_size, values)

    @cached_property
    def sums(self) -> tuple[float, float]:
        """1ᵀ · matrix · 1, and the same with each row's share taken as positive."""
        return self.on_one[: self.space.nodal_size].sum(), np.abs(self.on_one).sum()

    def plus(self, factor: float, other: Operator) -> Operator:
        return Operator(self.space, self.entries + factor * other.entries, self.on_one + factor * other.on_one)


@cache
def _mass_tensors(element: Element, weight_degree: int) -> np.ndarray:
    products = polynomials.triple_products(element.dim, weight_degree, element.full_degree)
    return (element.basis @ products @ element.basis.T).reshape(len(products), -1)


@cache
def _stiffness_tensors(element: Element, weight_degree: int) -> np.ndarray:
    slopes = element.basis @ polynomials.derivatives(element.dim, element.full_degree)
    products = polynomials.triple_products(element.dim, weight_degree, element.full_degree - 1)
    tensors = []
    for i, j in zip(*np.triu_indices(element.dim), strict=True):
        mixed = slopes[i] @ products @ slopes[j].T
        tensors.append(mixed if i == j else mixed + mixed.swapaxes(1, 2))
    return np.reshape(tensors, (-1, len(element.basis) ** 2))


def assemble(space: Space, diffusion: np.ndarray | None, reaction: np.ndarray) -> Operator:
    """∫ diffusion ∇v·∇w + reaction v w, for cellwise polynomials with one row per cell or one for all."""
    mesh, element, count = space.mesh, space.element, len(space.element.basis)
    tensors = _mass_tensors(element, polynomials.degree_of(mesh.dim, reaction.shape[1]))
    if diffusion is not None:
        tensors = np.vstack([tensors, _stiffness_tensors(element, polynomials.degree_of(mesh.dim, diffusion.shape[1]))])
    entries = np.zeros(len(space.pattern[1]))
    for cells in chunks(len(mesh), max(count**2 // 4, 8)):
        factors = np.empty((len(tensors), cells.stop - cells.start))
        volumes = mesh.volumes[cells]
        np.multiply(of_cells(reaction, cells).T, volumes, out=factors[: reaction.shape[1]])
        if diffusion is not None:
            np.multiply(
                mesh.metrics[cells].T[:, None],
                of_cells(diffusion, cells).T * volumes,
                out=factors[reaction.shape[1] :].reshape(-1, diffusion.shape[1], len(volumes)),
            )
        _sparse.add_cells(*space.pattern, entries, space.dofs[cells], (factors.T @ tensors).reshape(-1, count, count))
    return Operator(space, entries, space.load(reaction))
