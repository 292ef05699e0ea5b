"""The energies of cahn-hilliard.toml and wave.toml, from a frame. Collective."""

from __future__ import annotations

from typing import Any

from .integrals import Quadrature

EPSILON = 0.25


def free_energy(frame: dict[str, Any]) -> float:
    """∫ ε|∇φ|²/2 + (φ² − 1)²/(4ε) over the bulk and the surface."""
    energy = 0.0
    for mesh, phase in ("bulk", "phi"), ("surface", "psi"):
        rule = Quadrature(frame[mesh])
        well = (rule.values(phase) ** 2 - 1) ** 2 / 4
        energy += rule.integral(EPSILON * rule.squared_gradient(phase) / 2 + well / EPSILON)
    return energy


def wave_energy(frame: dict[str, Any]) -> float:
    """∫ (|∇u|² + v²)/2 over the bulk and the surface."""
    energy = 0.0
    for mesh, displacement, velocity in ("bulk", "u", "v"), ("surface", "p", "q"):
        rule = Quadrature(frame[mesh])
        energy += rule.integral(rule.squared_gradient(displacement) + rule.values(velocity) ** 2) / 2
    return energy
