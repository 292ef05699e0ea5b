"""What pictures hold, read back from their figures."""

import io

import numpy as np
import pytest
from synthetic import box, frame, plate, play, row, system_frame

from dynbc_petsc import InputError
from dynbc_petsc.cli import main

pytest.importorskip("matplotlib")
from matplotlib import colormaps

from dynbc_petsc.output.plots import curves, plot_run, scenes
from dynbc_petsc.output.plots.cutting import Cut, place_plane
from dynbc_petsc.output.plots.outlines import Body, section
from dynbc_petsc.output.plots.quantities import choose
from dynbc_petsc.output.plots.raster import Raster


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(scenes, "PIXELS", 200)


def panels(pieces, names=(), cut=None):
    shown = choose(pieces, names)
    figure = scenes.fields(scenes.Scene(pieces, shown[0].peak), shown, cut and Cut.parse(cut), "")
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_each_pixel_shows_the_nearer_of_two_crossing_faces():
    corners = np.array([[0.3, 0.3], [40.4, 0.3], [0.3, 40.4]])
    x, y = corners.T
    rising, level = np.column_stack([corners, x, x + 2 * y]), np.column_stack([corners, 0 * x + 10.5, -y])
    raster = Raster(np.array([rising, level]), (42, 42))
    y, x = np.indices((42, 42))
    inside = (x > 0) & (y > 0) & (x + y <= 40)
    np.testing.assert_allclose(raster.values, np.where(inside, np.where(x > 10, x + 2 * y, -y), np.nan))
    line = raster.covered_by(np.array([[[2, 5, 20], [33, 5, 20]]]))
    assert line[5, 2:21].all() and not line[5, 22:].any()


@pytest.mark.parametrize("position", [0.3, 0.5])
def test_a_section_of_the_cube_has_area_one(position):
    triangles = section(box(3, 2), 1, position)
    areas = np.linalg.norm(np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1)), axis=1) / 2
    assert areas.sum() == pytest.approx(1) and np.allclose(triangles[..., 1], position)


def test_a_plate_shows_its_twelve_edges_its_layer_and_its_hot_spot():
    pieces = plate()
    edges = Body(pieces["bulk"]).outline
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(4 * 0.152)
    drawn = panels(pieces)
    assert list(drawn) == [
        "u from outside\nlargest: 350 at (0.025, 0.025, 0.001)",
        "u in the plane y = 0.025",
        "p on the surface\nlargest: 334.364 at (0, 0.025, 0.001)",
        "p on inner layers\nlargest: 350 at (0.025, 0.025, 0.001)",
    ]
    cut = drawn["u in the plane y = 0.025"]
    assert cut.get_ylabel() == "z (stretched 10×)"
    np.testing.assert_allclose(cut.collections[0].get_offsets(), [[0.025, 0.001]])


def test_a_chosen_plane_has_the_colours_of_the_field_at_its_coordinates():
    *_, axes = panels(frame(0, dim=3, degree=1), ["u"], "z=0.25").values()
    [image] = axes.images
    left, right, bottom, top = image.get_extent()
    rows, columns, _ = image.get_array().shape
    for x, y in (0.1, 0.8), (0.9, 0.3):
        pixel = image.get_array()[int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)]
        value = 0.3 + 0.7 * x - 0.4 * y + 0.2 * 0.25
        np.testing.assert_allclose(pixel / 255, colormaps["viridis"]((value + 0.1) / 1.3), atol=0.02)


def test_a_field_in_a_compartment_is_cut_where_it_lives():
    [quantity] = choose(system_frame(0, dim=3), ["C"])
    assert np.isfinite(section(quantity.simplices, *place_plane(Cut.parse("y"), quantity))).all()


def test_names_stay_text_and_legends_bounded():
    names = [*map(str, range(200)), "_under", "$x^{$", "x" * 300]
    columns = row(1) | {f"flow_{name}": size for size, name in enumerate(names)}
    figure = curves.course({name: np.full(2, value) for name, value in columns.items()}, is_transient=True)
    figure.savefig(io.BytesIO(), dpi=20)
    texts = [text.get_text().strip() for text in figure.axes[-1].get_legend().get_texts()]
    assert texts[5:7] == ["_under", r"\$x^{\$"] and texts[8:] == ["195 more"] and len(texts[7]) < 40  # "0" is zero


def test_a_single_row_is_drawn_as_bars():
    columns = row(1) | {"flow_$in": 2.5, "flow_out": -1.0, "flow_closed": 0.0}
    axes = curves.course({name: np.array([value]) for name, value in columns.items()}, is_transient=False).axes[-1]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["left, upper", r"\$in", "out"]
    assert [bar.get_width() for bar in axes.patches][1:] == [2.5, -1]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_system_is_drawn_and_animated_by_a_surface_field(tmp_path):
    play(tmp_path, 1, system=True, degree=1)
    names = [path.name for path in plot_run(tmp_path, fields=["X", "heat_flux", "region"])]
    assert {"lines.png", "history.png", "fields.png", "animation.gif"} <= set(names)


def test_the_command_draws_the_frame_nearest_to_a_time(tmp_path, monkeypatch, capsys):
    play(tmp_path, 4, system=True, dim=3, degree=1)
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, path: drawn.append(figure))
    assert main(["plot", str(tmp_path), "--time", "0.22", "--field", "C", "--cut", "x=0.25"]) == 0
    assert capsys.readouterr().out.split() == [f"{tmp_path}/plots/{name}.png" for name in ("meshes", "fields")]
    assert drawn[1].texts[0].get_text() == "t = 0.2"
    assert "C in the plane x = 0.25" in [axes.get_title("left") for axes in drawn[1].axes]


@pytest.mark.parametrize(
    ("dim", "choice", "message"),
    [
        (2, {"fields": ["lamda"]}, "no field 'lamda'.*lambda"),
        (2, {"time": 7}, "from t = 0 to 0.1"),
        (2, {"step": 7}, "these steps have: 0, 1"),
        (2, {"cut": "x"}, "needs a body in 3D"),
        (3, {"cut": "z=2"}, "misses the body"),
        (3, {"cut": "z=nan"}, "not a cutting plane"),
        (3, {"cut": "w=1"}, "not a cutting plane"),
    ],
)
def test_a_choice_that_the_run_lacks_is_bad_input(tmp_path, dim, choice, message):
    play(tmp_path, 1, dim=dim, degree=1)
    with pytest.raises(InputError, match=message):
        plot_run(tmp_path, **choice)
