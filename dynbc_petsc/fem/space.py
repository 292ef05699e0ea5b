"""A finite element space on one rank's cells."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh.pair import Facets
from ..mesh.simplices import Simplices, entity_corners
from ..parallel.reductions import total
from ..parallel.sharing import Sharing
from . import _cellwise, _linear, _sparse
from .element import Element, inner_nodes, node_slots


class EdgePattern(NamedTuple):
    """The pattern of P1, with the places in it of the `diagonal`, and of both entries of each of the mesh's `edges`."""

    starts: np.ndarray
    columns: np.ndarray
    diagonal: np.ndarray
    edges: np.ndarray


class Space:
    """Numbers the `size` basis functions that touch this rank's cells. Collective.

    Vertex j has function j, and the `nodal_size` Lagrange functions come before the bubbles, which sit on the facets
    `bubble_facets` only. `dofs[cell]` follows the element's order, with -1 for an absent bubble. Vectors of values
    hold shared functions on each of their ranks; vectors of integrals hold this rank's share.
    """

    def __init__(self, mesh: Simplices, element: Element, bubble_facets: Facets | None = None) -> None:
        self.mesh, self.element, self._moments = mesh, element, np.ascontiguousarray(element.basis.T)
        if not element.continuous:
            self.dofs = np.arange(len(mesh) * len(element.nodes), dtype=np.int32).reshape(-1, len(element.nodes))
            self.size = self.nodal_size = self.dofs.size
            self.sharing = Sharing.none(self.size)
        elif element.full_degree == 1:
            self.dofs, self.sharing = mesh.cells, mesh.entities(0).sharing
            self.size = self.nodal_size = len(mesh.points)
        else:
            self._number(bubble_facets)

    def _number(self, bubble_facets: Facets | None) -> None:
        mesh, degree = self.mesh, self.element.degree
        columns, links, self.size = [], [], 0
        for dim in range(min(degree, mesh.dim + 1)):
            entities, each = mesh.entities(dim), len(inner_nodes(dim, degree))
            oriented = each > 1 and dim < mesh.dim
            slots = node_slots(mesh.dim, dim, degree)[mesh.name_orders] if oriented else np.arange(each, dtype=np.int32)
            numbers = self.size + each * entities.of_cells[:, :, None] + slots
            columns.append(numbers.reshape(len(mesh), numbers.shape[1] * each))
            sharing, within = entities.sharing, np.arange(each)
            owners = sharing.star.fetch(self.size + each * np.arange(entities.count))
            links.append(
                [
                    (self.size + each * sharing.copies[:, None] + within).ravel(),
                    np.repeat(sharing.star.ranks, each),
                    (owners[:, None] + within).ravel(),
                ]
            )
            self.size += each * entities.count
        self.nodal_size = self.size
        if each := self.element.bubbles_per_facet:
            bubbles = np.full((len(mesh), mesh.dim + 1, each), -1, np.int32)
            if bubble_facets is not None:
                numbers = np.arange(len(bubble_facets.cells) * each).reshape(-1, each)
                bubbles[bubble_facets.cells, bubble_facets.opposite] = self.size + numbers
                self.size += numbers.size
            columns.append(bubbles.reshape(len(mesh), (mesh.dim + 1) * each))
        self.dofs = np.hstack(columns).astype(np.int32, copy=False)
        self.sharing = Sharing(mesh.comm, self.size, *map(np.concatenate, zip(*links, strict=True)))

    @cached_property
    def global_size(self) -> int:
        return total(self.mesh.comm, self.size - len(self.sharing.copies))

    @property
    def is_linear(self) -> bool:
        """Whether it is continuous P1."""
        return self.dofs is self.mesh.cells

    @cached_property
    def edge_pattern(self) -> EdgePattern:
        edges, uses = self.mesh.numbering(1)
        return EdgePattern(*_linear.pattern(self.dofs, edges, entity_corners(self.mesh.dim, 1), len(uses), self.size))

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Row starts and sorted columns of the matrices on this space."""
        return self.edge_pattern[:2] if self.is_linear else _sparse.pattern(self.dofs, self.size)

    def forget_edges(self) -> None:
        """In 3D, P1 needs them only to assemble."""
        if self.mesh.dim == 3 and "edge_pattern" in vars(self):
            self.pattern = vars(self).pop("edge_pattern")[:2]
            self.mesh.numberings.pop(1, None)

    def forget(self) -> None:
        """Free the pattern and the nodes' points; they are made again when asked for."""
        for name in "pattern", "edge_pattern", "node_points":
            vars(self).pop(name, None)

    @cached_property
    def integrals(self) -> np.ndarray:
        """∫ v for each basis function v."""
        return self._load(np.ones((1, 1)))

    def cellwise(self, values: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The function with the given `values`, cell by cell in the orthonormal polynomials."""
        return _cellwise.gather(values, self.dofs[cells], self.element.basis)

    def leading(self, values: np.ndarray, count: int) -> np.ndarray:
        """The first `count` coefficients of `cellwise`."""
        return _cellwise.gather(values, self.dofs, np.ascontiguousarray(self.element.basis[:, :count]))

    def weighted_square(self, values: np.ndarray, weights: np.ndarray, offset: float = 0.0) -> float:
        """The sum over this rank's cells of their `weights` times the mean square of the function minus `offset`."""
        square = 0.0
        for cells in self.mesh.portions():
            cellwise = self.cellwise(values, cells)
            cellwise[:, 0] -= offset
            square += np.einsum("cm,cm,c->", cellwise, cellwise, weights[cells])
        return square

    def load(self, cellwise: np.ndarray) -> np.ndarray:
        """∫ f v for each basis function v. A single row of `cellwise` stands for all cells."""
        return cellwise.item() * self.integrals if cellwise.shape == (1, 1) else self._load(cellwise)

    def _load(self, cellwise: np.ndarray) -> np.ndarray:
        result = np.zeros(self.size)
        _cellwise.spread(result, self.dofs, np.ascontiguousarray(cellwise), self._moments, self.mesh.volumes)
        return result

    def interpolate(self, cellwise: np.ndarray) -> np.ndarray:
        """Values of a function that agrees with `cellwise` at each node, as one of its cells sees it. Collective."""
        return self.sharing.sync(self._at_nodes(cellwise, None))

    def average(self, cellwise: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """As `interpolate`, but with the mean over each node's cells, which no partition changes. Collective.

        With a mask of `cells`, only these count.
        """
        weights = np.ones(len(self.mesh)) if cells is None else cells.astype(float)
        counts = np.zeros(self.size)
        _cellwise.spread(counts, self.dofs, np.ones((1, 1)), np.ones((1, self.dofs.shape[1])), weights)
        sums, counts = self.sharing.combine(np.column_stack([self._at_nodes(cellwise, weights), counts])).T
        return sums / np.maximum(counts, 1)

    def _at_nodes(self, cellwise: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        values, table = np.zeros(self.size), np.ascontiguousarray(self.element.dual)
        _cellwise.spread(values, self.dofs, np.ascontiguousarray(cellwise), table, weights)
        return values

    def node_places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each Lagrange function, a cell that has it and its barycentric coordinates there."""
        count = len(self.element.nodes)
        places = np.empty(self.nodal_size, np.int64)
        places[self.dofs[:, :count].ravel()] = np.arange(len(self.mesh) * count)
        return places // count, self.element.points[places % count]

    @cached_property
    def node_points(self) -> np.ndarray:
        if self.is_linear:
            return self.mesh.points
        cells, barycentric = self.node_places()
        return np.einsum("ni,nix->nx", barycentric, self.mesh.points[self.mesh.cells[cells]])
