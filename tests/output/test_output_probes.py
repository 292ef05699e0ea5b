"""A restart with other probes. The probe at (x, y) reads step + x, and 100 more in the field B."""

import itertools
import os

import numpy as np
import pytest
from mpi4py import MPI
from synthetic import report

from dynbc_petsc import Output
from dynbc_petsc.output import Recorder, read_history

COMM, NAN = MPI.COMM_WORLD, np.nan


def run(directory, step, xs, fields=("",)):
    probes = [[x, 0] for x in xs]
    output, settings = Output(directory=directory, probes=probes, every=0), {"output": {"probes": probes}}
    with Recorder(output, COMM, settings=settings, restart=True) as recorder:
        current = report(step, step, COMM)
        for (number, x), field in itertools.product(enumerate(xs, 1), fields):
            current.row[f"probe_{number}{field}"] = step + x + 100 * (field == "_B")
        recorder.report(current)
    return recorder.earlier_rows


def probe_columns(directory):
    return {name: values for name, values in read_history(directory).items() if name.startswith("probe")}


def test_values_stay_with_their_point(tmp_path):
    run(tmp_path, 1, [0.5])
    [earlier] = run(tmp_path, 2, [0.25, 0.5])
    np.testing.assert_equal([earlier["probe_1"], earlier["probe_2"]], [NAN, 1.5])
    run(tmp_path, 3, [0.25])
    np.testing.assert_equal(probe_columns(tmp_path), {"probe_1": [NAN, 2.25, 3.25], "probe(0.5 0.0)": [1.5, 2.5, NAN]})
    run(tmp_path, 4, [0.5, 0.25])
    np.testing.assert_equal(
        probe_columns(tmp_path), {"probe_1": [1.5, 2.5, NAN, 4.5], "probe_2": [NAN, 2.25, 3.25, 4.25]}
    )


@pytest.mark.parametrize("renames", range(6))
def test_a_kill_while_probes_swap_mixes_nothing(tmp_path, monkeypatch, renames):
    fields, count, replace = ("_A", "_B"), itertools.count(), os.replace
    run(tmp_path, 1, [0.5, 0.25], fields)

    def replace_or_die(*paths):
        if next(count) == renames:
            raise KeyboardInterrupt
        replace(*paths)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", replace_or_die)
        run(tmp_path, 2, [0.25, 0.5], fields)
    run(tmp_path, 2, [0.25, 0.5], fields)
    columns = probe_columns(tmp_path)
    np.testing.assert_equal([columns["probe_1_A"], columns["probe_2_B"]], [[1.25, 2.25], [101.5, 102.5]])
    assert not list(tmp_path.glob(".history*"))
