"""Programs, case files, options, checkpoints and results of release 1.0.0 work as they did."""

import json
import runpy
import tarfile

import numpy as np
import pytest
import recorded
from recorded import SAMPLE

import dynbc_petsc as dynbc
from dynbc_petsc.cli import main

EXPECTED = json.loads((SAMPLE / "expected.json").read_text())
TWO_STEPS = {"mesh.refine": 0, "time.end": 0.2, "time.step": 0.1, "adapt.strategy": "none", "adapt.tolerance": "none"}


def test_every_name_and_every_call_is_still_valid():
    assert set(EXPECTED["names"]) <= set(dynbc.__all__)
    assert issubclass(dynbc.InputError, dynbc.DynbcError) and issubclass(dynbc.SolverError, dynbc.DynbcError)
    for name, today in recorded.signatures().items():
        released = EXPECTED["signatures"].get(name, today)
        positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert today[: len(positional)] == positional, name
        by_name = {each[0]: each for each in today}
        for parameter, kind, default in released:
            _, kind_today, default_today = by_name.pop(parameter)
            assert kind_today == kind and default in (None, default_today), (name, parameter)
        assert all(default is not None for _, _, default in by_name.values()), f"{name} requires more"
    assert EXPECTED["signatures"].keys() <= recorded.signatures().keys()


def test_every_option_of_a_case_is_still_there():
    assert EXPECTED["options"].items() <= recorded.options("tutorial").items()


@pytest.mark.parametrize("name", [name for name in recorded.CASES if name != "checked"])
def test_a_case_gives_the_same_columns_in_the_same_places(name):
    """The estimator's columns differ from the first release's on curved parts and with robust weights in time."""
    problem, expected = recorded.shortened(name), EXPECTED[f"last row of {name}"]
    row = dynbc.solve(problem).history[-1]
    assert list(row)[: len(expected)] == list(expected)
    for column, value in expected.items():
        of_estimator = column.startswith(("eta2_", "estimator", "effectivity"))
        if column in ("seconds", "iterations") or (of_estimator and problem.adapt.weights == "robust"):
            continue
        # The solvers stop once their error is far below the discretisation's. Some columns are 0 by symmetry.
        alike = [abs(each) for other, each in expected.items() if other[:4] == column[:4]]
        noise = 1e-12 if of_estimator else 1e-7
        assert row[column] == pytest.approx(value, abs=1e-3 * max(alike) + noise, nan_ok=True), column


def test_what_check_printed_is_still_its_case():
    checked, case = (dynbc.load_case(SAMPLE / f"{name}.toml") for name in ("checked", "tutorial"))
    assert checked == case


def test_the_program_of_the_manual_prints_the_same(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(SAMPLE / "heater.py"))
    assert capsys.readouterr().out == "heat 1.0000, u at the centre 0.17\n"


@pytest.mark.parametrize("name", ["default", "direct", "large-scale"])
def test_an_options_file_is_understood(name):
    from petsc4py import PETSc

    from dynbc_petsc.parallel.database import unused_options
    from dynbc_petsc.parallel.options import default_options

    lines = (SAMPLE / f"{name}.options").read_text().splitlines()
    options = dict(line[1:].split() for line in lines if line.startswith("-"))
    if "mumps" in options.values() and not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    changes = {"mesh.refine": 4, "adapt.max_levels": 0, "surface.source": 1, "output.directory": "none"}
    with default_options(options):
        row = dynbc.solve(dynbc.load_case(SAMPLE / "lshape.toml", options=changes)).history[-1]
        assert not {f"-{option}" for option in options} & set(unused_options())
    assert row["integral_u"] + row["integral_p"] == pytest.approx(3 + 4, rel=1e-3)  # ∫f + ∫g, as both reactions are 1


@pytest.fixture
def results(tmp_path):
    """Of mixed.toml with the options TWO_STEPS."""
    with tarfile.open(SAMPLE / "results.tar.xz") as archive:
        (tmp_path / "results").mkdir()
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path / "results"


def test_results_are_read_exported_and_drawn(results):
    assert dynbc.read_history(results)["probe_1"].tolist() == [0.35965629370168395, 0.5778791249311251]
    bulk = dynbc.read_fields(results, 1)["bulk"]
    assert bulk.point_data["u"][(bulk.points[:, :2] == 0.5).all(axis=1)] == pytest.approx([0.35965629370168395])
    assert main(["export", str(results), str(results / "step.vtu"), "--step", "1"]) == 0
    assert {path.name for path in results.glob("*.vtu")} == {"step.vtu", "step_surface.vtu", "step_multiplier.vtu"}
    pytest.importorskip("matplotlib")
    assert main(["plot", str(results)]) == 0
    drawn = {path.name for path in (results / "plots").iterdir()}
    assert drawn >= {"convergence.png", "history.png", "meshes.png", "fields.png", "animation.gif"}


def test_a_run_goes_on_in_the_same_files(results):
    def run(directory):
        options = TWO_STEPS | {"time.end": 0.4, "output.directory": directory}
        return dynbc.solve(dynbc.load_case(SAMPLE / "mixed.toml", options=options), restart=directory != "none")

    run(results)
    np.testing.assert_allclose(dynbc.read_history(results)["probe_1"], run("none").column("probe_1"), rtol=1e-4)
    peaks = [dynbc.read_fields(results, step)["bulk"].point_data["u"].max() for step in range(1, 5)]
    np.testing.assert_allclose(peaks, 1.2 - np.exp(-np.arange(1, 5)))
    record = json.loads((results / "run.json").read_text())
    assert [each["restarted_after"] for each in record["runs"]] == [None, 2]
