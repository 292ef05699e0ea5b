"""Where a setting of the whole case acts, and where it does not."""

import pytest
from heat_cases import FIXED, last, write_box


def test_the_air_around_a_body_does_not_reach_a_layer_inside(comm, shared_path):
    """At a uniform 400 K the unit square loses 10 · 100 W through each side, which its surface's source makes up."""
    parts = {"wall": lambda x, y: x == 0.5}
    row = last(
        write_box(comm, shared_path / "m.msh", [[0, 0.5, 1]] * 2, parts=parts) + FIXED,
        """
        surface.convection = {coefficient = 10, ambient = 300}
        surface.parts.outside.source = 1000
        surface.parts.wall.type = "dynamic"
        """,
    )
    assert (row["min_u"], row["max_u"], row["convection_outside"]) == pytest.approx((400, 400, -4000))
    assert "convection_wall" not in row


def test_a_mean_in_an_axisymmetric_body_weighs_by_the_radius(comm, shared_path):
    """The mean of the height is ½, and that of the radius over a cylinder ⅔, even on two cells."""
    row = last(
        write_box(comm, shared_path / "m.msh", [[0, 1]] * 2) + FIXED,
        'mesh.axisymmetric = true\nbulk.source = "-1/x"\nsurface = {type = "dirichlet", value = "x + 3*y"}',
    )
    assert row["mean_body"] == pytest.approx(2 / 3 + 3 / 2)
