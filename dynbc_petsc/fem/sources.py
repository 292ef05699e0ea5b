"""A model's sources on one pair of meshes: their rates, loads and Jacobians."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .blocks import BlockMatrix
from .cellwise import Projection, added, product
from .model import Source
from .projection import Projected
from .sites import Site, SiteValues, View, add_block, meaning
from .slopes import Slope


class SourceTerm:
    """The rate is projected once, to the highest degree among the fields that it enters. Methods are collective."""

    def __init__(self, model: Source, site: Site) -> None:
        self.model, self.site, self.mesh = model, site, site.mesh
        self.targets: list[tuple[View, float]] = [(site.view(name), factor) for name, factor in model.factors.items()]
        self.degree = max(view.degree for view, _ in self.targets)
        self.value = Projected(model.value, site.mesh, self.degree)
        self.transfer = None if model.transfer is None else Projected(model.transfer, site.mesh, 2 * self.degree)
        self.depends_on_state = self.value.semilinear
        # A rate acts only where all of its fields are.
        masks = [site.view(name).present for name in sorted({*model.factors, *model.names_read})]
        self._present = np.all([mask for mask in masks if mask is not None], axis=0)

    def _where_present(self, projection: Projection) -> Projection:
        return projection if self._present.ndim == 0 else projection.times(self._present)

    def _state(self, values: SiteValues) -> dict[str, np.ndarray]:
        return values.of_variables(self.model.value.fields, self.model.arguments)

    def value_at(self, t: float, values: SiteValues) -> Projection:
        return self._where_present(self.value.at(t, self._state(values) if self.depends_on_state else None))

    def transfer_at(self, t: float) -> np.ndarray:
        assert self.transfer is not None
        return self._where_present(self.transfer.at(t)).polynomial

    def rate(self, t: float, value: Projection, values: SiteValues) -> Projection:
        """`value`, less the transfer times the field."""
        if self.transfer is None:
            return value
        (name,) = self.model.factors
        lost = product(self.mesh.dim, self.transfer_at(t), values[name], self.degree)
        return Projection(added(value.polynomial, -lost), value.remainder)

    def add_load(self, parts: list[np.ndarray], value: Projection) -> None:
        """Add to each field's part of a joint vector, in place."""
        for view, factor in self.targets:
            if factor:
                load = view.load(value.polynomial)
                parts[view.field] += load if factor == 1 else factor * load

    @cached_property
    def slopes(self) -> dict[str, Slope]:
        value = self.model.value
        return {
            name: Slope(value, name, self.mesh, self.degree + self._degree_of(name)) for name in sorted(value.fields)
        }

    def _degree_of(self, variable: str) -> int:
        return max(self.site.view(name).degree for name, _ in meaning(variable, self.model.arguments))

    def subtract_slopes(self, jacobian: BlockMatrix, t: float, values: SiteValues) -> None:
        state = self._state(values)
        for variable, slope in self.slopes.items():
            weight = self._where_present(Projection.exactly(slope.at(t, state))).polynomial
            for name, share in meaning(variable, self.model.arguments):
                for view, factor in self.targets:
                    if factor:
                        add_block(jacobian, -factor * share, view, self.site.view(name), weight)
