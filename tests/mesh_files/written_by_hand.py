"""The two unit squares `steel` and `copper` side by side, with the parts `left` and `right`, in forms that Gmsh, Netgen
and meshio do not write. Each function returns the file's path."""

import numpy as np
import pytest

POINTS = np.array([(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)], float)
TRIANGLES = np.array([(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)])

NASTRAN = """\
SOL 153
CEND
SET 1 = 1, 2
begin bulk
$HMNAME PROP                   1"steel" 4
$ Femap with NX Nastran Property 2 : copper
GRID           1              0.      0.      0.
GRID\t2\t\t1.\t0.
grid,3,,.2+1,0.D0
GRID*                  4                              0.           10.-1*G4
*G4                   0.
INCLUDE 'more nodes.dat'
CQUAD4         1       1       1       2       5       4     30.    0.05
CTRIA3*                2               2               2               3
*                      6
ctria3,3,2,2,6,5,,,,+1
+1,,,1.,1.,1. $ thicknesses
CELAS2         4    100.       1       1
ENDDATA
"""

UNV = """\
    -1
  2411
{nodes}
    -1
    -1
  2412
 1 11 2 1 7 2\n 0 1 1\n 1 4
 2 44 2 1 7 4\n 1 2 5 4
 3 41 2 1 7 3\n 2 3 6
 4 41 2 1 7 3\n 2 6 5
 5 136 2 1 7 2\n 1 6
    -1
    -1
  2467
 1 0 0 0 0 0 0 1\nleft\n 8 1 0 0
 2 0 0 0 0 0 0 1\nsteel\n 8 2 0 0
 3 0 0 0 0 0 0 2\ncopper\n 8 3 0 0 8 4 0 0
 4 0 0 0 0 0 0 2\nright\n 7 3 0 0 7 6 0 0
    -1
"""


def _write(folder, **files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / next(iter(files))


def nastran(folder):
    return _write(folder, **{"a.bdf": NASTRAN, "more nodes.dat": "GRID,5,0,1.,1.\nGRID,6,0,2.,1."})


def unv(folder):
    nodes = "\n".join(f" {n} 1 1 11\n {x}D+00 {y}D+00 0.0D+00" for n, (x, y) in enumerate(POINTS, 1))
    return _write(folder, **{"a.unv": UNV.format(nodes=nodes)})


def triangle(folder, segments=".poly"):
    """Tags by number: the regions 1 and 2, and the parts 11 and 12."""
    nodes = "".join(f"{n} {x} {y} 1\n" for n, (x, y) in enumerate(POINTS))
    cells = "".join(f"{n} {a} {b} {c} {1 + n // 2}\n" for n, (a, b, c) in enumerate(TRIANGLES))
    edges = "3 1\n0 0 3 11\n1 2 5 12 # a comment\n2 1 4 0\n"
    edges = f"0 2 0 1\n{edges}0\n2\n0 .5 .5 1 -1\n1 1.5 .5 2 -1\n" if segments == ".poly" else edges
    return _write(folder, **{"a.1.ele": f"4 3 1\n{cells}", "a.1.node": f"6 2 0 1\n{nodes}", f"a.1{segments}": edges})


def mesh_function(dimension, values):
    entries = "".join(f'<entity index="{index}" value="{value}"/>' for index, value in enumerate(values))
    header = f'<mesh_function type="uint" dim="{dimension}" size="{len(values)}">'
    return f"<dolfin>{header}{entries}</mesh_function></dolfin>"


def dolfin(folder, domains=True):
    """Tags by number, as for `triangle`."""
    vertices = "".join(f'<vertex index="{n}" x="{x}" y="{y}"/>\n' for n, (x, y) in enumerate(POINTS))
    cells = "".join(f'<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}"/>\n' for n, (a, b, c) in enumerate(TRIANGLES))
    value = '<value cell_index="{}" local_entity="{}" value="{}"/>\n'.format
    tags = f"""<domains><mesh_value_collection dim="2" size="4">{"".join(value(n, 0, 1 + n // 2) for n in range(4))}
        </mesh_value_collection><mesh_value_collection dim="1" size="3">
        {value(1, 2, 11)}{value(2, 0, 12)}{value(0, 0, 2**64 - 1)}</mesh_value_collection></domains>"""
    text = f"""<dolfin><mesh celltype="triangle" dim="2"><vertices size="6">{vertices}</vertices>
        <cells size="4">{cells}</cells>{tags * domains}</mesh></dolfin>"""
    return _write(folder, **{"a.xml": text})


def write_exodus(path, points, blocks, side_sets, file_format="NETCDF3_64BIT_OFFSET"):
    """`blocks` has the element type and the rows for each name, and `side_sets` the elements and the sides."""
    netCDF4 = pytest.importorskip("netCDF4")
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.createDimension("num_elem", sum(len(rows) for _, rows in blocks.values()))

        def add(name, values, dtype="i4"):
            values = np.asarray(values, dtype)
            dimensions = [file.createDimension(f"{name}{axis}", size).name for axis, size in enumerate(values.shape)]
            file.createVariable(name, dtype, dimensions)[:] = values
            return file[name]

        for axis, values in zip("xyz", np.transpose(points), strict=False):
            add(f"coord{axis}", values, "f8")
        for kind, named in ("eb", blocks), ("ss", side_sets):
            add(f"{kind}_prop1", 10 * np.arange(1, len(named) + 1))
            add(f"{kind}_names", np.array(list(named), "S33").view("S1").reshape(-1, 33), "S1")
        for number, (kind, rows) in enumerate(blocks.values(), 1):
            add(f"connect{number}", np.add(rows, 1)).elem_type = kind
        for number, (elements, sides) in enumerate(side_sets.values(), 1):
            add(f"elem_ss{number}", elements)
            add(f"side_ss{number}", sides)
    return path


def exodus(folder, kinds=("QUAD4", "TRI3"), offset=0, **options):
    points = np.pad(POINTS, ((0, 0), (0, offset // 2)))
    blocks = {"steel": (kinds[0], [(0, 1, 4, 3)]), "copper": (kinds[1], TRIANGLES[2:])}
    sides = {"left": ([1], [4 + offset]), "right": ([2], [2 + offset])}
    return write_exodus(folder / "a.exo", points, blocks, sides, **options)
