"""Which choices of elements satisfy the inf-sup condition."""

from __future__ import annotations

from dataclasses import replace

from ..fem.model import FieldModel, Model, TieModel
from ..parallel.errors import InputError


def _too_poor(tie: TieModel, u: FieldModel, p: FieldModel, dim: int) -> FieldModel | None:
    """The field that fails to control the multiplier: with surface diffusion that is up to u, without it up to p."""
    needed = tie.needed_degree(dim)
    if (p.lives & ~p.without_diffusion).any() and u.full_degree < needed:
        return u
    if p.without_diffusion.any() and p.degree < needed:
        return p
    return None


def _remedies(model: Model, tie: TieModel) -> list[str]:
    """Changes of one key that make the elements stable. A low enough continuous multiplier always does."""
    dim, u, p = model.labelling.dim, model.field(tie.bulk), model.field(tie.surface)
    needed = min(tie.needed_degree(dim), 4)
    u_key, p_key = (f"fields.{each.name}.element" if model.declared else each.name for each in (u, p))
    multiplier = next(
        degree for degree in (4, 3, 2, 1) if not _too_poor(replace(tie, degree=degree, continuous=True), u, p, dim)
    )
    may_have_bubbles = not tie.continuous and not model.has_layers
    with_bubbles = replace(u, full_degree=tie.needed_degree(dim)) if may_have_bubbles else u
    candidates = {
        f'{u_key} = "P{u.degree}+B"': (tie, with_bubbles, p),
        f'lambda = "P{multiplier}"': (replace(tie, degree=multiplier, continuous=True), u, p),
        f'{u_key} = "P{needed}"': (tie, replace(u, full_degree=needed), p),
        f'{p_key} = "P{needed}"': (tie, u, replace(p, degree=needed)),
    }
    return [change for change, choice in candidates.items() if _too_poor(*choice, dim) is None]


def require_stable(model: Model) -> None:
    dim = model.labelling.dim
    for tie in model.ties:
        u, p = model.field(tie.bulk), model.field(tie.surface)
        if u.full_degree > u.degree and model.has_layers:
            key = f"fields.{u.name}.element" if model.declared else "elements.u"
            raise InputError(
                f'{key} = "P{u.degree}+B" cannot serve a layer between cells, as its bubbles lie on one side only; '
                'take a continuous multiplier, such as lambda = "P1"'
            )
        if (poor := _too_poor(tie, u, p, dim)) is not None:
            elements = f"{u.element}/{p.element}/{tie.element}"
            subject = u.name if poor is u else f"without surface diffusion it is {p.name} that counts, and {p.name}"
            raise InputError(
                f"elements {elements} are not inf-sup stable in {dim}D: {subject} has too few unknowns per "
                f"boundary face to control a {tie.element} multiplier. Take {' or '.join(_remedies(model, tie))}"
            )
