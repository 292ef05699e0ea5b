"""Makes the spaces of a model's fields, and their views on the three sites."""

from __future__ import annotations

from functools import cached_property

from ..mesh.pair import Facets, MeshPair
from ..parallel.limits import require_room
from .element import Element, element
from .model import FieldModel, Model, far_side
from .sites import FacetView, HostView, OwnView, View
from .space import Space


class Views:
    """Fields with the same element share one space. Collective."""

    def __init__(self, pair: MeshPair, model: Model) -> None:
        self._pair, self._model = pair, model
        self._beyond_cuts = {far_side(each.name): each for each in model.fields if each.in_bulk}
        shared: dict[Element, Space] = {}
        self.spaces = []
        for each in model.fields:
            mesh = pair.bulk if each.in_bulk else pair.surface
            kind = element(mesh.dim, each.degree, each.full_degree)
            if kind not in shared:
                if each.in_bulk:
                    require_room(pair.comm, len(mesh) * len(kind.basis) ** 2, "matrix entries")
                shared[kind] = Space(mesh, kind, pair.trace if each.in_bulk else None)
            self.spaces.append(shared[kind])

    @cached_property
    def boundary(self) -> Facets | None:
        """The facets of the site "boundary", if some field has a flux condition or is insulated."""
        model = self._model
        natural = ~model.covered & (model.kinds != "interior")
        natural &= sum(~each.dirichlet for each in model.fields if each.in_bulk) > 0
        return Facets(self._pair.bulk_tree, natural) if natural.any() else None

    def is_restricted(self, field: FieldModel) -> bool:
        """Whether the field is absent from a part of its mesh."""
        return not (field.lives.all() if field.in_bulk else field.lives[self._model.covered].all())

    def own(self, name: str) -> View:
        number = self._model.numbers[name]
        return OwnView(number, self.spaces[number])

    def on_surface(self, name: str) -> View:
        pair = self._pair
        if name in self._beyond_cuts:
            assert pair.far_trace is not None and pair.far_hosts is not None
            far = self.on_facets(self._beyond_cuts[name], pair.far_trace)
            return HostView(far, pair.far_hosts, pair.surface, pair.far_hosts.cells)
        field = self._model.field(name)
        return (
            HostView(self.on_facets(field, pair.trace), pair.hosts, pair.surface) if field.in_bulk else self.own(name)
        )

    def on_boundary(self, name: str) -> View:
        assert self.boundary is not None
        return self.on_facets(self._model.field(name), self.boundary)

    def on_facets(self, field: FieldModel, facets: Facets) -> FacetView:
        number = self._model.numbers[field.name]
        lives = field.lives if self.is_restricted(field) else None
        return FacetView(number, self.spaces[number], facets, self._model.has_layers, lives)
