"""Times one DMAdaptLabel of our adaptor and of PETSc's refine_sbr, on the same marked edges. Prints JSON.

Unlike the other applications, this one reaches below the public API, which has no call for adapting alone.

usage: python -m apps.benchmarks.adaptor CELLS
"""

import json
import sys
import time

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc
from dynbc_petsc.mesh.forest.adaptor import REFINE, Marks
from dynbc_petsc.mesh.plex import interpolated, set_label
from dynbc_petsc.parallel.capi import cones
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.run.start import Start

MARKED_SHARE = 0.1


def main(cells: int) -> None:
    problem = dynbc.Problem(mesh=dynbc.Mesh(shape="square"), bulk=dynbc.Bulk(reaction=1))
    bulk = Start.of(problem, MPI.COMM_SELF).meshes(round(np.log2(cells / 16) / 2)).adaptive_bulk
    mesh = bulk.tree.mesh
    marked = np.flatnonzero(np.random.default_rng(0).random(len(mesh)) < MARKED_SHARE)

    start = time.perf_counter()
    count = len(bulk.adapted(Marks(marked)).tree.mesh)  # This includes building the new DMPlex.
    ours = time.perf_counter() - start

    plex = interpolated(mesh, "stock_")
    cell_edges, ends = np.split(cones(plex), [3 * len(mesh)])
    ends = mesh.points[ends.reshape(-1, 2) - len(mesh)]
    edges = cell_edges.reshape(-1, 3)[marked]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)[edges - plex.getDepthStratum(1)[0]]
    set_label(plex, "marks", {REFINE: np.unique(edges[np.arange(len(edges)), lengths.argmax(axis=1)])})
    with default_options({"stock_dm_plex_transform_type": "refine_sbr"}):
        start = time.perf_counter()
        refined = plex.adaptLabel("marks")
        stock = time.perf_counter() - start
    if refined.getHeightStratum(0)[1] != count:
        sys.exit("the two adaptors made different meshes")
    print(json.dumps({"cells": len(mesh), "bisection": ours / count, "refine_sbr": stock / count}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
