"""What the tests compare with release 1.0.0. Run by that release, this file wrote `sample/expected.json`.

The folder `sample` also holds that release's examples, the cases and the program of its manual, what its `dynbc check`
printed, and the results of one run. Never write them anew: later releases must do the same with them.
"""

import inspect
import json
from pathlib import Path

import dynbc_petsc as dynbc

SAMPLE = Path(__file__).with_name("sample")
CASES = sorted(path.stem for path in SAMPLE.glob("*.toml"))


def shortened(name):
    """Three levels, or two steps on the first mesh: later releases may choose other meshes and steps in time."""
    path = SAMPLE / f"{name}.toml"
    span, options = dynbc.load_case(path).time, {"output.directory": "none", "adapt.max_levels": 2}
    if span is not None:
        options |= {"time.end": span.start + 2 * span.step, "time.tolerance": "none"}
        options |= {"adapt.strategy": "none", "adapt.tolerance": "none"}
    return dynbc.load_case(path, options=options)


def parameters(function):
    """In order, each with its kind and its default."""
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else str(each.default)] for each in listed]


def signatures():
    public = {name: getattr(dynbc, name) for name in dynbc.__all__}
    functions = {name: value for name, value in public.items() if not name.endswith(("Error", "Result"))}
    functions |= {f"Result.{name}": value for name, value in vars(dynbc.Result).items() if name[0] != "_"}
    return {name: parameters(function) for name, function in functions.items()}


def options(name):
    """The names and kinds that -help lists for a case."""
    from dynbc_petsc.case.loading import load_document
    from dynbc_petsc.case.options import list_options

    return {option.name: option.kind.name for option in list_options(load_document(SAMPLE / f"{name}.toml")[0])}


if __name__ == "__main__":
    expected = {"names": dynbc.__all__, "signatures": signatures(), "options": options("tutorial")}
    expected |= {f"last row of {name}": dynbc.solve(shortened(name)).history[-1] for name in CASES}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items())
    (SAMPLE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
