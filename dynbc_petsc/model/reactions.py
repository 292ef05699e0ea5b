"""Reactions as sources. Where its fields live decides whether a reaction acts in the cells or on faces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..fem.model import Source
from ..parallel.errors import InputError
from ..problem import Reaction
from ..problem.fields import as_names
from .coefficients import Coefficients
from .statement import Statement
from .tables import Setting, find_group, piecewise


def reaction_sources(data: Coefficients, fields: Mapping[str, Statement], kinds: np.ndarray) -> Iterator[Source]:
    """`kinds` has the type of each part label."""
    for name, reaction in data.problem.reactions.items():
        table = f"reactions.{name}"
        factors, key = reaction.factors(table, data.problem.fields), f"{table}.rate"
        rate = data.plain(Setting(key, reaction.rate))
        involved = [fields[each] for each in sorted({*factors, *rate.fields})]
        named = data.weighted(key, rate)
        for site, labels in _sites(table, reaction, involved, kinds).items():
            value = piecewise(labels, dict.fromkeys(range(len(labels)), named).get, key)
            yield Source(site=site, factors=factors, value=value, kind="reaction")


def _sites(table: str, reaction: Reaction, involved: list[Statement], kinds: np.ndarray) -> dict[str, np.ndarray]:
    """The labels on which the reaction may act, by site."""
    on_surface = [field for field in involved if not field.in_bulk]
    shared_regions = np.all([field.lives for field in involved if field.in_bulk], axis=0)
    if reaction.on == "bulk" and on_surface:
        raise InputError(f'{table}.on is "bulk", but {on_surface[0].name} lives only on the surface')
    # Compartments share no region, and meet on the membranes between them.
    if reaction.on == "bulk" or (reaction.on is None and not on_surface and shared_regions.any()):
        labels = shared_regions & _named(table, reaction, involved[0], "region", np.ones_like(shared_regions))
        if not labels.any():
            names = ", ".join(field.name for field in involved)
            raise InputError(f"{table} would act nowhere, since none of its regions has all of {names}")
        return {"bulk": labels}

    dynamic = kinds == "dynamic"
    labels = _named(table, reaction, involved[0], "part", dynamic)
    stray = labels & (~dynamic if on_surface else kinds == "interior")
    if stray.any():
        raise InputError(
            f"{table}.within has {involved[0].parts.place(np.flatnonzero(stray))}, which is not dynamic; give it a "
            'table [surface.parts.NAME] with type = "dynamic"'
        )
    for field in on_surface:
        labels = labels & field.lives
    sites = {"surface": labels & dynamic, "boundary": labels & ~dynamic}
    return {site: some for site, some in sites.items() if some.any()} or {"surface": labels}


def _named(table: str, reaction: Reaction, field: Statement, noun: str, default: np.ndarray) -> np.ndarray:
    """The labels of the regions or parts in `within`."""
    if reaction.within is None:
        return default
    labels = np.zeros_like(default)
    for group in as_names(reaction.within):
        try:
            labels[list(find_group(group, field.cells.labelling, f"{table}.within", noun).labels)] = True
        except InputError as error:
            remedy = '. For a reaction on parts, give on = "surface"' if noun == "region" else ""
            raise InputError(f"{error}{remedy}") from None
    return labels
