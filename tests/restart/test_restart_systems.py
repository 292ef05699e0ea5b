"""Systems go on from a checkpoint, on any number of ranks, as if they had not stopped."""

import pytest
from restarting import first_ranks
from systems import BINDING, assert_same_history, solved

import dynbc_petsc as dynbc

SHORT = {"mesh.refine": 0, "time.step": 0.1}
COMPARTMENTS = {"fields.outer.element": "P2", "adapt": {"max_levels": 1, "coarsen": "none"}, "fields.s.on": "surface"}


@pytest.mark.parallel
@pytest.mark.parametrize(("case", "changes"), [("wave", SHORT), ("membrane", SHORT | COMPARTMENTS)])
def test_a_system_restarts_on_other_ranks(comm, shared_path, case, changes):
    def run(comm, end):
        stored = {"output.directory": str(shared_path), "output.every": 0, "time.end": end}
        return solved(case, changes | stored, comm=comm, restart=True)

    with first_ranks(comm, 2) as some:
        if some:
            run(some, 0.1)
    expected = solved(case, changes | {"time.end": 0.2})
    names = [name for name in expected.history[0] if name.startswith(("dofs", "error", "max"))]
    assert_same_history(run(comm, 0.2), expected, 1e-6, names)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fields.C.on": "bulk"}, r"the list of fields is .*C \(P1, bulk\)"),
        ({"fields.X.element": "P2"}, r"X \(P2, surface\)"),
        ({"fields.X.trace_of": "A"}, "the list of traces is X = A"),
        ({"fields.X.within": "left"}, r"X \(P1, surface, within left\)"),
    ],
)
def test_a_restart_with_other_fields_is_refused(tmp_path, changes, cause):
    stored = {"output.directory": str(tmp_path), "output.every": 0, "time.end": 0.1, "mesh.refine": 0}
    solved(BINDING, stored, restart=True)
    with pytest.raises(dynbc.InputError, match=f"cannot restart: .*{cause}"):
        solved(BINDING, stored | changes, restart=True)
