import cases
import pytest
from mpi4py import MPI

from dynbc_petsc import DynbcError, InputError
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


def test_a_solve_raises_on_all_ranks_what_one_ranks_observer_does():
    class Failing(cases.Notes):
        def report(self, report):
            if report.index == 1 and IS_LAST:
                raise ValueError("too hot")
            report.frame()

    with pytest.raises(ValueError, match="too hot"):
        cases.solve(time={"end": 0.3, "step": 0.1}, adapt=cases.FIXED, observers=[Failing()])


@pytest.mark.skipif(COMM.size == 1, reason="needs several ranks")
def test_a_solve_raises_on_all_ranks_what_one_ranks_function_does():
    """The search for jumps in time meets the failure first, and must not give that rank other steps."""

    def source(x, t):
        if t > 0.15 and IS_LAST:
            raise ZeroDivisionError("too late")
        return x

    with pytest.raises(DynbcError, match=f"ZeroDivisionError on rank {COMM.size - 1}: too late"):
        cases.solve(refine=1, bulk={"source": source}, time={"end": 0.3, "step": 0.1}, adapt={"max_levels": 1})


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
