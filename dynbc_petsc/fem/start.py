"""From a problem to its model and its first pair of meshes."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..mesh.curved.fitting import fit
from ..mesh.first import FirstMesh
from ..mesh.forest.forest import Forest, Roots
from ..mesh.forest.roots import RootBuilder
from ..mesh.pair import MeshPair
from ..mesh.shapes import built_in
from ..parallel.errors import InputError, collective
from ..parallel.options import stage
from ..problem import Mesh, Problem
from .model import Model, resolve

MOST_CELLS_PER_RANK = 50_000_000
"""The limit on the mesh that `mesh.refine` may make."""


def _read(mesh: Mesh) -> FirstMesh:
    if mesh.shape is not None:
        return built_in(mesh.shape)
    from ..mesh.files import read_mesh

    assert mesh.file is not None
    return read_mesh(mesh.file, mesh.facets)


@dataclass
class Start:
    """`fingerprint` identifies the first mesh with its labels, and `notes` say how it was read."""

    model: Model
    fingerprint: str
    notes: list[str]
    _forests: list[Forest]

    @classmethod
    @stage("Meshes")
    def of(cls, problem: Problem, comm: MPI.Intracomm) -> Start:
        """Rank 0 reads the first mesh and deals it out. Collective."""
        builder = summary = None
        with collective(comm):
            if comm.rank == 0:
                first = _read(problem.mesh)
                builder = RootBuilder(first)
                digest = hashlib.sha256(np.ascontiguousarray(first.points, "<f8").data)
                for array in first.cells, *(group.members for group in (*first.regions, *first.parts)):
                    digest.update(np.ascontiguousarray(array, "<i8").data)
                summary = builder.labelling(), digest.hexdigest()[:16], first.notes
        labelling, fingerprint, notes = comm.bcast(summary)
        if labelling.cells * 2 ** (labelling.dim * min(problem.mesh.refine, 32)) > MOST_CELLS_PER_RANK * comm.size:
            raise InputError(
                f"mesh.refine = {problem.mesh.refine} would make {labelling.cells} × "
                f"{2**labelling.dim}^{problem.mesh.refine} cells; the limit is {MOST_CELLS_PER_RANK:,} per rank"
            )
        model = resolve(problem, labelling)
        roots: list[Roots] = []
        with collective(comm):
            if builder is not None:
                if model.curves:
                    notes += fit(builder, model.shape_bits, model.curves, model.shape_keys)
                roots += builder.roots(model.dynamic, model.shape_bits, model.curves)
        notes, empty = comm.bcast((notes, [some.mapped(lambda array: array[:0]) for some in roots]))
        return cls(model, fingerprint, notes, [Forest.from_roots(comm, some).balanced() for some in roots or empty])

    def meshes(self, refine: int) -> MeshPair:
        """The first meshes, refined uniformly `refine` times. They can be taken once. Collective."""
        (bulk, surface), self._forests = self._forests, []
        pair = MeshPair.grown(bulk, surface, self.model.dynamic, self.model.curves, labelling=self.model.labelling)
        for _ in range(refine):
            pair = pair.halved()
        return pair
