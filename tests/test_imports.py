"""Imports run one way: between modules, and down the list of packages in docs/development.md."""

import ast
import graphlib
import re

from launch import ROOT

PACKAGE = ROOT / "dynbc_petsc"
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports_of(name):
    """The modules that one imports anywhere: at its top, in functions, or for type checking alone."""
    found = set()
    for node in ast.walk(ast.parse(FILES[name].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            start = name.split(".")[: -node.level] if node.level else []
            source = ".".join([*start, *filter(None, [node.module])])
            for inner in (f"{source}.{alias.name}" for alias in node.names if alias.name != "__version__"):
                is_module = any(PACKAGE.parent.glob(inner.replace(".", "/") + ".py*")) or f"{inner}.__init__" in FILES
                found.add(inner if is_module else source)
    return {each if each in FILES else f"{each}.__init__" for each in found} & FILES.keys()


GRAPH = {name: imports_of(name) for name in FILES}


def test_no_import_circle_exists():
    assert "dynbc_petsc.fem.equation" in GRAPH["dynbc_petsc.fem.discretisation"]
    graphlib.TopologicalSorter(GRAPH).prepare()


def test_packages_import_only_those_below_them_in_the_manual():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/development.md").read_text().split("\n## ")[1], re.M)
    assert set(listed) == {name.split(".")[1] for name in FILES} - {"__init__", "__main__"}
    order = ["__main__", "__init__", *listed]
    for name, imported in GRAPH.items():
        upward = {each for each in imported if order.index(each.split(".")[1]) < order.index(name.split(".")[1])}
        assert not upward, name
