"""Regions, the three types of boundary parts, heat flows and probes."""

import numpy as np
import pytest
from cases import FIXED, heat, order, rate, solve, uniform
from mesh_files.gmsh_forms import FORMS
from mesh_sources import written
from mpi4py import MPI

from dynbc_petsc import InputError

parallel = pytest.mark.parallel


def mixed(shape, amplitude="1", growth="0"):
    """A model with all types of parts whose solution is amplitude(t) times a quadratic q; growth is amplitude'.

    The top is dynamic. It ends on Dirichlet parts, and on flux parts, across which q has no slope there.
    """
    solid = int(shape == "cube")
    q = f"((x - 1)^2 + (x - 1)*(y - 1) + 2*y^2 + {solid}*(3*(z - 1)^2 + (z - 1)*(y - 1)))"
    q_y, a, rate_of = f"(x - 1 + 4*y + {solid}*(z - 1))", f"({amplitude})", f"({growth})"
    parts = {
        "left": {"type": "dirichlet", "value": f"{a}*{q}"},
        "right": {"type": "flux", "value": f"{a}*2*(y - 1)"},
        "bottom": {"type": "flux", "transfer": "2 + t*x", "value": f"{a}*((2 + t*x)*{q} - 2*{q_y})"},
        "top": {"diffusion": 3, "capacity": 5, "source": f"5*{rate_of}*{q} + {a}*(2*{q_y} - {6 + 18 * solid})"},
    }
    if solid:
        parts |= {"back": parts["left"], "front": parts["right"]}
    bulk = {"diffusion": 2, "reaction": 1, "source": f"({rate_of} + {a})*{q} - {a}*{12 + 12 * solid}"}
    return {"mesh": shape, "bulk": bulk, "parts": parts, "solution": {"initial": f"{a}*{q}", "exact": f"{a}*{q}"}}


def flows(result, *parts):
    return sum(result.column(f"flow_{part}") for part in parts)


def assert_exact(result, tolerance=1e-7):
    for name in "error_u", "error_p":
        assert result.column(name).max() < tolerance


@parallel
@pytest.mark.parametrize(
    ("shape", "elements"),
    [
        *(("square", elements) for elements in ("P2/P2/P2", "P2/P2/P1", "P2+B/P2/DG1", "P3/P2/P3", "P4/P4/P4")),
        *(("cube", elements) for elements in ("P2/P2/P2", "P2/P2/P1")),
    ],
)
def test_a_quadratic_is_reproduced_with_all_types_of_parts(shape, elements):
    result = solve(**mixed(shape), elements=elements, adapt=uniform(1))
    assert_exact(result)
    assert result.column("estimator").max() < 1e-6 or (shape, elements) == (
        "cube",
        "P2/P2/P2",
    )  # λ is constant in its corners
    np.testing.assert_allclose(result.column("flow_right"), -1, rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "method", "amplitude", "growth"),
    [
        ("square", "euler", "1 + t", "1"),
        ("square", "radau2a-2", "1 + t^2", "2*t"),
        ("square", "gauss-2", "1 + t^2", "2*t"),
        ("square", "radau1a-2", "1 + t", "1"),
        ("cube", "euler", "1 + t", "1"),
    ],
)
def test_data_may_depend_on_time(shape, method, amplitude, growth):
    time = {"end": 0.6, "step": 0.2, "method": method}
    assert_exact(solve(**mixed(shape, amplitude, growth), elements="P2/P2/P2", time=time, adapt=FIXED))


@pytest.mark.parametrize(("shape", "levels"), [("square", 4), ("cube", 3)])
def test_linear_elements_converge_where_the_surface_ends(shape, levels):
    result = solve(**mixed(shape), adapt=uniform(levels))
    for name in "error_u", "error_p", "error_lambda", "estimator":
        assert order(result.column(name)) > 0.9
    assert order(result.column("error_u_l2")) > 1.8
    assert result.column("iterations").max() <= 50


def test_adaptivity_resolves_dirichlet_and_flux_data():
    peak = "exp(-200*((x - 0.3)^2 + (y - 0.3)^2 - 0.09))"
    parts = {"left": {"type": "dirichlet", "value": peak}, "bottom": {"type": "flux", "value": f"20*{peak}"}}
    result = solve(parts=parts, adapt={"max_dofs": 5000, "fraction": 0.5})
    assert rate(result) > 0.47
    assert 0 < result.column("eta2_dirichlet")[-1] < 1e-2 * result.column("eta2_dirichlet")[0]
    assert result.column("flow_bottom")[-1] == pytest.approx(20 * np.sqrt(np.pi / 200), rel=1e-6)


@parallel
@pytest.mark.parametrize("shape", ["square", "cube"])
@pytest.mark.parametrize("time", [None, {"end": 0.2, "step": 0.1}])
def test_a_model_needs_no_dynamic_part(shared_path, shape, time):
    result = solve(
        shape,
        surface={"type": "flux"},
        parts={"left": {"type": "dirichlet", "value": 1}, "right": {"transfer": 2, "value": 7}},
        solution={"initial": "1 + 5*x/3", "exact": "1 + 5*x/3"},
        time=time,
        adapt=uniform(1),
        output={"directory": shared_path, "checkpoint_every": 1},
    )
    assert_exact(result)
    assert not result.column("dofs_p").any() and not result.column("dofs_lambda").any()
    np.testing.assert_allclose([result.column("flow_left"), -result.column("flow_right")], -5 / 3, rtol=1e-8)
    assert list(result.fields()) == ["bulk"]


@parallel
@pytest.mark.parametrize("elements", ["P1/P1/P1", "P2/P2/DG0"])
def test_stationary_flows_balance_the_source(elements):
    parts = {"left": {"type": "dirichlet", "value": "y"}, "bottom": {"type": "flux", "transfer": 3, "value": "x"}}
    result = solve("lshape", elements, bulk={"source": 4}, surface={"source": 1}, parts=parts, adapt={"max_levels": 5})
    np.testing.assert_allclose(flows(result, "left", "bottom"), -(4 * 0.75 + 2), rtol=1e-8)


def test_dynamic_parts_pass_on_what_the_bulk_produces():
    result = solve(bulk={"source": "x"}, surface={"reaction": 1}, adapt=uniform(1))
    np.testing.assert_allclose(flows(result, "left", "right", "bottom", "top"), -0.5, rtol=1e-8)


@parallel
@pytest.mark.parametrize(
    ("shape", "elements", "exact", "expected"),
    [("square", "P1/P1/P1", "x + 2*y", [-3, 3, -6, 6]), ("cube", "P2/P2/P2", "x^2 - y^2 + x*z", [-1.5, 7.5, 0, -6])],
)
def test_dirichlet_parts_that_meet_get_their_own_flows(shape, elements, exact, expected):
    result = solve(shape, elements, bulk={"diffusion": 3}, surface={"type": "dirichlet", "value": exact}, adapt=FIXED)
    found = [result.history[0][f"flow_{part}"] for part in ("left", "right", "bottom", "top")]
    assert found == pytest.approx(expected, abs=1e-8)


@parallel
@pytest.mark.parametrize(("shape", "method"), [("square", "euler"), ("square", "radau2a-2"), ("cube", "euler")])
def test_transient_flows_balance_the_stored_heat(shape, method):
    result = solve(
        shape,
        bulk={"source": 2, "capacity": 3},
        parts={"left": {"type": "dirichlet", "value": "y*sin(9*t)"}, "top": {"type": "flux", "transfer": "1 + t"}},
        time={"end": 0.4, "step": 0.1, "method": method},
        adapt={"max_dofs": 600, "max_levels": 2, "fraction": 0.5},
    )
    assert len(set(result.column("dofs"))) > 1
    stored = 3 * result.column("integral_u") + result.column("integral_p")
    np.testing.assert_allclose(np.diff(stored, prepend=0) / 0.1, 2 + flows(result, "left", "top"), atol=1e-7)


@pytest.mark.parametrize(("stiff", "weights"), [("steel", "standard"), ("copper", "robust")])
def test_a_contrast_of_ten_thousand(comm, shared_path, stiff, weights):
    diffusion = f"where(x {'<' if stiff == 'steel' else '>'} 1, 1e4, 1)"
    wave = "sin(pi*x)*cos(pi*y)"
    result = solve(
        written(FORMS["2d-4.1-text"], comm, shared_path),
        bulk={"source": f"2*pi^2*{wave}"},
        regions={stiff: {"diffusion": 1e4}},
        surface={"diffusion": diffusion, "source": f"pi^2*{wave}"},
        parts={"left": {"type": "dirichlet"}, "right": {"type": "dirichlet"}},
        solution={"exact": f"{wave}/{diffusion}"},
        adapt={"max_dofs": 6000, "fraction": 0.6, "weights": weights},
    )
    assert rate(result, "error_u") > 0.47
    assert result.column("iterations").max() <= 50


def test_a_contrast_of_ten_thousand_in_space(comm, shared_path):
    wave = "sin(pi*x)*cos(pi*y)"
    result = solve(
        written(FORMS["3d-4.1-text"], comm, shared_path),
        bulk={"source": f"2*pi^2*{wave}"},
        regions={"copper": {"diffusion": 1e4}},
        surface={"type": "flux"},
        parts={"left": {"type": "dynamic", "source": "-pi*cos(pi*y)"}, "right": {"type": "dirichlet"}},
        solution={"exact": f"{wave}/where(x > 1, 1e4, 1)"},
        adapt={"max_dofs": 4000, "fraction": 0.6, "weights": "robust"},
    )
    assert rate(result, "error_u", above=500) > 0.31
    assert result.column("iterations").max() <= 50


def test_a_coating_across_a_contrast_in_space(comm, shared_path):
    result = solve(
        written(FORMS["3d-4.1-text"], comm, shared_path),
        refine=1,
        bulk={"source": 1},
        regions={"copper": {"diffusion": 1e4}},
        parts={"left": {"type": "dirichlet"}},
        adapt=FIXED,
    )
    assert result.column("iterations").max() <= 50


@parallel
def test_layers_conduct_in_series_and_the_later_region_wins(comm, shared_path):
    result = solve(
        written(FORMS["2d-overlapping-groups"], comm, shared_path),
        regions={"all": {"diffusion": 4}, "1": {"diffusion": 1}},
        surface={"type": "flux"},
        parts={"Both Ends": {"type": "dirichlet", "value": 5}, "left": {"type": "dirichlet", "value": 0}},
        adapt=FIXED,
        output={"probes": [[1, 0.3], [1.5, 1]]},
    )
    found = [result.history[0][name] for name in ("probe_1", "probe_2", "flow_left", "flow_right", "flow_both ends")]
    assert found == pytest.approx([4, 4.5, -4, 4, 0], abs=1e-8)


@parallel
@pytest.mark.parametrize("form", ["2d-two-bodies", "2d-unmerged", "3d-unmerged"])
def test_nothing_flows_between_bodies(comm, shared_path, form):
    inside = [[x, 0.5, 0.5][: FORMS[form].dimension] for x in (0.99, 1.7)]
    result = solve(
        written(FORMS[form], comm, shared_path),
        parts={"left": {"type": "dirichlet", "value": 1}, "right": {"type": "flux", "transfer": 2, "value": 6}},
        adapt=uniform(1),
    )
    np.testing.assert_allclose(result.u(inside), [1, 3], rtol=1e-7)


@parallel
def test_problems_without_a_unique_solution_are_refused(comm, shared_path):
    for tables in {}, {"surface": {"type": "flux", "value": 1}}:
        with pytest.raises(InputError, match="stationary problem has no unique solution.*a Dirichlet part"):
            solve(**tables)
    with pytest.raises(InputError, match="no unique solution.*Give a capacity"):
        solve(bulk={"capacity": 0}, surface={"capacity": 0}, time={"end": 1, "step": 1})
    with pytest.raises(InputError, match=r"added to u on the body at \((1\.5|2\.5), "):
        solve(written(FORMS["2d-two-bodies"], comm, shared_path), parts={"left": {"type": "dirichlet"}})
    for tables in {"bulk": {"reaction": "x > 2"}}, {"parts": {"top": {"type": "flux", "transfer": "t*x"}}}:
        with pytest.raises(InputError, match="no unique solution"):
            solve(**tables)


@parallel
def test_unknown_names_list_the_known_ones():
    with pytest.raises(InputError, match=r"no part 'lefft' \(did you mean 'left'\?\); its parts are left, right, bot"):
        solve(parts={"lefft": {"type": "dirichlet"}})
    with pytest.raises(InputError, match="bulk.regions.steel: the mesh has no region 'steel'; it has no named"):
        solve(regions={"steel": {"diffusion": 2}})


@parallel
def test_too_many_refinements_are_refused():
    with pytest.raises(InputError, match=r"mesh.refine = 40 would make 16 × 4\^40 cells"):
        solve(refine=40)


@parallel
@pytest.mark.parametrize("shape", ["square", "cube"])
def test_probes_inside_on_faces_and_on_vertices(shape):
    points = np.array([[0.3, 0.7, 0.1], [0.5, 0.5, 0.5], [1, 1, 1], [0.2, 0, 0.4], [0.25, 0.25, 0.25]])
    points = points[:, : 2 + (shape == "cube")]
    model = mixed(shape)
    result = solve(**model, elements="P2/P2/P1", adapt=FIXED, output={"probes": points.tolist()})
    x, y, z = np.pad(points, [(0, 0), (0, 3 - points.shape[1])], constant_values=1).T
    expected = (x - 1) ** 2 + (x - 1) * (y - 1) + 2 * y**2 + 3 * (z - 1) ** 2 + (z - 1) * (y - 1)
    np.testing.assert_allclose([result.history[0][f"probe_{n}"] for n in range(1, 6)], expected, atol=1e-8)


@parallel
@pytest.mark.parametrize(
    ("shape", "probe", "cause"),
    [
        ("lshape", [0.75, 0.51], "lies outside the mesh"),
        ("disk", [0.75, 0.75], "lies outside the mesh"),
        ("square", [0.5, 0.5, 0.5], "has 3 coordinates, but the mesh is 2D"),
    ],
)
def test_probes_off_the_mesh_are_refused(shape, probe, cause):
    with pytest.raises(InputError, match=f"output.probes: .* {cause}"):
        solve(shape, bulk={"reaction": 1}, adapt=FIXED, output={"probes": [probe]})


@parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_ranks_without_cells_or_boundary(comm, shared_path, dim):
    """One cell, with a part of each type: at first the other ranks have nothing, and later no surface."""
    path, corners = shared_path / "one.mesh", " ".join(map(str, range(1, dim + 2))).split()
    facets = [" ".join([*corners[:j], *corners[j + 1 :], str(j + 1)]) for j in range(dim + 1)]
    points = [" ".join(map(str, [*point, 0])) for point in np.eye(dim + 1)[:, 1:]]
    facet_kind, cell_kind = ("Edges", "Triangles", "Tetrahedra")[dim - 2 : dim]
    lines = ["MeshVersionFormatted 2", f"Dimension {dim}", "Vertices", dim + 1, *points]
    lines += [facet_kind, dim + 1, *facets, cell_kind, 1, " ".join([*corners, "1"]), "End"]
    if comm.rank == 0:
        path.write_text("\n".join(map(str, lines)))
    together, alone = (
        solve(
            path,
            "P2/P2/P2",
            surface={"type": "flux", "transfer": 1},
            parts={"1": {"type": "dynamic", "source": 1}, "2": {"type": "dirichlet", "value": "t*y"}},
            time={"end": 0.3, "step": 0.1},
            adapt={"max_levels": 1},
            output={"probes": [[0.2] * dim]},
            comm=some,
        )
        for some in (comm, MPI.COMM_SELF)
    )
    supplied = np.sqrt(dim) / (dim - 1) + flows(together, *corners[1:])
    np.testing.assert_allclose(np.diff(heat(together), prepend=0) / 0.1, supplied, atol=1e-8)
    for name in "estimator", "probe_1", "flow_2":
        np.testing.assert_allclose(together.column(name), alone.column(name), rtol=1e-6)
