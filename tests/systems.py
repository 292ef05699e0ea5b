"""Systems for tests, as the text of case files."""

import tomllib

import numpy as np
from launch import ROOT

import dynbc_petsc as dynbc
from dynbc_petsc.case.building import build_problem

FOLDER = ROOT / "apps/systems"

BINDING = """
mesh = {shape = "square", refine = 1}
fields.A = {on = "bulk", initial = "1 + x*y"}
fields.X = {on = "surface", diffusion = 0.1, initial = "1 + x"}
fields.B = {on = "surface", diffusion = 0.01}
reactions.binding = {equation = "A + X <-> B", rate = "A*X - B"}
time = {end = 0.2, step = 0.1}
adapt.strategy = "none"
"""

# Three fields of three degrees, with every kind of coupling and condition. Its solution is a polynomial.
POLYNOMIAL = """
mesh.shape = "square"
time = {end = 0.5, step = 0.25}
adapt.strategy = "none"
surface = {type = "flux", parts.bottom.type = "dynamic"}
reactions.growth = {equation = "a + b -> 3 b", rate = "a*b"}
reactions.uptake = {equation = "a <-> 2 v", rate = "a - v*b"}

[constants]
a0 = "(1 + t)*(x^2 + y)"
b0 = "t + x*y^2"
v0 = "(1 + t)*(x - 1)^4"

[fields.a]
on = "bulk"
element = "P2"
diffusion = [2, 1]
source = "x^2 + y - 4*(1 + t) + a0*b0"
inflow = "-(1 + t) + a0 - v0*b0"
initial = "a0"
exact = "a0"
parts.top = {type = "dirichlet", value = "a0"}
parts.right = {transfer = 3, value = "4*(1 + t) + 3*a0"}

[fields.b]
on = "bulk"
element = "P3"
capacity = {b = 2, a = 0.5}
diffusion = "1 + a"
reaction = 1
source = "2 + (x^2 + y)/2 - 2*x*(1 + a0) - 2*(1 + t)*x*y*(y + 1) + b0 - 2*a0*b0"
initial = "b0"
exact = "b0"
parts.left = {type = "dirichlet", value = "b0"}
parts.right = {value = "(1 + a)*y^2"}
parts.top = {value = "2*x*(1 + a) + b0^2 - b^2"}

[fields.v]
on = "surface"
element = "P4"
diffusion = "1 + b"
source = "(x - 1)^4 - 12*(1 + t)^2*(x - 1)^2 - 2*(a0 - v0*b0)"
initial = "v0"
exact = "v0"
parts.left = {type = "dirichlet", value = "v0"}
"""


def stated(text, changes=()):
    """`text` may also name a case of the app. `changes` go by dotted key, and None removes one."""
    document = tomllib.loads(text if "\n" in text else (FOLDER / f"{text}.toml").read_text())
    for key, value in ({"output.directory": "none"} | dict(changes)).items():
        *tables, name = key.split(".")
        table = document
        for each in tables:
            table = table.setdefault(each, {})
        table[name] = value
        if value is None:
            del table[name]
    return build_problem(document, FOLDER)


def solved(text, changes=(), **arguments):
    return dynbc.solve(stated(text, changes), **arguments)


def assert_same_history(found, expected, rtol, names=None):
    for name in names or expected.history[0].keys() - {"seconds", "iterations"}:
        column = expected.column(name)
        atol = rtol * np.abs(np.nan_to_num(column)).max() + 1e-14
        np.testing.assert_allclose(found.column(name), column, rtol=0, atol=atol, err_msg=name)
