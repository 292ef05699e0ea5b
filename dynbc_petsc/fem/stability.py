"""Which choices of elements satisfy the inf-sup condition."""

from __future__ import annotations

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


def require_stable(elements: Elements, model: Model) -> None:
    """With surface diffusion the trace of u must control the multiplier; without it, p must."""
    dim = model.labelling.dim
    needed, (u, p, _) = needed_degree(elements, dim), elements.degrees

    def refuse(field: str, reason: str, remedies: list[str]) -> None:
        remedies += [f'{field} = "P{needed}"'] * (needed <= 4)
        raise InputError(
            f"elements {elements} are not inf-sup stable in {dim}D: {reason} has too few unknowns per "
            f"boundary face to control a {elements.multiplier} multiplier. Take {' or '.join(remedies)}"
        )

    if (model.dynamic & ~model.reacting).any() and full_degree(elements, dim) < needed:
        refuse("u", "u", [f'u = "P{u}+B"'] * elements.discontinuous + [f'lambda = "P{u}"'])
    if model.reacting.any() and p < needed:
        refuse("p", "without surface diffusion it is p that counts, and p", [f'lambda = "P{p}"'])
