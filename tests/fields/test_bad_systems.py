"""Each mistake in a system gets one message that names its cause."""

from dataclasses import replace

import cases
import pytest
from systems import BINDING, solved, stated

import dynbc_petsc as dynbc
from dynbc_petsc.api import describe

EQUATION = "reactions.binding.equation"
ELLIPTIC = {"on": "bulk", "capacity": 0}
SINGULAR = "the capacities of fields.X and fields.B form a singular matrix"
MISTAKES = [
    # An unknown field
    (BINDING, {"fields.A.source": "C"}, "fields.A.source: unknown name 'C'; use x, y, z, t, A, X, B"),
    (BINDING, {"fields.A.source": "u"}, "unknown name 'u'"),
    (BINDING, {EQUATION: "A + Y -> B"}, "there is no field 'Y'; the fields are A, X, B"),
    (BINDING, {"fields.X.trace_of": "C"}, "fields.X.trace_of: there is no field 'C'"),
    (BINDING, {"fields.A.capacity": {"C": 1}}, "fields.A.capacity: there is no field 'C'"),
    (BINDING, {"accuracy.error": {"C": 1}}, "accuracy.error: there is no field 'C'"),
    (BINDING, {"accuracy.error": {"A": 1}}, "no entry for X"),
    (BINDING, {"fields": None}, "needs fields to act on"),
    # A field where it does not live
    (BINDING, {"fields.A.source": "X"}, "fields.A.source uses X, which lives only on the surface"),
    (BINDING, {"fields.A.diffusion": "1 + B"}, "fields.A.diffusion uses B, which lives only on the surface"),
    (BINDING, {"fields.A.initial": "X"}, "fields.A.initial uses X, which lives only on the surface"),
    (BINDING, {"fields.A.capacity": {"X": 1}}, "names X, which is not a bulk field"),
    (BINDING, {"fields.X.trace_of": "B"}, "name a bulk field"),
    (BINDING, {"fields.X.within": "left", "fields.B.source": "X"}, "does not reach all of the part right"),
    (BINDING, {"fields.X.within": "left", "fields.B.within": "top"}, "would act nowhere, since A, B and X do not meet"),
    (BINDING, {"surface.type": "flux"}, "fields.X lives nowhere: no part is dynamic"),
    ("membrane", {"fields.inner.source": "outer"}, "outer, which does not live in some of its regions"),
    ("membrane", {"surface.parts.membrane": None}, 'A membrane between regions needs .* type = "dynamic"'),
    ("membrane", {"fields.inner.parts.wall.type": "dirichlet"}, "fields.inner.parts.wall would act nowhere"),
    ("membrane", {"fields.inner.capacity": {"outer": 1}, "time": {"end": 1, "step": 1}}, "outer does not live"),
    ("membrane", {"fields.inner.within": "dsk"}, "did you mean 'disk'"),
    (BINDING, {"reactions.binding.on": "bulk"}, 'on is "bulk", but B lives only on the surface'),
    (BINDING, {"reactions.binding.within": "top", "surface.parts.top.type": "flux"}, "top, which is not dynamic"),
    ("membrane", {"reactions.permeation.on": "bulk"}, "none of its regions has all of inner, outer"),
    ("membrane", {"reactions.r": {"equation": "outer ->", "rate": 1, "within": "wall"}}, 'give on = "surface"'),
    ("membrane", {"reactions.r": {"equation": "inner ->", "rate": 1, "on": "surface", "within": "wall"}}, "nowhere"),
    # Names that clash
    *(
        (BINDING, {f"fields.{name}.on": "bulk"}, f"already use the name '{name}'")
        for name in ("x", "pi", "exp", "rank")
    ),
    (BINDING, {"constants.A": 1}, "a field has the name 'A' too"),
    (BINDING, {"tables.A": [[0, 1], [1, 2]]}, "a field has the name 'A' too"),
    (BINDING, {"fields.A_l2.on": "bulk"}, "the column error_A_l2"),
    (BINDING, {"fields.Ca2+.on": "bulk"}, "cannot name a field"),
    # Malformed equations
    (BINDING, {EQUATION: "A + X = B"}, "needs one arrow"),
    (BINDING, {EQUATION: "A -> X -> B"}, "needs one arrow"),
    (BINDING, {EQUATION: "A + -> B"}, r"at 'A \+', it needs a field's name"),
    (BINDING, {EQUATION: "A X -> B"}, "at 'A X', it needs"),
    (BINDING, {EQUATION: "1/0 A -> B"}, "not a finite number"),
    (BINDING, {EQUATION: "A -> A"}, "changes no field"),
    # Singular models
    (BINDING, {"fields.X.capacity": {"X": 1, "B": 3}, "fields.B.capacity": {"X": 1e-9, "B": 3e-9}}, SINGULAR),
    (BINDING, {"fields.X.capacity": {"X": 1, "B": 1}, "fields.B.capacity": {"X": 1, "B": "1 + (x > 0.5)"}}, SINGULAR),
    (BINDING, {"time": None}, "conserves a sum of A, X, B"),
    (BINDING, {"fields.C": ELLIPTIC}, "any constant can be added to C"),
    (BINDING, {"fields.C": ELLIPTIC | {"diffusion": 0}}, "C is not determined"),
    (BINDING, {"fields.C": ELLIPTIC | {"source": "D - C"}, "fields.D": ELLIPTIC | {"source": "C - D"}}, "sum of C, D"),
    (
        "exchange",
        {"reactions": None, "fields.v.source": "u", "fields.u": {"on": "bulk", "inflow": "1e9*(v - u)"}},
        "sum",
    ),
    ("membrane", {"fields.outer.parts": None}, "conserves a sum of inner, outer"),
    ("membrane", {"constants.P": 0}, "any constant can be added to inner"),
    # Others
    (BINDING, {f"fields.f{number}.on": "bulk" for number in range(98)}, "there are 101 fields; the limit is 100"),
    (BINDING, {"bulk.source": 1}, r"bulk.source has no meaning beside \[fields\]"),
    (BINDING, {"fields.X.inflow": 1}, "no meaning on a surface field"),
    (BINDING, {"fields.X.capacity": "1 + A"}, "only a field's own capacity may depend on a field"),
    (BINDING, {"fields.A.parts.left.value": 1}, "has a value, but no type"),
    (BINDING, {"fields.A.parts.left": {"type": "dirichlet", "value": "X"}}, "a Dirichlet value may only use x"),
    (BINDING, {"fields.X.initial": "B", "fields.B.initial": "X"}, "defined by itself: X → B → X"),
    (BINDING, {"fields.X.exact": "A"}, "A, which has no exact solution"),
    (BINDING, {"reactions.binding.rate": "A/B"}, "rate is inf at .* B = 0"),
]


@pytest.mark.parametrize(("case", "changes", "cause"), MISTAKES, ids=[cause[:40] for _, _, cause in MISTAKES])
def test_a_mistake_is_named(case, changes, cause):
    with pytest.raises(dynbc.InputError, match=cause):
        describe(stated(case, changes))


@pytest.mark.parallel
def test_all_ranks_hear_of_a_rate_that_fails_on_one():
    with pytest.raises(dynbc.DynbcError, match="reactions.binding.rate is nan"):
        solved(BINDING, {"reactions.binding.rate": "sqrt(x + y - 0.1)*A"})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"x": dynbc.Field(on="bulk")}, "already use the name 'x'"),
        (
            {"u": dynbc.Field(on="bulk", source=lambda u, w: w)},
            "parameter 'w'; name its parameters among x, y, z, t, u",
        ),
        ({"u": {"on": "bulk"}}, r"made with Field"),
        ({"u": dynbc.Field(on="bulk", diffusion=None)}, "fields.u.diffusion is None"),
        ({"u": dynbc.Field(on="bulk", parts=["left"])}, "fields.u.parts .* a dictionary by name"),
        ({"p": dynbc.Field(on="surface", trace_of=["u"])}, "fields.p.trace_of: there is no field"),
        ({"p": dynbc.Field(on="surface", within=0)}, "the mesh has no part '0'"),
        (
            {"u": dynbc.Field(on="bulk"), "p": dynbc.Field(on="surface", source=dynbc.expression("u - p"))},
            r"fields.p.source was read without .* fields=\['u', 'p'\]",
        ),
    ],
)
def test_a_mistake_in_python_is_named(fields, cause):
    with pytest.raises(dynbc.InputError, match=cause):
        describe(replace(stated(BINDING), fields=fields, reactions={}))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"surface.parts.left.type": "dirichlet"}, "all fields are insulated on the part left"),
        ({"fields.A.diffusion": 0}, "A does not diffuse"),
    ],
)
def test_what_is_hardly_meant_gets_a_warning(changes, warning):
    assert "warning" not in describe(stated(BINDING))
    assert f"warning: {warning}" in describe(stated(BINDING, changes))


@pytest.mark.parametrize("source", ["5*(u - p)", lambda u, p: 5 * (u - p)], ids=["expression", "function"])
def test_a_source_in_which_u_minus_p_cancels_points_to_fields(source):
    assert "under [fields]" in describe(cases.problem(surface={"source": source, "reaction": 1}))


@pytest.mark.parametrize("decay", ["1e-9*v", "(x > 0.99)*v", "v > 1000", "1e-30*v^3"])
def test_a_sum_that_any_decay_breaks_is_not_refused(decay):
    changes = {"reactions": None, "fields.u": {"on": "bulk", "inflow": "v - u"}, "fields.v.reaction": 0}
    assert "unknowns" in describe(stated("exchange", changes | {"fields.v.source": f"u - v - ({decay})"}))


@pytest.mark.parametrize(
    ("equation", "factors"),
    [
        ("2A + 1e+3 X => 1/2 B", {"A": -2, "X": -1000, "B": 0.5}),
        ("A + X ⇌ B + X", {"A": -1, "X": 0, "B": 1}),
        ("0.5*A -> 0", {"A": -0.5}),
        ("-> 2E1 + E1", {"E1": 3}),
    ],
)
def test_equations_are_read_as_chemists_write_them(equation, factors):
    assert dynbc.Reaction(equation=equation, rate=1).factors("r", dict.fromkeys(["A", "X", "B", "E1"])) == factors


def test_a_value_alone_takes_the_type_of_the_surfaces_part():
    changes = {"surface.parts.left.type": "dirichlet", "fields.A.parts.left.value": 7}
    assert solved(BINDING, changes).values("A", [[0, 0.3]]) == pytest.approx([7])
