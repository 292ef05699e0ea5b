"""Whole runs on public mesh files, and on the forms in which Gmsh saves one model."""

from dataclasses import replace
from functools import partial

import gmsh
import numpy as np
import pytest
from cases import FIXED, heat, solve
from mesh_files.gmsh_forms import FORMS
from mesh_sources import SHARED, needs_shared, written

from dynbc_petsc import InputError
from dynbc_petsc.mesh.files import read_mesh

parallel = pytest.mark.parallel


@parallel
@needs_shared
@pytest.mark.parametrize(
    ("name", "volume", "boundary"),
    [
        ("square.msh", 1, 4),
        ("square_bin_physnames.msh", 1, 4),
        ("gmsh-3d-ascii-64.msh", 1, 6),
        ("gmsh-3d-binary-32.msh", 1, 6),
        ("mesh-3d-box-innersphere.msh", 1, 6),
        ("tets-q2.msh", 0.6666666667, 6.449489743),
        ("rectangle_tri.mesh", 200, 60),
        ("unit_ball.mesh", 4.106633053, 12.43178742),
        ("abaqus_tri.inp", 4389.532265, 267.6205687),
        ("abaqus_tet.inp", 0.6666667021, 5.464101844),
        ("hybrid_triquad.msh", 2, 4 + 2 * np.sqrt(2)),
    ],
)
def test_adaptive_transient_runs_on_public_meshes(name, volume, boundary):
    """The meshes change in every step, and hold exactly the heat that the sources have supplied."""
    size = np.ptp(read_mesh(SHARED / name).points)
    step = 0.01 * size**2
    result = solve(
        SHARED / name,
        bulk={"source": 1},
        surface={"source": -3},
        time={"end": 3 * step, "step": step},
        adapt={"max_levels": 1},
    )
    assert len(set(result.column("dofs"))) == 3
    np.testing.assert_allclose(heat(result), (volume - 3 * boundary) * result.column("time"), rtol=1e-8)


@parallel
@needs_shared
def test_a_public_surface_mesh_is_refused():
    with pytest.raises(InputError, match="a surface in space with no volume cells"):
        solve(SHARED / "surfacesphere_bin.msh")


@pytest.mark.parametrize(
    "name",
    [
        *(f"2d-{name}" for name in ("2.2-binary", "save-all", "reversed", "repeated-elements", "interior-faces")),
        *(f"2d-{name}" for name in ("second-order-quadrilaterals", "constant-z", "unused-point", "medit", "abaqus")),
        *(f"3d-{name}" for name in ("4.1-binary", "second-order", "hexahedra-and-prisms", "pyramids", "vtk")),
    ],
)
def test_each_form_conducts_alike(comm, shared_path, name):
    """Two layers in series, with a coating that follows their conductivities: u is piecewise linear in x."""
    steel, left, right = ("steel", "left", "right") if "steel" in FORMS[name].regions else ("1", "11", "12")
    result = solve(
        written(FORMS[name], comm, shared_path),
        bulk={"diffusion": 4},
        regions={steel: {"diffusion": 1}},
        surface={"diffusion": "where(x < 1, 1, 4)"},
        parts={left: {"type": "dirichlet", "value": 0}, right: {"type": "dirichlet", "value": 5}},
        adapt=FIXED,
    )
    girth = 2 * FORMS[name].dimension - 2
    assert result.history[0]["integral_u"] == pytest.approx(6.5, rel=1e-8)
    assert result.history[0]["integral_p"] == pytest.approx(6.5 * girth, rel=1e-8)
    assert result.history[0]["estimator"] < 1e-6


def placed_run(comm, folder, dim, elements, time, unit=1.0, origin=0.0):
    """One model, whatever the length `unit` and the `origin` of its mesh."""
    matrix = np.column_stack([unit * np.eye(3), [origin, -origin, 0]]).ravel()
    form = replace(FORMS[f"{dim}d-4.1-binary"], after_meshing=partial(gmsh.model.mesh.affineTransform, matrix))
    x, y = f"((x - {origin})/{unit})", f"((y + {origin})/{unit})"
    return solve(
        written(form, comm, folder),
        elements,
        refine=3 - dim,
        bulk={"diffusion": unit**2, "source": f"sin(3*{x})"},
        regions={"copper": {"diffusion": 20 * unit**2}},
        surface={"capacity": unit, "diffusion": 2 * unit**3, "reaction": unit, "source": f"{unit}*{x}*{y}"},
        parts={
            "left": {"type": "dirichlet", "value": f"{y}*(1 + t)"},
            "right": {"type": "flux", "transfer": 3 * unit, "value": unit},
        },
        time=time,
        adapt=FIXED | {"weights": "robust"},
        output={"probes": [(matrix.reshape(3, 4) @ [x, 0.3, 0.6, 1])[:dim] for x in (0.4, 2)]},
    )


@pytest.mark.parametrize(
    ("dim", "elements", "time"),
    [
        (2, "P1/P1/P1", None),
        (2, "P2/P2/DG0", {"end": 0.2, "step": 0.1}),
        pytest.param(3, "P1/P1/P1", {"end": 0.2, "step": 0.1}, marks=parallel),
    ],
)
def test_units_and_origin_change_nothing(comm, shared_path, dim, elements, time):
    metres = placed_run(comm, shared_path, dim, elements, time)
    for unit, origin in (1e-6, 0), (1e6, 0), (1, 4e5):
        other = placed_run(comm, shared_path, dim, elements, time, unit, origin)
        powers = {"probe_1": 0, "probe_2": 0, "integral_u": dim, "integral_p": dim - 1, "flow_left": dim}
        for name, power in (powers | {"estimator": dim / 2}).items():
            np.testing.assert_allclose(other.column(name) / unit**power, metres.column(name), rtol=1e-6, err_msg=name)
        assert np.abs(other.column("iterations") - metres.column("iterations")).max() <= 3
