"""Lagrange elements on simplices, optionally with facet bubbles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

import numpy as np

from ..mesh.simplices import entity_corners, order_code
from . import polynomials
from .quadrature import gauss


@cache
def inner_nodes(dim: int, degree: int) -> list[tuple[int, ...]]:
    """The Lagrange nodes inside a simplex, as barycentric coordinates times `degree`."""
    return [
        (degree - sum(powers) - dim, *(power + 1 for power in powers))
        for powers in polynomials.exponents(dim, degree - dim - 1)
        if degree > dim
    ]


@dataclass(frozen=True)
class Element:
    """P_degree. If `full_degree` is higher, each facet has the bubbles of the degrees between as well.

    Basis functions come in the order vertices, edges, faces, interior, then the bubbles facet by facet. Bubbles vanish
    at all nodes, so the other coefficients are point values. Get instances from `element`, which keeps their tables.
    """

    dim: int
    degree: int
    full_degree: int
    continuous: bool

    @cached_property
    def nodes(self) -> np.ndarray:
        """Barycentric coordinates times `degree`."""
        if self.degree == 0:
            return np.zeros((1, self.dim + 1), int)
        corners = np.eye(self.dim + 1, dtype=int)
        return np.array(
            [
                node @ corners[entity]
                for dim in range(self.dim + 1)
                for entity in entity_corners(self.dim, dim)
                for node in inner_nodes(dim, self.degree)
            ]
        )

    @cached_property
    def points(self) -> np.ndarray:
        return self.nodes / self.degree if self.degree else np.full((1, self.dim + 1), 1 / (self.dim + 1))

    @cached_property
    def _bubble_powers(self) -> list[tuple[int, ...]]:
        return [
            powers
            for powers in polynomials.exponents(self.dim - 1, max(self.full_degree - self.dim, 0))
            if self.degree < sum(powers) + self.dim <= self.full_degree
        ]

    @property
    def bubbles_per_facet(self) -> int:
        return len(self._bubble_powers)

    def _bubbles(self, points: np.ndarray) -> np.ndarray:
        facets = [np.delete(points, opposite, axis=1) for opposite in range(self.dim + 1)]
        values = [
            facet.prod(axis=1) * (facet[:, 1:] ** powers).prod(axis=1)
            for facet in facets
            for powers in self._bubble_powers
        ]
        return np.reshape(values, (len(values), len(points)))

    @cached_property
    def basis(self) -> np.ndarray:
        """Row i is basis function i in the orthonormal polynomials of `full_degree`."""
        lagrange = np.linalg.inv(polynomials.tabulate(self.degree, self.points)).T
        lagrange = np.pad(lagrange, [(0, 0), (0, polynomials.size(self.dim, self.full_degree) - len(lagrange))])
        count = self.full_degree + 1
        bubbles = self._bubbles(gauss(self.dim, count)[0]) @ polynomials.at_gauss(self.dim, self.full_degree, count)[1]
        bubbles -= self._bubbles(self.points) @ lagrange
        by_facet = np.split(bubbles, self.dim + 1) if len(bubbles) else []
        orthogonal = (self._orthogonal(some, opposite) for opposite, some in enumerate(by_facet))
        return np.ascontiguousarray(np.vstack([lagrange, *orthogonal]))

    def _orthogonal(self, bubbles: np.ndarray, opposite: int) -> np.ndarray:
        """The same span, orthogonal on the facet. Monomial bubbles are so alike that a smoother cannot part them."""
        facet = np.delete(np.eye(self.dim + 1), opposite, axis=0)
        traces = bubbles @ polynomials.restriction(self.full_degree, facet)
        bubbles = np.linalg.solve(np.linalg.cholesky(traces @ traces.T), bubbles)
        return bubbles / (3 * np.linalg.norm(bubbles, axis=1, keepdims=True))

    @cached_property
    def dual(self) -> np.ndarray:
        """The table from a polynomial of `full_degree` to the coefficients of its interpolant."""
        values = polynomials.tabulate(self.full_degree, self.points).T
        return np.hstack([values, np.linalg.pinv(self.basis)[:, len(self.nodes) :]])

    @cached_property
    def facet_functions(self) -> np.ndarray:
        """`[j]` lists the basis functions that do not vanish on the facet opposite corner j."""
        bubbles = len(self.nodes) + np.arange(len(self.basis) - len(self.nodes)).reshape(self.dim + 1, -1)
        return np.hstack([[np.flatnonzero(self.nodes[:, j] == 0) for j in range(self.dim + 1)], bubbles])


@cache
def element(dim: int, degree: int, full_degree: int = 0, continuous: bool = True) -> Element:
    return Element(dim, degree, max(degree, full_degree), continuous)


@cache
def node_slots(dim: int, entity_dim: int, degree: int) -> np.ndarray:
    """`[name order, entity, node]`: where an entity's inner node stands if its corners are taken by ascending name."""
    nodes, entities = inner_nodes(entity_dim, degree), entity_corners(dim, entity_dim)
    slots = np.zeros((4 ** (dim + 1), len(entities), len(nodes)), np.int32)
    for order in permutations(range(dim + 1)):
        for number, corners in enumerate(entities):
            by_name = np.argsort([order.index(corner) for corner in corners])
            slots[order_code(np.array(order)), number] = [
                nodes.index(tuple(node[i] for i in by_name)) for node in nodes
            ]
    return slots
