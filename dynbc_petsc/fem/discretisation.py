"""The three spaces and all operators on one pair of meshes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..mesh.pair import MeshPair
from ..parallel.limits import require_room
from ..parallel.options import stage
from ..problem import Elements
from .conditions import Dirichlet, Flux
from .coupling import Coupling
from .element import element
from .equation import Equation
from .model import Model
from .space import Space
from .stability import full_degree


class Discretisation:
    """A rank's values of u and p stand in one joint vector, u first. Collective."""

    @stage("Assembly")
    def __init__(self, pair: MeshPair, model: Model, elements: Elements, u_degree: int | None = None) -> None:
        self.pair, self.model, self.elements, self.comm = pair, model, elements, pair.comm
        dim, degrees = pair.bulk.dim, elements.degrees
        u_element = element(dim, u_degree or degrees[0], full_degree(elements, dim))
        require_room(pair.comm, len(pair.bulk) * len(u_element.basis) ** 2, "matrix entries")
        u = Space(pair.bulk, u_element, pair.trace)
        p = Space(pair.surface, element(dim - 1, degrees[1]))
        self.flux = Flux(pair, model, u) if "flux" in model.kinds else None
        self.dirichlet = Dirichlet(pair, model, u, p) if "dirichlet" in model.kinds else None
        self.equations = self.bulk, self.surface = Equation(u, model.bulk, self.flux), Equation(p, model.surface)
        multiplier = element(dim - 1, degrees[2], continuous=not elements.discontinuous)
        self.coupling = Coupling(pair, multiplier, u, p, self.dirichlet, bool(model.reacting.any()))
        self.size = u.size + p.size

    def on(self, pair: MeshPair) -> Discretisation:
        return self if pair is self.pair else Discretisation(pair, self.model, self.elements)

    @cached_property
    def counts(self) -> tuple[int, int, int]:
        """The global numbers of unknowns of u, p and λ, held ones included."""
        return self.bulk.space.global_size, self.surface.space.global_size, self.coupling.space.global_size

    @property
    def semilinear(self) -> bool:
        return any(equation.source.semilinear for equation in self.equations)

    def split(self, joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return joint[..., : self.bulk.space.size], joint[..., self.bulk.space.size :]

    def joined(self, function: Callable[..., np.ndarray], *pairs: tuple | list) -> np.ndarray:
        """The joint vector of `function(equation, *items)`, with one item of each pair for each equation."""
        return np.concatenate([function(*arguments) for arguments in zip(self.equations, *pairs, strict=True)])

    def apply_mass(self, t: float, values: np.ndarray) -> np.ndarray:
        return self.joined(lambda equation, part: equation.mass(t)(part), self.split(values))


@dataclass(frozen=True)
class Fields:
    """A rank's joint `values` of u and p, and its values of the `multiplier`."""

    on: Discretisation
    values: np.ndarray
    multiplier: np.ndarray

    @classmethod
    def zero(cls, on: Discretisation) -> Fields:
        return cls(on, np.zeros(on.size), np.zeros(on.coupling.size))

    @property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.on.split(self.values)

    def cellwise(self) -> list[np.ndarray]:
        """u and p as cellwise polynomials."""
        return [equation.space.cellwise(part) for equation, part in zip(self.on.equations, self.parts, strict=True)]
