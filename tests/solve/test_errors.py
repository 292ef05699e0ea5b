"""True errors, against an exact solution and against finer meshes."""

from dataclasses import replace

import numpy as np
import pytest
from cases import FIXED, LSHAPE, solve, uniform

import dynbc_petsc as dynbc
from apps.paper import manufactured

ERRORS = "error_u", "error_p", "error_lambda"


def norms(exact, mesh="square", **settings):
    """Without sources the solution is zero, so the errors are the norms of `exact`."""
    settings = {"bulk": {"reaction": 1}, "surface": {"reaction": 1}} | settings
    return solve(mesh, "P2/P2/P2", 1, solution={"exact": exact}, adapt=FIXED, **settings).history[0]


@pytest.mark.parallel
def test_norms_of_a_function_whose_flux_is_its_own_riesz_data():
    """w = exp(x) solves w − Δw = 0, so the dual norm of ∂_ν w is the H¹ norm of w."""
    row, half = norms("exp(x)"), (np.e**2 - 1) / 2
    assert row["error_u_l2"] == pytest.approx(np.sqrt(half))
    assert row["error_u"] == pytest.approx(np.sqrt(2 * half))
    assert row["error_p"] == pytest.approx(np.sqrt(4 * half + 1 + np.e**2))
    assert row["error_lambda"] == pytest.approx(row["error_u"], rel=1e-5)


@pytest.mark.parametrize("shape", ["square", "cube"])
def test_the_dual_norm_tests_with_functions_that_vanish_on_dirichlet_parts(shape):
    row = norms("sinh(x)", shape, parts={"left": {"type": "dirichlet"}})
    assert row["error_lambda"] == pytest.approx(np.sqrt(np.sinh(1) * np.cosh(1)), rel=1e-5)


def test_without_surface_diffusion_the_norms_are_those_of_l2():
    row = norms("x", surface={"reaction": 1, "diffusion": 0})
    assert (row["error_p"], row["error_lambda"]) == pytest.approx((np.sqrt(5 / 3), np.sqrt(2)))


def test_a_python_function_is_never_evaluated_outside_the_domain():
    by_function, by_expression = norms(lambda x, y: np.sqrt(x) ** 6 * y), norms("x^3*y")
    assert [by_function[name] for name in ERRORS] == pytest.approx([by_expression[name] for name in ERRORS], rel=1e-8)


def test_a_diffusion_that_jumps_on_the_boundary_counts_from_inside():
    jumping = norms("x", "lshape", bulk={"reaction": 1, "diffusion": "where(x < 0.5 or y < 0.5, 1, 100)"})
    assert jumping["error_lambda"] == pytest.approx(norms("x", "lshape")["error_lambda"])


@pytest.mark.parametrize(
    ("spaces", "coefficients"),
    [
        ("P1/P1/P1", "constant"),
        pytest.param("P2/P2/DG0", "varying", marks=pytest.mark.parallel),
        ("P1+B/P1/DG0", "constant"),
        ("P1/P2/DG0", "reacting"),
    ],
)
def test_finer_meshes_give_nearly_the_exact_errors(spaces, coefficients):
    exact = manufactured.stationary("square", spaces, 2, coefficients)
    known, measured = (
        dynbc.solve(each).history[-1] for each in (exact, replace(exact, solution=dynbc.Solution(reference=True)))
    )
    assert [measured[name] for name in ERRORS] == pytest.approx([known[name] for name in ERRORS], rel=0.1)


def test_finer_meshes_serve_in_3d():
    exact = manufactured.stationary("cube", "P2/P2/P1", 0)
    measured = dynbc.solve(replace(exact, solution=dynbc.Solution(reference=True))).history[0]
    assert measured["error"] == pytest.approx(dynbc.solve(exact).history[0]["error"], rel=0.05)


def test_the_history_has_effectivity_and_rates():
    result = solve("lshape", **LSHAPE, solution={"reference": True}, adapt=uniform(2))
    errors, dofs = np.linalg.norm([result.column(name) for name in ERRORS], axis=0), result.column("dofs")
    assert result.column("effectivity") == pytest.approx(result.column("estimator") / errors)
    assert result.column("rate_error")[1:] == pytest.approx(-np.diff(np.log(errors)) / np.diff(np.log(dofs)))
