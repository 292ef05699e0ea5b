"""Solving from Python. PETSc starts at the first call, unless the program has started it before."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .output.columns import unknowns
from .parallel.errors import InputError
from .parallel.runtime import check_runtime, start
from .problem import Problem
from .problem.report import Observer, Piece

if TYPE_CHECKING:
    from mpi4py import MPI
    from petsc4py import PETSc

    from .run.reporter import FinalState


class Result:
    """The outcome of a run. `history` holds the rows of history.csv as dictionaries, the same on all ranks."""

    def __init__(self, history: list[dict[str, float]], final: FinalState) -> None:
        self.history, self._final = history, final

    def column(self, name: str) -> np.ndarray:
        """One column of the history. "dofs" is the sum of the unknowns of all fields and multipliers."""
        if name == "dofs":
            return np.array([unknowns(row) for row in self.history])
        if self.history and not any(name in row for row in self.history):
            raise KeyError(name)
        return np.array([row.get(name, np.nan) for row in self.history])  # A restart may add or drop columns.

    def u(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """The final u at `points`, one per row, which all ranks must give alike. Collective."""
        return self.values("u", points)

    def values(self, name: str, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """The same for any field. It is nan where the field does not live, as off the surface. Collective."""
        if any(np.ndim(point) != 1 for point in points):
            raise InputError("points must hold one point per row, as in [[0.5, 0.5]]")
        return self._final.values(name, points)

    def fields(self) -> dict[str, Piece]:
        """This rank's share of the final meshes and fields, in the form of `read_fields`. Collective."""
        return self._final.frame()

    def dm(self, name: str) -> PETSc.DMPlex:
        """The DMPlex of a field, with its section. Collective."""
        return self._final.in_petsc(name)[0]

    def vec(self, name: str) -> PETSc.Vec:
        """A field's final values, as a global Vec of `dm(name)`. Collective."""
        return self._final.in_petsc(name)[1]


def _communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    world = start()
    check_runtime(world)
    from .parallel.communicators import lasting_communicator

    return lasting_communicator(world if comm is None else comm)


def solve(
    problem: Problem, *, comm: MPI.Intracomm | None = None, observers: Sequence[Observer] = (), restart: bool = False
) -> Result:
    """Run `problem` on the ranks of `comm`, by default all. Collective.

    Raises InputError or SolverError on all ranks. `observers` are told of every level or step. With `restart`, the run
    goes on from the newest checkpoint in the output directory. The first call in a program starts PETSc, so all ranks
    of the job must make it, each with its own `comm`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {problem!r}; load_case makes one of a case file or an example")
    started, comm = time.perf_counter(), _communicator(comm)
    from .run.driver import run

    return Result(*run(problem, comm, observers, restart, started))


def describe(problem: Problem, comm: MPI.Intracomm | None = None) -> str:
    """Check all that can be checked without solving, and describe the meshes. Collective."""
    comm = _communicator(comm)
    from .run.description import description
    from .run.preparing import Prepared

    return description(Prepared(problem, comm))


def inf_sup_constant(problem: Problem, *, surface_refine: int = 0) -> float:
    """The discrete inf-sup constant of the problem's elements on its first meshes, whether they are stable or not.

    The surface is refined uniformly `surface_refine` times more than the bulk. Every rank computes it alone.
    """
    _communicator(None)
    from .run.inf_sup import inf_sup

    return inf_sup(problem, surface_refine)
