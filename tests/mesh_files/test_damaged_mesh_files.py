"""Seeded damage to good files gives a message or a sound mesh: no other exception, no output and no hang."""

import os
import warnings

import meshio
import numpy as np
import pytest
from mesh_measures import assert_measures, measures

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

pytest.importorskip("gmsh")
from gmsh_forms import FORMS  # noqa: E402

TRIALS = int(os.environ.get("DYNBC_DAMAGE_TRIALS", "40"))
WORDS = [b"", b"-1", b"0", b"nan", b"1e308", b"99999999999", b"9" * 30, b"\xff\xff\xff\x7f", b"\n", b"x", b",", b"*"]
CONVERTED = {".vtu": {}, ".xdmf": {"data_format": "XML"}, ".meshb": {}}


@pytest.fixture(
    scope="module",
    params=["2d-4.1-text", "2d-4.1-binary", "2d-2.2-text", "2d-2.2-binary", "3d-hexahedra-and-prisms", "2d-abaqus",
            "2d-medit", "2d-vtk", "2d-vtk-binary", *CONVERTED],
)  # fmt: skip
def sample(request, tmp_path_factory):
    """The path of a good file, its content and its measures."""
    folder = tmp_path_factory.mktemp("damage")
    if request.param in CONVERTED:
        path = folder / f"mesh{request.param}"
        meshio.write(path, meshio.read(FORMS["2d-medit"].write(folder)), **CONVERTED[request.param])
    else:
        path = FORMS[request.param].write(folder)
    return path, path.read_bytes(), measures(read_mesh(path))


def read_or_refuse(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return read_mesh(path)
        except InputError as error:
            assert str(error).startswith(f"mesh file {path}: ")
            return None


def test_truncation(sample, capfd):
    path, content, (volume, boundary, regions, parts) = sample
    lengths = [*np.random.default_rng(1).integers(len(content), size=TRIALS), *range(len(content) - 8, len(content))]
    for length in lengths:
        mesh = read_or_refuse(path, content[:length])
        if mesh and path.suffix == ".inp":  # has neither counts nor an end mark
            assert measures(mesh)[0] <= volume * (1 + 1e-9)
        elif mesh and not mesh.regions and path.suffix == ".vtk":  # cut just before the optional cell data
            assert_measures(mesh, volume, boundary, {}, {})
        elif mesh:
            assert_measures(mesh, volume, boundary, regions, parts)
    assert capfd.readouterr() == ("", "")


def test_corruption(sample, capfd):
    path, content, _ = sample
    random = np.random.default_rng(2)
    refused = 0
    for _ in range(2 * TRIALS):
        start = random.integers(len(content))
        word = WORDS[random.integers(len(WORDS))] if random.random() < 0.6 else random.bytes(1)
        end = start + (len(word) if random.random() < 0.6 else random.integers(20))
        mesh = read_or_refuse(path, content[:start] + word + content[end:])
        refused += mesh is None
        assert mesh is None or np.isfinite(measures(mesh)[:2]).all()  # a changed digit may give another sound mesh
    assert refused > TRIALS / 2
    assert capfd.readouterr() == ("", "")
