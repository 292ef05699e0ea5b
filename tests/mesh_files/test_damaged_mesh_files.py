"""Seeded damage to good files gives a message or a sound mesh: no other exception, no output, and little
time and memory. `DYNBC_DAMAGE_TRIALS` makes the search longer."""

import os
import re
import resource
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import meshio
import numpy as np
import pytest
import written_by_hand as by_hand
from mesh_measures import assert_measures, measures

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

pytest.importorskip("gmsh")
from gmsh_forms import FORMS  # noqa: E402

TRIALS = int(os.environ.get("DYNBC_DAMAGE_TRIALS", "40"))
WORDS = [b"", b"-1", b"0", b"nan", b"1e308", b"99999999999", b"9" * 30, b"\xff\xff\xff\x7f", b"\n", b"x", b",", b"*"]
CONVERTED = {".vtu": {}, ".xdmf": {"data_format": "XML"}, ".meshb": {}, ".vol": {}}
BY_HAND = ["nastran", "unv", "triangle", "dolfin", "exodus"]
SECONDS, BYTES = 5, 500_000_000  # the processor time and the memory for reading a file of a few kilobytes


@pytest.fixture(
    scope="module",
    params=["2d-4.1-text", "2d-4.1-binary", "2d-2.2-text", "2d-2.2-binary", "3d-hexahedra-and-prisms", "2d-abaqus",
            "2d-medit", "2d-vtk", "2d-vtk-binary", "2d-4.0", "2d-1", "2d-unv", *CONVERTED, *BY_HAND],
)  # fmt: skip
def sample(request, tmp_path_factory):
    """The path of a good file, its content and its measures."""
    folder = tmp_path_factory.mktemp("damage")
    if request.param in CONVERTED:
        path = folder / f"mesh{request.param}"
        meshio.write(path, meshio.read(FORMS["2d-medit"].write(folder)), **CONVERTED[request.param])
    elif request.param in BY_HAND:
        path = getattr(by_hand, request.param)(folder)
    else:
        path = FORMS[request.param].write(folder)
    return path, path.read_bytes(), measures(read_mesh(path))


@contextmanager
def capped():
    """Beyond the cap on memory, a reader raises MemoryError."""
    limits, started = resource.getrlimit(resource.RLIMIT_AS), time.process_time()
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + BYTES, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert time.process_time() - started < SECONDS


def read_or_refuse(path, content):
    path.write_bytes(content)
    with capped(), warnings.catch_warnings():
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
        elif mesh and path.suffix == ".bdf" and "may be truncated" in "".join(mesh.notes):
            assert b"ENDDATA" not in content[:length]
        elif mesh and path.suffix == ".unv" and not mesh.parts:  # cut just before the optional groups
            assert measures(mesh)[:2] == pytest.approx((volume, boundary))
        elif mesh and not mesh.regions and path.suffix == ".vtk":  # cut just before the optional cell data
            assert_measures(mesh, volume, boundary, {}, {})
        elif mesh:
            assert_measures(mesh, volume, boundary, regions, parts)
    assert capfd.readouterr() == ("", "")


def test_a_med_file_with_damaged_groups(tmp_path):
    path = FORMS["2d-med"].write(tmp_path)
    content = path.read_bytes()
    heaps = [match.start() for match in re.finditer(b"FHDB", content)]  # where HDF5 keeps the members of large groups
    assert heaps
    for start in heaps:
        assert read_or_refuse(path, content[: start + 30] + b"\xff\xff" + content[start + 32 :]) is None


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
