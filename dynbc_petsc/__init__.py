"""Adaptive parallel finite elements for parabolic problems with dynamic boundary conditions.

    bulk      c ∂t u − ∇·(α∇u)       + r u      = f   in Ω
    surface   c ∂t p − ∇_Γ·(κ∇_Γ p) + r p + λ  = g   on Γ
    coupling  u = p on Γ, with multiplier λ = α ∂_ν u

The names in ``__all__`` are the public API. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that the command line can hand its options to PETSc before PETSc starts.
_HOMES = {
    "problem": [
        "Problem",
        "Mesh",
        "Bulk",
        "Region",
        "Surface",
        "Part",
        "Circle",
        "Sphere",
        "Cylinder",
        "LevelSet",
        "Solution",
        "Elements",
        "Time",
        "Adapt",
        "Output",
    ],
    "parallel.errors": ["DynbcError", "InputError", "SolverError", "Stopped"],
    "case": ["load_case", "format_case", "expression"],
    "api": ["solve", "Result", "inf_sup_constant"],
    "output": ["read_history", "read_fields"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
