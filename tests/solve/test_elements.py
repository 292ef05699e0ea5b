"""Every family of elements converges at its order, and the others are refused."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import FIXED, LSHAPE, heat, order, problem, solve

import dynbc_petsc as dynbc
from apps.paper import manufactured
from dynbc_petsc.fem import polynomials
from dynbc_petsc.fem.element import element


def on_ranks(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


@pytest.mark.parametrize(
    ("spaces", "coefficients"),
    [
        *((f"P{k}/P{k}/P{k}", "constant") for k in (1, 2, 3, 4)),
        *((f"P{k}+B/P{k}/DG{k - 1}", "constant") for k in (1, 3, 4)),
        on_ranks("P2+B/P2/DG1", "varying"),
        *((spaces, "constant") for spaces in ("P2/P2/P1", "P2/P2/DG0", "P3/P3/DG1", "P1/P3/P1", "P3/P2/P2")),
        ("P1/P1/P1", "varying"),
        ("P1/P1/P1", "jumping"),
        ("P3/P3/P3", "jumping"),
        *((spaces, "reacting") for spaces in ("P1/P1/P1", "P2/P1/P1", "P1/P2/DG0", "P3/P3/P3")),
    ],
)
def test_order_on_the_square(spaces, coefficients):
    result = dynbc.solve(manufactured.stationary("square", spaces, 3, coefficients))
    expected = manufactured.expected_order(spaces, coefficients)
    # Where the multiplier limits the order, the error of u and p still shows on these meshes.
    above = 0.15 if expected % 1 == 0 else 0.45
    for name in "error", "estimator":
        assert expected - 0.1 < order(result.column(name)) < expected + above


@pytest.mark.parametrize("spaces", ["P1/P1/P1", "P2/P2/P2", "P3/P3/P3", "P1+B/P1/DG0"])
def test_order_on_the_cube(spaces):
    result = dynbc.solve(manufactured.stationary("cube", spaces, 2))
    for name in "error", "estimator":
        assert order(result.column(name)) == pytest.approx(manufactured.expected_order(spaces), abs=0.15)


@pytest.mark.parametrize(
    ("shape", "spaces"),
    [on_ranks("square", "P3/P3/P3"), ("square", "P2+B/P2/DG2"), on_ranks("cube", "P4/P4/P3"), ("cube", "P2+B/P3/DG2")],
)
def test_a_polynomial_leaves_no_error_and_no_residual(shape, spaces):
    """The residuals vanish only if they hold ∇α·∇u and ∇κ·∇p."""
    u = "(x^2 + x*y + y^2 + x*z)"
    result = solve(
        shape,
        spaces,
        bulk={"diffusion": "1 + x + y", "reaction": "1 + x", "source": f"(1 + x)*{u} - 4 - 7*(x + y) - z"},
        surface={"type": "dirichlet", "value": u},
        parts={"bottom": {"type": "dynamic", "diffusion": "2 + x", "source": "-4 - 4*x - z - (1 + x)*x"}},
        solution={"exact": u},
        adapt=FIXED,
    )
    assert result.history[0]["error"] < 1e-7
    assert result.history[0]["estimator"] < 1e-7


@pytest.mark.parametrize("spaces", ["P1+B/P1/DG3", "P3+B/P3/DG2"])
def test_many_bubbles_per_face_leave_the_solver_quick(spaces):
    assert solve("cube", spaces, **LSHAPE, adapt=FIXED).history[0]["iterations"] < 60


def test_euler_has_order_one():
    coarse = dynbc.Mesh(shape="square", refine=2)
    errors = [dynbc.solve(replace(manufactured.decaying(steps), mesh=coarse)).column("error")[-1] for steps in (5, 10)]
    assert order(errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("spaces", ["P1/P1/P1", "P1+B/P2/DG1"])
def test_heat_is_kept_while_the_meshes_change(spaces):
    result = dynbc.solve(replace(manufactured.hot_spot(0.5), elements=problem(elements=spaces).elements))
    assert len(set(result.column("dofs"))) > 2
    assert heat(result) == pytest.approx(heat(result)[0], rel=1e-10)


@pytest.mark.parametrize(
    ("shape", "spaces", "settings", "reason"),
    [
        ("square", "P1/P1/DG0", {}, "2D: u has too few"),
        ("square", "P1/P2/P2", {}, "2D: u has too few"),
        ("cube", "P2/P2/DG0", {}, "3D: u has too few"),
        ("cube", "P4/P4/DG3", {}, "3D: u has too few"),
        ("square", "P2/P1/DG0", {"surface": {"reaction": 1, "diffusion": 0}}, "p has too few"),
        ("square", "P2/P1/DG1", {"parts": {"left": {"diffusion": 0}}}, "u has too few"),
    ],
)
def test_unstable_elements_are_refused_with_remedies_that_work(shape, spaces, settings, reason):
    unstable = problem(shape, spaces, **LSHAPE | settings, adapt=FIXED)
    with pytest.raises(dynbc.InputError, match=f"not inf-sup stable in .*{reason}") as refusal:
        dynbc.solve(unstable)
    remedies = re.findall(r'(\w+) = "(.*?)"', str(refusal.value))
    assert remedies
    for key, name in remedies:
        changed = replace(unstable.elements, **{key.replace("lambda", "multiplier"): name})
        assert dynbc.solve(replace(unstable, elements=changed)).history[0]["estimator"] > 0


@pytest.mark.parallel
def test_fields_with_bubbles_are_reported_on_plain_cells(comm):
    result = solve("square", "P1+B/P1/DG1", **LSHAPE, adapt=FIXED)
    bulk = result.fields()["bulk"]
    points, values = (np.concatenate(comm.allgather(array)) for array in (bulk.points, bulk.point_data["u"]))
    assert bulk.degree == 3
    assert values == pytest.approx(result.u(points))


@pytest.mark.parametrize(("dim", "degree", "full_degree"), [(2, 1, 5), (2, 4, 5), (3, 1, 3), (3, 3, 6)])
def test_a_function_lives_on_its_own_facets_only(dim, degree, full_degree):
    shape = element(dim, degree, full_degree)
    assert shape.basis @ shape.dual == pytest.approx(np.eye(len(shape.basis)), abs=1e-9)
    for opposite, functions in enumerate(shape.facet_functions):
        traces = shape.basis @ polynomials.restriction(full_degree, np.delete(np.eye(dim + 1), opposite, axis=0))
        assert np.flatnonzero(np.abs(traces).max(axis=1) > 1e-9).tolist() == sorted(functions)
        assert np.linalg.matrix_rank(traces[functions]) == len(functions)
