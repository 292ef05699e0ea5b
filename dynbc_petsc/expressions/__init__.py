"""Formulas as text: tokens → a graph of operations → values, derivatives and bounds. The text is never run as code."""

from .composition import compose, newton_slope
from .definitions import Definitions, check_field_name, expression
from .formula import Expression
from .tables import Table, read_table

__all__ = ["Definitions", "Expression", "Table", "check_field_name", "compose", "expression", "newton_slope",
           "read_table"]
