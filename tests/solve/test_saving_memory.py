"""Large runs free what they can make again, which must change no result."""

import numpy as np
import pytest
from cases import solve

from dynbc_petsc.mesh import simplices
from dynbc_petsc.parallel.options import default_options
from dynbc_petsc.rothe import remeshing
from dynbc_petsc.solver import factored, iterative
from dynbc_petsc.solver.costs import Costs
from dynbc_petsc.solver.factors import Analysis
from dynbc_petsc.solver.layout import Misfit


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("elements", "bulk"),
    [
        ("P1/P1/P1", {"capacity": 3, "source": "sin(4*x + 10*t)"}),
        ("P2/P2/P1", {}),
        ("P1/P1/P1", {"capacity": "2 + x", "diffusion": "1 + y*z", "reaction": "1 + z"}),
    ],
)
def test_a_run_that_counts_as_large_gives_the_same(monkeypatch, elements, bulk):
    def run():
        surface = {"source": "100*exp(-((x - 0.3 - 4*t)^2 + (y - 0.5)^2 + z^2)/0.2^2)"}
        adapt = {"fraction": 0.5, "max_dofs": 2500}
        with default_options({"solver_inner": "multigrid"}):
            time = {"end": 0.12, "step": 0.02}
            return solve("cube", elements, 1, bulk=bulk, surface=surface, time=time, adapt=adapt)

    small = run()
    monkeypatch.setattr(remeshing, "LARGE", 0)
    monkeypatch.setattr(iterative, "LARGE", {3: 0})
    monkeypatch.setattr(simplices, "KEPT_METRICS", 0)
    monkeypatch.setattr(simplices, "PORTION", 97)
    large = run()
    assert len(set(small.column("dofs"))) > 1
    for name in "dofs", "estimator", "integral_u", "integral_p":
        np.testing.assert_allclose(large.column(name), small.column(name), rtol=1e-12)


def test_factors_that_did_not_fit_are_not_ordered_again_on_larger_meshes(monkeypatch):
    sizes, analyse = [], factored._analyse

    def noting(layout, *rest):
        sizes.append(layout.unknowns.fields.total)
        return analyse(layout, *rest)

    def too_tight(costs, *_):
        return Analysis(None, 5.0 * costs.unknowns, np.inf)

    monkeypatch.setattr(factored, "_analyse", noting)
    monkeypatch.setattr(Costs, "limits_to_win", too_tight)
    time, adapt = {"end": 0.04, "step": 0.02}, {"max_levels": 2, "coarsen": "none"}
    result = solve("cube", "P1/P1/P1", 2, bulk={"source": "sin(4*x + 10*t)"}, time=time, adapt=adapt)
    assert result.column("dofs")[1] > result.column("dofs")[0]
    assert len(sizes) == 1


def test_factors_are_tried_again_on_much_smaller_meshes():
    misfit = Misfit(unknowns=1000, entries=1e5, operations=1e7)
    assert misfit.bound_for(500) is None
    assert misfit.bound_for(2000).entries >= 2e5
