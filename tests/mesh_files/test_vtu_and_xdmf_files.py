"""VTU, XDMF and binary Medit, as meshio, VTK and FEniCS write them."""

import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
from mesh_measures import assert_measures, assert_notes

from dynbc_petsc.mesh.files import read_mesh
from dynbc_petsc.parallel.errors import InputError

POINTS = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)], float)
TRIANGLES = np.array([(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)])
CELLS = [("triangle", TRIANGLES[2:3]), ("line", [(0, 3)]), ("quad", [(0, 1, 4, 3)]), ("triangle", TRIANGLES[3:])]
TAGS = [[2], [7], [1], [2]]


def write(path, cells=CELLS, cell_data=None, **options):
    meshio.write(path, meshio.Mesh(POINTS, cells, cell_data=cell_data or {}), **options)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.VTU", {"compression": None}),
        ("a.vtu", {"compression": "lzma", "header_type": "UInt64"}),
        ("a.vtk", {}),
        ("a.xdmf", {}),
        ("a.xmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "Binary"}),
    ],
)
def test_tags_in_cell_data(name, options, tmp_path, capfd):
    path = write(tmp_path / name, cell_data={"gmsh:physical": TAGS, "gmsh:geometrical": [[5]] * 4}, **options)
    capfd.readouterr()
    mesh = read_mesh(path)
    assert capfd.readouterr() == ("", "")
    assert_measures(mesh, 2, 6, {1: 1, 2: 1}, {7: 1})
    assert_notes(mesh, "quadrilaterals are split")


def test_binary_medit(tmp_path):
    path = write(tmp_path / "a.meshb", [("triangle", TRIANGLES), CELLS[1]], {"medit:ref": [[1, 1, 2, 2], [7]]})
    assert_measures(read_mesh(path.rename(tmp_path / "a.MESHB")), 2, 6, {1: 1, 2: 1}, {7: 1})


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize(
    ("data", "regions", "notes"),
    [
        ({"zone": [0, 0, 4, 4], "heat": [0.5] * 4}, {0: 1, 4: 1}, []),
        ({"zone": [0, 0, 0, 0]}, {}, []),
        ({"zone": [1, 1, 1, 1], "MaterialIds": [3.0, 3.0, 3.0, -1.0]}, {3: 1.5}, ["not from 'zone', and the tag -1"]),
        ({"region": [-1, -1, -2, 0]}, {-1: 1, -2: 0.5}, []),
        ({"cell_tags": [-1, -1, 0, 0]}, {-1: 1}, []),
        ({"region": [0.5, 0.5, 1.5, 1.5]}, {}, ["'region' is ignored"]),
        ({"zone": [1, 1, 1, 1], "colour": [1, 2, 3, 4]}, {}, ["'zone', 'colour' is ignored"]),
        ({"steel-copper": [0, 1, 1, 1]}, {"steel": 0.5, "copper": 1.5}, []),
    ],
)
def test_choice_of_cell_data(suffix, data, regions, notes, tmp_path):
    path = write(tmp_path / f"a{suffix}", [("triangle", TRIANGLES)], {name: [tags] for name, tags in data.items()})
    mesh = read_mesh(path)
    assert_measures(mesh, 2, 6, regions, {})
    assert_notes(mesh, *notes)


def test_xdmf_with_a_grid_for_each_kind_of_tag(tmp_path):
    arrays = {"x": POINTS[:, :2], "cells": TRIANGLES, "tagged": TRIANGLES[:1:-1], "regions": [[3], [3]],
              "facets": [(3, 0), (2, 5)], "parts": [[1], [2]]}  # fmt: skip
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    item = {name: '<DataItem Dimensions="{} {}" Format="HDF">a.h5:/{}</DataItem>'.format(*np.shape(array), name)
            for name, array in arrays.items()}  # fmt: skip
    geometry = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    (tmp_path / "a.xdmf").write_text(f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
        <Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <Grid><Topology TopologyType="Triangle">{item["cells"]}</Topology>
          <Geometry GeometryType="XY">{item["x"]}</Geometry></Grid>
        <Grid>{geometry}<Topology TopologyType="Triangle">{item["tagged"]}</Topology>
          <Attribute Name="Cell tags" Center="Cell">{item["regions"]}</Attribute></Grid>
        <Grid>{geometry}<Topology TopologyType="PolyLine">{item["facets"]}</Topology>
          <Attribute Name="markers" Center="Cell">{item["parts"]}</Attribute></Grid>
        </Domain></Xdmf>""")
    assert_measures(read_mesh(tmp_path / "a.xdmf"), 2, 6, {3: 1}, {1: 1, 2: 1})
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match="there is no file .*a.h5"):
        read_mesh(tmp_path / "a.xdmf")


def test_xdmf_with_all_arrays_in_one_binary_file(tmp_path):
    (tmp_path / "a.bin").write_bytes(POINTS.tobytes() + TRIANGLES.tobytes() + np.array([1, 1, 2, 2]).tobytes())
    item = '<DataItem Format="Binary" Precision="8" NumberType="{}" Dimensions="{}" Seek="{}">a.bin</DataItem>'.format
    (tmp_path / "a.xdmf").write_text(f"""<Xdmf><Domain><Grid><Geometry>{item("Float", "6 3", 0)}</Geometry>
        <Topology TopologyType="Triangle">{item("Int", "4 3", 144)}</Topology><Set Name="chosen"/>
        <Attribute Name="region" Center="Cell">{item("Int", 4, 240)}</Attribute></Grid></Domain></Xdmf>""")
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert_measures(mesh, 2, 6, {1: 1, 2: 1}, {})
    assert_notes(mesh, "are ignored: 'chosen'")


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
def test_vtu_as_vtk_writes_it(mode, compressor, tmp_path):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    if compressor == "LZ4":
        pytest.importorskip("lz4")
    reader, writer = xml.vtkXMLUnstructuredGridReader(), xml.vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(write(tmp_path / "a.vtu", cell_data={"region": TAGS})))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "b.vtu"))
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    writer.SetEncodeAppendedData(mode != "Raw")
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetBlockSize(64)  # so that arrays have several blocks
    writer.Write()
    assert_measures(read_mesh(tmp_path / "b.vtu"), 2, 6, {1: 1, 2: 1}, {7: 1})


@pytest.mark.parametrize(("layers", "volume", "boundary"), [(1, 6, 10), (3, 12, 32)])
@pytest.mark.parametrize("version", [42, 51])
def test_pixels_and_voxels_in_binary_legacy_files(layers, volume, boundary, version, tmp_path):
    legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    image, grid, writer = vtkImageData(), vtkAppendFilter(), legacy.vtkUnstructuredGridWriter()
    image.SetDimensions(3, 4, layers)
    for name, dtype in ("region", np.int32), ("vtkLevel", np.uint8):
        array = numpy_to_vtk(np.resize([1, 2], volume).astype(dtype), deep=True)
        array.SetName(name)
        image.GetCellData().AddArray(array)
    grid.AddInputData(image)
    writer.SetInputConnection(grid.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.SetFileTypeToBinary()
    writer.SetFileVersion(version)
    writer.Write()
    assert_measures(read_mesh(tmp_path / "a.vtk"), volume, boundary, {1: volume / 2, 2: volume / 2}, {})


def test_one_piece_of_a_parallel_vtu(tmp_path):
    with pytest.raises(InputError, match="ghost cells, so this is one piece"):
        read_mesh(write(tmp_path / "ghosts.vtu", cell_data={"vtkGhostType": [[0], [0], [0], [1]]}))
    (tmp_path / "a.pvtu").write_text('<VTKFile><Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/></VTKFile>')
    with pytest.raises(InputError, match="as a.pvtu shows, this is one piece"):
        read_mesh(write(tmp_path / "a_1.vtu"))


PIECE = """<Piece NumberOfPoints="5" NumberOfCells="2">
    <Points><DataArray type="Float32" NumberOfComponents="3">0 0 0 1 0 0 0 1 0 1 1 0 2 0 0</DataArray></Points>
    <Cells><DataArray type="Int32" Name="connectivity">0 1 3 2 1 4 3</DataArray>
    <DataArray type="Int32" Name="offsets">4 7</DataArray>
    <DataArray type="UInt8" Name="types">{} 7</DataArray></Cells></Piece>"""


def write_pieces(folder, pieces):
    grid = f"<UnstructuredGrid>{pieces}</UnstructuredGrid>"
    (folder / "a.vtu").write_text(f'<VTKFile type="UnstructuredGrid" version="2.2">{grid}</VTKFile>')
    return folder / "a.vtu"


def test_polygons_with_three_or_four_corners(tmp_path):
    assert_measures(read_mesh(write_pieces(tmp_path, PIECE.format(7))), 1.5, 4 + np.sqrt(2), {}, {})


@pytest.mark.parametrize(
    ("pieces", "message"), [(PIECE.format(6), "not all cells can be read.*type 6"), (2 * PIECE.format(7), "2 pieces")]
)
def test_cells_that_meshio_would_drop(pieces, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_mesh(write_pieces(tmp_path, pieces))


def test_bad_xml_is_located(tmp_path):
    with pytest.raises(InputError, match="line 5, column"):
        read_mesh(write_pieces(tmp_path, PIECE.format("<")))


def test_legacy_vtk_with_a_latin_1_title_or_too_few_cells(tmp_path):
    path = tmp_path / "a.vtk"
    text = (
        "# vtk DataFile Version 2.0\nStähle\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n"
        "0 0 0 1 0 0 1 1 0 0 1 0\nCELLS 2 8\n3 0 1 2\n3 0 2 3\nCELL_TYPES 2\n5\n"
    )
    path.write_text(text + "5\n", encoding="latin-1")
    assert_measures(read_mesh(path), 1, 4, {}, {})
    path.write_text(text, encoding="latin-1")
    with pytest.raises(InputError, match="only 1 of 2 cells"):
        read_mesh(path)


def test_the_import_needs_neither_meshio_nor_mpi():
    code = "import sys, dynbc_petsc.mesh.files; print({'meshio', 'h5py', 'mpi4py', 'petsc4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).strip() == "set()"
