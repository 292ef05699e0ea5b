"""Contacts and layers on curved shapes, and round bodies of revolution."""

import numpy as np
import pytest
from heat_cases import last

from apps.thermal.running import meshed

pytest.importorskip("gmsh")

CIRCLE = 'shape = {{type = "circle", center = [0, 0], radius = {}}}'.format


def mesh_of(folder, geometry):
    (folder / "m.geo").write_text(f'SetFactory("OpenCASCADE");\n{geometry}\n')
    return f'mesh.file = "{meshed(folder / "m.geo", folder)}"'


@pytest.mark.parametrize(
    ("fit", "resistance"), [('type = "contact", transfer = 5', 1 / 5), ('type = "dynamic", diffusion = 100', 0)]
)
def test_a_shaft_in_its_hub(tmp_path, fit, resistance):
    """The shaft's side is the finer one, so that the two sides of the contact differ in length."""
    geometry = """
        Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 2}; Coherence;
        Physical Surface("shaft") = {1}; Physical Surface("hub") = {2};
        Physical Curve("fit") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
        Mesh.MeshSizeMax = 0.8;
    """
    row = last(
        mesh_of(tmp_path, geometry),
        f"""
        accuracy.error = 0.02
        output.probes = [[0, 0]]
        bulk.regions = {{shaft = {{diffusion = 1, source = 20}}, hub.diffusion = 50}}
        surface = {{type = "dirichlet", {CIRCLE(2)}, parts.fit = {{{fit}, {CIRCLE(1)}}}}}
        """,
    )
    assert row["probe_1"] == pytest.approx(5 + 10 * (resistance + np.log(2) / 50), abs=0.02)
    assert row["flow_unnamed"] == pytest.approx(-20 * np.pi, rel=1e-3)


def test_a_half_disk_is_a_coated_ball(tmp_path):
    geometry = """
        Disk(1) = {0, 0, 0, 1}; Rectangle(2) = {0, -2, 0, 2, 4};
        BooleanIntersection{Surface{1}; Delete;}{Surface{2}; Delete;}
        Mesh.MeshSizeMax = 0.5;
    """
    row = last(
        mesh_of(tmp_path, geometry),
        f"""
        mesh.axisymmetric = true
        accuracy.error = 0.01
        output.probes = [[0, 1]]
        surface = {{reaction = 1, source = "1 + 4*y", {CIRCLE(1)}}}
        """,
    )
    assert row["probe_1"] == pytest.approx(2, abs=0.01)
    assert (row["integral_u"], row["integral_p"]) == pytest.approx((4 * np.pi / 3, 4 * np.pi), rel=2e-3)
