"""No datum goes unseen in space: small sources at random places arrive with all their heat."""

from functools import cache
from math import erf, gamma, pi

import numpy as np
import pytest
from cases import heat, solve
from meshing import first_mesh, joined, mesh_pair
from mpi4py import MPI

from dynbc_petsc.expressions import expression
from dynbc_petsc.fem import polynomials
from dynbc_petsc.fem.cellwise import mean_squares
from dynbc_petsc.fem.projection import Piecewise, Projected, project, quadrature_points
from dynbc_petsc.parallel.errors import InputError, SolverError
from dynbc_petsc.problem.coefficient import as_coefficient


@cache
def mesh_of(name, alone=False):
    shape, _, part = name.partition(" ")
    pair = mesh_pair(MPI.COMM_SELF if alone else MPI.COMM_WORLD, first_mesh(shape.replace("-", " ")))
    return pair.surface if part else pair.bulk


def piecewise(given, sign="", **names):
    coefficient = expression(given, **names) if isinstance(given, str) else as_coefficient(given, "f", "xyztu")
    return Piecewise((coefficient,) * 16, ("f",) * 16, sign)


def integrals(mesh, projection):
    """Of the function and of its square."""
    squares = mean_squares(projection.polynomial) + projection.remainder
    return mesh.comm.allreduce(np.array([projection.polynomial[:, 0] @ mesh.volumes, squares @ mesh.volumes]))


def small_sources(dim, radius):
    """Formulas in the distance r from (a, b, c), with their integrals and those of their squares."""
    def ball(size):
        return pi ** (dim / 2) / gamma(dim / 2 + 1) * size**dim

    steep, ring = ball(radius) * gamma(1 + dim / 8), ball(5 * radius) - ball(4 * radius)
    box = " and ".join(["abs(x - a) < R", "b - R < y < b + R", "abs(z - c) < R"][:dim])
    return {
        "top-hat": ("where(r < R, 1, 0)", ball(radius), ball(radius)),
        "Gaussian": ("exp(-(r/R)^2)", (pi * radius**2) ** (dim / 2), (pi * radius**2 / 2) ** (dim / 2)),
        "steep Gaussian": ("exp(-(r/R)^8)", steep, steep / 2 ** (dim / 8)),
        "cone": ("max(0, 1 - r/R)", ball(radius) / (dim + 1), 2 * ball(radius) / (dim + 1) / (dim + 2)),
        "box": (box, (2 * radius) ** dim, (2 * radius) ** dim),
        "ring": ("4*R < r < 5*R", ring, ring),
    }


@pytest.mark.parallel
@pytest.mark.parametrize("shape", small_sources(2, 1))
@pytest.mark.parametrize(("name", "dim", "trials"), [("square surface", 1, 4), ("square", 2, 6), ("cube surface", 2, 4),
                                                     ("cube", 3, 2)])
def test_small_sources_arrive_in_any_unit_of_length(name, dim, trials, shape):
    generator = np.random.default_rng(len(name + shape))
    for _ in range(trials):
        unit, radius = 10 ** generator.uniform(-6, 6), 10 ** generator.uniform(-3.5, -1.7)
        mesh = mesh_of(name).moved(unit * mesh_of(name).points)
        centre = np.append(unit * generator.uniform(0.15, 0.85, dim), np.zeros(3 - dim))
        text, *exact = small_sources(dim, unit * radius)[shape]
        constants = dict(zip("abc", centre, strict=True), R=unit * radius, r="hypot(hypot(x - a, y - b), z - c)")
        if shape == "box" and "surface" in name:
            text += f" and {'yz'[dim - 1]} < R"
        projection = project(piecewise(text, constants=constants), mesh, int(generator.integers(1, 4)), 0.0)
        assert integrals(mesh, projection) == pytest.approx(exact, rel=2e-3, abs=0)


@pytest.mark.parametrize(("name", "dim"), [("square surface", 1), ("square", 2), ("cube surface", 2), ("cube", 3)])
@pytest.mark.parametrize("form", ["exp(-(X + Y + Z))", "exp(-X)*exp(-Y)/2*2*exp(-Z)", "where(x < 7, exp(-X-Y-Z), x)"])
def test_a_gaussian_as_wide_as_a_cell_has_its_exact_moments(name, dim, form):
    mesh, generator = mesh_of(name), np.random.default_rng(dim)
    for width in (0.2, 0.4) if name == "cube" else (0.03, 0.1, 0.3):
        centre = np.append(generator.uniform(0.3, 0.7, dim), np.zeros(3 - dim))
        widths = [width] * dim + [0.02] * (3 - dim)
        squares = {axis.upper(): f"(({axis} - {a})/{w})^2" for axis, a, w in zip("xyz", centre, widths, strict=True)}
        found = project(piecewise(form, constants=squares), mesh, 3, 0.0).polynomial
        on_face = ~mesh.points[mesh.cells][:, :, dim:].any(axis=(1, 2))
        x = project(piecewise("x"), mesh, 3, 0.0).polynomial
        a, b = centre[:dim] / width, (1 - centre[:dim]) / width
        lines = [width * pi**0.5 / 2 * (erf(low) + erf(high)) for low, high in zip(a, b, strict=True)]
        moment = centre[0] * lines[0] + width**2 / 2 * (np.exp(-a[0] ** 2) - np.exp(-b[0] ** 2))
        sums = [found[:, 0] @ (mesh.volumes * on_face), (found * x).sum(axis=1) @ (mesh.volumes * on_face)]
        assert sums == pytest.approx([np.prod(lines), moment * np.prod(lines[1:])], rel=2e-7, abs=0)


def test_a_tall_spot_does_not_hide_a_low_one_with_as_much_heat():
    text = "1e10*exp(-((x - 0.3)^2 + (y - 0.6)^2)/1e-14) + exp(-((x - 0.7)^2 + (y - 0.21)^2)/1e-4)"
    found = integrals(mesh_of("square"), project(piecewise(text), mesh_of("square"), 2, 0.0))[0]
    assert found == pytest.approx(2e-4 * pi, rel=1e-4)


def test_the_compiled_exponential_is_right_to_rounding():
    mesh = mesh_of("square")
    for power in *np.random.default_rng(0).uniform(-40, 40, 50), -744, -705, -699.9, 0, 699.9, 705:
        found = project(piecewise("exp(u)"), mesh, 0, 0.0, np.array([[power]], float)).polynomial
        np.testing.assert_allclose(found, np.exp(power), rtol=2e-15, atol=1e-322)


@pytest.mark.parametrize(("name", "text", "exact"), [
    ("square", "abs(y - 0.31 - 0.1*x) < 1e-6", 2e-6),
    ("square", "abs(y - 0.5 - 0.2*sin(9*x)) < 1e-3", 2e-3),
    ("square", "exp(-((y - 0.31 - 0.1*x)/1e-3)^2)", 1e-3 * pi**0.5),
    ("square", "x % 0.1 < 1e-4", 1e-3),
    ("square", "1 - tanh((hypot(x - 0.3, y - 0.6) - 0.01)/1e-4)", 2e-4 * pi),
    ("square", "1/(1 + ((x - 0.3)^2 + (y - 0.6)^2)/1e-8)^2", 1e-8 * pi),
    ("square", "hypot(x - 0.3, y - 0.6) < 0.01 and atan2(y - 0.6, x - 0.3) > 2", (pi - 2) / 2 * 1e-4),
    ("square", "exp(-(x*x - 0.6*x + 0.09 + y*y - 1.2*y + 0.36)/1e-5)", 1e-5 * pi),
    ("square", "1e22*exp(-60 - (hypot(x - 0.3, y - 0.6)/1e-3)^2)", 1e16 * np.exp(-60) * pi),
    ("square", "spike(x)", 1e-4),
    ("square", "spike(log(x) + 1)", 1e-4 * np.exp(-0.6999)),
    ("square", "1/sqrt(x)", 2),
    ("cube", "hypot(x - 0.31, y - 0.43) < 0.003", 9e-6 * pi),
])
def test_lines_and_awkward_forms(name, text, exact):
    data = piecewise(text, tables={"spike": ([0.3, 0.3001, 0.3002], [0, 1, 0])})
    assert integrals(mesh_of(name), project(data, mesh_of(name), 1, 0.0))[0] == pytest.approx(exact, rel=2e-3, abs=0)


@pytest.mark.parametrize(("name", "volume"), [("square", pi * 0.004**2), ("cube", 4 / 3 * pi * 0.004**3)])
def test_neither_an_offset_nor_a_slope_nor_a_field_hides_a_spot(name, volume):
    mesh, spot = mesh_of(name), f"(hypot(hypot(x - 0.31, y - 0.43), z - {0.1 * (name == 'cube')}) < 0.004)"
    for text, rest in (f"1000 + {spot}", 1000), (f"x + {spot}", 0.5), (f"{spot}*u^2/4 + exp(u)", np.exp(2)):
        found = integrals(mesh, project(piecewise(text, ">"), mesh, 2, 0.0, np.array([[2.0]])))[0]
        assert found - rest == pytest.approx(volume, rel=5e-3)


@pytest.mark.parametrize("name", ["square", "cube", "cube surface"])
def test_plane_jumps_are_integrated_exactly_and_cost_nothing_on_faces(name):
    mesh = mesh_of(name)
    aligned = project(piecewise("where(x < 0.5, 1, 1e4)"), mesh, 2, 0.0)
    assert set(aligned.polynomial[:, 0]) == {1, 1e4}
    assert not aligned.polynomial[:, 1:].any() and not aligned.remainder.any()
    rim = 4 if "surface" in name else 1
    found = integrals(mesh, project(piecewise("where(x < 0.37, x^2, 0)"), mesh, 4, 0.0))
    assert found == pytest.approx([rim * 0.37**3 / 3, rim * 0.37**5 / 5], rel=1e-10)


@pytest.mark.parametrize("name", ["square", "cube"])
def test_a_cut_cell_keeps_polynomials_and_fields(name):
    mesh = mesh_of(name)
    state = {"a": np.random.default_rng(0).random((len(mesh), polynomials.size(mesh.dim, 2)))}
    parts = [project(piecewise(f"(x + y {side} 0.77)*(a*x + y)", fields=["a"]), mesh, 3, 0.0, state) for side in "<>"]
    whole = project(piecewise("a*x + y", fields=["a"]), mesh, 3, 0.0, state)
    np.testing.assert_allclose(parts[0].polynomial + parts[1].polynomial, whole.polynomial, atol=1e-10)
    x, table = quadrature_points(mesh, slice(None), 4), polynomials.at_gauss(mesh.dim, 3, 4)[0]
    a = state["a"] @ table[: state["a"].shape[1]]
    np.testing.assert_allclose(whole.polynomial @ table, a * x[0] + x[1], atol=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["square", "two-triangles"])
def test_the_partition_does_not_matter(name):
    data = piecewise("u*(hypot(x - 0.49, y - 0.5) < 0.03) + exp(-((x - 0.2)^2 + y^2)/1e-4)")
    meshes = mesh_of(name), mesh_of(name, alone=True)
    shared, alone = (project(data, mesh, 2, 0.0, mesh.points[mesh.cells[:, 0], :1]).polynomial for mesh in meshes)
    np.testing.assert_allclose(np.sort(joined(MPI.COMM_WORLD, shared), axis=0), np.sort(alone, axis=0), atol=1e-12)


def test_data_beyond_any_budget_still_end_with_the_right_mean():
    mesh = mesh_of("square")
    assert integrals(mesh, project(piecewise("sin(1e7*x*y) > 0"), mesh, 1, 0.0))[0] == pytest.approx(0.5, abs=5e-3)


@pytest.mark.parallel
def test_a_bad_value_in_a_small_spot_is_reported_on_all_ranks():
    mesh = mesh_of("square")
    with pytest.raises(InputError, match=r"f is -1 at \(0\.3\d*, 0\.4\d*\); it must be positive"):
        project(piecewise("where(hypot(x - 0.31, y - 0.43) < 0.002, -1, 1)", ">"), mesh, 1, 0.0)
    with pytest.raises(SolverError, match="f is nan at .*, b = -2; it must be a finite number"):
        project(piecewise("sqrt(b)", fields=["b"]), mesh, 1, 0.0, {"b": np.array([[-2.0]])})


@pytest.mark.parallel
def test_python_functions_that_sample_as_zero_are_named():
    for radius, named in (1e-7, ["f"]), (0.01, []):
        projected = Projected(piecewise(lambda x, y, r=radius: np.hypot(x - 0.31, y - 0.43) < r), mesh_of("square"), 1)
        projected.at(0.0)
        assert projected.sampled_as_zero == named


def test_the_heat_of_a_small_heater_arrives():
    source = "where((x - 0.51)^2 + (y - 0.19)^2 < 0.01^2, 3183.1, 0)"
    result = solve(bulk={"reaction": 1, "source": source}, surface={"reaction": 1}, adapt={"strategy": "none"})
    assert heat(result)[-1] == pytest.approx(1, rel=1e-3)


def test_the_heat_of_a_top_hat_laser_arrives():
    source = "where(hypot(x - 0.31, y - 0.43) < 0.01 and z < 1e-9, 1/(pi*0.01^2), 0)"
    result = solve("cube", surface={"source": source}, time={"end": 0.04, "step": 0.02}, adapt={"strategy": "none"})
    assert heat(result)[-1] == pytest.approx(0.04, rel=1e-3)


@pytest.mark.parallel
def test_a_sum_of_products_is_projected_term_by_term():
    mesh, data = mesh_of("square"), piecewise("sin(t)*exp(x) - t^2*cos(3*y) + 1")
    by_terms, whole = Projected(data, mesh, 2).at(0.7), project(data, mesh, 2, 0.7)
    assert len(data.terms) == 3
    np.testing.assert_allclose(by_terms.polynomial, whole.polynomial, atol=1e-5)
    assert np.all(by_terms.remainder >= 0.99 * whole.remainder) and np.all(by_terms.remainder < 1e-3)


def test_the_data_and_the_rest_add_up_to_the_formula():
    generator, splits = np.random.default_rng(5), 0
    leaves = ["u", "u^3", "x", "2", "t", "exp(-9*(x - t)^2)", "(y > 0.5)", "sin(3*y)", "(t < 1)", "(1 + x)"]
    forms = ["({} + {})", "({} - {})", "(-{} - {})", "({}*{})", "({}/(3 + t) + {})", "({}/exp({}))"]

    def formula(depth):
        if not depth:
            return generator.choice(leaves)
        return generator.choice(forms).format(formula(depth - 1), formula(generator.integers(depth)))

    x, u = generator.random((2, 20)), generator.random(20)
    for whole in (expression(formula(3)) for _ in range(200)):
        if whole.data_and_rest is not None:
            data, rest = whole.data_and_rest
            assert not data.fields
            np.testing.assert_allclose(data(x, 0.3) + rest(x, 0.3, u), whole(x, 0.3, u), rtol=1e-12, atol=1e-12)
            splits += 1
    assert splits > 40


@pytest.mark.parallel
def test_a_spot_beside_a_nonlinear_loss_is_projected_once():
    mesh, spot = mesh_of("square"), "exp(-((x - t)^2 + (y - 0.4)^2)/1e-6)/(pi*1e-6)"
    source = piecewise(f"2*x*({spot} - u^4)")
    projected = Projected(source, mesh, 2)
    assert source.data_and_rest[1].coefficients[0].form((1,)).degree == 5
    for u in 1.0, 2.0:
        assert integrals(mesh, projected.at(0.3, np.full((1, 1), u)))[0] == pytest.approx(0.6 - u**4, rel=1e-5)


def test_a_rough_factor_of_both_gain_and_loss_leaves_an_equilibrium_alone():
    mesh, patch = mesh_of("square"), "(hypot(x - 0.3, y - 0.4) < 0.2)"
    at_rest = Projected(piecewise(f"1e6*293*{patch} - 1e6*{patch}*u"), mesh, 2).at(0.0, np.full((1, 1), 293.0))
    assert np.abs(at_rest.polynomial).max() < 1e-6


def test_a_root_of_a_negative_field_gets_a_hint():
    mesh = mesh_of("square", alone=True)
    with pytest.raises(SolverError, match=r"max\(u, 0\)"):
        project(piecewise("sqrt(u)"), mesh, 1, 0.0, np.full((len(mesh), 1), -1e-17))
