"""Coefficients, boundary parts and settings as plain typed values. The classes mirror the case file's tables."""

from .coefficient import Coefficient, Constant, Data, as_coefficient
from .curved import Circle, Cylinder, LevelSet, Shape, Sphere
from .model import Bulk, Mesh, Part, Problem, Region, Solution, Surface
from .settings import Adapt, Elements, Output, Time

__all__ = [
    "Adapt",
    "Bulk",
    "Circle",
    "Coefficient",
    "Constant",
    "Cylinder",
    "Data",
    "Elements",
    "LevelSet",
    "Mesh",
    "Output",
    "Part",
    "Problem",
    "Region",
    "Shape",
    "Solution",
    "Sphere",
    "Surface",
    "Time",
    "as_coefficient",
]
