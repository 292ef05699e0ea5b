"""The estimator over the energy error, across reactions and ratios of the diffusions."""

import numpy as np
import pytest
from cases import FIXED, solve

from apps.time_studies import weights


def test_robust_weights_hold_for_all_parameters():
    ratios = [
        weights.effectivity(solution, sigma, *diffusions, "robust")
        for solution in weights.SOLUTIONS
        for sigma in weights.SIGMAS
        for diffusions in weights.DIFFUSIONS
    ]
    assert min(ratios) > 0.5 and max(ratios) < 2


def test_standard_weights_do_not():
    assert weights.effectivity("smooth", 1e8, 1, 1, "standard") > 100 * weights.effectivity(
        "smooth", 1, 1, 1, "standard"
    )


@pytest.mark.parametrize(
    ("sigma", "alpha", "kappa"), [(1, 1, 1e-3), (1e4, 1, 1), pytest.param(1e8, 1e-3, 1, marks=pytest.mark.parallel)]
)
def test_robust_weights_hold_on_adaptive_meshes(sigma, alpha, kappa):
    assert 0.5 < weights.effectivity("layer", sigma, alpha, kappa, "robust", dofs=600) < 2


@pytest.mark.parametrize("mesh", ["square", "cube"])
def test_the_estimator_scales_like_the_energy_norm(mesh):
    def estimator(unit):
        data = {"capacity": unit, "diffusion": unit, "source": f"{unit}*sin(5*x)"}
        parts = {
            "left": {"type": "dirichlet", "value": "sin(3*y)"},
            "top": {"type": "flux", "transfer": unit, "value": unit},
        }
        time, adapt = {"end": 1e-3, "step": 1e-3}, FIXED | {"weights": "robust"}
        return solve(mesh, refine=1, bulk=data, surface=data, parts=parts, time=time, adapt=adapt).column("estimator")

    assert estimator(1e6) == pytest.approx(np.sqrt(1e6) * estimator(1), rel=1e-7)
