"""The Jacobian of a system is the derivative of its residual."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import csr_matrix
from systems import POLYNOMIAL, stated

from dynbc_petsc.fem.discretisation import State
from dynbc_petsc.mesh.forest.adaptor import Marks
from dynbc_petsc.run.preparing import Prepared
from dynbc_petsc.solver.stages import StageEquations, evaluate


def times(discretisation, matrix, values):
    product, parts = discretisation.apply(matrix, values), discretisation.split(values)
    for block in matrix.couplings:
        columns = block.column_map.renumbered(parts[block.column_map.field])
        rows = csr_matrix((block.entries, block.columns, block.starts), (len(block.starts) - 1, len(columns))) @ columns
        numbers = discretisation.split(np.arange(len(values)))[block.row_map.field]
        np.add.at(product, block.row_map.renumbered(numbers)[block.rows], rows)
    return product


@pytest.mark.parametrize("degrees", ["234", "321"])
def test_every_block_matches_differences(degrees):
    elements = {f"fields.{name}.element": f"P{degree}" for name, degree in zip("abv", degrees, strict=True)}
    first = Prepared(stated(POLYNOMIAL, elements), MPI.COMM_SELF).take()
    discretisation = first.with_meshes(first.pair.adapted(Marks(), Marks(np.array([0]))))
    values, direction = np.random.default_rng(0).uniform(1, 1.5, (2, discretisation.size))
    equations = StageEquations(discretisation, np.array([[3.0]]))

    def stage(step):
        return evaluate(0.5, State(discretisation, values + step * direction, np.zeros(0)))

    (behind,), (ahead,) = (equations.residuals([stage(step)]) for step in (-1e-3, 1e-3))
    jacobian = equations.linearised([stage(0)], explicit=False).block(equations.shifts, 0, 0)
    np.testing.assert_allclose(times(discretisation, jacobian, direction), (behind - ahead) / 2e-3, rtol=0, atol=1e-8)
