"""Dirichlet and flux parts of the boundary."""

from __future__ import annotations

import numpy as np

from ..mesh.pair import Facets, MeshPair
from ..mesh.simplices import order_digits
from ..parallel.errors import collective
from ..parallel.star import scatter
from .cellwise import added, product
from .element import element
from .facet_basis import FacetBasis
from .model import Model
from .projection import Projected
from .space import Space


class _Condition:
    def __init__(self, kind: str, pair: MeshPair, model: Model, space: Space) -> None:
        self.facets = Facets(pair.bulk_tree, model.kinds == kind)
        self.u = FacetBasis.trace(space, self.facets)
        self.value = Projected(model.value, self.facets.mesh, space.element.full_degree)


class Flux(_Condition):
    """α ∂_ν u + transfer · u = value."""

    def __init__(self, pair: MeshPair, model: Model, space: Space) -> None:
        super().__init__("flux", pair, model, space)
        self.transfer = Projected(model.transfer, self.facets.mesh, 2 * space.element.full_degree)

    def demanded(self, t: float, u: np.ndarray) -> np.ndarray:
        """value − transfer · u on each facet."""
        lost = product(self.facets.mesh.dim, self.transfer.at(t).polynomial, self.u.cellwise(u), self.u.degree)
        return added(self.value.at(t).polynomial, -lost)


class Dirichlet(_Condition):
    """u = value, and p = value where the surface ends on such a part. Collective.

    `dofs` are the held entries of the joint vector (u, p), and `labels` their parts.
    """

    def __init__(self, pair: MeshPair, model: Model, u_space: Space, p_space: Space) -> None:
        super().__init__("dirichlet", pair, model, u_space)
        self._pair, self._model = pair, model
        on_u = _held_labels(u_space, self.facets)
        # The nodes of P2 stand for the vertices and edges in which a dynamic facet can touch a Dirichlet part.
        rim = Space(pair.bulk, element(pair.bulk.dim, 2)) if model.dynamic.any() and pair.bulk.dim == 3 else u_space
        self._rim_labels = _by_support(rim, _held_labels(rim, self.facets), pair.trace)
        self._host_labels = pair.hosts.star.fetch(self._rim_labels)
        on_p = scatter(
            np.full(p_space.size, -1, np.int32), p_space.dofs, self.on_surface(p_space.element.points), "max"
        )
        labels = np.concatenate([on_u, p_space.sharing.combine(on_p, "max")])
        self.dofs = np.flatnonzero(labels >= 0)
        self.labels = labels[self.dofs]
        self._points = np.concatenate([u_space.node_points[np.flatnonzero(on_u >= 0)], p_space.node_points[on_p >= 0]])

    def on_trace(self, barycentric: np.ndarray) -> np.ndarray:
        """`[facet, point]`: the label of the Dirichlet part that a point of a dynamic facet touches, or -1."""
        return self._rim_labels[:, _supports(barycentric)]

    def on_surface(self, barycentric: np.ndarray) -> np.ndarray:
        """The same for points of the surface's cells."""
        hosts = self._pair.hosts
        return self._host_labels[hosts.of_cells[:, None], _supports(barycentric @ hosts.corners)]

    def impose(self, t: float, values: np.ndarray) -> None:
        with collective(self._pair.comm):
            values[self.dofs] = self._model.value.at_points(self.labels, self._points, t)


def _supports(barycentric: np.ndarray) -> np.ndarray:
    """The corners that span the smallest entity around a point, as bits."""
    return (barycentric > 0) @ 2 ** np.arange(barycentric.shape[-1])


def _held_labels(space: Space, facets: Facets) -> np.ndarray:
    dofs = space.dofs[facets.cells[:, None], space.element.facet_functions[facets.opposite]]
    labels = scatter(np.full(space.size, -1, np.int32), dofs, facets.mesh.labels[:, None], "max")
    return space.sharing.combine(labels, "max")


def _by_support(space: Space, labels: np.ndarray, trace: Facets) -> np.ndarray:
    """`[facet, s]`: the label of the vertex or edge of a dynamic facet whose corners are the bits of s."""
    dim = space.mesh.dim
    node_of_support = np.zeros(2 ** (dim + 1), int)
    node_of_support[_supports(space.element.nodes)] = np.arange(len(space.element.nodes))
    by_support, corners = np.full((len(trace.cells), 2**dim), -1, np.int32), 2 ** order_digits(trace.codes, dim)
    for support in range(1, 2**dim - 1):
        in_cell = corners @ (support >> np.arange(dim) & 1)
        by_support[:, support] = labels[space.dofs[trace.cells, node_of_support[in_cell]]]
    return by_support
