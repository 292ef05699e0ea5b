"""Sources that change to their mirrored rate for states in which the two differ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..expressions import Expression
from ..parallel.reductions import largest
from .blocks import BlockMatrix
from .cellwise import Projection
from .model import Source
from .sites import Site, SiteValues, meaning
from .sources import SourceTerm

_OF_PRODUCTS = ("variable", "*", "/", "negative", "square")


def _is_product(formula: Expression) -> bool:
    """Of fields and of anything that has none."""
    nodes = (formula.graph[index] for index in formula.graph.needed_for(formula.root))
    return all(node.operation in _OF_PRODUCTS for node in nodes if not node.variables.isdisjoint(formula.fields))


class MirroredTerm(SourceTerm):
    """The mirrored rate has kinks and costs more, so it serves only where it must. Methods are collective.

    The plain rate will do if it is linear in those fields that are negative at some node, with slopes whose signs the
    other fields cannot change.
    """

    def __init__(self, model: Source, site: Site) -> None:
        super().__init__(model, site)
        self._variables = sorted(model.value.fields)
        self._names = [meaning(variable, model.arguments)[0][0] for variable in self._variables]
        self._by_negatives: dict[bytes, SourceTerm | None] = {}
        self._mirrored: SourceTerm | None = None

    def value_at(self, t: float, values: SiteValues) -> Projection:
        return SourceTerm.value_at(self._acting(values), t, values)

    def subtract_slopes(self, jacobian: BlockMatrix, t: float, values: SiteValues) -> None:
        SourceTerm.subtract_slopes(self._acting(values), jacobian, t, values)

    def _acting(self, values: SiteValues) -> SourceTerm:
        negatives = largest(self.mesh.comm, [-values.least(name) for name in self._names]) > 0
        if (key := negatives.tobytes()) not in self._by_negatives:
            self._by_negatives[key] = self._mirrored_term() if self._needs_mirror(negatives) else None
        return self._by_negatives[key] or self

    def _needs_mirror(self, negatives: np.ndarray) -> bool:
        degrees = dict(zip(self._variables, negatives.astype(int).tolist(), strict=True))
        for formula in self.model.value.coefficients:
            if isinstance(formula, Expression):
                names = sorted(formula.fields)
                if formula.form(tuple(degrees[name] for name in names)).degree_in_fields > 1:
                    return True
                if not all(_is_product(formula.derivative(name)) for name in names if degrees[name]):
                    return True
        return False

    def _mirrored_term(self) -> SourceTerm | None:
        assert self.model.mirror is not None
        if self._mirrored is None and (value := self.model.mirror()) is not None:
            self._mirrored = SourceTerm(replace(self.model, value=value), self.site)
        return self._mirrored
