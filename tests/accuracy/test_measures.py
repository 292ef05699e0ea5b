"""What the control of the error measures and foresees, against values by hand."""

from types import SimpleNamespace

import cases
import numpy as np
import pytest
from thermal.heat_cases import FIXED, run, write_box

import dynbc_petsc as dynbc
from dynbc_petsc.accuracy.geometry import with_centred_facets
from dynbc_petsc.accuracy.goal import Goal
from dynbc_petsc.accuracy.norms import Norms
from dynbc_petsc.adapt import forecast


def first_discretisation(mesh, refine=0):
    return cases.solve(mesh, refine=refine, bulk={"reaction": 1}, adapt=cases.FIXED)._final.state.discretisation


@pytest.mark.parametrize(("error", "allowed"), [({"u": 0.1}, [0.1, 0.1]), ({"u": 0.1, "p": 0.002}, [0.1, 0.002])])
def test_a_trace_has_its_own_error_or_else_that_of_its_bulk_field(error, allowed):
    assert Goal(dynbc.Accuracy(error=error), first_discretisation("square").model).allowed().tolist() == allowed


@pytest.mark.parametrize(("probes", "norm"), [([], np.sqrt((1 - 0.9**3) / 0.3)), ([[1, 0.3]], 1)])
def test_the_norm_is_that_of_the_worst_region_or_probe(comm, shared_path, probes, norm):
    """The function is x, and the worst region lies between 0.9 and 1."""
    regions = {"wide": lambda x, y: x < 0.9, "thin": lambda x, y: x > 0.9}
    mesh = write_box(comm, shared_path / "m.msh", [[0, 0.5, 0.9, 1], [0, 1]], regions)
    state = run(mesh, FIXED, 'surface = {type = "dirichlet", value = "x"}')._final.state
    assert Norms(probes).of_state(state)[0] == pytest.approx(norm)


@pytest.mark.parametrize(("mesh", "volume"), [("disk", np.pi), ("ball", 4 * np.pi / 3)])
def test_centred_facets_enclose_the_volume_of_the_round_body(mesh, volume):
    plain = first_discretisation(mesh, refine=2)
    centred = with_centred_facets(plain.pair, plain.model)
    assert abs(centred.bulk.volumes.sum() - volume) < 0.05 * abs(plain.pair.bulk.volumes.sum() - volume)


@pytest.mark.parametrize(("observed", "needed"), [(0.25, "4.0e+08"), (2 / 3, "4.0e+07")])
def test_a_forecast_grants_the_better_of_two_rates(monkeypatch, observed, needed):
    """An error 100 times too large takes 100² times the unknowns at the elements' rate ½, and 100^1.5 at the rate ⅔."""
    monkeypatch.setattr(forecast, "memory_at_hand", lambda comm: 1e9)
    levels, pair = forecast.Forecast(), first_discretisation("square").pair
    for unknowns, excess in (10_000, 100 * 4**observed), (40_000, 100):
        reason = levels.shortage(SimpleNamespace(unknowns=unknowns, pair=pair, comm=None), excess, 0.5, None)
    assert f"at least {needed} " in reason


def test_cooling_towards_the_level_of_the_data_is_no_undershoot():
    """From 10 down to source / reaction = 2."""
    data, notes = {"reaction": 4, "source": 8}, cases.Notes()
    tables = {"solution": {"initial": 10}, "time": {"end": 3, "step": 0.1}, "adapt": cases.FIXED}
    result = cases.solve(bulk=data, surface=data, **tables, observers=[notes])
    assert result.column("min_u")[-1] == pytest.approx(2, abs=1e-3)
    assert not [note for note in notes if "undershoot" in note]
