"""The laser in NGSolve, with lengths in millimetres: one fixed mesh and one factorisation."""

from dataclasses import dataclass

# isort: off
import harness

# isort: on
import laser
import netgen.meshing
import ngsolve as ngs
import numpy as np
import track_grids
from bdf import Bdf
from netgen.occ import Box, OCCGeometry, Z
from ngsolve import ds, dx, grad
from ngsolve_meshes import make_mesh
from track_grids import MM, Grading


@dataclass(frozen=True)
class Zone:
    """Cells that reach this near the track, sideways and in depth, have at least this order."""

    order: int
    distance: float
    depth: float


def layered_space(workload: laser.Laser, grading: Grading, zones: tuple[Zone, ...]) -> ngs.H1:
    """Flat prisms, with an order that falls to 1 away from the track. The zones come by rising order."""
    grid = track_grids.prisms(workload, grading)
    mesh, distances = make_mesh(grid), track_grids.distances_to_track(workload, grid.points[:, :2])
    orders = np.ones(len(grid.points), dtype=int)
    for zone in zones:
        orders[(distances <= zone.distance) & (grid.points[:, 2] <= zone.depth)] = zone.order
    space = ngs.H1(mesh, order=zones[-1].order, low_order_space=False)
    for kind, nodes in (ngs.EDGE, mesh.edges), (ngs.FACE, mesh.faces), (ngs.CELL, mesh.Elements()):
        for node in nodes:
            space.SetOrder(ngs.NodeId(kind, node.nr), int(max(orders[vertex.nr] for vertex in node.vertices)))
    space.UpdateDofTables()
    return space


def isotropic_space(workload: laser.Laser, order: int, size: float, grading: float) -> ngs.H1:
    """Netgen's own tetrahedra, with one order throughout."""
    box = Box((0, 0, 0), 3 * (laser.SIDE / MM,))
    box.faces.Min(Z).name = "surface"
    sizes = netgen.meshing.MeshingParameters(maxh=8, grading=grading)
    for time in np.linspace(0, workload.times[-1], 20 * workload.checks):
        sizes.RestrictH(*np.divide(workload.spot(time), MM), 0, size)
    return ngs.H1(ngs.Mesh(OCCGeometry(box).GenerateMesh(sizes)), order=order, low_order_space=False)


def march(workload: laser.Laser, scale: float, space: ngs.H1, method: Bdf, bonus_order: int) -> harness.Checked:
    harness.restart_clock()
    u, v = space.TnT()
    coat = ds("surface")
    storage = laser.CAPACITY * MM**2 * u * v * dx + laser.COAT_CAPACITY * MM * u * v * coat
    conduction = laser.CONDUCTIVITY * grad(u) * grad(v) * dx
    conduction += laser.COAT_CONDUCTIVITY / MM * grad(u).Trace() * grad(v).Trace() * coat
    mass, matrix = (ngs.BilinearForm(form, symmetric=True).Assemble().mat for form in (storage, conduction))
    matrix.AsVector().data += method.weights[0] * mass.AsVector()
    inverse = matrix.Inverse(inverse="sparsecholesky")

    centre = ngs.Parameter(0), ngs.Parameter(0)
    squared_distance = (ngs.x - centre[0]) ** 2 + (ngs.y - centre[1]) ** 2
    source = MM * laser.PEAK_FLUX * ngs.exp(-2 * squared_distance / (laser.WIDTH / MM) ** 2)
    load = ngs.LinearForm(source.Compile() * v * ds("surface", bonus_intorder=bonus_order))
    state = ngs.GridFunction(space)
    stored = state.vec.CreateVector()

    def advance(past: np.ndarray, spot: np.ndarray) -> np.ndarray:
        for parameter, coordinate in zip(centre, spot, strict=True):
            parameter.Set(coordinate)
        right = load.Assemble().vec
        stored.FV().NumPy()[:] = past
        mass.MultAdd(1.0, stored, right)
        inverse.Mult(right, state.vec)
        return state.vec.FV().NumPy()

    def rise_at(spot: np.ndarray) -> float:
        return state(space.mesh(*spot, 0, ngs.BND))

    return harness.Checked(space.ndof, method.march(workload, scale, space.ndof, advance, rise_at))


def layered(workload: laser.Laser, scale: float) -> harness.Checked:
    grading, method = Grading(rows=((0, 0.39), (0.45, 0.9), (2, 3)), depths=(0.25, 1.5)), Bdf(5, steps_per_check=6)
    if workload is laser.SPIRAL:  # Each turn feels the heat of the last, which has spread wide and deep.
        grading = Grading(rows=((0, 0.39), (0.44, 0.78), (1.2, 1.6), (2.5, 3)), depths=(0.25, 1.3, 4))
        method = Bdf(5, steps_per_check=5)
    zones = Zone(2, distance=0.6, depth=0.3), Zone(3, distance=0.6, depth=0), Zone(4, distance=0.1, depth=0)
    return march(workload, scale, layered_space(workload, grading, zones), method, bonus_order=0)


def isotropic(workload: laser.Laser, scale: float) -> harness.Checked:
    space = isotropic_space(workload, order=4, size=0.2, grading=0.7)
    return march(workload, scale, space, Bdf(5, steps_per_check=6), bonus_order=0)
