"""Adaptive parallel finite elements for parabolic problems with dynamic boundary conditions.

    bulk      c ∂t u − ∇·(α∇u)       + r u      = f   in Ω
    surface   c ∂t p − ∇_Γ·(κ∇_Γ p) + r p + λ  = g   on Γ
    coupling  u = p on Γ, with multiplier λ = α ∂_ν u

The names in ``__all__`` are the public API. Everything in the subpackages is internal.
"""

import importlib as _importlib
import typing as _typing

__version__ = "1.0.0"
__all__ = [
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
    "Material",
    "Convection",
    "Radiation",
    "Field",
    "Reaction",
    "Solution",
    "Accuracy",
    "Elements",
    "Time",
    "Adapt",
    "Output",
    "DynbcError",
    "InputError",
    "SolverError",
    "load_case",
    "format_case",
    "expression",
    "solve",
    "Result",
    "inf_sup_constant",
    "read_history",
    "read_fields",
]

if _typing.TYPE_CHECKING:
    from .api import Result, inf_sup_constant, solve
    from .case import expression, format_case, load_case
    from .output import read_fields, read_history
    from .parallel.errors import DynbcError, InputError, SolverError
    from .problem import (
        Accuracy,
        Adapt,
        Bulk,
        Circle,
        Convection,
        Cylinder,
        Elements,
        Field,
        LevelSet,
        Material,
        Mesh,
        Output,
        Part,
        Problem,
        Radiation,
        Reaction,
        Region,
        Solution,
        Sphere,
        Surface,
        Time,
    )
else:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command line can set up BLAS and PETSc before they load."""
        if name in __all__:
            for home in "parallel.errors", "problem", "case", "output", "api":
                if name in (found := vars(_importlib.import_module(f"{__name__}.{home}"))):
                    return found[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
