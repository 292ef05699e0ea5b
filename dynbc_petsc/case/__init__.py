"""TOML and options → a validated problem; built-in examples."""

from ..expressions import expression
from .loading import load_case
from .writing import format_case

__all__ = ["expression", "format_case", "load_case"]
