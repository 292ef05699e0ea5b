"""What only large runs meet, brought within reach by lowering the limits."""

import cases
import numpy as np
import pytest

import dynbc_petsc as dynbc
from dynbc_petsc.parallel import runtime

pytestmark = pytest.mark.parallel

GROWING = cases.LSHAPE | {"mesh": "lshape", "adapt": cases.uniform(4)}


@pytest.fixture(autouse=True)
def petsc():
    runtime.start()


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("GLOBAL_LIMIT", 200, "unknowns are more than this PETSc can number .*--with-64-bit-indices"),
        ("LOCAL_LIMIT", 2000, "one rank would hold up to .* use more ranks"),
    ],
)
def test_a_size_that_would_overflow_is_refused(comm, shared_path, monkeypatch, limit, value, message):
    tables = GROWING | {"output": {"directory": shared_path, "checkpoint_every": 1}}
    with monkeypatch.context() as patch, pytest.raises(dynbc.SolverError, match=message):
        patch.setattr(f"dynbc_petsc.parallel.limits.{limit}", value)
        cases.solve(**tables, comm=comm)
    kept = len(dynbc.read_history(shared_path)["level"])
    assert 2 <= kept < 5
    comm.Barrier()
    assert cases.solve(**tables, comm=comm, restart=True).column("level").tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("stages", [1, 3])
def test_the_limit_counts_the_multiplier_and_all_stages(comm, monkeypatch, stages):
    tables = {"time": {"end": 1, "step": 1, "method": f"radau2a-{stages}"}, "adapt": cases.FIXED, "comm": comm}
    size = stages * int(cases.solve(**tables).column("dofs")[0])
    monkeypatch.setattr("dynbc_petsc.parallel.limits.GLOBAL_LIMIT", size - 1)
    with pytest.raises(dynbc.SolverError, match=f"{size} unknowns are more than"):
        cases.solve(**tables)


def test_single_messages_carry_what_alltoallv_does(comm, monkeypatch):
    own = comm.Dup()
    dense = cases.solve(**GROWING, comm=own)
    monkeypatch.setattr("dynbc_petsc.parallel.route.DENSE_UP_TO", 1)
    pending = own.irecv()  # A caller's receive must not catch our messages.
    sparse = cases.solve(**GROWING, comm=own)
    own.send("mine", own.rank)
    assert pending.wait() == "mine"
    np.testing.assert_array_equal(sparse.column("estimator"), dense.column("estimator"))
