"""The inf-sup constant tells stable elements from unstable ones."""

import numpy as np
import pytest
from cases import problem

import dynbc_petsc as dynbc

REACTING = {"surface": {"diffusion": 0}}
MIXED = {"parts": {"left": {"type": "dirichlet"}, "top": {"type": "flux"}}}


def constants(shape, spaces, settings, surface_refine):
    levels = (1, 3) if shape == "square" else (0, 1)
    problems = (problem(shape, spaces, level, **settings) for level in levels)
    return [dynbc.inf_sup_constant(each, surface_refine=surface_refine) for each in problems]


@pytest.mark.parametrize("surface_refine", [0, 2])
@pytest.mark.parametrize(
    ("shape", "spaces", "settings"),
    [
        *(("square", spaces, {}) for spaces in ("P1/P1/P1", "P3/P1/P3", "P2/P2/DG0", "P1+B/P1/DG0", "P1+B/P1/DG2")),
        ("square", "P1/P1/P1", REACTING),
        ("square", "P1/P2/DG0", REACTING),
        ("square", "P2/P2/DG0", {"parts": {"left": {"diffusion": 0}}}),
        ("square", "P1/P1/P1", MIXED),
        ("square", "P2/P2/P2", MIXED),
        ("cube", "P1/P1/P1", {}),
        ("cube", "P1+B/P1/DG0", {}),
        ("cube", "P2/P2/P2", MIXED),
    ],
)
def test_stable_elements_keep_their_constant(shape, spaces, settings, surface_refine):
    coarse, fine = constants(shape, spaces, settings, surface_refine)
    assert fine > max(0.45, 0.8 * coarse)


@pytest.mark.parametrize(("shape", "spaces"), [("square", "P1/P1/DG0"), ("cube", "P1/P1/DG0"), ("cube", "P2/P2/DG0")])
def test_too_many_multipliers_leave_a_kernel(shape, spaces):
    assert dynbc.inf_sup_constant(problem(shape, spaces)) < 1e-6


@pytest.mark.parametrize(
    ("spaces", "settings", "surface_refine"), [("P1/P1/DG0", {}, 2), ("P1/P2/P2", {}, 0), ("P2/P1/DG0", REACTING, 0)]
)
def test_the_other_field_helps_only_like_the_root_of_h(spaces, settings, surface_refine):
    coarse, fine = constants("square", spaces, settings, surface_refine)
    assert fine / coarse == pytest.approx(0.5, abs=0.05)


@pytest.mark.parallel
def test_a_constant_known_in_closed_form():
    """In L², P2 sees 5/6 of the squared norm of a multiplier that alternates from edge to edge, and P1 none of it."""
    assert dynbc.inf_sup_constant(problem("square", "P1/P2/DG0", 1, **REACTING)) == pytest.approx(np.sqrt(5 / 6))


@pytest.mark.parametrize(
    ("settings", "surface_refine", "message"),
    [
        ({"refine": 9}, 0, "at most 600,000 bulk cells"),
        ({"mesh": "cube", "elements": "P1/P1/DG3", "refine": 2}, 0, "at most 4,000 unknowns of the multiplier"),
        ({}, 40, "at most 600,000 surface cells"),
        ({}, -1, "surface_refine"),
        ({"surface": {"type": "dirichlet"}}, 0, "no inf-sup constant"),
    ],
)
def test_what_cannot_be_computed_is_refused(settings, surface_refine, message):
    with pytest.raises(dynbc.InputError, match=message):
        dynbc.inf_sup_constant(problem(**settings), surface_refine=surface_refine)
