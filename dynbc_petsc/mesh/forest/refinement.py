"""Conforming refinement and coarsening of a distributed forest. The results do not depend on the partition."""

from __future__ import annotations

import numpy as np

from ...parallel.errors import SolverError
from ...parallel.neighbours import Neighbours
from ...parallel.reductions import anywhere
from . import _coarsen, _keys, _refine
from .bisection import rules
from .forest import Forest
from .tree import Tree

NO_NAMES = np.zeros(0, np.uint64)


def refined(tree: Tree, marked: np.ndarray, times: int = 1, required: np.ndarray = NO_NAMES) -> Forest:
    """The coarsest conforming mesh with each `marked` cell bisected `times` times, and the `required` vertex names."""
    mesh, sharing = tree.mesh, tree.mesh.entities(0).sharing
    refiner = _refine.Refiner(
        mesh.cells, tree.leaves.tags, tree.leaves.keys, mesh.names, sharing.shared.view(np.uint8), rules(mesh.dim)
    )
    refiner.split(marked.astype(np.int64), times)
    if len(required):
        refiner.announce(required, True)
    news = refiner.close()
    if mesh.comm.size > 1 and mesh.dim > 1:
        neighbours = Neighbours(sharing)
        while anywhere(mesh.comm, len(news)):
            refiner.announce(neighbours.exchange(news), False)
            news = refiner.close()
    if anywhere(mesh.comm, refiner.too_deep):
        raise SolverError(f"a cell has been bisected {_keys.MAX_LEVEL} times, which is the limit")
    return tree.forest.with_leaves(refiner.leaves())


def coarsened(tree: Tree, allowance: np.ndarray, required: np.ndarray = NO_NAMES) -> Forest:
    """The coarsest conforming mesh in which no cell loses more than its `allowance` of bisections.

    Vertices with the `required` names stay.
    """
    keep = np.zeros(len(tree.names), np.int32)
    if len(required):
        keep[np.isin(tree.names, required)] = 1
    _coarsen.require(keep, allowance, tree.leaf_nodes, tree.node_vertices, tree.node_parents)
    while True:
        tree.sharing.combine(keep, "max")
        if not anywhere(tree.mesh.comm, _coarsen.close(keep, tree.node_vertices, tree.node_parents)):
            break
    keys = _coarsen.leaves(keep, tree.leaves.keys, tree.leaf_nodes, tree.node_vertices, tree.node_parents)
    return tree.forest.with_leaves(keys)
