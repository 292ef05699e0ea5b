"""Extremes, means, the heat flux, lines, the balance and the summary."""

import numpy as np
import pytest
from heat_cases import FIXED, QUADRATIC, assert_balance, heat_taken_up, last, run, write_box

from dynbc_petsc import read_fields
from dynbc_petsc.cli.summary import summary
from dynbc_petsc.output.lines import read_lines


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "peak"), [("square", (0.3, 0.6)), ("cube", (0.3, 0.6, 0.8))])
def test_an_extreme_is_found_between_the_nodes(shape, peak):
    exact = "500 - " + " - ".join(f"100*({axis} - {at})^2" for axis, at in zip("xyz", peak, strict=False))
    row = last(
        FIXED,
        f"""
        mesh.shape = "{shape}"
        elements.u = "P2"
        bulk.source = {200 * len(peak)}
        surface = {{type = "dirichlet", value = "{exact}"}}
        """,
    )
    axes = "xyz"[: len(peak)]
    assert row["max_u"] == pytest.approx(500, abs=0.03)
    assert [row[f"max_u_{axis}"] for axis in axes] == pytest.approx(peak, abs=0.02)
    assert row["min_u"] == pytest.approx(500 - 49 - 36 - 64 * (shape == "cube"))
    assert [row[f"min_u_{axis}"] for axis in axes] == [1, 0, 0][: len(peak)]


@pytest.mark.parallel
def test_the_results_of_a_wall_of_two_materials(comm, shared_path):
    """60 W/m² cross it, so that u falls from 100 to 70 in the brick, and on to 10 in the wool."""
    regions = {"brick": lambda x, y: x < 1, "wool": lambda x, y: x > 1}
    parts = {"warm": lambda x, y: x == 0, "cold": lambda x, y: x == 2}
    row = last(
        write_box(comm, shared_path / "m.msh", [[0, 1, 2], [0, 0.5]], regions, parts) + FIXED,
        f"""
        output = {{directory = "{shared_path / "out"}", lines = [[[0, 0.2], [4, 0.2]]], probes = [[1, 0]]}}
        bulk.regions = {{brick.diffusion = 2, wool.diffusion = 1}}
        surface.type = "flux"
        surface.parts.warm = {{type = "dirichlet", value = 100}}
        surface.parts.cold.convection = {{coefficient = 6, ambient = 0}}
        """,
    )
    assert [line.split(maxsplit=1) for line in summary(row)[1:-1]] == [
        ["u", "from 10 at (2, 0) to 100 at (0, 0)"],
        ["probes", "1: 70"],
        ["means", "brick: 85, wool: 40"],
        ["flow", "outside: 30, warm: 30"],
        ["convection", "outside: -30, cold: -30"],
    ]
    line = read_lines(shared_path / "out")["line_1"]
    np.testing.assert_allclose(line["u"], np.interp(line["distance"], [0, 1, 2], [100, 70, 10], right=np.nan))
    flux = read_fields(shared_path / "out")["bulk"].point_data["heat_flux"]
    np.testing.assert_allclose(flux, np.tile([60, 0, 0], (len(flux), 1)), atol=1e-6)


@pytest.mark.parametrize("method", ["euler", "radau2a-2", "radau1a-2", "gauss-2"])
def test_the_columns_balance_with_everything_at_once(comm, shared_path, method):
    parts = {"base": lambda x, y: y == 0, "lid": lambda x, y: y == 1, "side": lambda x, y: x == 1}
    parts |= {"foil": lambda x, y: (y == 0.5) & (x < 0.5), "joint": lambda x, y: (x == 0.5) & (y < 0.5)}
    result = run(
        write_box(comm, shared_path / "m.msh", [[0, 0.5, 1]] * 2, parts=parts) + FIXED + QUADRATIC,
        f"""
        mesh.axisymmetric = true
        time = {{end = 1, step = 0.5, method = "{method}"}}
        solution.initial = 300
        materials.metal = {{conductivity = "2 + u/300", density = 10, specific_heat = 1}}
        bulk = {{material = "metal", source = "1000*x*t", reaction = 0.5}}
        [surface.parts]
        base = {{type = "dirichlet", value = "300 + 50*t"}}
        lid = {{material = "metal", thickness = 0.1, source = 200, radiation = {{emissivity = 1, ambient = 100}}}}
        side = {{type = "flux", value = 30, transfer = 1, convection = {{coefficient = "u/100", ambient = "280 + t"}}}}
        foil = {{material = "metal", thickness = 0.1, convection = {{coefficient = 1, ambient = 400}}}}
        joint = {{type = "contact", transfer = 3}}
        """,
    )
    assert_balance(result)
    names = "heat_supplied", "flow_base", "flow_side", "convection_side", "convection_foil", "radiation_lid"
    np.testing.assert_allclose(sum(map(result.column, names)), result.column("heat_stored"), rtol=1e-6)
    row = result.history[-1]
    gained = 10 * (row["integral_u"] - 300 * np.pi) + (row["integral_p"] - 300 * 1.25 * np.pi)
    # Only a method that ends on a stage leaves the Dirichlet values where its stages put them.
    assert heat_taken_up(result) == pytest.approx(gained, rel=1e-6 if method in ("euler", "radau2a-2") else 1e-2)
