"""One solve of each coupled model of apps/systems, on its first mesh after some uniform refinements."""

from __future__ import annotations

import dynbc_petsc as dynbc

from ..systems.running import load

FIXED = {"adapt.strategy": "none"}


def binding(rate: float, refine: int) -> dynbc.Problem:
    step = {"time.step": 0.1, "time.end": 0.1, "adapt.estimate_every": 0}
    return load("binding", 1, FIXED | step | {"reactions.binding.rate": f"{rate}*(A*X - B)", "mesh.refine": refine})


def exchange(rate: float, refine: int) -> dynbc.Problem:
    return load("exchange", 1, FIXED | {"reactions.exchange.rate": f"{rate}*(2*v - u)", "mesh.refine": refine})


def cahn_hilliard(step: float, refine: int) -> dynbc.Problem:
    return load("cahn-hilliard", 1, FIXED | {"time.step": step, "time.end": step, "mesh.refine": refine})


def membrane(permeability: float, refine: int) -> dynbc.Problem:
    return load("membrane", 1, FIXED | {"constants.P": permeability, "mesh.refine": refine})


def contact(transfer: float, refine: int) -> dynbc.Problem:
    return load("contact", 1, FIXED | {"constants.P": transfer, "mesh.refine": refine})
