"""From a problem to its model and its first pair of meshes."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ..fem.model import Model, zero_labels
from ..mesh import _simplices
from ..mesh.curved.fitting import fit
from ..mesh.first import FirstMesh, Group, place
from ..mesh.forest.cutting import Cut
from ..mesh.forest.forest import Forest, Roots
from ..mesh.forest.labelling import Body
from ..mesh.forest.roots import Labelling, RootBuilder, Sides, outer_facets
from ..mesh.pair import MeshPair
from ..mesh.plex.reading import first_mesh_from_plex
from ..mesh.shapes import built_in
from ..model.resolve import resolve
from ..model.signs import with_mirrors
from ..model.statement import Statement
from ..model.uniqueness import require_unique_solution
from ..parallel.errors import InputError, collective
from ..parallel.options import stage
from ..problem import Mesh, Problem

MOST_CELLS_PER_RANK = 50_000_000
"""The limit on the mesh that `mesh.refine` may make."""

_AXIS = "\0axis"  # No file can give a part this name.


def _read(mesh: Mesh) -> FirstMesh:
    if mesh.shape is not None:
        return built_in(mesh.shape)
    from ..mesh.files import read_mesh
    from ..mesh.files.abaqus import AXISYMMETRIC_NOTE

    assert mesh.file is not None
    first = read_mesh(mesh.file, mesh.facets)
    if mesh.axisymmetric:
        return replace(first, notes=[note for note in first.notes if AXISYMMETRIC_NOTE not in note])
    return first


def _first_mesh(mesh: Mesh, comm: MPI.Intracomm) -> FirstMesh | None:
    """On rank 0, and in the case's unit of length. Collective."""
    first = None if mesh.plex is None else first_mesh_from_plex(mesh.plex, comm)
    with collective(comm):
        if comm.rank == 0:
            first = first or _read(mesh)
            first = first if mesh.scale == 1 else replace(first, points=first.points * mesh.scale)
            if mesh.axisymmetric:
                first = _with_axis(first)
    return first


def _with_axis(first: FirstMesh) -> FirstMesh:
    """The edges on the axis get a part of their own, so that no condition meant for the outside acts on them."""
    if first.points.shape[1] != 2:
        raise InputError("mesh.axisymmetric needs a 2D mesh of the cross-section, with x as the radius; this one is 3D")
    radii, slack = first.points[:, 0], 1e-9 * np.ptp(first.points, axis=0).max()
    if radii.min() < -slack:
        point = place(first.points[radii.argmin()])
        raise InputError(
            f"mesh.axisymmetric takes x as the radius, but the mesh has a vertex at {point}; mesh only x ≥ 0"
        )
    cells, opposite = outer_facets(first.cells, len(first.points))
    edges = first.cells[cells][np.arange(3) != opposite[:, None]].reshape(-1, 2)
    on_axis = edges[(radii[edges] <= slack).all(axis=1)]
    return replace(first, parts=[*first.parts, Group(_AXIS, None, on_axis)]) if len(on_axis) else first


def _without_axis(labelling: Labelling) -> tuple[Labelling, tuple[int, ...]]:
    """The labelling with the user's parts alone, and the part labels on the axis."""
    labels = next((part.labels for part in labelling.parts if part.name == _AXIS), ())
    return replace(labelling, parts=[part for part in labelling.parts if part.name != _AXIS]), labels


def _refuse_loose_pieces(builder: RootBuilder, model: Model, transient: bool) -> None:
    """A contact with no transfer insulates, so each piece that it cuts off must fix its own level."""
    insulates = model.cut.copy()
    for source in model.sources:
        insulates &= zero_labels(source.value) if source.kind == "contact" else True
    if not insulates.any():
        return
    cut = Cut(builder.cells, len(builder.points), builder.interior_facets[insulates[builder.interior_labels]])
    piece_of_cell = _simplices.components(cut.cells.astype(np.int32), len(cut.originals))[cut.cells[:, 0]]
    near, far = builder.both_sides(builder.interior_labels)
    sides = Sides(builder.facet_cells, builder.facet_opposite, builder.facet_labels) + near + far
    bodies = []
    for piece, cell in zip(*np.unique(piece_of_cell, return_index=True), strict=True):
        parts = np.unique(sides.labels[piece_of_cell[sides.cells] == piece])
        regions, corners = np.unique(builder.labels[piece_of_cell == piece]), builder.points[builder.cells[cell]]
        bodies.append(Body(tuple(regions), tuple(parts), place(corners.mean(axis=0))))
    require_unique_solution(replace(model, labelling=replace(model.labelling, bodies=bodies)), transient)


def _fingerprint(first: FirstMesh) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(first.points, "<f8").data)
    for array in first.cells, *(group.members for group in (*first.regions, *first.parts)):
        digest.update(np.ascontiguousarray(array, "<i8").data)
    return digest.hexdigest()[:16]


@dataclass
class Start:
    """`fingerprint` identifies the first mesh with its labels. `notes` say how it was read, and warn of the model."""

    model: Model
    statements: list[Statement]
    on_axis: tuple[int, ...]
    fingerprint: str
    notes: list[str]
    _forests: list[Forest]

    @classmethod
    @stage("Meshes")
    def of(cls, problem: Problem, comm: MPI.Intracomm) -> Start:
        """Rank 0 reads the first mesh and deals it out. Collective."""
        first, builder, summary = _first_mesh(problem.mesh, comm), None, None
        with collective(comm):
            if first is not None:
                builder = RootBuilder(first)
                box = np.array([first.points.min(axis=0), first.points.max(axis=0)], float)
                summary = builder.labelling(), box, _fingerprint(first), first.notes
        labelling, box, fingerprint, notes = comm.bcast(summary)
        if labelling.cells * 2 ** (labelling.dim * min(problem.mesh.refine, 32)) > MOST_CELLS_PER_RANK * comm.size:
            raise InputError(
                f"mesh.refine = {problem.mesh.refine} would make {labelling.cells} × "
                f"{2**labelling.dim}^{problem.mesh.refine} cells; the limit is {MOST_CELLS_PER_RANK:,} per rank"
            )
        labelling, on_axis = _without_axis(labelling)
        resolved = resolve(problem, labelling, on_axis)
        if problem.mesh.axisymmetric:  # The axis may be off by rounding.
            box[0, 0] = max(box[0, 0], 0)
        model, notes = with_mirrors(resolved.model, box, problem.time), [*notes, *resolved.warnings]
        roots: list[Roots] = []
        with collective(comm):
            if builder is not None:
                if model.curves:
                    notes += fit(builder, model.shape_bits, model.curves, model.shape_keys)
                _refuse_loose_pieces(builder, model, transient=problem.time is not None)
                roots += builder.roots(model.covered, model.shape_bits, model.curves, model.cut)
        notes, empty = comm.bcast((notes, [some.mapped(lambda array: array[:0]) for some in roots]))
        forests = [Forest.from_roots(comm, some).balanced() for some in roots or empty]
        return cls(model, resolved.statements, on_axis, fingerprint, notes, forests)

    def meshes(self, refine: int) -> MeshPair:
        """The first meshes, refined uniformly `refine` times. They can be taken once. Collective."""
        (bulk, surface), self._forests = self._forests, []
        pair = MeshPair.grown(
            bulk, surface, self.model.covered, self.model.curves, self.model.cut, self.model.labelling
        )
        for _ in range(refine):
            pair = pair.halved()
        return pair
