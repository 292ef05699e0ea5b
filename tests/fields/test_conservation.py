"""What reactions conserve stays so through refinement and coarsening."""

import numpy as np
import pytest

from apps.systems.conservation import drift


@pytest.mark.parametrize(
    ("shape", "method", "scale", "tolerance"),
    [
        pytest.param("square", "euler", 1e12, 0.15, marks=pytest.mark.parallel),
        ("square", "gauss-2", 1e-12, 0.15),
        ("square", "radau1a-2", 1, 0.2),
    ],
)
def test_binding_keeps_ligand_and_receptors(shape, method, scale, tolerance):
    found = drift(shape, method, scale, tolerance)
    assert np.diff(found.unknowns).min() < 0 < np.diff(found.unknowns).max()
    assert max(found.ligand, found.receptors) < 1e-10
