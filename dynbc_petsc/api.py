"""Solving from Python. PETSc starts at the first call, unless the program has started it before."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .parallel.errors import InputError
from .parallel.runtime import check_runtime, start
from .problem import Problem
from .problem.report import Observer, Piece

if TYPE_CHECKING:
    from mpi4py import MPI

    from .adapt.estimator import Estimate
    from .fem.discretisation import Fields


class Result:
    """The outcome of a run. `history` holds the rows of history.csv as dictionaries, the same on all ranks."""

    def __init__(self, history: list[dict[str, float]], fields: Fields, estimate: Estimate | None) -> None:
        self.history, self._fields, self._estimate = history, fields, estimate

    def column(self, name: str) -> np.ndarray:
        """One column of the history. "dofs" is the sum of the unknowns of u, p and λ."""
        if name == "dofs":
            return self.column("dofs_u") + self.column("dofs_p") + self.column("dofs_lambda")
        return np.array([row[name] for row in self.history])

    def u(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """The final u at `points`, one per row, which all ranks must give alike. Collective."""
        from .fem.probes import Probes

        if any(np.ndim(point) != 1 for point in points):
            raise InputError("points must hold one point per row, as in [[0.5, 0.5]]")
        on = self._fields.on
        return Probes(on.bulk.space, points, on.model.curves, "points")(self._fields.parts[0])

    def fields(self) -> dict[str, Piece]:
        """This rank's share of the final meshes and fields, in the form of `read_fields`. Collective."""
        from .adapt.reporting import frame_of

        return frame_of(self._fields, self._estimate)


def _communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    world = start()
    check_runtime(world)
    return world if comm is None else comm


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
    from .case.run import run

    return Result(*run(problem, comm, observers, restart, started))


def describe(problem: Problem, comm: MPI.Intracomm | None = None) -> str:
    """Check all that can be checked without solving, and describe the meshes. Collective."""
    comm = _communicator(comm)
    from .case.preparing import Prepared

    return Prepared(problem, comm).description()


def inf_sup_constant(problem: Problem, *, surface_refine: int = 0) -> float:
    """The discrete inf-sup constant of the problem's elements on its first meshes, whether they are stable or not.

    The surface is refined uniformly `surface_refine` times more than the bulk. Every rank computes it alone.
    """
    _communicator(None)
    from .fem.inf_sup import inf_sup

    return inf_sup(problem, surface_refine)
