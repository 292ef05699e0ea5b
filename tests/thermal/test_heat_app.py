"""The cases of apps/thermal, and the figures of docs/thermal.md."""

import re
from dataclasses import replace

import pytest
from heat_cases import assert_balance
from launch import ROOT

import dynbc_petsc as dynbc
from apps.thermal import running
from dynbc_petsc.case.examples import example_text

pytest.importorskip("gmsh")

PUBLISHED = {
    "radiating-bar": "927.0",
    "swinging-bar": "36.60",
    "cooled-plate": "18.25",
    "heated-tube": "332.97",
    "nonlinear-wall": "0.91779",
    "circuit-board": "344.142",
    "buried-copper": "392.626",
    "meshed-copper": "392.626",
    "contact": "315.000",
}
ALLOWED = {"nonlinear-wall": 0.005 * 0.91779, "freezing-bar": 0.01 * 160, "contact": 0.005 * 15}


@pytest.mark.parametrize("name", running.ANSWERS)
def test_a_case_meets_its_reference(name, tmp_path):
    problem = running.load(name, tmp_path)
    assert (problem.elements, problem.adapt) == (dynbc.Elements(), dynbc.Adapt())
    found = running.compare(problem, running.ANSWERS[name])
    assert found.error <= ALLOWED.get(name, 0.1) and found.balance <= 1e-6
    if name in PUBLISHED:
        assert f"{found.expected:.{len(PUBLISHED[name].partition('.')[2])}f}" == PUBLISHED[name]
    row = re.search(rf"^\| `{name}` \| [\d.]+ \| ([\d.]+) \|", (ROOT / "docs/thermal.md").read_text(), re.MULTILINE)
    assert float(row[1]) == pytest.approx(found.expected, rel=1e-5)


def test_the_laser_melts_the_block_with_the_heat_of_its_table():
    assert len(example_text("melting").splitlines()) <= 40
    problem = dynbc.load_case("melting", options={"output.directory": "none", "time.end": 0.0075})
    result = dynbc.solve(replace(problem, accuracy=dynbc.Accuracy(error=100)))
    assert_balance(result)
    assert result.column("heat_supplied") @ result.column("step_size") == pytest.approx(180 * 0.005, rel=1e-4)
    assert result.history[-1]["max_u"] > 1358  # The copper has melted.
