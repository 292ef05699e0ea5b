import pytest
from mpi4py import MPI

from dynbc_petsc import InputError
from dynbc_petsc.parallel.errors import Observing, SolverError, collective

COMM = MPI.COMM_WORLD
IS_LAST = COMM.rank == COMM.size - 1
pytestmark = pytest.mark.parallel


class TwoArguments(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def local_error():
    class Local(KeyError):
        pass

    return Local("too hot")


@pytest.mark.parametrize("calls_before", [0, 1, 2])
@pytest.mark.parametrize(
    ("error", "kind"),
    [(ValueError("too hot"), ValueError), (TwoArguments("too", "hot"), TwoArguments), (local_error(), KeyError)],
)
def test_an_observers_exception_reaches_all_ranks(error, kind, calls_before):
    with pytest.raises(kind, match="too hot"), Observing(COMM) as observing:
        frame = observing.guarded(lambda: COMM.allreduce(1), "frame()")
        for _ in range(calls_before if IS_LAST else 2):
            assert frame() == COMM.size
        if IS_LAST:
            raise error
    assert COMM.allreduce(1) == COMM.size


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_a_collective_call_on_one_rank_is_refused():
    with pytest.raises(InputError, match=r"frame\(\) on some ranks only"), Observing(COMM) as observing:
        frame = observing.guarded(COMM.Barrier, "frame()")
        if IS_LAST:
            frame()


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_one_rank_out_of_memory_is_a_solver_error_on_all():
    with pytest.raises(SolverError, match="out of memory"), collective(COMM):
        if IS_LAST:
            raise MemoryError
