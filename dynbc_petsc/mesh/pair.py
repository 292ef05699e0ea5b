"""The bulk mesh, the surface mesh that refines its trace, and the link between their partitions."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..parallel.options import stage
from ..parallel.reductions import largest
from ..parallel.star import Star, release_garbage, scatter
from .curved.bending import Curve
from .forest import _keys
from .forest.adaptor import AdaptiveMesh, MakeRoom, Marks
from .forest.bisection import rules
from .forest.forest import Forest, Leaves, levels
from .forest.labelling import Labelling
from .forest.tree import Tree
from .plex.building import interpolated, set_coordinates, set_face_sets
from .plex.options import inspect, wants_inspection
from .simplices import Simplices, order_code


class Facets:
    """The bulk's facets with the `chosen` part labels, as a mesh that is partitioned like the bulk.

    Between cells, these are the facets of the near side, or else those on the `far` side of a cut.

    Facet i lies opposite corner `opposite[i]` of the bulk cell `cells[i]`, on its corners with `order_code` `codes[i]`.
    Facets are sorted by their `keys` in the surface's forest. Collective.
    """

    def __init__(self, bulk: Tree, chosen: np.ndarray, far: bool = False) -> None:
        boundary = bulk.boundary
        rows = np.flatnonzero(chosen[boundary.parts] & (boundary.far == far))
        rows = rows[np.lexsort(boundary.keys[rows].T[::-1])]
        self.keys, self.cells, self.opposite = boundary.keys[rows], boundary.cells[rows], boundary.opposite[rows]
        vertices = boundary.vertices[rows]
        self.codes = order_code((vertices[:, :, None] == bulk.mesh.cells[self.cells][:, None, :]).argmax(axis=2))
        self.mesh = Simplices.among(bulk.mesh, vertices, boundary.parts[rows])


class Hosts:
    """Copies of the trace facets in which this rank's surface cells lie. Collective.

    `star` leads from the copies to the facets. `cells` are the surface cells that have a host, and `of_cells` gives the
    copy of each. All arrays by surface cell have one row for each of the `cells`.
    """

    def __init__(self, trace: Facets, surface: Leaves) -> None:
        route = surface.route_from(trace.keys)
        keys, rows = route.send(trace.keys), route.send(np.arange(len(trace.keys)))
        order = np.lexsort(keys.T[::-1])
        self.keys = keys[order]
        self.star = Star(surface.comm, len(trace.keys), route.senders[order], rows[order])
        self.of_cells, self.cells = _keys.overlap(self.keys, surface.keys)
        self._cells, self._surface = np.arange(len(self.cells), dtype=np.int32), surface
        if len(self.cells) < len(surface.keys):
            self._surface = replace(surface, keys=surface.keys[self.cells], tags=surface.tags[self.cells])
        assert self.depths.min(initial=0) >= 0, "the surface does not refine the trace"

    def restrict(self, rows: np.ndarray, halves: np.ndarray) -> np.ndarray:
        """Take `rows[copy, :, coefficient]` down to the surface cells; see `_keys.carry` for `halves`."""
        restricted = np.zeros((len(self.of_cells), *rows.shape[1:]))
        _keys.carry(
            np.ascontiguousarray(rows),
            self.keys,
            np.zeros(len(self.keys), np.uint8),
            self.of_cells,
            restricted,
            self._surface.keys,
            self._surface.tags,
            self._cells,
            halves,
            rules(self._surface.dim).child_tags,
        )
        return restricted

    def project(self, cellwise: np.ndarray, halves: np.ndarray) -> np.ndarray:
        """The L² projection to the trace's facets of a cellwise polynomial on the surface. Collective."""
        facets = np.zeros((self.star.roots, cellwise.shape[1]))
        if self._are_the_cells:
            self.star.reduce(cellwise, facets)
            return facets
        copies = np.zeros((len(self.keys), cellwise.shape[1]))
        _keys.carry(
            np.ascontiguousarray(cellwise)[:, None],
            self._surface.keys,
            self._surface.tags,
            self._cells,
            copies[:, None],
            self.keys,
            np.zeros(len(self.keys), np.uint8),
            self.of_cells,
            halves,
            rules(self._surface.dim).child_tags,
        )
        self.star.reduce(copies, facets)
        return facets

    @cached_property
    def _are_the_cells(self) -> bool:
        """Whether the copies are this rank's surface cells themselves, in their order."""
        return np.array_equal(self.keys, self._surface.keys)

    @cached_property
    def depths(self) -> np.ndarray:
        """How many bisections lie between each surface cell and its host."""
        return levels(self._surface.keys) - levels(self.keys)[self.of_cells]

    def sum(self, amounts: np.ndarray) -> np.ndarray:
        """For each facet of the trace, the sum of its surface cells' rows. Collective."""
        facets = np.zeros((self.star.roots, *amounts.shape[1:]))
        self.star.reduce(scatter(np.zeros((len(self.keys), *amounts.shape[1:])), self.of_cells, amounts), facets)
        return facets

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.sum(values * 0.5 ** self.depths[:, None])

    @property
    def corners(self) -> np.ndarray:
        """`[cell, i]` holds the barycentric coordinates, in its host, of a surface cell's vertex i."""
        dim = self._surface.dim
        identity = np.broadcast_to(np.eye(dim + 1), (len(self.keys), dim + 1, dim + 1))
        return self.restrict(identity, rules(dim).halves.swapaxes(2, 3).copy()).swapaxes(1, 2)


class Traces:
    """The `near` sides of the facets whose part labels are `covered`, and the `far` sides of the `cut` ones, if any."""

    def __init__(self, bulk: Tree, covered: np.ndarray, cut: np.ndarray) -> None:
        self.near = Facets(bulk, covered)
        self.far = Facets(bulk, cut, far=True) if cut.any() else None

    def vertex_names(self, surface: Tree) -> np.ndarray:
        """The vertices of both sides that lie in this rank's share of the `surface`, by its names. Collective."""
        sides = [self.near] if self.far is None else [self.near, self.far]
        keys = np.vstack([surface.leaves.route_from(side.keys).send(side.keys) for side in sides])
        return surface.forest.corner_names(keys).ravel()


class MeshPair:
    """Both meshes. The surface lies on the facets whose part label is `covered`. Everything is collective.

    Each surface cell has one of its `hosts` in the `trace`, whose vertex names it continues. Where the bulk is `cut`,
    it has a second one among the `far_hosts` in the `far_trace`; without a cut, these two are None.
    """

    def __init__(
        self,
        bulk: AdaptiveMesh,
        surface: AdaptiveMesh,
        covered: np.ndarray,
        cut: np.ndarray | None = None,
        traces: Traces | None = None,
    ) -> None:
        self.adaptive_bulk, self.adaptive_surface = bulk, surface
        self.cut = np.zeros_like(covered) if cut is None else cut
        self.covered = covered | self.cut
        self.bulk_tree, self.surface_tree = bulk.tree, surface.tree
        self.bulk, self.surface, self.comm = bulk.tree.mesh, surface.tree.mesh, bulk.tree.mesh.comm
        self._traces = traces or Traces(bulk.tree, self.covered, self.cut)
        self.trace, self.far_trace = self._traces.near, self._traces.far
        self.hosts = Hosts(self.trace, surface.tree.leaves)
        self.far_hosts = None if self.far_trace is None else Hosts(self.far_trace, surface.tree.leaves)
        assert len(self.hosts.cells) == len(self.surface), "the surface reaches beyond the trace"
        if bulk.tree.curves:  # The surface lies on the bulk's straight facets, whose corners have moved.
            self.surface = self._surface_on_trace()
            set_coordinates(surface.plex, self.surface)

    def _surface_on_trace(self) -> Simplices:
        host_points = self.hosts.star.fetch(self.trace.mesh.points[self.trace.mesh.cells])
        points = np.empty_like(self.surface.points)
        points[self.surface.cells] = self.hosts.corners @ host_points[self.hosts.of_cells]
        return self.surface.moved(self.surface.entities(0).sharing.sync(points))

    def moved(self, bulk: Simplices) -> MeshPair:
        """The same cells on the vertices of `bulk`, to compute on. Adapting it gives meshes that are not moved."""
        pair = copy(self)
        pair.bulk_tree = copy(self.bulk_tree)
        pair.bulk = pair.bulk_tree.mesh = bulk
        traces = Traces(pair.bulk_tree, self.covered, self.cut)
        pair.trace, pair.far_trace = traces.near, traces.far
        pair.surface = pair._surface_on_trace()
        return pair

    @classmethod
    @stage("Meshes")
    def grown(
        cls,
        bulk: Forest,
        surface: Forest,
        covered: np.ndarray,
        curves: Sequence[Curve] = (),
        cut: np.ndarray | None = None,
        labelling: Labelling | None = None,
    ) -> MeshPair:
        """With a `labelling`, the DMPlex have the numbers of the regions and parts as Cell Sets and Face Sets."""
        return cls(
            AdaptiveMesh(Tree(bulk.balanced(), curves), "bulk_", labelling.cell_sets if labelling else None),
            AdaptiveMesh(Tree(surface.balanced()), "surface_", labelling.face_sets if labelling else None),
            covered,
            cut,
        )._inspected()

    def complete_plex(self, mesh: Simplices) -> PETSc.DMPlex:
        """A new DMPlex of `self.bulk` or `self.surface` with edges and faces, and the bulk's with its Face Sets."""
        adaptive = self.adaptive_bulk if mesh is self.bulk else self.adaptive_surface
        plex = interpolated(mesh, adaptive.prefix, adaptive.cell_sets)
        if mesh is self.bulk and (face_sets := self.adaptive_surface.cell_sets):
            boundary, labels = self.bulk_tree.boundary, np.full(mesh.cells.shape, -1, np.int32)
            labels[boundary.cells, boundary.opposite] = boundary.parts
            set_face_sets(plex, mesh, labels, face_sets)
        return plex

    def _inspected(self) -> MeshPair:
        for mesh, adaptive in (self.bulk, self.adaptive_bulk), (self.surface, self.adaptive_surface):
            if wants_inspection(adaptive.prefix) and mesh.global_count:
                inspect(self.complete_plex(mesh))
        return self

    @stage("Meshes")
    def adapted(self, bulk_marks: Marks, surface_marks: Marks, *, make_room: MakeRoom | None = None) -> MeshPair:
        """The new meshes, or this pair itself if nothing changes. The surface refines the new traces.

        `make_room` is called before each new mesh is grown; see `AdaptiveMesh.adapted`.
        """
        release_garbage(self.comm)
        bulk = self.adaptive_bulk.adapted(bulk_marks, make_room=make_room)
        traces = self._traces if bulk is self.adaptive_bulk else Traces(bulk.tree, self.covered, self.cut)
        surface = self.adaptive_surface.adapted(surface_marks, traces.vertex_names(self.surface_tree), make_room)
        if bulk is self.adaptive_bulk and surface is self.adaptive_surface:
            return self
        return MeshPair(bulk, surface, self.covered, self.cut, traces)._inspected()

    def forget(self) -> None:
        """Free what the meshes that have been adapted since no longer need; it is made again when asked for."""
        for adaptive in self.adaptive_bulk, self.adaptive_surface:
            if adaptive.is_superseded:
                adaptive.forget()

    def halved(self) -> MeshPair:
        """Both meshes refined uniformly to half their size."""
        return self.adapted(*(Marks(np.arange(len(mesh)), times=mesh.dim) for mesh in (self.bulk, self.surface)))

    @cached_property
    def largest_ratio(self) -> float:
        """The largest h_E/h_I of a surface cell I and a host facet E of it."""
        depth = max(hosts.depths.max(initial=0) for hosts in (self.hosts, self.far_hosts) if hosts is not None)
        return 2.0 ** (largest(self.comm, depth) / self.surface.dim)
