"""Early stops leave an algebraic error under a tenth of the discretisation error, and keep the heat."""

import numpy as np
import pytest
import systems
from cases import FIXED, solve

from dynbc_petsc.adapt.stationary import solve_stationary
from dynbc_petsc.fem.cellwise import squared_norms
from dynbc_petsc.fem.discretisation import State
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.quantities.errors import multiplier_norm
from dynbc_petsc.solver import tolerance
from dynbc_petsc.solver.secants import Secants
from dynbc_petsc.solver.tolerance import Tolerance

METHODS = ["euler", "sdirk-2", "radau1a-1", *(f"{name}-{count}" for name in ("radau2a", "radau1a") for count in (2, 3))]
METHODS += ["gauss-1", "gauss-2", "gauss-3", "bdf-2", "bdf-3", "bdf-4", "bdf-5"]
WAVE = "cos(pi*x)*cos(pi*y)"
EXACT = f"sin(5*t)*({WAVE} + x^2)"


def moving(method, nonlinear):
    """On the side y = 0 of the square, where the solution has no flux; the other sides give what it needs."""
    change, cubic = f"5*cos(5*t)*({WAVE} + x^2)", f" + ({EXACT})^3 - u^3" if nonlinear else ""
    parts = {
        "bottom": {"type": "dynamic", "source": f"{change} + sin(5*t)*(pi^2*{WAVE} - 2)"},
        "right": {"type": "dirichlet", "value": EXACT},
    }
    return solve(
        "square",
        "P2/P2/P2",
        2,
        bulk={"source": f"{change} + sin(5*t)*(2*pi^2*{WAVE} - 2){cubic}"},
        surface={"type": "flux"},
        parts=parts,
        solution={"exact": EXACT},
        time={"end": 0.24 if method.startswith("bdf") else 0.12, "step": 0.02, "method": method},
        adapt=FIXED,
    )


@pytest.mark.parametrize(
    "method, nonlinear", [*((method, False) for method in METHODS), ("euler", True), ("radau2a-2", True)]
)
def test_each_method_stops_early_enough_and_late_enough(monkeypatch, method, nonlinear):
    with default_options({"solver_inner": "multigrid"}):
        with default_options({"ksp_rtol": 1e-10}):
            full = moving(method, nonlinear)
        monkeypatch.setattr(tolerance, "SMALL", 0)
        early = moving(method, nonlinear)
    assert early.column("iterations")[1:].sum() < 0.7 * full.column("iterations")[1:].sum()
    ours, right, errors = early._final.state, full._final.state, full.history[-1]
    discretisation = ours.discretisation
    gap = State(discretisation, ours.values - right.values, ours.multiplier - right.multiplier)
    for equation, cellwise in zip(discretisation.equations, gap.cellwise(), strict=True):
        squares = squared_norms(equation.mesh, cellwise)
        assert np.sqrt(squares[0]) <= 0.1 * errors[f"error_{equation.name}_l2"]
        assert np.sqrt(sum(squares)) <= 0.1 * errors[f"error_{equation.name}"]
    (tie,) = discretisation.ties
    algebraic, whole = (  # The exact multiplier is zero.
        multiplier_norm(discretisation.pair, discretisation, tie, tie.on_trace(each.multiplier), 3)
        for each in (gap, right)
    )
    assert algebraic <= 0.1 * whole
    assert np.abs(early.column("balance")).max() <= 1e-6 * np.abs(early.column("heat_stored")).min()


@pytest.mark.parametrize("source", ["300*exp(x)", "300*exp(x) - u^2/300"])
def test_an_error_in_the_fields_own_units_is_met(source):
    data = {"bulk": {"reaction": 1, "source": source}, "surface": {"reaction": 1}}
    right = solve("lshape", "P2/P2/P2", 3, **data, adapt=FIXED)._final.state
    errors = []
    for allowed in 1, 1e-8:
        state = State.zero(right.discretisation)
        with default_options({"solver_inner": "multigrid"}):
            solve_stationary(state, Tolerance.within([allowed, allowed]))
        errors.append(np.abs(state.values - right.values).max())
        assert errors[-1] <= allowed
    assert errors[0] > 10 * errors[1]


@pytest.mark.parametrize("steps", [2, 32])
@pytest.mark.parametrize("method", ["euler", "sdirk-2", "bdf-2"])
def test_newtons_method_leaves_a_tenth_of_the_error_in_time_of_a_system(monkeypatch, method, steps):
    def fields(count):
        return systems.solved(systems.BINDING, {"time": {"end": 1, "step": 1 / count, "method": method}})._final.state

    early = fields(steps)
    monkeypatch.setattr(Tolerance, "for_step", lambda *_: Tolerance())
    for ours, right, finer in zip(early.parts, fields(steps).parts, fields(2 * steps).parts, strict=True):
        assert np.abs(ours - right).max() < 0.1 * np.abs(right - finer).max()


@pytest.mark.parallel
def test_secants_save_steps_of_newtons_method_and_conserve(monkeypatch):
    steps = []
    improve = Secants.improve

    def run(improving):
        steps.append(0)

        def counted(secants, solver):
            steps[-1] += 1
            if improving:
                improve(secants, solver)

        monkeypatch.setattr(Secants, "improve", counted)
        return systems.solved(systems.BINDING, {"time": {"end": 1, "step": 0.5, "method": "sdirk-2"}})

    plain, improved = run(False), run(True)
    assert steps[1] < steps[0]
    assert improved.column("max_B") == pytest.approx(plain.column("max_B"), rel=1e-5)
    assert improved.column("integral_A") + improved.column("integral_B") == pytest.approx(1.25, rel=1e-12)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_a_field_that_outgrows_its_scale_hides_no_other(size):
    """The product starts from almost nothing, and feeds back on nothing. So A takes the Euler steps of A' = −A²."""
    text = f"""
    mesh.shape = "square"
    fields.A = {{on = "bulk", initial = 1, source = "-A^2"}}
    fields.B = {{on = "bulk", source = "{size}*(1e-14 + max(t - 0.25, 0))*A"}}
    time = {{end = 0.5, step = 0.1}}
    adapt.strategy = "none"
    """
    values = np.append(1, systems.solved(text).column("integral_A"))
    assert values[1:] + 0.1 * values[1:] ** 2 == pytest.approx(values[:-1], rel=2e-6)
