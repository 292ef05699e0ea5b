"""The small files in `faults/`, each of a kind that is easily misread or refused."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from launch import mpirun
from mesh_measures import assert_measures, assert_notes, measures

import dynbc_petsc as dynbc
from dynbc_petsc.mesh.files import read_mesh

FAULTS = Path(__file__).parent / "faults"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the last row of a folder's history."""
    monkeypatch.chdir(tmp_path)
    return lambda name: dynbc.solve(dynbc.load_case(FAULTS / name / "case.toml")).history[-1]


def test_abaqus_gen(run):
    assert measures(read_mesh(FAULTS / "abaqus-gen/GEN.inp"))[2] == pytest.approx({"STEEL": 0.5})
    assert run("abaqus-gen")["integral_u"] == pytest.approx(0.0144, abs=5e-5)


def test_one_partition_is_refused_once_on_two_ranks(tmp_path):
    shutil.copytree(FAULTS / "one-partition", tmp_path, dirs_exist_ok=True)
    job = mpirun(2, [Path(sys.executable).with_name("dynbc"), "run", "case.toml"], cwd=tmp_path)
    assert job.returncode == 2
    assert job.stderr.count("split4_1.msh: this is one piece of a mesh") == 1
    assert "Traceback" not in job.stderr


def test_negative_tags(run):
    assert_measures(read_mesh(FAULTS / "negative-tags/m.xdmf"), 1, 4, {-6: 0.5, -7: 0.5}, {-8: 1, -9: 1})
    row = run("negative-tags")
    assert (row["flow_-8"], row["flow_-9"], row["integral_u"]) == pytest.approx((1, 0, 2))


def test_name_clash(run):
    assert_notes(read_mesh(FAULTS / "name-clash/m.msh"), "'number_2'")
    row = run("name-clash")
    assert (row["flow_2"], row["flow_number_2"]) == pytest.approx((2, 0))


def test_abaqus_extras(run):
    folder = FAULTS / "abaqus-extras"
    assert run("abaqus-extras")["integral_u"] == pytest.approx(1)
    assert_notes(read_mesh(folder / "extras.inp"), "3 elements that are neither", "ignored: 's', 'h', 'w'", "split")
    assert measures(read_mesh(folder / "cyl.inp"))[0] == pytest.approx((2**2 - 1) * np.sin(np.pi / 6) / 2)
    assert measures(read_mesh(folder / "sets.inp"))[3] == pytest.approx(dict(free=6, a=1, b=1, ab=2, nn=1, ns=1))


@pytest.mark.parametrize(("name", "volume"), [("version-digits", 1), ("name-suffix", 1), ("touching", 1),
                                              ("twisted", 0.64)])  # fmt: skip
def test_u_is_one(name, volume, run):
    assert run(name)["integral_u"] == pytest.approx(volume)


def test_name_suffix():
    assert measures(read_mesh(FAULTS / "name-suffix/moose.msh"))[3] == pytest.approx({"coat": 2})


def test_two_xdmf(run):
    mesh = read_mesh(FAULTS / "two-xdmf/two_mesh.xdmf", FAULTS / "two-xdmf/two_facets.xdmf")
    assert measures(mesh)[3] == pytest.approx({11: 1, 12: 1})
    assert run("two-xdmf")["flow_11"] == pytest.approx(1)


def test_binary_vtk():
    assert_measures(read_mesh(FAULTS / "binary-vtk/pv_default.vtk"), 2, 10, {5: 1, 6: 1}, {7: 1})
