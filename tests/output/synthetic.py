"""Reports of a made-up run whose every value is known. As a script, plays runs described in JSON under MPI."""

import json
import os
import resource
import signal
import sys
from itertools import combinations, permutations, product

import numpy as np

from dynbc_petsc import DynbcError, Output
from dynbc_petsc.output import Recorder, courier, read_history
from dynbc_petsc.output.reader import open_fields
from dynbc_petsc.problem.report import Piece, Report, Snapshot

STEP_SIZE = 0.1


def exact(points, time, degree):
    return (0.3 + points @ [0.7, -0.4, 0.2][: points.shape[1]]) ** degree + time


def box(dim, divisions):
    """The corners of the simplices that fill the unit box."""
    origins = np.array(list(product(range(divisions), repeat=dim)))
    paths = np.array([np.cumsum([[0] * dim, *np.eye(dim)[list(order)]], axis=0) for order in permutations(range(dim))])
    return (origins[:, None, None] + paths).reshape(-1, dim + 1, dim) / divisions


def skin(simplices):
    dim = simplices.shape[2]
    faces = simplices[:, list(combinations(range(dim + 1), dim))].reshape(-1, dim, dim)
    return faces[((faces == 0).all(axis=1) | (faces == 1).all(axis=1)).any(axis=1)]


def share(array, rank, ranks):
    """An uneven cut. Of three ranks the first gets nothing."""
    fractions = {1: [0, 1], 2: [0, 0.7, 1], 3: [0, 0, 0.4, 1]}[ranks]
    return array[int(fractions[rank] * len(array)) : int(fractions[rank + 1] * len(array))]


def piece(simplices, degree, name, time, label):
    dim = simplices.shape[1] - 1
    inner = [node for node in product(range(degree), repeat=dim + 1) if sum(node) == degree]
    nodes = np.array([*degree * np.eye(dim + 1, dtype=int), *inner])
    points = (nodes / degree @ simplices).reshape(-1, simplices.shape[2])
    cells = np.arange(len(points), dtype=np.int32).reshape(-1, len(nodes))
    centres = simplices.mean(axis=1)
    cell_data = {"indicator": centres[:, 0] + time, label: (centres[:, 1] > 0.5).astype(np.int32)} if label else {}
    return Piece(dim, degree, nodes, points, cells, {name: exact(points, time, degree)}, cell_data)


def frame(index, dim=2, degree=2, size=2, rank=0, ranks=1):
    """The mesh changes at every third index."""
    bulk, time = box(dim, size + index // 3 % 3), index * STEP_SIZE
    surface = share(skin(bulk), rank, ranks)
    return {
        "bulk": piece(share(bulk, rank, ranks), degree, "u", time, "region"),
        "surface": piece(surface, degree, "p", time, "part"),
        "multiplier": piece(surface, 1, "lambda", time, None),
    }


def system_frame(index, **shape):
    """The bulk fields A and C, of which C lives above y = 1/2 only, with a heat flux; and X and B on the surface."""
    bulk, surface, multiplier = frame(index, **shape).values()
    u, p = bulk.point_data.pop("u"), surface.point_data.pop("p")
    bulk.point_data.update(A=u, C=np.where(bulk.points[:, 1] >= 0.5, 2 * u, np.nan), heat_flux=np.outer(u, [1, 2, 3]))
    surface.point_data.update(X=p, B=1e-9 * p)
    multiplier.point_data["lambda_X"] = multiplier.point_data.pop("lambda")
    return {"bulk": bulk, "surface": surface, "multiplier": multiplier}


def plate(dim=3):
    """A thin coated plate, with a layer in half of its middle plane. It is hottest at a point of that layer."""
    sides = np.array([0.1, 0.05, 0.002][-dim:])
    cells = box(dim, 4)
    facets = cells[:, list(combinations(range(dim + 1), dim))].reshape(-1, dim, dim)
    layer = np.unique(facets[((facets[..., -1] == 0.5) & (facets[..., 0] <= 0.5)).all(axis=1)], axis=0)
    pieces = {"bulk": piece(cells * sides, 2, "u", 0, "region")}
    pieces["surface"] = piece(np.concatenate([skin(cells), layer]) * sides, 2, "p", 0, "part")
    pieces["surface"].cell_data["part"][:] = np.repeat([1, 2], [len(skin(cells)), len(layer)])
    for each, name in zip(pieces.values(), "up", strict=True):
        each.point_data[name] = 300 + 50 * np.exp(-6 * ((each.points / sides - [0.25, 0.5, 0.5][:dim]) ** 2).sum(1))
    return pieces


def lines():
    x = np.linspace(0, 1, 5)
    return [{"distance": x, "x": x, "y": 0 * x + y, "z": 0 * x, "A": x + y, "X": np.nan * x} for y in (0.25, 0.5)]


def system_row(index, stationary=False):
    values = {name: value for name, value in row(index, stationary).items() if name[-2:] not in ("_u", "_p")}
    for number, name in enumerate("ACXB", 1):
        values |= {f"dofs_{name}": 100.0 * number, f"integral_{name}": number + index, f"error_{name}": 0.1 / number}
        values |= {f"min_{name}": -number, f"max_{name}": number + index, f"probe_1_{name}": number / 7}
    values |= {"error_estimate": 0.01, "max_A_x": 1.0, "max_A_y": 0.0, "mean_core": 300.5, "heat_stored": 0.25}
    return values | {"heat_supplied": 1.0, "convection_top": -0.75, "balance": 1e-12}


def state(index):
    numbers = np.arange(index, index + 100, dtype=np.uint64)
    return {
        "values": numbers[:50] / 157,
        "paths": ~numbers.reshape(50, 2),
        "corners": (numbers[:42] / 3).astype(np.float32).reshape(7, 3, 2),
        "labels": np.array([-1, 1], np.int8),
        "nothing": np.zeros((0, 3), dtype=np.int32),
    }


def row(index, stationary=False):
    values = {
        "step": 0 if stationary else index,
        "time": 0.0 if stationary else index * STEP_SIZE,
        "level": index if stationary else 0,
        "dofs_u": np.int64(10 * 2 ** (index % 20)),
        "dofs_p": 8.0,
        "dofs_lambda": 4,
        "estimator": np.nan if index == 2 else 1 / (3 + index),
        "iterations": 7,
        "seconds": index / 7,
        "integral_u": 1.0,
        "eta2_cells": 0.1**index,
        "eta2_flux": 0.0,
        "flow_left, upper": np.float64(-index / 3),
    }
    return values if stationary else values | {"step_size": STEP_SIZE}


def report(index, last, comm, stationary=False, system=False, **shape):
    def snapshot():
        arrays = {name: share(array, comm.rank, comm.size) for name, array in state(index).items()}
        return Snapshot({"index": index, "name": "λ"}, arrays)

    values = (system_row if system else row)(index, stationary) if index or stationary else None
    return Report(
        index,
        0.0 if stationary else index * STEP_SIZE,
        values,
        index == last,
        lambda: (system_frame if system else frame)(index, rank=comm.rank, ranks=comm.size, **shape),
        snapshot,
        lines if system else None,
    )


def play(directory, last, *, restart=False, output=None, before=lambda index: None, **shape):
    """Run up to the index `last`, checking what a restart restores. Gives the notes and the first index."""
    from mpi4py import MPI

    comm, notes, first = MPI.COMM_WORLD, [], 0
    with Recorder(
        Output(directory=directory, **output or {}), comm, settings={"last": last}, restart=restart, note=notes.append
    ) as recorder:
        if recorder.restored:
            first = recorder.restored.meta["index"] + 1
            assert recorder.restored.meta["name"] == "λ"
            for name, whole in state(first - 1).items():
                mine = whole[len(whole) * comm.rank // comm.size : len(whole) * (comm.rank + 1) // comm.size]
                np.testing.assert_array_equal(recorder.restored.arrays[name], mine, strict=True)
        for index in range(first, last + 1):
            before(index)
            recorder.report(report(index, last, comm, **shape))
    return notes, first


def check_fields(directory, steps=None, **shape):
    """The series have the right values, and exactly these steps. Gives the steps."""
    with open_fields(directory) as fields:
        assert steps is None or fields.steps == list(steps)
        for step in fields.steps:
            expected = frame(step, **shape)
            for name, found in fields.read(step).items():
                np.testing.assert_array_equal(found.points, expected[name].points)
                np.testing.assert_array_equal(np.sort(found.cells), expected[name].cells)
                np.testing.assert_equal(found.point_data, expected[name].point_data)
                np.testing.assert_equal(found.cell_data, expected[name].cell_data)
        return fields.steps


def check_run(directory, last, **shape):
    """Nothing is lost or doubled."""
    import h5py

    assert read_history(directory)["step"].tolist() == list(range(1, last + 1))
    check_fields(directory, range(last + 1), **shape)
    for name in "bulk", "surface", "multiplier":
        with h5py.File(directory / f"{name}.vtkhdf") as file:
            assert file["VTKHDF/Steps"].attrs["NSteps"] == len(file["VTKHDF/Steps/Values"]) == last + 1


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def _play_described(comm, route="auto", piece_bytes=2**23, signal_at=None, limit_at=None, limit=0, **arguments):
    """`signal_at`: the last rank alone gets SIGUSR1 before that report. `limit_at`: files then cannot pass `limit`."""
    os.environ["DYNBC_HDF5"], courier.PIECE_BYTES = route, piece_bytes
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)

    def before(index):
        if index == signal_at and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGUSR1)
        if index == limit_at:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))

    try:
        notes, first = play(before=before, **arguments)
        return {"status": 0, "notes": notes, "first": first}
    except DynbcError as error:
        return {"status": error.status, "message": str(error)}
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)


def play_on(ranks, *runs):
    """Play `runs` one after the other in one MPI job, and give their outcomes, on which all ranks must agree."""
    from launch import mpirun

    job = mpirun(ranks, [sys.executable, __file__, json.dumps(runs, default=str)])
    assert job.returncode == 0, job.stdout + job.stderr
    return json.loads(job.stdout.splitlines()[-1])


if __name__ == "__main__":
    from mpi4py import MPI

    outcomes = MPI.COMM_WORLD.allgather([_play_described(MPI.COMM_WORLD, **run) for run in json.loads(sys.argv[1])])
    assert all(outcome == outcomes[0] for outcome in outcomes), outcomes
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcomes[0]))
