"""Stretched cells, stiff couplings, and what happens when a method fails."""

from pathlib import Path

import numpy as np
import pytest
from cases import FIXED, heat, solve

import dynbc_petsc as dynbc
from apps.benchmarks import counts
from apps.iterations import problems
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.solver import methods

FAULTS = Path(__file__).with_name("faults")
MULTIGRID = {"solver_inner": "multigrid", "ksp_rtol": 1e-8}


def fault(name, **options):
    keys = {key.replace("__", "."): value for key, value in options.items()}
    return dynbc.solve(dynbc.load_case(FAULTS / name, options=keys | {"output.directory": "none"}))


def plate(comm, folder, dim, thickness):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    if dim == 3:
        corners = np.vstack([np.column_stack([corners, np.full(4, z)]) for z in (0, 1)])
    corners[:, -1] *= thickness
    vertices = "\n".join(" ".join(map(str, [*corner, 0])) for corner in corners.tolist())
    cell = "Quadrilaterals 1\n1 2 3 4 0" if dim == 2 else "Hexahedra 1\n1 2 3 4 5 6 7 8 0"
    path = folder / "plate.mesh"
    if comm.rank == 0:
        path.write_text(f"MeshVersionFormatted 2\nDimension {dim}\nVertices {len(corners)}\n{vertices}\n{cell}\nEnd\n")
    comm.Barrier()
    return path


def on_plate(path, refine, elements="P1/P1/P1"):
    data = {"reaction": 1, "source": "exp(x)*cos(3*y)"}
    return solve(path, elements, refine, bulk=data, surface=data, adapt=FIXED)


@pytest.mark.parametrize(
    "dim, scale, aspect", [(2, 0.016, 1e4), (3, 0.016, 30), pytest.param(3, 0.016, 1e4, marks=pytest.mark.parallel)]
)
def test_multigrid_copes_with_stretched_cells(tmp_path, dim, scale, aspect):
    problem = counts._flattened(dim, aspect, scale, tmp_path / "plate.mesh")
    with default_options(MULTIGRID):
        result = dynbc.solve(problem)
    assert result.history[0]["iterations"] <= 40
    assert heat(result) == pytest.approx(heat(dynbc.solve(problem)), rel=1e-7)


@pytest.mark.parametrize("elements, refine", [("P1/P1/P1", 4), ("P2/P2/P2", 3)])
def test_skewed_cells_get_factors_at_once(comm, shared_path, elements, refine):
    with default_options({"ksp_rtol": 1e-8}):
        assert on_plate(plate(comm, shared_path, 3, 1e-4), refine, elements).history[0]["iterations"] <= 10


def test_a_stalled_multigrid_gives_way_to_the_next_remedy(comm, shared_path, monkeypatch):
    path = plate(comm, shared_path, 2, 1e-4)
    across = np.sin(3e-4) / 3
    supplied = (np.e - 1) * (across + 1 + np.cos(3e-4)) + (np.e + 1) * across
    monkeypatch.setattr(methods.Methods, "_cheapest", lambda self, jacobian: self._multigrid(jacobian, False, 5))
    for options in {}, {"solver_inner": "multigrid"}:
        with default_options(options):
            result = on_plate(path, 6)
        assert 5 < result.history[0]["iterations"] <= 45
        assert heat(result) == pytest.approx(supplied, rel=1e-9)


def test_the_last_failure_says_what_to_try(comm, shared_path, monkeypatch):
    monkeypatch.setattr(methods, "MOST_ITERATIONS", 70)
    with default_options(MULTIGRID), pytest.raises(dynbc.SolverError, match="after 70 iterations.*-pc_type lu"):
        on_plate(plate(comm, shared_path, 2, 1e-4), 5, "P3/P3/P3")


def test_a_thin_cell_keeps_its_heat():
    assert heat(fault("thin-cell/case.toml", adapt__max_dofs=3000)) == pytest.approx(0.3, rel=1e-10)


def test_buried_copper_matches_its_series():
    row = fault("buried-copper/case.toml", mesh__refine=1, adapt__strategy="none", elements__u="P2").history[0]
    assert row["probe_1"] == pytest.approx(392.626, abs=0.02) and row["iterations"] <= 40


def test_buried_copper_warms_up_in_few_iterations():
    result = fault("buried-copper/transient.toml", adapt__max_dofs=4000)
    assert result.column("iterations").max() <= 40
    assert np.abs(result.column("balance")).max() <= 1e-6 * 0.5


@pytest.mark.parametrize(
    "problem, parameter, refine, most",
    [
        (problems.binding, 1e-6, 2, 40),
        pytest.param(problems.binding, 1e6, 2, 40, marks=pytest.mark.parallel),
        (problems.exchange, 1e6, 3, 40),
        (problems.cahn_hilliard, 1e-3, 4, 80),
        (problems.membrane, 1e-6, 4, 40),
        (problems.membrane, 1e6, 4, 40),
        pytest.param(problems.contact, 1e6, 4, 40, marks=pytest.mark.parallel),
    ],
)
def test_multigrid_copes_with_any_rate(problem, parameter, refine, most):
    with default_options(MULTIGRID):
        row = dynbc.solve(problem(parameter, refine)).history[-1]
    with default_options({"solver_inner": "factors"}):
        right = dynbc.solve(problem(parameter, refine)).history[-1]
    assert row["iterations"] <= most
    for name in right:
        if name.startswith("max_") and name.count("_") == 1:
            assert row[name] == pytest.approx(right[name], rel=1e-5)


def test_a_fast_reaction_in_the_bulk_is_smoothed_node_by_node():
    fields = {
        "a": dynbc.Field(on="bulk", initial=dynbc.expression("1 + cos(pi*x)")),
        "b": dynbc.Field(on="bulk", diffusion=0.01, element="P1"),
    }
    reaction = dynbc.Reaction(equation="a <-> b", rate=dynbc.expression("1e8*(a - 2*b)", fields="ab"))
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape="square", refine=4),
        fields=fields,
        reactions={"fast": reaction},
        time=dynbc.Time(end=0.1, step=0.1),
        adapt=dynbc.Adapt(strategy="none"),
        output=dynbc.Output(directory=None),
    )
    with default_options(MULTIGRID):
        row = dynbc.solve(problem).history[0]
    assert row["iterations"] <= 40
    assert (row["integral_a"], row["integral_b"]) == pytest.approx((2 / 3, 1 / 3), rel=1e-6)


def test_options_reach_a_field_by_its_name(tmp_path):
    options = {
        "fieldsplit_X_pc_type": "lu",
        "fieldsplit_A_mg_levels_ksp_max_it": 3,
        "ksp_view": f":{tmp_path / 'view'}",
    }
    with default_options(options):
        dynbc.solve(problems.binding(1, 1))
    view = (tmp_path / "view").read_text()
    assert "type: lu" in view.split("PC Object: (fieldsplit_X_)")[1][:60]
    assert "maximum iterations=3" in view.split("(fieldsplit_A_mg_levels_1_)")[1]


@pytest.mark.parametrize("scale", [1, 1e12])
def test_early_stops_keep_the_conserved_sums(scale):
    keys = {"fields.A.initial": f"{scale}*(1 + z/2)", "time.end": 0.2, "time.method": "radau2a-2", "mesh.refine": 2}
    keys["reactions.binding.rate"] = f"A*X/{scale} - B"
    with default_options({"solver_inner": "multigrid"}):
        result = dynbc.solve(problems.load("binding", 1, keys))
    assert result.column("iterations").max() <= 12
    for first, second in "AB", "XB":
        sums = result.column(f"integral_{first}") + result.column(f"integral_{second}")
        assert np.ptp(sums) <= 1e-12 * sums[0]
