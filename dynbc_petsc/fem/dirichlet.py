"""Dirichlet values of bulk and surface fields."""

from __future__ import annotations

import numpy as np

from ..mesh.pair import Facets, MeshPair
from ..mesh.simplices import order_digits
from ..parallel.errors import collective
from ..parallel.star import scatter
from .element import element
from .piecewise import Piecewise
from .space import Space


class DirichletParts:
    """The `facets` of the part labels that are `chosen`, and where the surface touches them. Collective."""

    def __init__(self, pair: MeshPair, chosen: np.ndarray, bulk_space: Space | None) -> None:
        self._pair, self._chosen = pair, chosen
        self.facets = Facets(pair.bulk_tree, chosen)
        # The nodes of P2 stand for the vertices and edges in which a facet of the trace can touch these parts.
        degree = 2 if pair.surface.global_count and pair.bulk.dim == 3 else 1
        if bulk_space is None or bulk_space.element.degree < degree:
            bulk_space = Space(pair.bulk, element(pair.bulk.dim, degree))
        self._trace_labels = _by_support(bulk_space, self.bulk_labels(bulk_space), pair.trace)
        self._host_labels = pair.hosts.star.fetch(self._trace_labels)

    def bulk_labels(self, space: Space) -> np.ndarray:
        """For each function of a bulk space, the label of the part that it lies on, or -1."""
        facets = self.facets
        dofs = space.dofs[facets.cells[:, None], space.element.facet_functions[facets.opposite]]
        labels = scatter(np.full(space.size, -1, np.int32), dofs, facets.mesh.labels[:, None], "max")
        return space.sharing.combine(labels, "max")

    def surface_labels(self, space: Space) -> np.ndarray:
        """The same for a surface space."""
        labels = scatter(np.full(space.size, -1, np.int32), space.dofs, self.on_surface(space.element.points), "max")
        return space.sharing.combine(labels, "max")

    def on_trace(self, barycentric: np.ndarray) -> np.ndarray:
        """`[facet, point]`: the label of the part that a point of a facet of the trace touches, or -1."""
        return self._trace_labels[:, _supports(barycentric)]

    def on_surface(self, barycentric: np.ndarray) -> np.ndarray:
        """The same for points of the surface's cells."""
        hosts, own = self._pair.hosts, self._pair.surface.labels[:, None]
        touched = self._host_labels[hosts.of_cells[:, None], _supports(barycentric @ hosts.corners)]
        return np.where(self._chosen[own], own, touched)


class DirichletValues:
    """The functions `dofs` of one field take the `value` of the parts with their `labels`."""

    def __init__(self, parts: DirichletParts, space: Space, labels: np.ndarray, value: Piecewise) -> None:
        self.parts, self.value, self._comm = parts, value, space.mesh.comm
        self.dofs = np.flatnonzero(labels >= 0)
        self.labels = labels[self.dofs]
        self._nodal = self.dofs < space.nodal_size
        self._points = space.node_points[self.dofs[self._nodal]]

    def impose(self, t: float, values: np.ndarray) -> None:
        """Collective."""
        values[self.dofs] = 0
        with collective(self._comm):
            values[self.dofs[self._nodal]] = self.value.at_points(self.labels[self._nodal], self._points, t)


def _supports(barycentric: np.ndarray) -> np.ndarray:
    """The corners that span the smallest entity around a point, as bits."""
    return (barycentric > 0) @ 2 ** np.arange(barycentric.shape[-1])


def _by_support(space: Space, labels: np.ndarray, trace: Facets) -> np.ndarray:
    """`[facet, s]`: the label of the vertex or edge of a facet of the trace whose corners are the bits of s."""
    dim = space.mesh.dim
    node_of_support = np.zeros(2 ** (dim + 1), int)
    node_of_support[_supports(space.element.nodes)] = np.arange(len(space.element.nodes))
    by_support, corners = np.full((len(trace.cells), 2**dim), -1, np.int32), 2 ** order_digits(trace.codes, dim)
    for support in range(1, 2**dim - 1):
        in_cell = corners @ (support >> np.arange(dim) & 1)
        by_support[:, support] = labels[space.dofs[trace.cells, node_of_support[in_cell]]]
    return by_support
