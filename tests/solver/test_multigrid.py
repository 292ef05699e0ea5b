"""The preconditioner, the options database and the early stopping rule."""

import re

import numpy as np
import pytest
from cases import FIXED, LSHAPE, PAPER, SQUARE, heat, solve, uniform
from petsc4py import PETSc

import dynbc_petsc as dynbc
from dynbc_petsc.adapt.stationary import solve_stationary
from dynbc_petsc.fem.cellwise import squared_norms
from dynbc_petsc.fem.discretisation import State
from dynbc_petsc.fem.transfer import CellwiseState
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.parallel.reductions import total
from dynbc_petsc.quantities.errors import multiplier_norm
from dynbc_petsc.solver import tolerance
from dynbc_petsc.solver.recycling import KEPT, Recycling


@pytest.fixture(autouse=True)
def multigrid():
    """Most cases here are so small that they would be factored."""
    with default_options({"solver_inner": "multigrid"}):
        yield


def with_sigma(case, sigma):
    return {name: table | {"reaction": sigma} for name, table in PAPER[case].items()}


def iterations_from_zero(state):
    with default_options({"ksp_rtol": 1e-8}):
        return solve_stationary(State.zero(state.discretisation)).iterations


@pytest.mark.parallel
@pytest.mark.parametrize("sigma", [1, 1e4])
@pytest.mark.parametrize("case", ["square", "lshape"])
def test_iterations_do_not_grow(comm, case, sigma):
    largest = 200_000 if comm.size == 1 else 20_000
    with default_options({"ksp_rtol": 1e-8}):
        result = solve(case, **with_sigma(case, sigma), adapt={"max_dofs": largest, "fraction": 0.8})
    assert result.column("iterations")[result.column("dofs") >= 1000].max() <= 30
    assert iterations_from_zero(result._final.state) <= 30


@pytest.mark.parallel
def test_the_smoother_works_across_ranks_at_a_jump():
    bulk = {"reaction": 1, "source": "x", "diffusion": "where((x - 0.5)*(y - 0.5) > 0, 100, 1)"}
    parts = {"left": {"type": "dirichlet", "value": "y"}}
    with default_options({"ksp_rtol": 1e-6}):
        result = solve("square", bulk=bulk, surface={"reaction": 1}, parts=parts, adapt={"max_dofs": 2000})
    assert result.column("iterations")[-10:].max() <= 25


def integrals(**options):
    with default_options(options):
        row = solve("lshape", "P2/P2/P1", **LSHAPE, adapt=uniform(2)).history[-1]
    return [row["integral_u"], row["integral_p"], row["estimator"]]


def needs(package, options):
    return pytest.param(options, marks=pytest.mark.skipif(not PETSc.Sys.hasExternalPackage(package), reason=package))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options",
    [
        {"fieldsplit_up_pc_type": "gamg"},
        {"fieldsplit_up_pc_type": "redundant"},
        {"fieldsplit_up_mg_levels_ksp_type": "chebyshev", "fieldsplit_up_mg_levels_ksp_max_it": 2},
        {"fieldsplit_up_mg_coarse_pc_type": "gamg", "fieldsplit_lambda_pc_type": "jacobi"},
        {"fieldsplit_up_ksp_type": "cg", "fieldsplit_up_ksp_rtol": 1e-3},
        {"ksp_type": "gmres", "pc_fieldsplit_schur_fact_type": "full"},
        {"pc_fieldsplit_schur_precondition": "selfp"},
        {"pc_fieldsplit_schur_precondition": "full"},
        {"ksp_type": "minres", "pc_fieldsplit_schur_fact_type": "diag"},
        {"fieldsplit_up_pc_mg_levels": 2},
        {"fieldsplit_up_pc_mg_levels": 9},
        {"pc_type": "redundant"},
        needs("hypre", {"fieldsplit_up_pc_type": "hypre"}),
        needs("mumps", {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}),
    ],
    ids=lambda options: " ".join(f"-{name} {value}" for name, value in options.items()),
)
def test_other_solvers_agree(options):
    np.testing.assert_allclose(integrals(**options), integrals(), rtol=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "options, message", [({"ksp_max_it": 2}, "DIVERGED_(MAX_)?ITS?"), ({"ksp_type": "preonly"}, "of the residual")]
)
def test_a_failed_solve_is_never_used(options, message):
    with pytest.raises(dynbc.SolverError, match=message):
        integrals(**options)


def test_the_users_tolerance_overrides_the_automatic_one(monkeypatch):
    monkeypatch.setattr(tolerance, "SMALL", 0)

    def last_iterations(options):
        with default_options(options):
            return solve("lshape", **LSHAPE, adapt={"max_levels": 12}).history[-1]["iterations"]

    assert last_iterations({}) < last_iterations({"ksp_rtol": 1e-4}) < last_iterations({"ksp_rtol": 1e-12})


def forget(*_):
    """Stands in for `Recycling.keep`."""


def distance(state, other):
    """In H¹(Ω) × H¹(Γ), for two states on the same meshes."""
    discretisation = state.discretisation
    gaps = State(discretisation, state.values - other.values, state.multiplier).cellwise()
    squares = [squared_norms(each.mesh, gap) for each, gap in zip(discretisation.equations, gaps, strict=True)]
    return np.sqrt(total(discretisation.comm, np.sum(squares)))


@pytest.mark.parametrize(
    "case, elements, data, fraction",
    [
        ("lshape", "P1/P1/P1", LSHAPE, 0.25),
        pytest.param("square", "P1/P1/P1", SQUARE, 0.8, marks=pytest.mark.parallel),
        ("lshape", "P2/P2/DG0", LSHAPE, 0.25),
        ("square", "P4/P4/P4", SQUARE, 0.5),
        ("fichera", "P1/P1/P1", LSHAPE, 0.25),
    ],
)
def test_the_algebraic_error_is_under_a_tenth_of_the_discretisation_error(monkeypatch, case, elements, data, fraction):
    monkeypatch.setattr(tolerance, "SMALL", 300)
    result = solve(case, elements, **data, adapt={"max_dofs": 20_000, "fraction": fraction})
    assert result.history[-1]["iterations"] <= 8
    early = result._final.state

    def converged(guess):
        solve_stationary(guess)
        return guess

    exact, coarse = converged(early.copy()), early.discretisation
    # One halving underestimates the discretisation error.
    carried = CellwiseState.of(exact).onto(coarse.with_meshes(coarse.pair.halved()))
    discretisation_error = distance(carried, converged(State.zero(carried.discretisation)))
    assert distance(early, exact) <= 0.1 * discretisation_error
    (tie,) = coarse.ties
    gap = tie.on_trace(early.multiplier - exact.multiplier)
    assert multiplier_norm(coarse.pair, coarse, tie, gap, tie.bulk.degree + 1) <= 0.1 * discretisation_error


def test_early_stops_see_the_smooth_error_that_held_values_cause():
    def run():
        parts = {"left": {"type": "dirichlet", "value": "sin(9*t)*y"}}
        bulk = {"source": "sin(30*x*t)"}
        return solve("square", refine=6, bulk=bulk, parts=parts, time={"end": 0.15, "step": 0.0125}, adapt=FIXED)

    early = run()
    with default_options({"ksp_rtol": 1e-7}):
        full = run()
    error = full.history[-1]["estimator"] / 3.8  # The effectivity of P1 on the square.
    assert distance(full._final.state, early._final.state) <= 0.1 * error


@pytest.mark.parametrize("elements, refine, step", [("P1/P1/P1", 4, 0.01), ("P3/P3/P3", 3, 0.001)])
def test_early_stops_do_not_add_up_over_time(monkeypatch, elements, refine, step):
    """The sources hold Euler's difference quotient, so all of the error comes from space."""
    wave, amplitude = "cos(pi*x)*cos(pi*y)", "sin(20*t)"
    change = f"({amplitude} - sin(20*(t - {step})))/{step} * ({wave} + 1)"
    data = {
        "bulk": {"source": f"{change} + 2*pi^2*{amplitude}*{wave}"},
        "surface": {"source": f"{change} + pi^2*{amplitude}*{wave}"},
        "solution": {"exact": f"{amplitude}*({wave} + 1)"},
        "time": {"end": 40 * step, "step": step},
    }

    def run(small, keep):
        monkeypatch.setattr(tolerance, "SMALL", small)
        monkeypatch.setattr(Recycling, "keep", keep)
        return solve("square", elements, refine, **data, adapt=FIXED)

    recycled, early, exact = run(0, Recycling.keep), run(0, forget), run(1e9, forget)
    for result in early, recycled:
        assert result.column("iterations").sum() < exact.column("iterations").sum() / 2
        assert distance(exact._final.state, result._final.state) <= 0.1 * exact.history[-1]["error"]
        discretisation = exact._final.state.discretisation
        (tie,) = discretisation.ties
        gap = tie.on_trace(exact._final.state.multiplier - result._final.state.multiplier)
        in_multiplier = multiplier_norm(discretisation.pair, discretisation, tie, gap, tie.bulk.degree + 1)
        assert in_multiplier <= 0.1 * exact.history[-1]["error"]
        np.testing.assert_allclose(heat(result), 5 * np.sin(20 * result.column("time")), rtol=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["euler", "radau2a-2"])
def test_earlier_solutions_save_iterations_and_change_nothing(monkeypatch, method):
    def run():
        surface = {"source": "x*y*cos(pi*t*x)*cos(pi*t*y)"}
        return solve(
            "square", refine=3, surface=surface, time={"end": 0.6, "step": 0.01, "method": method}, adapt=FIXED
        )

    recycled = run()
    monkeypatch.setattr(Recycling, "keep", forget)
    plain = run()
    assert recycled.column("iterations")[20:].sum() < 0.7 * plain.column("iterations")[20:].sum()
    np.testing.assert_allclose(recycled._final.state.values, plain._final.state.values, atol=1e-10)


def test_recycling_combines_only_the_latest_solutions(comm):
    generator, recycling = np.random.default_rng(0), Recycling(comm, 30)
    matrix, solutions = generator.normal(size=(30, 30)), generator.normal(size=(KEPT + 2, 30))
    solutions[-1] = 1e-9 * solutions[-2]  # Neither its size nor its dependence may matter.
    for solution in solutions:
        recycling.keep(solution, matrix @ solution)
    wanted = generator.normal(size=KEPT) @ solutions[2:]
    np.testing.assert_allclose(recycling.predict(matrix @ wanted), wanted, atol=1e-9)
    left = matrix @ solutions[0]
    predicted = recycling.predict(left)
    np.testing.assert_allclose(left, matrix @ (solutions[0] - predicted), atol=1e-9)
    assert np.linalg.norm(left) > 1


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("superlu_dist"), reason="superlu_dist")
@pytest.mark.parametrize("prefix", ["", "fieldsplit_up_"])
def test_a_factorisation_may_go_unused(prefix):
    with default_options({f"{prefix}pc_type": "lu", f"{prefix}pc_factor_mat_solver_type": "superlu_dist"}):
        result = solve("square", bulk={"reaction": 1}, adapt=FIXED)
    assert result.history[0]["iterations"] == result.history[0]["integral_u"] == 0


def test_the_option_limits_the_levels_of_multigrid(tmp_path):
    def levels(**options):
        with default_options(options | {"ksp_view": f":{tmp_path / 'view'}"}):
            solve("square", refine=5, **SQUARE, adapt=FIXED)
        return int(re.search(r"levels=(\d+)", (tmp_path / "view").read_text())[1])

    assert levels(fieldsplit_up_pc_mg_levels=2) == 2 < levels() == levels(fieldsplit_up_pc_mg_levels=9)


@pytest.mark.parametrize("package", [{}, {"pc_factor_mat_solver_type": "petsc"}])
@pytest.mark.parametrize("method", ["fgmres", "preonly"])
def test_a_plain_lu_copes_with_the_zero_block(method, package):
    np.testing.assert_allclose(integrals(ksp_type=method, pc_type="lu", **package), integrals(), rtol=1e-6)


@pytest.mark.parametrize("options", [{"ksp_type": "gmres"}, {"ksp_type": "bcgs"}, {"ksp_initial_guess_nonzero": True}])
def test_other_krylov_methods_serve_a_run_that_settles(options):
    data = {"bulk": {"reaction": 9, "source": "9 + 9*cos(pi*x)"}, "surface": {"reaction": 9, "source": "9"}}
    steady = solve("square", refine=2, **data, adapt=FIXED)
    with default_options(options):
        settled = solve("square", refine=2, **data, time={"end": 5, "step": 0.05}, adapt=FIXED)
    np.testing.assert_allclose(settled._final.state.values, steady._final.state.values, rtol=1e-8)
