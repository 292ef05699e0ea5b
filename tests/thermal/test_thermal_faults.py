"""Small inputs that could once not be stated or read off, or were solved without a word of warning."""

from pathlib import Path

import pytest
from cases import Notes
from heat_cases import assert_balance

import dynbc_petsc as dynbc


def solved(name, **options):
    notes, options = Notes(), {"output.directory": "none"} | options
    result = dynbc.solve(
        dynbc.load_case(Path(__file__).parent / "faults" / name / "case.toml", options=options), observers=[notes]
    )
    assert_balance(result)
    return result.history[-1], notes


def test_a_layer_between_cells_is_solved():
    row, notes = solved("interior-layer")
    assert not notes and row["dofs_p"] > 0
    assert row["flow_top"] == pytest.approx(1e4 * 0.005)


def test_radiation_may_be_written_as_a_flux():
    assert solved("radiation", **{"adapt.strategy": "none"})[0]["probe_1"] == pytest.approx(927.0, abs=0.01)


def test_the_circuit_board_accounts_for_the_chips_heat():
    """The copper's cooling is written as a reaction, so it counts against the chip's 0.5 W."""
    row, _ = solved("circuit-board", **{"accuracy.error": 0.1})
    assert row["probe_1"] == pytest.approx(344.142, abs=0.1)
    assert row["heat_supplied"] == pytest.approx(0.5 - 0.2565, abs=1e-4)


def test_unnamed_faces_are_a_coating_with_a_warning_until_they_are_insulated():
    row, notes = solved("unnamed-faces", **{"accuracy.error": 0.1})
    assert "dynamic coating with the built-in 1" in notes[0] and row["probe_1"] > 330
    row, notes = solved("unnamed-faces", **{"accuracy.error": 0.1, "surface.type": "flux"})
    assert not notes and row["probe_1"] == pytest.approx(309.75, abs=0.1)
