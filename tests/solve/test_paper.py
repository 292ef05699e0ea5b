"""The paper's experiments on small meshes, and the command that reproduces them."""

import sys

import numpy as np
import pytest
from launch import ROOT, mpirun

import dynbc_petsc as dynbc
from apps.paper import curves, problems

Curve = curves.Curve


def run(shape, spaces="P1/P1/P1", **settings):
    return dynbc.solve(problems.stationary(shape, spaces, **settings))


def test_uniform_refinement_on_the_square_matches_the_paper():
    ours = Curve.of(run("square", errors=True, strategy="uniform", max_levels=4))
    paper = Curve.from_paper("square", "P1/P1/P1", "uniform")
    assert ours.dofs.tolist() == paper.dofs[:5].tolist()
    assert ours.over(paper, "estimator") == pytest.approx([1] * 5, abs=0.01)
    assert ours.over(paper.between(673), "error") == pytest.approx([1] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("shape", "most", "gap", "rate"), [("square", 11_000, 0.12, 0.6), ("lshape", 30_000, 0.03, 0.48)]
)
def test_adaptive_estimators_follow_the_paper(shape, most, gap, rate):
    ours = Curve.of(run(shape, max_dofs=most, boundary_share="paper"))
    ratios = ours.over(Curve.from_paper(shape, "P1/P1/P1", "adaptive").between(1000, most), "estimator")
    assert np.abs(ratios - 1).max() < gap
    assert ours.between().rate() >= rate


@pytest.mark.parametrize(
    ("spaces", "rate"),
    [("P2/P2/DG0", 0.95), ("P2/P2/P1", 0.95), ("P2/P2/P2", 0.95), ("P3/P3/P3", 1.4), ("P4/P4/P4", 1.8)],
)
def test_adaptive_rates_on_the_lshape(spaces, rate):
    assert Curve.of(run("lshape", spaces, max_dofs=5000)).between().rate() >= rate


@pytest.mark.parametrize(("spaces", "most", "rate"), [("P1/P1/P1", 10_000, 0.31), ("P2/P2/P2", 60_000, 0.6)])
def test_adaptive_rates_on_the_fichera_corner(spaces, most, rate):
    """Over the last decade of unknowns: with P2, the rate is still rising below that."""
    result = run("fichera", spaces, max_dofs=most)
    assert Curve.of(result).between(most / 10).rate() >= rate
    assert result.column("iterations").max() <= 40


@pytest.mark.parametrize(("shape", "spaces"), [("square", "P1/P1/P1"), ("lshape", "P1/P1/P1"), ("lshape", "P2/P2/DG0")])
def test_the_estimator_keeps_step_with_the_error(shape, spaces):
    effectivity = Curve.of(run(shape, spaces, errors=True, fraction=0.5, max_dofs=2500)).between().effectivity
    assert len(effectivity) >= 3
    assert effectivity.max() < 2 * effectivity.min()


@pytest.mark.parametrize("shape", [pytest.param("square", marks=pytest.mark.parallel), "fichera"])
def test_a_tied_surface_stays_the_trace(shape):
    result = run(shape, surface="tied", boundary_share="paper", fraction=0.7, max_dofs=1000)
    assert set(result.column("mesh_ratio")) == {1}
    assert result.column("dofs_p").tolist() == result.column("dofs_lambda").tolist()
    assert result.column("estimator")[-1] < 0.5 * result.column("estimator")[0]


def test_a_separate_surface_saves_unknowns():
    separate, tied = (
        Curve.of(run("square", errors=True, surface=surface, fraction=0.6, max_dofs=most))
        for surface, most in (("separate", 800), ("tied", 1300))
    )
    assert tied.dofs_for(2e-3) > 1.3 * separate.dofs_for(2e-3)


def test_with_coarsening_the_count_of_p_falls_and_rises():
    counts = dynbc.solve(problems.parabolic("surface", end=3, tolerance=3e-3)).column("dofs_p")
    falls, rises = np.flatnonzero(np.diff(counts) < 0), np.flatnonzero(np.diff(counts) > 0)
    assert rises[0] < falls[0] < rises[-1]


def test_one_command_draws_the_figures(tmp_path):
    pytest.importorskip("matplotlib")
    job = mpirun(1, [sys.executable, "-m", "apps.paper", "--quick", "--output", tmp_path], timeout=180, cwd=ROOT)
    assert job.returncode == 0, job.stderr
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        *(f"convergence-{name}" for name in ("square", "lshape", "lshape-p2")),
        *("meshes-square", "meshes-lshape", "unknowns-over-time", "final-solution"),
    }
    assert (tmp_path / "square.md").read_text("utf-8") in job.stdout
    kept = tmp_path / "runs/square-uniform"
    again = dynbc.solve(dynbc.load_case(kept / "case.toml", options={"output.directory": "none"}))
    assert again.column("error") == pytest.approx(dynbc.read_history(kept)["error"])
