"""What a run with fields reports and stores, and how its case is given."""

import numpy as np
import pytest
from systems import FOLDER, POLYNOMIAL, assert_same_history, solved, stated

import dynbc_petsc as dynbc
from dynbc_petsc.api import describe


@pytest.mark.parallel
def test_probes_extremes_and_series_hold_each_field_under_its_name(shared_path):
    output = {"directory": str(shared_path), "probes": [[0.3, 0], [0.3, 0.6]]}
    result = solved(POLYNOMIAL, {"output": output, "output.directory": str(shared_path), "time.end": 0.25})
    exact = {
        "a": lambda x, y: 1.25 * (x**2 + y),
        "b": lambda x, y: 0.25 + x * y**2,
        "v": lambda x, y: np.where(y == 0, 1.25 * (x - 1) ** 4, np.nan),
    }
    row, frame = result.history[-1], dynbc.read_fields(shared_path)
    for name, function in exact.items():
        expected = function(np.array([0.3, 0.3]), np.array([0, 0.6]))
        np.testing.assert_allclose([row[f"probe_1_{name}"], row[f"probe_2_{name}"]], expected, atol=1e-7)
        np.testing.assert_allclose(result.values(name, output["probes"]), expected, atol=1e-7)
        piece = frame["surface" if name == "v" else "bulk"]
        np.testing.assert_allclose(piece.point_data[name], function(*piece.points.T[:2]), atol=1e-7)
    stated_columns = {"integral_a": 1.25 * 5 / 6, "integral_v": 0.25, "min_b": 0.25, "max_b": 1.25, "dofs_v": 9}
    assert {name: row[name] for name in stated_columns} == pytest.approx(stated_columns)


def test_a_field_has_no_value_outside_its_compartment():
    result = solved("membrane", {"adapt.max_levels": 1, "output.probes": [[0.5, 0], [0, 1.5], [1, 0]]})
    defined = {
        name: [np.isfinite(result.history[-1][f"probe_{n}_{name}"]) for n in (1, 2, 3)] for name in ("inner", "outer")
    }
    assert defined == {"inner": [True, False, True], "outer": [False, True, True]}
    bulk = result.fields()["bulk"]
    assert (np.isnan(bulk.point_data["inner"]) == (np.linalg.norm(bulk.points, axis=1) > 1.001)).all()
    with pytest.raises(dynbc.InputError, match="inner"):
        result.values("iner", [[0, 0]])


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_marking_looks_at_every_field_whatever_its_unit(size):
    text = f"""
    mesh.shape = "square"
    adapt = {{max_levels = 6, fraction = 0.7}}
    fields.a = {{on = "bulk", reaction = 1, source = "{size}*(x + y < 0.2)"}}
    fields.s = {{on = "surface", reaction = 1, source = "x + y > 1.9"}}
    fields.constant = {{on = "bulk", reaction = 3, source = 1e20}}
    """
    frame = solved(text).fields()
    for mesh, corner in ("bulk", 0), ("surface", 1):
        corners = frame[mesh].points[frame[mesh].cells]
        sizes = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        assert sizes.min() < 0.05 and np.abs(corners[sizes.argmin()] - corner).max() < 0.3


def test_initial_values_may_name_other_fields_whose_values_differ_by_region():
    changes = {"fields.inner.initial": 2, "fields.outer.initial": "x^2", "time": {"end": 1, "step": 1}}
    still = {"on": "bulk", "diffusion": 0, "element": "P2"}
    changes["fields.w"] = still | {"initial": "3*outer", "regions": {"disk": {"initial": "inner + x^2"}}}
    changes["fields.s"] = still | {"on": "surface", "initial": "inner*outer"}
    result = solved("membrane", changes | {"adapt": {"strategy": "none"}})
    np.testing.assert_allclose(result.values("w", [[0.3, 0.1], [1, 0]])[0], 2.09, atol=0.3)
    assert result.values("s", [[1, 0]]) == pytest.approx([2])


def test_options_reach_the_keys_of_fields_and_reactions():
    options = {"fields.phi.diffusion": 2, "fields.mu.capacity.phi": "2*eps", "fields.theta.trace_of": "none"}
    options |= {"fields.mu.parts.boundary.inflow": "psi", "fields.psi.within": "boundary"}
    fields = dynbc.load_case(FOLDER / "cahn-hilliard.toml", options=options).fields
    assert (fields["phi"].diffusion, fields["mu"].capacity, fields["theta"].trace_of) == (2, {"phi": 0.5}, None)
    assert (str(fields["mu"].parts["boundary"].inflow), fields["psi"].within) == ("psi", ("boundary",))

    from dynbc_petsc.parallel.options import default_options

    with default_options({"dynbc_fields_A_diffusion": 3, "dynbc_reactions_binding_equation": "2A->B"}):
        problem = dynbc.load_case(FOLDER / "binding.toml")
    assert problem.fields["A"].diffusion == 3 and problem.reactions["binding"].equation == "2A->B"


@pytest.mark.parametrize("case", [POLYNOMIAL, "membrane", "wave"], ids=["polynomial", "membrane", "wave"])
def test_what_check_prints_runs_as_the_case_does(tmp_path, case):
    problem = stated(case, {"mesh.refine": 0, "adapt.max_levels": 0})
    (tmp_path / "case.toml").write_text(dynbc.format_case(problem))
    again = dynbc.load_case(tmp_path / "case.toml")
    assert again == problem and describe(again) == describe(problem)
    assert all(f"of {name}" in describe(again) for name in problem.fields)
    assert_same_history(dynbc.solve(again), dynbc.solve(problem), 0)
