"""Run on 4 ranks: checkpoints runs on some of them, restarts them on others, and prints how far the results differ."""

import json
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import cases
import h5py
import numpy as np
from restarting import FIELDS, HEATED, finish, first_ranks, joined, stored_steps

from dynbc_petsc.parallel import runtime

MOVES = (1, 3), (3, 2), (4, 1)
TOLERANCES = {2: 0.3, 3: 0.5}


def tables_of(dim, adaptive):
    tables = HEATED | {"time": {"end": 0.3, "step": 0.1}, "parts": {"top": {"diffusion": 1}}}
    tables |= {"elements": "P2/P2/P1"} if dim == 2 else {"mesh": "cube", "surface": {"source": "x*z*(1 + t)"}}
    if adaptive:
        return tables | {"adapt": {"tolerance": TOLERANCES[dim], "fraction": 0.7}}
    return tables | {"refine": 1, "adapt": cases.FIXED}


def state_of(comm, result):
    """The whole forests, the meshes that the solver made of them, the fields, and u at some points."""
    from dynbc_petsc.run.snapshot import SavedState

    state = result._final.state
    pair, arrays = state.discretisation.pair, SavedState.of(state, ()).arrays()
    for name, mesh in ("bulk", pair.bulk), ("surface", pair.surface):
        arrays |= {f"{name}_corners": mesh.points[mesh.cells], f"{name}_names": mesh.names[mesh.cells]}
        arrays[f"{name}_labels"] = mesh.labels
    return joined(comm, arrays), result.u(np.random.default_rng(0).random((20, pair.bulk.dim)) ** 2)


def distance(found, expected):
    return max(np.abs(found[name] - expected[name]).max() / np.abs(expected[name]).max() for name in FIELDS)


def compare(world, directory, tables, uninterrupted, move, routes):
    two_steps = tables | {"time": tables["time"] | {"end": 0.2}}
    os.environ["DYNBC_HDF5"] = routes[0]
    with first_ranks(world, move[0]) as comm:
        if comm:
            saved, _ = state_of(comm, finish(comm, directory, two_steps))
    os.environ["DYNBC_HDF5"] = routes[1]
    with first_ranks(world, move[1]) as comm:
        if comm:
            restored, _ = state_of(comm, finish(comm, directory, two_steps))  # No step is left: this is what was read.
            final, final_u = state_of(comm, result := finish(comm, directory, tables))
    if world.rank > 0:
        return None
    tolerance = tables["adapt"].get("tolerance")
    return {
        "changed": [name for name in saved if name not in FIELDS and not np.array_equal(restored[name], saved[name])],
        "restored": distance(restored, saved),
        "final": np.abs(final_u - uninterrupted[1]).max() if tolerance else distance(final, uninterrupted[0]),
        "tolerance": tolerance,
        "estimator": result.column("estimator").max(),
        "depths": len(np.unique(restored["bulk_keys"][:, 1] & np.uint64(127))),
        "rows": result.column("step").tolist(),
        "frames": stored_steps(directory),
    }


def main(folder):
    world, outcomes = runtime.start(), {}
    routes = ["serial", "parallel" if h5py.get_config().mpi else "serial"]
    for dim in 2, 3:
        for kind in "fixed", "adaptive":
            tables = tables_of(dim, kind == "adaptive")
            with first_ranks(world, 1) as comm:
                uninterrupted = state_of(comm, cases.solve(**tables, comm=comm)) if comm else None
            for move in MOVES:
                name = f"{dim}D-{kind}-{move[0]}-{move[1]}"
                outcomes[name] = compare(world, folder / name, tables, uninterrupted, move, routes)
            routes.reverse()
    if world.rank == 0:
        print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
