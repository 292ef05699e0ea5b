"""Each residual term of the estimator, and each cell's indicator, against a second, plain computation."""

from collections import defaultdict

import pytest
from cases import Notes, solve
from plain_estimator import PlainEstimator

import dynbc_petsc as dynbc

TERMS = "cells", "interior", "flux", "constraint", "surface", "edges", "dirichlet"
PARTS = {
    "left": {"type": "dirichlet", "value": "y^4"},
    "top": {"type": "flux", "value": "1 + x^3", "transfer": 2},
}
DIFFUSIVE = {
    "bulk": {"capacity": 3, "diffusion": "0.5 + x + y/2", "reaction": 2, "source": "5*x*y^2"},
    "surface": {"capacity": 2, "diffusion": "0.3 + y/4 + x/5", "reaction": 3, "source": "300*x^3*(1 - 2*y)"},
}
# In robust weights, the reaction wins in the bulk's larger cells, and the surface's 1/ρ limits the flux's weight.
REACTIVE = {
    "bulk": {"diffusion": 0.04, "reaction": 9, "source": "5*x*y^2"},
    "surface": {"diffusion": 0.01, "reaction": 40, "source": "3000*x^3*(1 - 2*y)"},
}
WITHOUT_SURFACE_DIFFUSION = REACTIVE | {"surface": {"diffusion": 0, "reaction": 3, "source": "300*x^3*(1 - 2*y)"}}
both_weights = pytest.mark.parametrize("weights", ["standard", "robust"])


class Frames(Notes):
    """Keeps all ranks' frames of each report."""

    def __init__(self, comm):
        self.comm, self.frames = comm, []

    def report(self, report):
        self.frames.append(self.comm.allgather(report.frame()))


def last_estimate(comm, mesh, elements, data, time=None, **adapt):
    """The last row, and the plain estimator of its frame."""
    tables = data | {"parts": PARTS, "time": time, "adapt": {"max_levels": 2, "fraction": 0.4} | adapt}
    observer = Frames(comm)
    row = solve(mesh, elements, **tables, observers=[observer]).history[-1]
    return row, PlainEstimator(tables, observer.frames[-1], row, observer.frames[-2] if time else None)


def assert_same_terms(row, plain, absent=()):
    square = row["estimator"] ** 2
    for term in TERMS:
        assert (plain.terms.get(term, 0) > 1e-9 * square) == (term not in absent), term
        assert row[f"eta2_{term}"] == pytest.approx(plain.terms.get(term, 0), rel=1e-7, abs=1e-16 * square), term
    assert square == pytest.approx(sum(plain.terms.values()), rel=1e-7)


@both_weights
@pytest.mark.parametrize("data", [DIFFUSIVE, REACTIVE], ids=["diffusive", "reactive"])
@pytest.mark.parametrize(
    ("mesh", "elements"), [("square", "P1/P2/P1"), ("square", "P3/P2/DG1"), ("cube", "P1/P1/P1"), ("cube", "P2/P2/P1")]
)
def test_the_terms_of_a_stationary_problem(comm, mesh, elements, data, weights):
    row, plain = last_estimate(comm, mesh, elements, data, weights=weights)
    assert_same_terms(row, plain, absent=["edges"] if (mesh, weights) == ("square", "standard") else [])


@both_weights
@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_the_terms_without_surface_diffusion(comm, mesh, weights):
    row, plain = last_estimate(comm, mesh, "P1/P2/P1", WITHOUT_SURFACE_DIFFUSION, weights=weights)
    assert_same_terms(row, plain, absent=["edges"])


@pytest.mark.parametrize(("mesh", "weights"), [("cube", "standard"), ("square", "robust")])
@pytest.mark.parametrize("strategy", ["none", "doerfler"])
def test_the_terms_of_a_time_step(comm, mesh, weights, strategy):
    """The run is so short that the capacities decide the robust weights."""
    data = {name: table | {"source": f"(1 + 900*t)*{table['source']}"} for name, table in DIFFUSIVE.items()}
    data["solution"] = {"initial": "y^3 + x"}
    time = {"end": 0.004, "step": 0.002}
    row, plain = last_estimate(comm, mesh, "P2/P1/P1", data, time, weights=weights, strategy=strategy, coarsen="none")
    assert_same_terms(row, plain)


@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_a_reactions_inflow_stands_in_place_of_the_multiplier(mesh):
    fields = {
        "u": dynbc.Field(on="bulk", diffusion=0.5, reaction=2, source=dynbc.expression("5*x*y^2")),
        "p": dynbc.Field(on="surface", diffusion=0.3, reaction=3, source=dynbc.expression("300*x^3")),
    }
    problem = dynbc.Problem(
        mesh=dynbc.Mesh(shape=mesh),
        fields=fields,
        reactions={"binding": dynbc.Reaction(equation="u <-> p", rate=lambda u, p: 2 * u - p / 4)},
        adapt=dynbc.Adapt(max_levels=2),
        output=dynbc.Output(directory=None),
    )
    result = dynbc.solve(problem)
    row = result.history[-1]
    tables = {"bulk": vars(fields["u"]), "surface": vars(fields["p"]), "adapt": {}}
    plain = PlainEstimator(tables, [result.fields()], row, inflow=lambda u, p: p / 4 - 2 * u)
    assert_same_terms(row, plain, absent=["constraint", "dirichlet", *(["edges"] if mesh == "square" else [])])


@pytest.mark.parametrize(
    ("mesh", "adapt"),
    [
        pytest.param("square", {"boundary_share": "paper", "weights": "robust"}, marks=pytest.mark.parallel),
        pytest.param("cube", {}, marks=pytest.mark.parallel),
        ("cube", {"surface": "tied"}),
    ],
    ids=["paper", "default", "tied"],
)
def test_each_cell_gets_its_share(comm, mesh, adapt):
    _, plain = last_estimate(comm, mesh, "P1/P1/P1", DIFFUSIVE, **adapt)
    squares = defaultdict(float)
    for shares in plain.shares.values():
        for simplex, share in shares.items():
            squares[simplex] += share
    for facet, (cell, _) in plain.dynamic.items():
        pieces = plain.hosted[facet]
        if adapt.get("boundary_share") == "paper":
            squares[facet] /= 2
            for piece in pieces:
                squares[piece] += squares[facet] / len(pieces)
        if adapt.get("surface") == "tied":
            squares[cell] += sum(squares.pop(piece) for piece in pieces)
        squares[cell] += squares[facet]
    assert (len(plain.p) > len(plain.dynamic)) == ("surface" not in adapt)
    cells = plain.u + plain.p
    assert [cell.indicator**2 for cell in cells] == pytest.approx([squares[cell] for cell in cells], rel=1e-6)
