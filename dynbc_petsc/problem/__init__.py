"""Coefficients, fields, parts and settings as plain typed values. The classes mirror the case file's tables."""

from .coefficient import Coefficient, Constant, Data, as_coefficient
from .curved import Circle, Cylinder, LevelSet, Shape, Sphere
from .defaults import is_given
from .domains import Bulk, Part, Region, Solution, Surface
from .fields import Field, Reaction
from .materials import Convection, Material, Radiation
from .mesh import Mesh
from .model import Problem
from .settings import Accuracy, Adapt, Elements, Output, Time

__all__ = [
    "Accuracy",
    "Adapt",
    "Bulk",
    "Circle",
    "Coefficient",
    "Constant",
    "Convection",
    "Cylinder",
    "Data",
    "Elements",
    "Field",
    "LevelSet",
    "Material",
    "Mesh",
    "Output",
    "Part",
    "Problem",
    "Radiation",
    "Reaction",
    "Region",
    "Shape",
    "Solution",
    "Sphere",
    "Surface",
    "Time",
    "as_coefficient",
    "is_given",
]
