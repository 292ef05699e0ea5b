"""Meshes and fields as the arrays of a checkpoint, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np
from mpi4py import MPI

from ..expressions import Expression
from ..fem.discretisation import State
from ..fem.model import FieldModel, Model
from ..fem.transfer import CellwiseState
from ..mesh.forest.forest import Forest, Leaves, Roots
from ..mesh.pair import MeshPair
from ..parallel.errors import InputError
from ..problem import LevelSet, Problem, Shape, as_coefficient
from ..problem.checks import settings_in
from ..problem.fields import as_names

_MESHES = ("bulk", "surface")


def identity(problem: Problem, model: Model, fingerprint: str) -> dict[str, Any]:
    """What a restart must not change, in the words of a message. These words are part of the checkpoint's format."""
    curved = (
        f"{_shape_in_words(curve)} on {_parts_in_words(model, model.shape_bits == 1 << bit)}"
        for bit, curve in enumerate(model.curves)
    )
    fields = ", ".join(_field_in_words(problem, field) for field in model.fields)
    facts = {
        "the kind of problem": "transient" if problem.time else "stationary",
        "the list of fields": fields if model.declared else _ADDED["the list of fields"],
        "the first mesh": f"{model.labelling.cells} cells in {model.labelling.dim}D with checksum {fingerprint}",
        "mesh.refine": int(problem.mesh.refine),
        "mesh.axisymmetric": bool(problem.mesh.axisymmetric),
        "[accuracy]": "absent" if problem.accuracy is None else "present",
    }
    if model.declared:
        multipliers = (f"{tie.surface} = {tie.bulk} by {tie.element}" for tie in model.ties)
        facts["the list of traces"] = ", ".join(multipliers) or "empty"
    else:
        for field, stated in zip(model.fields, (problem.elements.u, problem.elements.p), strict=True):
            facts[f"elements.{field.name}"] = f"P{field.degree}{stated[2:]}"
        facts["elements.lambda"] = model.ties[0].element
    facts["the set of dynamic parts"] = _parts_in_words(model, model.kinds == "dynamic")
    facts["the set of contacts"] = _parts_in_words(model, model.cut)
    facts["the curved boundary"] = "; ".join(sorted(curved)) or "none"
    return facts | {f"the table {name}": f"of checksum {checksum}" for name, checksum in _tables(problem).items()}


_ADDED = {
    "the list of fields": "u and p of the short form",
    "mesh.axisymmetric": False,
    "[accuracy]": "absent",
    "the set of contacts": "empty",
}
"""What format 1 does not state, since it could not be otherwise."""


def _field_in_words(problem: Problem, field: FieldModel) -> str:
    stated = problem.fields.get(field.name)
    words = [field.element, "bulk" if field.in_bulk else "surface"]
    if stated is not None and stated.within is not None:
        words.append(f"within {' and '.join(sorted(as_names(stated.within)))}")
    return f"{field.name} ({', '.join(words)})"


def _tables(problem: Problem) -> dict[str, str]:
    """The checksums of the tables that the problem's expressions use."""
    expressions = (value for _, value in settings_in(problem) if isinstance(value, Expression))
    return {name: table.checksum for each in expressions for name, table in each.tables.items()}


def _parts_in_words(model: Model, chosen: np.ndarray) -> str:
    """Names the `chosen` part labels. Labels that no set of whole parts makes up are given by number."""
    if np.array_equal(chosen, ~model.labelling.interior) or not chosen.any():
        return "the whole boundary" if chosen.any() else "empty"
    groups = [*model.labelling.parts, *model.labelling.interior_parts]
    parts = [part for part in groups if part.labels and chosen[list(part.labels)].all()]
    others = set(np.flatnonzero(chosen).tolist()).difference(*(part.labels for part in parts))
    return ", ".join([*(part.title for part in parts), *(f"unnamed faces (label {label})" for label in sorted(others))])


def _shape_in_words(shape: Shape) -> str:
    if isinstance(shape, LevelSet):  # Of a Python function, only the parameters are the same in the next process.
        return f"the level set {as_coefficient(shape.function, 'the level set')}"
    sizes = ", ".join(f"{name} {np.asarray(value, float).tolist()}" for name, value in vars(shape).items())
    return f"a {type(shape).__name__.lower()} ({sizes})"


def require_same(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    stored = _ADDED | stored
    for name, value in wanted.items():
        if stored.get(name, value) != value:
            raise InputError(f"cannot restart: {name} is {value} in the case, but {stored[name]} in the checkpoint")


def _array_names(model: Model, prefix: str) -> tuple[list[str], list[str]]:
    """Of the fields and of the multipliers. Those of the short form are the same in formats 1 and 2."""
    if not model.declared:
        return [f"{prefix}bulk_u", f"{prefix}surface_p"], [f"{prefix}surface_lambda"]
    fields = [f"{prefix}field_{number}" for number in range(len(model.fields))]
    return fields, [f"{prefix}multiplier_{number}" for number in range(len(model.ties))]


def _prefix(number: int) -> str:
    """Of the arrays of the state, which has the number 0, and of its companions."""
    return {0: "", 1: "companion_"}.get(number, f"companion{number}_")


@dataclass(frozen=True)
class SavedState:
    """A state and its companions, without their discretisations. It can become a checkpoint's arrays."""

    model: Model
    forests: tuple[Forest, Forest]
    states: dict[str, CellwiseState]

    @classmethod
    def of(cls, state: State, companions: Sequence[State]) -> SavedState:
        pair = state.discretisation.pair
        states = {_prefix(number): CellwiseState.of(each) for number, each in enumerate([state, *companions])}
        return cls(state.discretisation.model, (pair.bulk_tree.forest, pair.surface_tree.forest), states)

    def arrays(self) -> dict[str, np.ndarray]:
        """Each mesh as its roots and the keys of its leaves, and the fields as polynomials on these leaves."""
        arrays: dict[str, np.ndarray] = {}
        for prefix, state in self.states.items():
            field_names, multiplier_names = _array_names(self.model, prefix)
            arrays |= dict(zip([*field_names, *multiplier_names], [*state.fields, *state.multipliers], strict=True))
        state = self.states[""]
        for mesh, forest, leaves in zip(_MESHES, self.forests, (state.bulk, state.surface), strict=True):
            arrays |= {f"{mesh}_keys": leaves.keys, f"{mesh}_tags": leaves.tags}
            arrays |= {f"{mesh}_root_{name}": array for name, array in forest.distinct_roots().arrays().items()}
        return arrays


class Restored:
    """The `pair` of meshes in a checkpoint's arrays, with its `state` and `companions`. Collective."""

    def __init__(self, comm: MPI.Intracomm, stored: dict[str, np.ndarray], model: Model) -> None:
        forests, leaves = [], []
        for mesh in _MESHES:
            prefix, keys = f"{mesh}_root_", stored[f"{mesh}_keys"]
            roots = Roots(
                **{name.removeprefix(prefix): array for name, array in stored.items() if name.startswith(prefix)}
            )
            forests.append(forest := Forest.from_roots(comm, roots, keys))
            leaves.append(Leaves(comm, forest.dim, keys, stored[f"{mesh}_tags"], forest.lineage))
        self.pair = MeshPair.grown(forests[0], forests[1], model.covered, model.curves, model.cut, model.labelling)

        def read(prefix: str) -> CellwiseState:
            fields, multipliers = ([stored[name] for name in names] for names in _array_names(model, prefix))
            return CellwiseState(leaves[0], leaves[1], fields, multipliers)

        prefixes = takewhile(lambda prefix: _array_names(model, prefix)[0][0] in stored, map(_prefix, count(1)))
        self.state, self.companions = read(""), [read(prefix) for prefix in prefixes]
