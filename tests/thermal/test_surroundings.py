"""Convection and radiation, axisymmetric and scaled meshes, and tables."""

import numpy as np
import pytest
from heat_cases import FIXED, QUADRATIC, SIGMA, heat_taken_up, last, run
from scipy.optimize import brentq
from scipy.special import j0, jn_zeros

from dynbc_petsc import InputError


@pytest.mark.parallel
@pytest.mark.parametrize("face", ['type = "flux", value = 500', 'material = "paint", thickness = 1e-3, source = 500'])
def test_a_face_or_its_coating_exchanges_heat_with_the_surroundings(face):
    exchange = "convection = {coefficient = 12, ambient = 290}, radiation = {emissivity = 0.8, ambient = 250}"
    row = last(
        FIXED,
        f"""
        mesh = {{shape = "square", scale = 0.1}}
        materials.paint.conductivity = 2
        bulk.material = "paint"
        surface.type = "flux"
        surface.parts.left = {{type = "dirichlet", value = 600}}
        surface.parts.right = {{{face}, {exchange}}}
        """,
    )
    face = brentq(lambda u: 20 * (600 - u) + 500 + 12 * (290 - u) + 0.8 * SIGMA * (250**4 - u**4), 0, 600)
    assert row["min_u"] == pytest.approx(face, rel=1e-8)
    assert row["convection_right"] == pytest.approx(0.1 * 12 * (290 - face), rel=1e-7)
    assert row["radiation_right"] == pytest.approx(0.1 * 0.8 * SIGMA * (250**4 - face**4), rel=1e-7)
    assert row["heat_supplied"] + (0 if row["dofs_p"] else row["flow_right"]) == pytest.approx(50)


def test_a_good_conductor_cools_by_radiation_alone():
    row = last(
        """
        mesh = {shape = "square", scale = 0.01}
        accuracy.error = 0.1
        time.end = 100
        solution.initial = 1500
        bulk = {capacity = 3e6, diffusion = 1e7}
        surface = {type = "flux", radiation = {emissivity = 0.5, ambient = 1e-3}}
        """
    )
    assert row["max_u"] == pytest.approx((1500**-3 + 3 * 0.5 * SIGMA * 400 / 3e6 * 100) ** (-1 / 3), abs=0.1)


def test_radiation_alone_fixes_a_stationary_level():
    row = last(
        FIXED,
        """
        mesh.shape = "square"
        bulk = {diffusion = 1e8, source = 4000}
        surface = {type = "flux", radiation = {emissivity = 1, ambient = 3}}
        """,
    )
    assert row["min_u"] == pytest.approx((1000 / SIGMA + 81) ** 0.25, rel=1e-7)


@pytest.mark.parallel
def test_an_axisymmetric_body_with_a_coating_on_its_lid():
    """In a cylinder of radius and height 2, u = 10 − x² + y."""
    result = run(
        FIXED + QUADRATIC,
        """
        mesh = {shape = "square", scale = 2, axisymmetric = true}
        bulk = {diffusion = 3, source = 12}
        solution.exact = "10 - x^2 + y"
        [surface]
        type = "dirichlet"
        value = "10 - x^2 + y"
        parts.top = {type = "dynamic", diffusion = 5, source = 23}
        parts.bottom = {type = "flux", convection = {coefficient = 1, ambient = "7 - x^2"}}
        """,
    )
    row, bulk = result.history[-1], result.fields()["bulk"]
    assert row["error_u"] < 1e-6
    assert row["integral_u"] == pytest.approx(8 * np.pi * 9)
    assert row["heat_supplied"] == pytest.approx(8 * np.pi * 12 + 4 * np.pi * 23)
    assert (row["convection_bottom"], row["flow_top"]) == pytest.approx((-12 * np.pi, 12 * np.pi))
    assert row["flow_left"] == 0 and row["flow_right"] == pytest.approx(-(96 + 92 - 12) * np.pi)
    x = bulk.points[:, 0]
    np.testing.assert_allclose(bulk.point_data["heat_flux"], np.transpose([6 * x, 0 * x - 3, 0 * x]), atol=1e-6)
    np.testing.assert_allclose(result.fields()["multiplier"].point_data["lambda"], 3, atol=1e-5)


def test_a_cylinder_cools_as_bessels_function_says():
    zero = jn_zeros(0, 1)[0]
    radii = np.linspace(0, 1, 400)
    row = last(
        f"""
        mesh = {{shape = "square", axisymmetric = true}}
        accuracy.error = 1e-3
        time.end = 0.2
        tables.bessel = {np.transpose([radii, j0(zero * radii)]).tolist()}
        solution.initial = "bessel(x)"
        surface = {{type = "flux", parts.right.type = "dirichlet"}}
        output.probes = [[0, 0.5]]
        """
    )
    assert row["probe_1"] == pytest.approx(np.exp(-0.2 * zero**2), abs=1e-3)


def test_a_scaled_disk_keeps_its_round_shape():
    row = last(
        """
        mesh = {shape = "disk", scale = 1e-3}
        accuracy.error = 0.01
        bulk = {diffusion = 2, source = 8e7}
        surface = {type = "flux", convection = {coefficient = 1e4, ambient = 20}}
        """
    )
    assert row["max_u"] == pytest.approx(20 + 4 + 10, abs=0.01)


TABLED = """
    mesh.shape = "square"
    tables.power = "power.csv"
    bulk.source = "power(t)"
    surface.type = "flux"
"""


@pytest.mark.parametrize("control", ["accuracy.error = 0.01", "time.step = 50\ntime.tolerance = 0.1"])
def test_steps_meet_a_tables_kinks_and_jumps(tmp_path, control):
    (tmp_path / "power.csv").write_text("Zeit;Leistung\ns;W\n70;0\n70,1;30\n70,3;30\n70,3;0\n", "utf-16")
    result = run(TABLED, control, 'time.end = 100\ntime.method = "radau2a-2"', folder=tmp_path)
    assert all(np.isclose(result.column("time"), t, rtol=1e-12).any() for t in (70, 70.1, 70.3))
    assert (heat_taken_up(result), result.history[-1]["max_u"]) == pytest.approx((7.5, 7.5))


def test_a_restart_refuses_a_changed_table(tmp_path):
    case = TABLED, FIXED, f'output.directory = "{tmp_path / "out"}"\ntime.step = 1'
    (tmp_path / "power.csv").write_text("0,1\n5,2\n")
    run(*case, "time.end = 1", folder=tmp_path, restart=True)
    (tmp_path / "power.csv").write_text("t;P\n0,0;1\n5;2\n")
    assert len(run(*case, "time.end = 2", folder=tmp_path, restart=True).history) == 2
    (tmp_path / "power.csv").write_text("0,1\n5,3\n")
    with pytest.raises(InputError, match="cannot restart: the table power"):
        run(*case, "time.end = 3", folder=tmp_path, restart=True)
