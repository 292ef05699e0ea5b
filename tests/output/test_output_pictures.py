import subprocess
import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from synthetic import exact, play

from dynbc_petsc import InputError
from dynbc_petsc.output.export import export_series, export_step
from dynbc_petsc.output.plots import plot_run


@pytest.mark.parametrize(("dim", "stationary"), [(2, False), (3, True)])
def test_a_run_gets_its_pictures(tmp_path, dim, stationary):
    pytest.importorskip("matplotlib")
    from PIL import Image

    play(tmp_path, 4, dim=dim, stationary=stationary, output={"every": 4})
    paths = plot_run(tmp_path)
    assert [path.name for path in paths] == [
        "convergence.png",
        "history.png",
        "meshes.png",
        "fields.png",
        "animation.gif",
    ]
    for path in paths:
        with Image.open(path) as image:
            assert np.ptp(np.asarray(image.convert("RGB")), axis=2).max() > 20, "nothing is drawn in colour"
            assert image.n_frames == (2 if path.suffix == ".gif" else 1)
    play(tmp_path, 1)
    assert (tmp_path / "earlier-1/plots/fields.png").exists()


def test_plots_say_what_is_missing(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="holds no results"):
        plot_run(tmp_path)
    play(tmp_path, 1)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        plot_run(tmp_path)


def test_importing_loads_no_heavy_library():
    script = (
        "import sys, dynbc_petsc.output.plots, dynbc_petsc.output.export;"
        "print(*{'mpi4py', 'petsc4py', 'h5py', 'matplotlib', 'meshio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize(("dim", "suffix"), [(2, ".vtu"), (3, ".vtu"), (2, ".xdmf"), (3, ".msh"), (2, ".vtk")])
def test_an_exported_step_has_the_values(tmp_path, dim, suffix):
    play(tmp_path, 3, dim=dim)
    paths = export_step(tmp_path, tmp_path / f"one{suffix}", step=1)
    assert [path.stem for path in paths] == ["one", "one_surface", "one_multiplier"]
    bulk, surface, multiplier = (meshio.read(path, "gmsh" if suffix == ".msh" else None) for path in paths)
    assert len(bulk.points) == 5**dim and len(bulk.cells[0]) == {2: 32, 3: 384}[dim]
    for mesh, name, degree in (bulk, "u", 2), (surface, "p", 2), (multiplier, "lambda", 1):
        np.testing.assert_allclose(mesh.point_data[name], exact(mesh.points, 0.1, degree))
    upper = bulk.points[bulk.cells[0].data, 1].mean(axis=1) > 0.5
    np.testing.assert_array_equal(bulk.cell_data["region"][0], upper)


def test_an_export_that_cannot_be_made_is_bad_input(tmp_path):
    play(tmp_path, 1)
    with pytest.raises(InputError, match="cannot tell a mesh format"):
        export_step(tmp_path, tmp_path / "one.jpeg")
    with pytest.raises(InputError, match="cannot write the bulk"):
        export_step(tmp_path, tmp_path / "history.csv/one.vtu")


def test_a_collection_lists_every_frame_with_its_time(tmp_path):
    play(tmp_path, 4, system=True, output={"every": 3})
    paths = export_series(tmp_path, tmp_path / "new/R&D <1>.pvd")
    assert [path.stem for path in paths] == ["R&D <1>", "R&D <1>_surface", "R&D <1>_multiplier"]
    entries = ElementTree.parse(paths[0]).findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 3 * 0.1, 0.4]
    for entry, divisions in zip(entries, [2, 3, 3], strict=True):
        mesh = meshio.read(paths[0].parent / entry.get("file"))
        values = exact(mesh.points, float(entry.get("timestep")), 2)
        assert len(mesh.points) == (2 * divisions + 1) ** 2
        np.testing.assert_allclose(mesh.point_data["heat_flux"], np.outer(values, [1, 2, 3]))
        np.testing.assert_allclose(mesh.point_data["C"], np.where(mesh.points[:, 1] >= 0.5, 2 * values, np.nan))
