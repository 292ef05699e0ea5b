"""Time and memory of runs that no peer does. Prints one line of JSON.

usage: python -m apps.benchmarks.footprint transient UNKNOWNS | fields COUNT
"""

import json
import resource
import sys
import time
from dataclasses import replace

import dynbc_petsc as dynbc

from .problems import NO_FILES, binding_model
from .settings import NO_ESTIMATOR


def transient(unknowns: int) -> dynbc.Problem:
    """P1 on the cube under a moving spot. The tolerance is out of reach, so each step refines to `unknowns`."""
    spot = dynbc.expression("100*exp(-((x - 0.3 - 2*t)^2 + (y - 0.5)^2 + z^2)/0.1^2)")
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape="cube", refine=2),
        surface=dynbc.Surface(type="flux", parts={"back": dynbc.Part(type="dynamic", source=spot)}),
        time=dynbc.Time(end=0.08, step=0.02),
        adapt=dynbc.Adapt(fraction=0.5, max_dofs=unknowns),
        output=NO_FILES,
    )


def fields(count: int) -> dynbc.Problem:
    """A chain of bindings with three fields each, in which each B decays into the next X."""
    all_fields, reactions = {}, {}
    for link in range(1, count // 3 + 1):
        model = binding_model("P1", suffix=str(link))
        all_fields |= model["fields"]
        reactions |= model["reactions"]
        if link > 1:
            rate = dynbc.expression(f"0.5*B{link - 1}", fields=[f"B{link - 1}"])
            reactions[f"decay{link}"] = dynbc.Reaction(equation=f"B{link - 1} -> X{link}", rate=rate)
    return dynbc.Problem(
        mesh=dynbc.Mesh(shape="ball", refine=3),
        fields=all_fields,
        reactions=reactions,
        time=dynbc.Time(end=0.25, step=0.05),
        adapt=NO_ESTIMATOR,
        output=NO_FILES,
    )


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def main(problem: dynbc.Problem) -> None:
    dynbc.solve(replace(problem, mesh=replace(problem.mesh, refine=0), adapt=NO_ESTIMATOR))  # loads the libraries
    idle_bytes, start = _peak_bytes(), time.process_time()
    result = dynbc.solve(problem)
    report = {
        "cpu_seconds": time.process_time() - start,
        "peak_bytes": _peak_bytes(),
        "idle_bytes": idle_bytes,
        "unknowns": int(result.column("dofs").max()),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main({"transient": transient, "fields": fields}[sys.argv[1]](int(sys.argv[2])))
