"""Meshes and fields as the arrays of a checkpoint, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ..mesh.forest.forest import Forest, Leaves, Roots
from ..mesh.pair import MeshPair
from ..parallel.errors import InputError
from ..problem import Elements, LevelSet, Problem, Shape, as_coefficient
from .discretisation import Discretisation, Fields
from .model import Model
from .transfer import Carried

_MESHES = ("bulk", "surface")


def identity(problem: Problem, model: Model, fingerprint: str) -> dict[str, Any]:
    """What a restart must not change, in the words of a message. These words are part of the checkpoint's format."""
    return {
        "the kind of problem": "transient" if problem.time else "stationary",
        "the first mesh": f"{model.labelling.cells} cells in {model.labelling.dim}D with checksum {fingerprint}",
        "mesh.refine": int(problem.mesh.refine),
        "elements.u": problem.elements.u,
        "elements.p": problem.elements.p,
        "elements.lambda": problem.elements.multiplier,
        "the set of dynamic parts": _parts_in_words(model, model.dynamic),
        "the curved boundary": "; ".join(
            sorted(
                f"{_shape_in_words(curve)} on {_parts_in_words(model, model.shape_bits == 1 << bit)}"
                for bit, curve in enumerate(model.curves)
            )
        )
        or "none",
    }


def _parts_in_words(model: Model, chosen: np.ndarray) -> str:
    """Names the `chosen` part labels. Labels that no set of whole parts makes up are given by number."""
    if np.array_equal(chosen, ~model.labelling.interior) or not chosen.any():
        return "the whole boundary" if chosen.any() else "empty"
    parts = [part for part in model.labelling.parts if part.labels and chosen[list(part.labels)].all()]
    others = set(np.flatnonzero(chosen).tolist()).difference(*(part.labels for part in parts))
    return ", ".join([*(part.title for part in parts), *(f"unnamed faces (label {label})" for label in sorted(others))])


def _shape_in_words(shape: Shape) -> str:
    if isinstance(shape, LevelSet):  # Of a Python function, only the parameters are the same in the next process.
        return f"the level set {as_coefficient(shape.function, 'the level set')}"
    sizes = ", ".join(f"{name} {np.asarray(value, float).tolist()}" for name, value in vars(shape).items())
    return f"a {type(shape).__name__.lower()} ({sizes})"


def require_same(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    for name, value in wanted.items():
        if stored[name] != value:
            raise InputError(f"cannot restart: {name} is {value} in the case, but {stored[name]} in the checkpoint")


def arrays(fields: Fields) -> dict[str, np.ndarray]:
    """Each mesh as its roots and the keys of its leaves, and the fields as polynomials on these leaves."""
    pair, carried = fields.on.pair, Carried.of(fields)
    result = {"bulk_u": carried.cellwise[0], "surface_p": carried.cellwise[1], "surface_lambda": carried.multiplier}
    for mesh, tree in zip(_MESHES, (pair.bulk_tree, pair.surface_tree), strict=True):
        result |= {f"{mesh}_keys": tree.leaves.keys, f"{mesh}_tags": tree.leaves.tags}
        result |= {f"{mesh}_root_{name}": array for name, array in tree.forest.distinct_roots().arrays().items()}
    return result


def restored(comm: MPI.Intracomm, stored: dict[str, np.ndarray], model: Model, elements: Elements) -> Fields:
    """Collective."""
    forests, leaves = [], []
    for mesh in _MESHES:
        prefix, keys = f"{mesh}_root_", stored[f"{mesh}_keys"]
        roots = Roots(**{name.removeprefix(prefix): array for name, array in stored.items() if name.startswith(prefix)})
        forests.append(forest := Forest.from_roots(comm, roots, keys))
        leaves.append(Leaves(comm, forest.dim, keys, stored[f"{mesh}_tags"], forest.lineage))
    pair = MeshPair.grown(forests[0], forests[1], model.dynamic, model.curves, labelling=model.labelling)
    on = Discretisation(pair, model, elements)
    return Carried(leaves, [stored["bulk_u"], stored["surface_p"]], stored["surface_lambda"]).onto(on)
