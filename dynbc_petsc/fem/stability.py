"""Which choices of elements satisfy the inf-sup condition."""

from __future__ import annotations

from dataclasses import replace

from ..parallel.errors import InputError
from ..problem import Elements
from .model import Model


def needed_degree(elements: Elements, dim: int) -> int:
    """The degree that a continuous function on the boundary needs to control the multiplier.

    A discontinuous multiplier of degree l takes the facet bubbles up to degree l + dim.
    """
    return elements.degrees[2] + (dim if elements.discontinuous else 0)


def full_degree(elements: Elements, dim: int) -> int:
    """The highest degree in the space of u."""
    bubbles = elements.bubbles and elements.discontinuous
    return max(elements.degrees[0], needed_degree(elements, dim) if bubbles else 0)


def _too_poor(elements: Elements, model: Model) -> str | None:
    """The field that fails to control the multiplier: with surface diffusion that is up to u, without it up to p."""
    dim = model.labelling.dim
    needed = needed_degree(elements, dim)
    if (model.dynamic & ~model.reacting).any() and full_degree(elements, dim) < needed:
        return "u"
    if model.reacting.any() and elements.degrees[1] < needed:
        return "p"
    return None


def _remedies(elements: Elements, model: Model) -> list[str]:
    """Changes of one key that make the elements stable. A low enough continuous multiplier always does."""
    needed = f"P{min(needed_degree(elements, model.labelling.dim), 4)}"

    def first_stable(field: str, key: str, names: list[str]) -> list[str]:
        stable = [name for name in names if _too_poor(replace(elements, **{field: name}), model) is None]
        return [f'{key} = "{name}"' for name in stable[:1]]

    return [
        *first_stable("u", "u", [f"P{elements.degrees[0]}+B"]),
        *first_stable("multiplier", "lambda", ["P4", "P3", "P2", "P1"]),
        *first_stable("u", "u", [needed]),
        *first_stable("p", "p", [needed]),
    ]


def require_stable(elements: Elements, model: Model) -> None:
    if field := _too_poor(elements, model):
        subject = {"u": "u", "p": "without surface diffusion it is p that counts, and p"}[field]
        raise InputError(
            f"elements {elements} are not inf-sup stable in {model.labelling.dim}D: {subject} has too few unknowns per "
            f"boundary face to control a {elements.multiplier} multiplier. "
            f"Take {' or '.join(_remedies(elements, model))}"
        )
