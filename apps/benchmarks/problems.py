"""The workloads of peers/workloads.py as problems of the product. How they are solved is in settings.py."""

from pathlib import Path

import binding
import grids
import laser
import numpy as np
import workloads
from track_grids import MM

import dynbc_petsc as dynbc

from .settings import NO_ESTIMATOR, SETTINGS, Settings
from .track_mesh import Row, tetrahedra

WARM_UP_SCALE = 0.001
NO_FILES = dynbc.Output(directory=None)

# The spot's place on the unit cube, from its centre.
_TRACKS = {
    laser.circle: {
        "angle": f"2*pi*t/{laser.PERIOD}",
        "spot_x": f"{laser.RADIUS / laser.SIDE}*cos(angle)",
        "spot_y": f"{laser.RADIUS / laser.SIDE}*sin(angle)",
    },
    laser.spiral: {
        "angle": f"sqrt({laser.SPIRAL_FIRST_ANGLE**2} + {2 * laser.SPEED / laser.SPIRAL_BASE}*t)",
        "spot_x": f"{laser.SPIRAL_BASE / laser.SIDE}*(cos(angle) + angle*sin(angle))",
        "spot_y": f"{laser.SPIRAL_BASE / laser.SIDE}*(sin(angle) - angle*cos(angle))",
    },
}


def written(grid: grids.Grid, path: Path, with_facets: bool = False) -> Path:
    """As a Medit file. Its triangular facets, if asked for, are the part 1."""
    lines = ["MeshVersionFormatted 2", f"Dimension {grid.points.shape[1]}", f"Vertices {len(grid.points)}"]
    lines += [" ".join(map(repr, [*point, 0])) for point in grid.points.tolist()]
    plural = "Tetrahedra" if grid.cell_name == "tetrahedron" else f"{grid.cell_name.capitalize()}s"
    lines.append(f"{plural} {len(grid.cells)}")
    lines += [" ".join(map(str, [*cell, 0])) for cell in (grid.cells + 1).tolist()]
    if with_facets:
        lines.append(f"Triangles {len(grid.facets)}")
        lines += [" ".join(map(str, [*facet, 1])) for facet in (grid.facets + 1).tolist()]
    path.write_text("\n".join([*lines, "End\n"]))
    return path


def _unit_problem(workload: workloads.Workload, variant: str, scale: float, mesh_file: Path) -> Settings:
    mesh, time = dynbc.Mesh(shape=workload.shape), None
    if isinstance(workload, workloads.Transient):
        steps = workload.steps if scale > 0.01 else 3
        time = dynbc.Time(start=workload.start, end=workload.times[steps - 1], step=workload.step)
    if isinstance(workload, workloads.OnFixedMesh):
        refine = max(0, workload.bisections // 2 + round(np.log2(scale) / 2))
        mesh = dynbc.Mesh(file=written(grids.bisected_square(1, 1), mesh_file), refine=refine)
    elif graded := {"end": grids.towards_end, "path": grids.towards_path}.get(variant):
        mesh = dynbc.Mesh(file=written(graded(scale), mesh_file))
    reaction = 0 if time else 1
    return {
        "mesh": mesh,
        "bulk": dynbc.Bulk(reaction=reaction, source=workload.f),
        "surface": dynbc.Surface(reaction=reaction, source=dynbc.expression(workload.g)),
        "time": time,
        "output": NO_FILES,
    }


def _laser_problem(workload: laser.Laser, scale: float, grid: grids.Grid | None, mesh_file: Path) -> Settings:
    """On the unit cube, so lengths are in units of the side. Probe j is under the spot at the j-th time."""
    side, mesh, face = laser.SIDE, dynbc.Mesh(shape="cube"), "back"
    if grid is not None:
        mesh, face = dynbc.Mesh(file=written(grid, mesh_file, with_facets=True), scale=MM / side), "1"
    squared_distance = "((x - 0.5 - spot_x)^2 + (y - 0.5 - spot_y)^2)"
    source = f"{side * laser.PEAK_FLUX}*exp(-{2 * (side / laser.WIDTH) ** 2}*{squared_distance})"
    coat = dynbc.Part(
        type="dynamic",
        diffusion=laser.COAT_CONDUCTIVITY / side,
        capacity=laser.COAT_CAPACITY * side,
        source=dynbc.expression(source, _TRACKS[workload.spot]),
    )
    probes = [(*(np.array(workload.spot(time)) / side).tolist(), 0.0) for time in workload.times_at(scale)]
    return {
        "mesh": mesh,
        "bulk": dynbc.Bulk(diffusion=laser.CONDUCTIVITY, capacity=laser.CAPACITY * side**2),
        "surface": dynbc.Surface(type="flux", parts={face: coat}),
        "output": dynbc.Output(directory=None, probes=probes),
    }


def binding_model(element: str, suffix: str = "") -> Settings:
    """The fields and the reaction of A + X ⇌ B, with `suffix` after every name."""
    a, x, b = names = [name + suffix for name in "AXB"]
    fields = {
        name + suffix: dynbc.Field(
            on="bulk" if name == "A" else "surface",
            initial=dynbc.expression(f"{offset} + {slope}*z"),
            diffusion=binding.DIFFUSION[name],
            element=element,
        )
        for name, (offset, slope) in binding.INITIAL.items()
    }
    rate = dynbc.expression(f"{a}*{x} - {b}", fields=names)
    return {
        "fields": fields,
        "reactions": {f"binding{suffix}": dynbc.Reaction(equation=f"{a} + {x} <-> {b}", rate=rate)},
    }


def problem_of(name: str, variant: str, scale: float, folder: Path) -> dynbc.Problem:
    """`scale` multiplies the number of unknowns, roughly, or the length of the laser's run. Meshes go to `folder`."""
    workload = workloads.WORKLOADS[name]
    settings = SETTINGS[name][variant](workload, scale)
    if isinstance(workload, laser.Laser):
        if scale <= WARM_UP_SCALE:  # Adapting to the spot, even once, would not be tiny.
            time = dynbc.Time(end=laser.INTERVAL, step=laser.INTERVAL, method=settings["time"].method)
            settings = {"time": time, "adapt": NO_ESTIMATOR, "elements": settings.get("elements", dynbc.Elements())}
            settings["grid"] = tetrahedra(workload, (Row(0, 0, 8),))
        stated = _laser_problem(workload, scale, settings.pop("grid", None), folder / "first.mesh")
    elif isinstance(workload, binding.Binding):
        stated = binding_model(settings.pop("element", "P1")) | {"output": NO_FILES}
        stated["mesh"] = dynbc.Mesh(file=written(settings.pop("grid"), folder / "first.mesh"))
    else:
        stated = _unit_problem(workload, variant, scale, folder / "first.mesh")
    return dynbc.Problem(**stated | settings)
