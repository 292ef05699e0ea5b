"""A large matrix minus the ranks' small blocks."""

import numpy as np
import pytest
from petsc4py import PETSc

from dynbc_petsc.fem.cell_matrices import CellMatrices
from dynbc_petsc.solver.difference import Difference
from dynbc_petsc.solver.matrices import Block, aij, summed
from dynbc_petsc.solver.numbering import Numbering


@pytest.mark.parallel
def test_all_products_are_those_of_the_dense_matrix(comm):
    random, size = np.random.default_rng(1), 12
    starts = np.linspace(0, size, comm.size + 1).astype(np.int64)
    mine = slice(*starts[comm.rank : comm.rank + 2])
    large, (row_scale, scale, x, start) = random.random((size, size)), random.random((4, size))
    small = random.random((2, 3, 3))
    small += small.swapaxes(1, 2)
    dofs, index = np.array([[0, 1, 2], [2, 3, 4]]), np.array([11, 0, 5, -1, 6])
    whole = np.zeros((size + 1, size + 1))  # The last row and column take what the index drops.
    np.add.at(whole, (index[dofs][:, :, None], index[dofs][:, None, :]), small)
    dense = large - row_scale[:, None] * whole[:-1, :-1] * scale

    everything = np.arange(size)
    block = Block.of_cells(CellMatrices(everything[None], large[None], everything[None]), everything, everything)
    matrix = aij(comm, [block], starts, starts, own_rows=True)
    numbering = Numbering(comm, everything[mine], np.ones(size, bool)[mine], starts)
    blocks = [summed(CellMatrices(dofs, small, dofs), index)] if comm.rank == 0 else []
    difference = Difference(matrix, numbering, blocks, row_scale[mine], scale[mine]).as_petsc(numbering)

    def check(multiply, arguments, expected):
        image = matrix.createVecLeft()
        multiply(*(PETSc.Vec().createWithArray(each[mine].copy(), comm=comm) for each in arguments), image)
        np.testing.assert_allclose(image.array_r, expected[mine], rtol=1e-12)

    check(difference.mult, [x], dense @ x)
    check(difference.multAdd, [x, start], start + dense @ x)
    check(difference.multTranspose, [x], x @ dense)
    check(difference.multTransposeAdd, [x, start], start + x @ dense)
