"""The norm in which the accuracy is promised: at each probe, and as a root mean square over each region and part."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..fem import polynomials
from ..fem.cellwise import added, mean_squares
from ..fem.discretisation import Discretisation, State
from ..fem.equation import Equation
from ..model.tables import groups_of
from ..parallel.reductions import largest, total
from ..quantities.probes import Probes
from ..quantities.statistics import densities

_BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}


class FieldNorm:
    """For one field on one mesh. Methods are collective."""

    def __init__(self, discretisation: Discretisation, equation: Equation, probes: Probes | None) -> None:
        self._mesh = mesh = equation.mesh
        labels = len(equation.model.lives)
        self._volumes = densities(equation, discretisation)[:, 0] * mesh.volumes
        groups = [
            list(group.labels)
            for group in groups_of(discretisation.model.labelling, "region" if equation.model.in_bulk else "part")
        ]
        self._members = np.zeros((len(groups) + 1, labels))
        for row, members in zip(self._members, groups, strict=False):
            row[members] = 1
        self._members[-1] = ~self._members.any(axis=0)
        measures = self._members @ self._by_label(np.ones(1))
        self._members /= np.where(measures > 0, measures, np.inf)[:, None]
        self._cells, self._barycentric, self._points = np.zeros(0, int), np.zeros((0, mesh.dim + 1)), np.zeros((0, 3))
        if probes is not None:
            found, reached = probes.locations(equation)
            mine = reached & (found.cells >= 0)
            self._cells, self._barycentric, self._points = (
                found.cells[mine],
                found.barycentric[mine],
                probes.points[reached],
            )
        self._tables: dict[int, np.ndarray] = {}
        self._importance: np.ndarray | None = None

    def _by_label(self, per_cell: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._mesh.labels, per_cell * self._volumes, self._members.shape[1])
        return total(self._mesh.comm, sums.astype(float))

    def of(self, cellwise: np.ndarray, probe_weight: float = 1.0) -> float:
        """At a probe, a difference may vanish by chance, so that of its whole cell counts too."""
        squares = mean_squares(cellwise)
        worst = (self._members @ self._by_label(squares)).max()
        if len(self._points):
            if (width := cellwise.shape[1]) not in self._tables:
                self._tables[width] = polynomials.tabulate(
                    polynomials.degree_of(self._mesh.dim, width), self._barycentric
                )
            values = (cellwise[self._cells] * self._tables[width]).sum(axis=1)
            at_probes = largest(self._mesh.comm, np.maximum(values**2, squares[self._cells]).max(initial=0))
            worst = max(worst, probe_weight**2 * at_probes)
        return float(np.sqrt(worst))

    @property
    def importance(self) -> np.ndarray:
        """By cell, about what the squared norm gains per ∫ e² there. It falls smoothly with the distance to a probe."""
        if self._importance is None:
            mesh = self._mesh
            self._importance = self._members.max(axis=0)[mesh.labels] * self._volumes / mesh.volumes
            if len(self._points) and len(mesh):
                from scipy.spatial import KDTree

                distances = KDTree(self._points).query(mesh.points[mesh.cells].mean(axis=1))[0]
                beyond = np.maximum(distances - mesh.sizes, 0)
                self._importance = self._importance + 1 / (mesh.volumes + _BALL[mesh.dim] * beyond**mesh.dim)
        return self._importance


class Norms:
    """For all fields, on the latest meshes. Methods are collective."""

    def __init__(self, probes: Sequence[Sequence[float]]) -> None:
        self._points = probes
        self._latest: tuple[Discretisation, list[FieldNorm]] | None = None

    def by_field(self, discretisation: Discretisation) -> list[FieldNorm]:
        if self._latest is None or self._latest[0] is not discretisation:
            probes = Probes(discretisation, self._points) if self._points else None
            self._latest = (
                discretisation,
                [FieldNorm(discretisation, each, probes) for each in discretisation.equations],
            )
        return self._latest[1]

    def of_state(self, state: State, on: Discretisation | None = None) -> np.ndarray:
        """A state of the higher solution is measured `on` the lower one's discretisation, which has the same cells."""
        norms = self.by_field(on or state.discretisation)
        return np.array([norm.of(cellwise) for norm, cellwise in zip(norms, state.cellwise(), strict=True)])

    def of_difference(self, lower: State, higher: State, probe_weight: float) -> np.ndarray:
        """The two have the same cells, though their vertices may lie a little apart."""
        fields = zip(self.by_field(lower.discretisation), lower.cellwise(), higher.cellwise(), strict=True)
        return np.array([norm.of(added(better, -plain), probe_weight) for norm, plain, better in fields])
