"""Measures a run's true error as the promise defines it, from the frames alone and with a quadrature of its own."""

import itertools
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

import dynbc_petsc as dynbc

from .case import Case


@cache
def _quadrature(dim: int, count: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points of a cube, collapsed onto the simplex: barycentric coordinates, and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    points, shares = [], []
    for picks in itertools.product(range(count), repeat=dim):
        left, share, point = 1.0, 1.0, []
        for pick in picks:
            share *= weights[pick] * left
            point.append(left * (nodes[pick] + 1) / 2)
            left -= point[-1]
        points.append([left, *point])
        shares.append(share)
    return np.array(points), np.array(shares) / sum(shares)


def _lagrange_basis(nodes: np.ndarray, degree: int, points: np.ndarray) -> np.ndarray:
    """`[point, node]`. The nodes' own indices serve as the exponents of the monomials."""

    def monomials(barycentric: np.ndarray) -> np.ndarray:
        return np.prod(barycentric[:, None, :] ** nodes[None], axis=2)

    return monomials(points) @ np.linalg.inv(monomials(nodes / degree))


def worst_mean_error(piece, field: str, labels: np.ndarray, exact, t: float) -> float:
    """The largest root mean square error among the groups of cells with equal `labels`."""
    points, weights = _quadrature(piece.dim)
    corners = piece.points[piece.cells[:, : piece.dim + 1]]
    edges = corners[:, 1:] - corners[:, :1]
    volumes = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2))))
    x = np.zeros((3, len(corners), len(points)))
    x[: corners.shape[2]] = np.einsum("pc,kcx->xkp", points, corners)
    values = piece.point_data[field][piece.cells] @ _lagrange_basis(piece.nodes, piece.degree, points).T
    errors = values.ravel() - exact(x.reshape(3, -1), t)
    squares = errors.reshape(values.shape) ** 2 @ weights * volumes
    return max(np.sqrt(squares[labels == each].sum() / volumes[labels == each].sum()) for each in np.unique(labels))


class _Reached(dynbc.DynbcError):
    pass


class TrueError:
    """An observer for one rank that keeps the `worst` error among the promised steps, or that of the last level.

    It ends a run after `most_seconds`, and a stationary one at the first level whose error is `enough`.
    """

    def __init__(self, case: Case, problem: dynbc.Problem, most_seconds: float, enough: float) -> None:
        self._exact, self._span = case.exact(), problem.time
        self._enough, self._most_seconds = enough, most_seconds
        self._rough_times = (problem.time.start, *case.jumps) if problem.time else ()
        self._probes = np.zeros((3, len(problem.output.probes)))
        for column, probe in zip(self._probes.T, problem.output.probes, strict=True):
            column[: len(probe)] = probe
        self.worst, self.passes, self.rows = 0.0, 0, []
        self._started = time.process_time()

    @property
    def seconds(self) -> float:
        """The processor's, without the measuring."""
        return time.process_time() - self._started

    def note(self, message: str) -> None:
        pass

    def working(self, message: str) -> None:
        if self.seconds > self._most_seconds:
            raise dynbc.SolverError("out of time")

    def _is_promised(self, t: float) -> bool:
        if self._span is None:
            return True
        settling = (self._span.end - self._span.start) / 100
        return not any(1e-9 * settling < t - rough < 0.999 * settling for rough in self._rough_times)

    def report(self, report) -> None:
        if report.row is None:  # A pass begins.
            self.worst, self.passes, self.rows = 0.0, self.passes + 1, []
            return
        self.rows.append(report.row)
        self.working("")
        started = time.process_time()
        if self._span is None and (report.final or self._enough):
            self.worst = self._error(report)
        elif self._span is not None and self._is_promised(report.time):
            self.worst = max(self.worst, self._error(report))
        self._started += time.process_time() - started
        if self._span is None and self._enough and self.worst <= self._enough:
            raise _Reached("the error is small enough")

    def _error(self, report) -> float:
        pieces = report.frame()
        found = np.array([report.row[f"probe_{number + 1}"] for number in range(self._probes.shape[1])])
        errors = list(np.abs(found - self._exact(self._probes, report.time)))
        for name, field, group in ("bulk", "u", "region"), ("surface", "p", "part"):
            if (piece := pieces.get(name)) is not None:
                errors.append(worst_mean_error(piece, field, piece.cell_data[group], self._exact, report.time))
        return float(np.nan_to_num(np.max(errors), nan=np.inf))


@dataclass(frozen=True)
class Run:
    """`estimator` is the median of the history's."""

    status: int
    error: float
    estimator: float
    seconds: float
    unknowns: int
    rows: int
    passes: int


def measure(case: Case, problem: dynbc.Problem, most_seconds: float = np.inf, enough: float = 0.0) -> Run:
    observer, status = TrueError(case, problem, most_seconds, enough), 0
    try:
        dynbc.solve(problem, observers=[observer])
    except _Reached:
        pass
    except dynbc.SolverError as failure:
        status = failure.status
    seconds, rows = observer.seconds, observer.rows
    unknowns = max((sum(row[key] for key in row if key.startswith("dofs_")) for row in rows), default=0)
    estimator = float(np.median([row["estimator"] for row in rows])) if rows else np.nan
    return Run(status, observer.worst, estimator, seconds, int(unknowns), len(rows), max(observer.passes, 1))
