"""The workloads of peers/workloads.py as problems of the product."""

from pathlib import Path

import grids
import numpy as np
import workloads

import dynbc_petsc as dynbc

VARIANTS = {
    "lshape": ["default"],
    "fichera": ["default"],
    "travelling": ["end", "path", "adaptive"],
    "oscillating": ["default"],
    "fixed": ["default", "no-estimator"],
}
_P4 = dynbc.Elements(u="P4", p="P4", multiplier="P4")
_BULK_SHARE = {"lshape": 0.988, "fichera": 0.82}
"""The share of u in all unknowns at full size. The workloads count u alone, and `max_dofs` counts p and λ too."""


def _written(grid: grids.Grid, path: Path) -> Path:
    """As a Medit file."""
    lines = ["MeshVersionFormatted 2", "Dimension 2", f"Vertices {len(grid.points)}"]
    lines += [f"{x!r} {y!r} 0" for x, y in grid.points.tolist()]
    lines.append(f"{grid.cell_name.capitalize()}s {len(grid.cells)}")
    lines += [" ".join(map(str, [*cell, 0])) for cell in (grid.cells + 1).tolist()]
    path.write_text("\n".join([*lines, "End\n"]))
    return path


def problem_of(name: str, variant: str, scale: float, folder: Path) -> dynbc.Problem:
    """`scale` multiplies the number of unknowns, roughly. Mesh files go to `folder`."""
    workload, mesh_file = workloads.WORKLOADS[name], folder / "first.mesh"
    mesh, elements, time = dynbc.Mesh(shape=workload.shape), dynbc.Elements(), None
    if isinstance(workload, workloads.Transient):
        steps = workload.steps if scale > 0.01 else 3
        time = dynbc.Time(start=workload.start, end=workload.times[steps - 1], step=workload.step)
    if isinstance(workload, workloads.ToSize):
        adapt = dynbc.Adapt(fraction=workload.fraction, max_dofs=round(scale * workload.unknowns / _BULK_SHARE[name]))
    elif isinstance(workload, workloads.ToAccuracy):
        elements, adapt = _P4, dynbc.Adapt(fraction=0.95, tolerance=15 * workload.error / scale**2)
    elif isinstance(workload, workloads.OnFixedMesh):
        refine = max(0, workload.bisections // 2 + round(np.log2(scale) / 2))
        mesh = dynbc.Mesh(file=_written(grids.bisected_square(1, 1), mesh_file), refine=refine)
        adapt = dynbc.Adapt(strategy="none", estimate_every=int(variant == "default"))
    elif variant == "adaptive":
        elements, adapt = _P4, dynbc.Adapt(fraction=0.9, tolerance=2.5 * workload.error / scale**2)
    else:
        elements, adapt = _P4, dynbc.Adapt(strategy="none", estimate_every=0)
        graded = grids.towards_end if variant == "end" else grids.towards_path
        mesh = dynbc.Mesh(file=_written(graded(scale), mesh_file))
    reaction = 0 if time else 1
    return dynbc.Problem(
        mesh=mesh,
        bulk=dynbc.Bulk(reaction=reaction, source=workload.f),
        surface=dynbc.Surface(reaction=reaction, source=dynbc.expression(workload.g)),
        elements=elements,
        time=time,
        adapt=adapt,
        output=dynbc.Output(directory=None),
    )
