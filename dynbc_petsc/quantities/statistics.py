"""Integrals and means of the fields, and their range at the nodes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..fem.discretisation import Discretisation, State
from ..fem.equation import Equation
from ..fem.model import Model
from ..fem.projection import Piecewise, project
from ..parallel.reductions import largest, total
from .functionals import Functionals


def suffix(model: Model, field: str) -> str:
    """What tells the fields' columns apart. The short form needs none."""
    return f"_{field}" if model.declared else ""


def densities(equation: Equation, discretisation: Discretisation) -> np.ndarray:
    """Cellwise: 1 where the field lives, or in an axisymmetric model 2πx. Collective."""
    density, weight = np.ones((1, 1)), discretisation.model.weight
    if weight is not None:
        everywhere = Piecewise.uniform(weight, "2*pi*x", len(equation.model.lives))
        density = project(everywhere, equation.mesh, 1, 0.0).polynomial
    return density if equation.present is None else density * equation.present[:, None]


def extremes(state: State) -> np.ndarray:
    """`[field]`: the least and the largest value at the nodes; infinite for a field with none. Collective."""
    mine = []
    for equation, values in zip(state.discretisation.equations, state.parts, strict=True):
        nodal = nodal_values(equation, values)
        mine.append([-nodal.min(initial=np.inf), nodal.max(initial=-np.inf)])
    return largest(state.discretisation.comm, mine) * [-1, 1]


def nodal_values(equation: Equation, per_dof: np.ndarray) -> np.ndarray:
    nodal = per_dof[: equation.space.nodal_size]
    return nodal if equation.absent is None else nodal[~equation.absent[: len(nodal)]]


class Statistics:
    """For the states of one discretisation. Methods are collective."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self._model = discretisation, discretisation.model
        self._densities = [densities(equation, discretisation) for equation in discretisation.equations]
        self._integrals = [
            each.space.load(density) for each, density in zip(discretisation.equations, self._densities, strict=True)
        ]
        self._has_means = bool(self._model.labelling.regions) and not self._model.declared

    def shares(self, state: State) -> np.ndarray:
        """This rank's shares of the fields' integrals, followed by those of the short form's means by region."""
        integrals = [weights.dot(values) for weights, values in zip(self._integrals, state.parts, strict=True)]
        if not self._has_means:
            return np.array(integrals)
        by_label, to_means = self._regions
        return np.concatenate([integrals, to_means @ by_label.add(np.zeros(to_means.shape[1]), state.parts[0])])

    def integrals(self, sums: list[float]) -> dict[str, float]:
        """Of the `shares`."""
        return {f"integral_{field.name}": value for field, value in zip(self._model.fields, sums, strict=False)}

    def region_means(self, sums: list[float]) -> dict[str, float]:
        means = zip(self._model.labelling.regions, sums[len(self._model.fields) :], strict=False)
        return {f"mean_{region.title}": mean for region, mean in means}

    @cached_property
    def _regions(self) -> tuple[Functionals, np.ndarray]:
        """The integrals of u by label, and the matrix that makes the regions' means of them."""
        space, labelling, density = self.discretisation.equations[0].space, self._model.labelling, self._densities[0]
        labels, integrals = space.mesh.labels, density * space.mesh.volumes[:, None]
        members = np.zeros((len(labelling.regions), labelling.region_labels))
        for row, region in zip(members, labelling.regions, strict=True):
            row[list(region.labels)] = 1
        volumes = total(space.mesh.comm, np.bincount(labels, integrals[:, 0], labelling.region_labels).astype(float))
        weights = integrals @ space.element.basis[:, : density.shape[1]].T
        return Functionals(labels, space.dofs, weights), members / (members @ volumes)[:, None]
