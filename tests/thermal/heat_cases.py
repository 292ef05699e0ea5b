"""Cases as the text of a case file, and box meshes with named regions and parts."""

import textwrap
import tomllib
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np
from cases import Notes

import dynbc_petsc as dynbc
from dynbc_petsc.api import describe
from dynbc_petsc.case.building import build_problem

SIGMA = 5.670374419e-8
FIXED = 'adapt.strategy = "none"\n'
QUADRATIC = 'elements = {u = "P2", p = "P2", lambda = "P2"}\n'


def problem(*texts, folder="."):
    """The texts are joined. Nothing is written unless they name a directory."""
    document = tomllib.loads("\n".join(map(textwrap.dedent, texts)))
    document.setdefault("output", {}).setdefault("directory", "none")
    return build_problem(document, Path(folder))


def run(*texts, folder=".", **arguments):
    return dynbc.solve(problem(*texts, folder=folder), **arguments)


def last(*texts, folder="."):
    """The last row of a run that must give no warning, and whose balance must close."""
    notes = Notes()
    result = run(*texts, folder=folder, observers=[notes])
    assert not [note for note in notes if note.startswith("warning")]
    assert_balance(result)
    return result.history[-1]


def warnings(*texts, folder="."):
    return [line for line in describe(problem(*texts, folder=folder)).splitlines() if line.startswith("warning")]


def assert_balance(result):
    prefixes = "heat_", "flow_", "convection_", "radiation_"
    largest = max(abs(value) for row in result.history for name, value in row.items() if name.startswith(prefixes))
    assert np.abs(result.column("balance")).max() <= 1e-6 * largest + 1e-9


def heat_taken_up(result):
    return result.column("heat_stored") @ result.column("step_size")


def write_box(comm, path, axes, regions=(), parts=()):
    """A Gmsh file of the grid with these coordinates along its `axes`.

    A group is a function of x, y and perhaps z that says of the centres of cells or of facets which are in it. The
    part "outside" is the whole boundary.
    """
    if comm.rank == 0:
        path.write_text(_gmsh_text(*_grid(axes), dict(regions) or {"body": lambda x, *_: x == x}, dict(parts)))
    comm.barrier()
    return f'mesh.file = "{path}"\n'


def _grid(axes):
    shape, dim = [len(axis) for axis in axes], len(axes)
    corners = np.array(list(product(*(range(count - 1) for count in shape))))
    paths = [np.cumsum([np.zeros(dim, int), *np.eye(dim, dtype=int)[list(order)]], axis=0)
             for order in permutations(range(dim))]  # fmt: skip
    cells = np.vstack([np.ravel_multi_index((corners[:, None] + steps).T, shape).T for steps in paths])
    return np.array(list(product(*axes)), float), cells


def _gmsh_text(points, cells, regions, parts):
    dim = points.shape[1]
    sides = cells[:, list(combinations(range(dim + 1), dim))].reshape(-1, dim)
    facets, uses = np.unique(np.sort(sides, axis=1), axis=0, return_counts=True)
    groups = {name: cells[inside(*points[cells].mean(axis=1).T)] for name, inside in regions.items()}
    groups["outside"] = facets[uses == 1]
    groups |= {name: facets[inside(*points[facets].mean(axis=1).T)] for name, inside in parts.items()}
    types, numbered = {2: 1, 3: 2, 4: 4}, list(enumerate(groups.items(), 1))
    sections = {
        "PhysicalNames": [f'{members.shape[1] - 1} {tag} "{name}"' for tag, (name, members) in numbered],
        "Nodes": [" ".join(map(repr, [*point, 0][:3])) for point in points.tolist()],
        "Elements": [
            f"{types[len(nodes)]} 2 {tag} {tag} {' '.join(map(str, nodes + 1))}"
            for tag, (_, members) in numbered
            for nodes in members
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        rows = rows if name == "PhysicalNames" else [f"{number} {row}" for number, row in enumerate(rows, 1)]
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join(lines) + "\n"
