"""What reactions conserve stays so through refinement and coarsening."""

import numpy as np
import pytest
from systems import solved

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


# Three bulk fields in two compartments, and a carrier on the straight membrane between them.
COMPARTMENTS = """
mesh.file = "two-disks.msh"
surface = {type = "flux", parts.membrane.type = "dynamic"}
fields.outer = {on = "bulk", within = "ring", capacity = "2 + x/4", initial = "(1 + x/2)^6", element = "P2"}
fields.inner = {on = "bulk", within = "disk"}
fields.dimer = {on = "bulk", within = "disk", diffusion = 0}
fields.carrier = {on = "surface", diffusion = 0}
reactions.loading = {equation = "outer -> carrier", rate = "outer*(1 - carrier)"}
reactions.release = {equation = "carrier -> inner", rate = "3*carrier"}
reactions.pairing = {equation = "2 inner <-> dimer", rate = "5*inner^2 - dimer"}
fields.held = {on = "bulk", within = "ring", capacity = 0, diffusion = 0, reaction = 1, source = "(2 + x/4)*outer"}
time = {end = 4, step = 1}
adapt = {tolerance = 1, weights = "robust", fraction = 0.6}
"""


def test_a_carrier_between_compartments_keeps_the_sum():
    """`held` is what `outer` stores, whose capacity varies in space."""
    result = solved(COMPARTMENTS)
    amounts = {name: result.column(f"integral_{name}") for name in ("held", "carrier", "inner", "dimer")}
    total = amounts["held"] + amounts["carrier"] + amounts["inner"] + 2 * amounts["dimer"]
    assert np.diff(result.column("dofs")).min() < 0 and amounts["dimer"][-1] > 0.1 * total[0]
    assert np.ptp(total) < 1e-10 * total[0]
