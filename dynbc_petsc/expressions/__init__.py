"""Formulas as text: tokens → a graph of operations → a NumPy program. Python never sees the text as code."""

from .definitions import Definitions, check_field_name, expression
from .formula import Expression

__all__ = ["Definitions", "Expression", "check_field_name", "expression"]
