"""The Runge–Kutta methods with constant steps: stability functions, orders, constraints and initial data."""

import numpy as np
import pytest
from cases import FIXED, Notes, heat, order, solve

from apps.time_studies import methods
from dynbc_petsc.rothe.consistency import Projector

SPOT = "exp(-100*((x - 0.3)^2 + y^2))"


@pytest.mark.parametrize("method", methods.ORDERS)
def test_stability_function(method):
    assert max(methods.stability_gap(method, z) for z in (0.5, -0.75, -250)) < 1e-8


@pytest.mark.parametrize("method", methods.ORDERS)
def test_classical_order_with_a_semilinear_source(method):
    steps = 4 if methods.ORDERS[method] > 4 else 12
    errors = [methods.logistic_error(method, count) for count in (steps, 2 * steps)]
    assert order(errors) == pytest.approx(methods.ORDERS[method], abs=0.25)


def test_sdirk_has_order_two_and_damps_fast_components():
    errors = [methods.parabola_errors("sdirk-2", steps, held=True)[0] for steps in (16, 32)]
    assert order(errors) == pytest.approx(2, abs=0.25)
    diagonal, z = 1 - np.sqrt(0.5), -250
    tables = {"bulk": {"reaction": -z}, "surface": {"reaction": -z}, "solution": {"initial": 1}, "adapt": FIXED}
    result = solve(**tables, time={"end": 1, "step": 1, "method": "sdirk-2"})
    assert result.u([[0.3, 0.6]]) == pytest.approx((1 + (1 - 2 * diagonal) * z) / (1 - diagonal * z) ** 2, rel=1e-6)


def test_sdirk_with_automatic_steps_follows_its_tolerance():
    def error(tolerance):
        tables = {"bulk": {"source": "cos(5*t)"}, "surface": {"source": "cos(5*t)"}, "adapt": FIXED}
        result = solve(**tables, time={"end": 1, "step": 0.01, "method": "sdirk-2", "tolerance": tolerance})
        return np.abs(result.column("integral_u") - np.sin(5 * result.column("time")) / 5).max()

    assert error(1e-5) < error(1e-3) / 10 < 1e-4


def test_euler_has_order_one():
    errors = np.array([methods.parabola_errors("euler", steps) for steps in (16, 32)])
    assert order(errors) == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize(("method", "least"), [("radau2a-2", 2.7), ("radau1a-2", 1.8), ("gauss-2", 2.7)])
@pytest.mark.parametrize(
    "variant",
    [{"capacity": "1 + t*x + y", "diffusion": "1 + t^2"}, {"capacity": "0"}, {"capacity": "x > 0.5"}, {"held": True}],
    ids=["varying", "no-capacity", "some-capacity", "dirichlet"],
)
def test_order_on_a_space_dependent_solution(method, least, variant):
    assert order([methods.parabola_errors(method, steps, **variant)[0] for steps in (8, 16)]) > least


@pytest.mark.parametrize("method", ["radau2a-2", "radau2a-3", "gauss-3"])
def test_iterations_do_not_grow_with_refinement(method):
    coarse, fine = ([methods.iterations(method, refine, step)[1] for step in (1e-6, 1e-3, 1)] for refine in (3, 5))
    assert max(fine) <= min(max(coarse) + 4, 40)


@pytest.mark.parametrize("method", ["radau1a-2", "gauss-1", pytest.param("gauss-2", marks=pytest.mark.parallel)])
def test_the_state_takes_its_dirichlet_values_even_after_a_jump(method):
    result = solve(
        parts={"left": {"type": "dirichlet", "value": "(t > 0.11)*(1 + t)"}},
        time={"end": 0.4, "step": 0.1, "method": method},
        adapt=FIXED,
        output={"probes": [[0, 0.4]]},
    )
    assert result.column("probe_1") == pytest.approx([0, 0, 1.2, 1.3, 1.4], abs=1e-12)
    assert result.column("time")[1] == pytest.approx(0.11, rel=1e-14)


class Frames(Notes):
    def __init__(self):
        self.frames = []

    def report(self, report):
        self.frames.append(report.frame())


def largest_moment(frame, comm):
    """Of u − p on the bottom side, against the multiplier's hat functions, which the constraint makes zero."""
    profiles = []
    for piece, name in (frame["bulk"], "u"), (frame["surface"], "p"):
        on_side = piece.points[:, 1] == 0
        shares = comm.allgather(np.column_stack([piece.points[on_side, 0], piece.point_data[name][on_side]]))
        x, values = np.concatenate(shares).T
        x, first = np.unique(x, return_index=True)
        profiles.append((x, values[first]))
    (coarse, u), (x, p) = profiles
    gap = np.interp(x, coarse, u) - p
    hats = np.array([np.interp(x, coarse, unit) for unit in np.eye(len(coarse))[1:-1]])
    simpson = hats[:, :-1] * (2 * gap[:-1] + gap[1:]) + hats[:, 1:] * (gap[:-1] + 2 * gap[1:])
    return np.abs(simpson @ np.diff(x) / 6).max()


@pytest.mark.parametrize(
    "method", ["euler", "radau2a-2", "radau1a-2", "gauss-1", pytest.param("gauss-2", marks=pytest.mark.parallel)]
)
def test_heat_and_the_constraint_are_kept_while_the_meshes_change(method, comm):
    """A source that moves and sums to zero makes the meshes change."""
    seen, dipole = Frames(), "600*(t < 0.1)*(x - 0.3 - 2*t)*exp(-400*((x - 0.3 - 2*t)^2 + y^2))"
    result = solve(
        bulk={"diffusion": 0.1},
        surface={"diffusion": 0.02, "source": dipole},
        solution={"initial": SPOT},
        time={"end": 0.4, "step": 0.03, "method": method},
        adapt={"tolerance": 0.1, "fraction": 0.3, "weights": "robust"},
        observers=[seen],
    )
    assert result.column("level")[1:].any() and (np.diff(result.column("dofs")) < 0).any()
    assert heat(result) == pytest.approx(heat(result)[0], rel=1e-9)
    assert heat(result)[0] == pytest.approx(np.pi / 200 + np.sqrt(np.pi) / 10, rel=1e-4)
    assert max(largest_moment(frame, comm) for frame in seen.frames) < 1e-10


@pytest.mark.parametrize("method", ["euler", "gauss-2"])
def test_a_varying_capacity_keeps_the_weighted_heat(method):
    result = solve(
        bulk={"capacity": "1 + 3*x"},
        surface={"capacity": 0},
        solution={"initial": "x^2"},
        time={"end": 1, "step": 0.1, "method": method},
        adapt={"tolerance": 0.03, "weights": "robust"},
    )
    bulk = result.fields()["bulk"]
    corners, u = bulk.points[bulk.cells], bulk.point_data["u"][bulk.cells]
    areas, capacity = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2, 1 + 3 * corners[..., 0]
    means = ((capacity * u).sum(axis=1) + capacity.sum(axis=1) * u.sum(axis=1)) / 12
    assert areas @ means == pytest.approx(1 / 3 + 3 / 4, rel=1e-8)
    assert result.column("dofs")[-1] < result.column("dofs").max()


@pytest.mark.parallel
def test_initial_values_that_disagree_are_projected_with_a_note():
    notes, tables = Notes(), {"time": {"end": 0.1, "step": 0.05, "method": "gauss-2"}, "adapt": FIXED, "refine": 2}
    result = solve(solution={"initial": 1, "initial_p": 3}, observers=[notes], **tables)
    assert heat(result) == pytest.approx(13, rel=1e-10)
    solve(solution={"initial": "x*y", "initial_p": lambda x, y: x * y}, observers=[notes], **tables)
    assert len(notes) == 1 and "projected" in notes[0]


@pytest.mark.parametrize("adapt", [{"max_dofs": 3000}, {"tolerance": 0.2, "weights": "robust"}], ids=["dofs", "tol"])
@pytest.mark.parametrize(
    ("initial", "total", "peak"),
    [("100*exp(-1e4*((x - 0.37)^2 + (y - 0.41)^2))", np.pi / 100, 100), ("x < 0.5", 2.5, 1)],
    ids=["narrow", "jump"],
)
def test_rough_initial_data_are_resolved(initial, total, peak, adapt):
    seen = Frames()
    result = solve(solution={"initial": initial}, time={"end": 0.02, "step": 0.01}, adapt=adapt, observers=[seen])
    assert heat(result) == pytest.approx(total, rel=1e-4)
    first = seen.frames[0]["bulk"]
    (x, y), u = first.points.T, first.point_data["u"]
    wanted = x < 0.5 if peak == 1 else 100 * np.exp(-1e4 * ((x - 0.37) ** 2 + (y - 0.41) ** 2))
    assert np.abs(u - wanted)[np.abs(x - 0.5) > 0.03].max() < 0.1 * peak < u.max()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("solution", "wall", "projects"),
    [
        ({"initial": "293 + x"}, 293, False),
        ({"initial": "293 + x"}, 300, True),
        ({"initial": "293 + x^2"}, 293, True),
        ({"initial": 293, "initial_p": 293.001}, 293, True),
    ],
)
def test_only_data_that_the_spaces_or_constraints_miss_are_projected(monkeypatch, solution, wall, projects):
    calls, nearest = [], Projector.nearest
    monkeypatch.setattr(Projector, "nearest", lambda *arguments: calls.append(1) or nearest(*arguments))
    parts = {"left": {"type": "dirichlet", "value": wall}}
    solve(solution=solution, parts=parts, time={"end": 0.1, "step": 0.1}, adapt=FIXED)
    assert bool(calls) == projects
