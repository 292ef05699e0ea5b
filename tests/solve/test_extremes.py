"""The extremes between the nodes, against a search of every cell on a fine lattice."""

import numpy as np
import pytest
from cases import solve

from dynbc_petsc.fem import polynomials
from dynbc_petsc.quantities.extremes import extreme_columns


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "degree", "divisions"), [("square", 2, 48), ("square", 4, 48), ("cube", 3, 24)])
def test_no_cell_holds_a_higher_or_lower_value(comm, shape, degree, divisions):
    result = solve(shape, bulk={"reaction": 1}, elements=f"P{degree}/P1/P1", adapt={"strategy": "none"})
    state = result._final.state
    space = state.discretisation.equations[0].space
    dim = space.mesh.dim
    lattice = np.array([(divisions - sum(each), *each) for each in polynomials.exponents(dim, divisions)]) / divisions
    for waves in np.random.default_rng(degree).uniform(2, 7, (4, dim)):
        state.parts[0][:] = np.sin(space.node_points * waves + 1).prod(axis=1) * (1 + space.node_points[:, 0])
        values = space.cellwise(state.parts[0]) @ polynomials.tabulate(degree, lattice).T
        columns = extreme_columns(state)
        assert columns["max_u"] == pytest.approx(comm.allreduce(values.max(initial=-9), max), rel=1e-6)
        assert columns["min_u"] == pytest.approx(comm.allreduce(values.min(initial=9), min), rel=1e-6)
