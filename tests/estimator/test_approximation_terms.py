"""The terms for unresolved coefficients and curved boundaries, against their formulas in adapt/approximations.py."""

from itertools import combinations

import numpy as np
import pytest
from cases import FIXED, Notes, solve
from plain_cells import cells_of, holder
from plain_estimator import Data, Robust, Standard

both_weights = pytest.mark.parametrize("weights", ["standard", "robust"])


class LastTwoFrames(Notes):
    before = now = None

    def report(self, report):
        self.before, self.now = self.now, [report.frame()]


def slope_squared(cell):
    return np.sum(cell.gradient(cell.middle[None]) ** 2)


def unresolved(cell, values, degree):
    return cell.mean((values - cell.projection(degree, values)) ** 2)


@both_weights
@pytest.mark.parametrize("mesh", ["square", "cube"])
@pytest.mark.parametrize(("piece", "name"), [("bulk", "u"), ("surface", "p")])
def test_what_is_left_of_a_diffusion(mesh, piece, name, weights):
    """P1 sees a linear part of it. The rest counts in parallel or in series, whichever is worse."""
    tables = {"bulk": {"reaction": 1, "source": "x"}, "surface": {"source": "9*y"}}
    tables[piece]["diffusion"] = "1 + 3*x*(1.4 - x)"
    result = solve(mesh, **tables, adapt=FIXED | {"weights": weights})
    expected = 0
    for cell in cells_of([result.fields()], piece, name):
        values = Data(tables[piece]).at("diffusion", cell.points)
        if np.ptp(values) > 1e-12:
            mean, resistance, rest = cell.mean(values), cell.mean(1 / values), unresolved(cell, values, 1)
            in_series = 4 * mean * (mean * resistance - 1) * rest / cell.mean((values - mean) ** 2)
            energy = max(rest / mean, in_series) * slope_squared(cell) * cell.measure
            expected += energy if weights == "robust" else energy * mean
    assert result.history[-1]["eta2_coefficients"] == pytest.approx(expected, rel=1e-4)


@both_weights
@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_what_is_left_of_a_reaction_and_a_capacity(mesh, weights):
    """P1 sees quadratic parts of them."""
    bulk, frames = {"reaction": "50*x^3", "capacity": "1 + 9*y^3", "source": "20*x"}, LastTwoFrames()
    time, adapt = {"end": 0.2, "step": 0.1}, FIXED | {"weights": weights}
    row = solve(mesh, bulk=bulk, time=time, adapt=adapt, observers=[frames]).history[-1]
    data, expected = Data(bulk, duration=0.2), np.zeros(2)
    weight = (Robust if weights == "robust" else Standard)(data, degree=1)
    for cell, old in zip(cells_of(frames.now, "bulk", "u"), cells_of(frames.before, "bulk", "u"), strict=True):
        x = cell.points
        rests = [unresolved(cell, data.at(key, x), 2) for key in ("reaction", "capacity")]
        squares = cell.square(cell.value(x)), cell.square((cell.value(x) - old.value(x)) / 0.1)
        expected += weight.cell(cell) * np.multiply(rests, squares)
    assert expected.min() > 0.01 * expected.max()
    assert row["eta2_coefficients"] == pytest.approx(expected.sum(), rel=1e-7)


@pytest.mark.parametrize(("weights", "factor"), [("standard", 3**2), ("robust", 3)])
def test_a_plane_solution_on_an_octagon(weights, factor):
    """Each of the 8 sides gives α|∇u|²δ², where a parabola's mean gap δ is two thirds of its height."""
    wall = {"type": "dirichlet", "value": "2*x"}
    row = solve("disk", bulk={"diffusion": 3}, surface=wall, adapt=FIXED | {"weights": weights}).history[-1]
    gap = 2 / 3 * (1 - np.cos(np.pi / 8))
    assert row["eta2_geometry"] == pytest.approx(8 * factor * 2**2 * gap**2, rel=1e-7)
    assert row["estimator"] ** 2 == pytest.approx(row["eta2_geometry"], rel=1e-7)


def mean_gap(facet):
    """Of a facet with its corners on the unit sphere, by Simpson's rule or that of the edges' middles."""
    middles = np.mean(list(combinations(facet.corners, 2)), axis=1)
    offset = np.mean(middles / np.linalg.norm(middles, axis=1, keepdims=True) - middles, axis=0)
    return np.linalg.norm(offset) * (2 / 3 if facet.dim == 1 else 1)


@pytest.mark.parametrize(("weights", "reaction"), [("standard", 0.01), ("robust", 4)])
@pytest.mark.parametrize("mesh", ["disk", "ball"])
def test_the_slivers_and_the_missing_surface(mesh, weights, reaction):
    """Diffusion over the width 2 resists the missing sources, or a larger reaction does."""
    alpha, kappa = 0.5, 3
    bulk = {"diffusion": alpha, "reaction": reaction, "source": "2 + x"}
    surface = {"diffusion": kappa, "reaction": reaction, "source": "5*y"}
    result = solve(mesh, bulk=bulk, surface=surface, adapt=FIXED | {"weights": weights})
    frames = [result.fields()]
    cells, multiplier = cells_of(frames, "bulk", "u"), cells_of(frames, "multiplier", "lambda")
    of_bulk = of_surface = 0
    for facet in cells_of(frames, "surface", "p"):
        cell, gap = holder(cells, facet.middle), mean_gap(facet)
        drive = cell.mean(Data(bulk).residual(cell, rate=0))
        resistance = max(alpha / 2, np.sqrt(alpha * reaction))
        of_bulk += gap**2 * (alpha * slope_squared(cell) / facet.size + drive**2 / resistance) * facet.measure
        drive = facet.mean(Data(surface).residual(facet, rate=0) - holder(multiplier, facet.middle).value(facet.points))
        missing = 6 * (gap / facet.size) ** 2
        of_surface += missing**2 * (kappa * slope_squared(facet) + drive**2 / max(kappa / 4, reaction)) * facet.measure
    expected = of_bulk + of_surface if weights == "robust" else alpha * of_bulk + kappa * of_surface
    assert result.history[-1]["eta2_geometry"] == pytest.approx(expected, rel=1e-7)
