"""A reaction stops when it has used up a substance, and fields that may turn negative keep their rates."""

from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import erf
from systems import solved, stated

from dynbc_petsc.model.signs import Signs
from dynbc_petsc.run.start import Start

WELL_MIXED = """
mesh.shape = "square"
surface.type = "flux"
fields.A = {on = "bulk", initial = 1}
fields.B = {on = "bulk"}
time.end = 3
"""
FIXED = {"adapt.strategy": "none"}
WAYS = {
    "accuracy": {"accuracy.relative": 0.01},
    "tolerance": FIXED | {"time.step": 0.03, "time.tolerance": 1e-3, "time.method": "radau2a-2"},
    "constant steps": FIXED | {"time.step": 0.15, "time.method": "sdirk-2"},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("rate", ["A/(1e-3 + A)", "A^2/(1e-6 + A^2)"])
def test_a_saturated_enzyme_stops_when_its_substrate_is_gone(rate, way):
    last = solved(WELL_MIXED, WAYS[way] | {"reactions.r": {"equation": "A -> B", "rate": rate}}).history[-1]
    assert (last["integral_A"], last["integral_B"]) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize("way", ["tolerance", pytest.param("constant steps", marks=pytest.mark.parallel)])
def test_a_titration_turns_at_its_end_point(way):
    changes = {"fields.B.source": 1, "reactions.r": {"equation": "A + B ->", "rate": "1e8*A*B"}}
    last = solved(WELL_MIXED, WAYS[way] | changes).history[-1]
    assert (last["integral_A"], last["integral_B"]) == pytest.approx((0, 2), abs=1e-3)


def test_traps_take_no_more_than_they_hold():
    changes = {"fields.A": {"on": "bulk", "source": 1}, "reactions.r": {"equation": "A -> B", "rate": "1e5*A*(1 - B)"}}
    last = solved(WELL_MIXED, WAYS["constant steps"] | changes).history[-1]
    assert (last["integral_A"], last["integral_B"]) == pytest.approx((2, 1), abs=1e-3)


def test_the_short_form_is_kept_from_a_pole_too():
    sink = {"source": "-u/(1e-3 + u)"}
    case = 'mesh.shape = "square"\nsolution.initial = 1\ntime.end = 3'
    last = solved(case, WAYS["accuracy"] | {"bulk": sink, "surface": sink}).history[-1]
    assert (last["min_u"], last["max_u"]) == pytest.approx((0, 0), abs=1e-3)


def test_a_fast_reaction_has_the_front_of_the_instant_one():
    """B − A diffuses freely, from 2 on the wall to −1 far away."""
    changes = {
        "fields.B.parts.left": {"type": "dirichlet", "value": 2},
        "reactions.r": {"equation": "A + B ->", "rate": "1e4*A*B"},
        "mesh.refine": 3,
        "time": {"end": 0.04, "step": 0.004, "method": "sdirk-2"},
    }
    result, x = solved(WELL_MIXED, FIXED | changes), np.array([0.1, 0.6])
    points, free = np.column_stack([x, [0.5, 0.5]]), 2 - 3 * erf(x / 0.4)
    assert result.values("A", points) == pytest.approx(np.maximum(-free, 0), abs=0.02)
    assert result.values("B", points) == pytest.approx(np.maximum(free, 0), abs=0.02)


@pytest.mark.parallel
def test_stationary_uptake_leaves_a_dead_core():
    """A″ = 8 A/(K + A) has the first integral A′² = 16 (A − K log(1 + A/K)), and A is all but 0 at the far wall."""
    field = {"on": "bulk", "source": "-8*A/(0.01 + A)", "parts": {"left": {"type": "dirichlet", "value": 1}}}
    last = solved(WELL_MIXED, {"time": None, "fields": {"A": field}, "accuracy.error": 1e-3}).history[-1]
    assert last["flow_left_A"] == pytest.approx(4 * np.sqrt(1 - 0.01 * np.log(101)), rel=1e-3)
    assert abs(last["min_A"]) < 1e-3


def test_a_field_that_truly_turns_negative_keeps_its_rate():
    changes = {"fields.A.source": "-1 - A^2", "time": {"end": 1.5, "step": 0.05, "method": "radau2a-3"}}
    assert solved(WELL_MIXED, FIXED | changes).history[-1]["integral_A"] == pytest.approx(np.tan(np.pi / 4 - 1.5))


def signs_of(changes):
    problem = stated(WELL_MIXED, {"accuracy.relative": 0.01} | changes)
    return Signs(Start.of(problem, MPI.COMM_SELF).model, np.array([[0.0, 0], [1, 1]]), problem.time)


BINDING = {"reactions.r": {"equation": "A <-> B", "rate": "A^2 - B"}}
STATIONARY = {"time": None, "fields.A.reaction": 1, "fields.B.reaction": 1}


@pytest.mark.parametrize(
    "changes, expected",
    [
        (BINDING, "AB"),
        (BINDING | {"fields.A.initial": "where(x < 0.5, 1 + cos(9*y), 0)", "fields.B.source": "exp(-x*t)"}, "AB"),
        (BINDING | {"fields.A.initial": "x - 0.1"}, "B"),
        (BINDING | {"fields.B.initial": -1}, ""),
        (BINDING | {"fields.B.source": "2.9 - t"}, ""),
        (BINDING | {"fields.B.source": "3 - t"}, "AB"),
        ({"fields.A.parts.left": {"type": "dirichlet", "value": "sin(2*t)"}}, "B"),
        ({"fields.A.parts.left": {"type": "flux", "value": -1}}, "B"),
        ({"fields.A.source": "-B", "fields.B.source": "A"}, ""),
        ({"fields.A.source": "A*(1 - A - B)", "fields.B.source": "-1"}, "A"),
        ({"fields.A.source": "-1/(1 + A)"}, "B"),
        ({"fields.B.capacity": {"B": 1, "A": 0.5}}, "A"),
        (BINDING | STATIONARY, "AB"),
        (STATIONARY | {"fields.A.source": "1 + 50*A - A^2"}, "B"),
        (STATIONARY | {"fields.A.reaction": -50}, "B"),
    ],
)
def test_only_what_cannot_turn_negative_counts_as_nonnegative(changes, expected):
    assert signs_of(changes).nonnegative == set(expected)


@pytest.mark.parametrize(
    "source, expected",
    [("A*(1 - A)", "B"), ("A*B", "B"), ("1e-9*A^2", "B"), ("1 - A/(1e-9 + A + A^2)", "AB"), ("A*(B - 1)", "AB")],
)
def test_a_field_that_feeds_itself_is_not_mirrored(source, expected):
    signs = signs_of({"fields.A.source": source})
    assert signs.nonnegative == {"A", "B"} and signs.mirrored == set(expected)


@pytest.mark.parametrize("refine, initial, count", [(1, "exp(-200*x^2)", 1), (4, "exp(-200*x^2)", 0), (1, "x - 1", 0)])
def test_an_undershoot_that_the_model_rules_out_is_noted_once(refine, initial, count):
    field = {"on": "bulk", "diffusion": 1e-3, "initial": initial, "source": "A*(1 - A)"}
    notes = []
    observer = SimpleNamespace(report=lambda report: None, note=notes.append)
    changes = FIXED | {"fields.A": field, "mesh.refine": refine, "time": {"end": 0.3, "step": 0.1}}
    solved(WELL_MIXED, changes, observers=[observer])
    assert sum("A undershoots" in note for note in notes) == count
