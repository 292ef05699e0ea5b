"""Print the tables of docs/fields.md, and the numbers of docs/gallery.md."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

from .binding import TABLE, on_ball, on_section, relative_errors
from .conservation import drift
from .energies import free_energy, wave_energy
from .membrane import as_compartments, as_cut
from .running import Measured, load
from .turing import RATES, growth_rates

Table = Iterator[list[str]]

CAHN_HILLIARD = {
    "mu": (6.902688811, 6.120573980, 1.373725264, 1.139548859),
    "none": (6.963298165, 6.562202045, 0.628318531, 1.884955592),
}
"""By what theta is the trace of: the energy at t = 0.05 and 0.2, and both integrals at 0.2, from a spectral solver."""


def _orders(coarse: dict[str, float], fine: dict[str, float], names: list[str]) -> list[str]:
    """In H¹ and in L², each for all of the fields."""
    columns = ([f"error_{name}{norm}" for name in names] for norm in ("", "_l2"))
    return [", ".join(f"{np.log2(coarse[each] / fine[each]):.2f}" for each in some) for some in columns]


def orders() -> Table:
    yield ["case", "element", "fields", "order in H¹", "order in L²"]
    wave = {"time.method": "gauss-3", "time.step": 0.1, "time.end": 1}
    for case, degree, refine, names, options in (
        ("exchange", 1, 3, "uv", {"adapt.max_levels": 0}),
        ("exchange", 2, 2, "uv", {"adapt.max_levels": 0}),
        ("binding-exact", 1, 3, "AXB", {}),
        ("wave", 1, 5, "up", wave),
        ("wave", 2, 4, "up", wave),
    ):
        runs = (dynbc.solve(load(case, degree, options | {"mesh.refine": each})) for each in (refine - 1, refine))
        coarse, fine = (run.history[-1] for run in runs)
        yield [f"`{case}`", f"P{degree}", ", ".join(names), *_orders(coarse, fine, list(names))]


def membrane() -> Table:
    """The order in L² on the disk and on the ring, and in brackets the most iterations."""
    yield ["P", "two fields `within` the regions", "one field on a cut mesh"]
    for permeability in 1e-6, 1e-3, 1, 1e3, 1e6:
        entries = []
        for result, errors in (run(permeability, levels=6) for run in (as_compartments, as_cut)):
            inner, outer = np.log2(errors[-2] / errors[-1])
            entries.append(f"{inner:.2f}, {outer:.2f} ({result.column('iterations').max()})")
        yield [f"{permeability:g}", *entries]


def _percentages(found: list[float], expected: tuple[float, ...]) -> list[str]:
    return [f"{100 * abs(value / right - 1):.3f}%" for value, right in zip(found, expected, strict=True)]


def binding() -> Table:
    yield ["mesh", "t", "mean A", "mean B", "B at z = 1", "B at z = −1"]
    with TemporaryDirectory() as folder:
        for mesh, problem in ("cross-section", on_section(5)), ("ball", on_ball(1600, Path(folder))):
            for t, errors in zip(TABLE, relative_errors(problem, tolerance=1e-3), strict=True):
                yield [mesh, f"{t:g}", *(f"{100 * error:.3f}%" for error in errors)]


def turing() -> Table:
    yield ["degree", "rate", "computed", "off by"]
    for degree, (right, found) in enumerate(zip(RATES, growth_rates(degree=2, refine=2), strict=True)):
        yield [str(degree), f"{right:.4f}", f"{found:.4f}", f"{100 * abs(found / right - 1):.2f}%"]


def cahn_hilliard() -> Table:
    yield ["on Γ", "E(0.05)", "E(0.2)", "∫_Ω φ", "∫_Γ φ", "least fall of E in a step"]
    for trace_of, expected in CAHN_HILLIARD.items():
        problem = load("cahn-hilliard", 2, {"time.method": "radau2a-2", "fields.theta.trace_of": trace_of})
        row = dynbc.solve(problem, observers=[energy := Measured(free_energy)]).history[-1]
        found = [energy.at(0.05), energy.at(0.2), row["integral_phi"], row["integral_psi"]]
        condition = "μ = θ" if trace_of == "mu" else "∂ν μ = 0"
        yield [condition, *_percentages(found, expected), f"{-np.diff(energy.values).max():.4f}"]


def wave() -> Table:
    yield ["method", "energy", "its largest relative change"]
    for method in "gauss-1", "gauss-2", "gauss-3":
        dynbc.solve(
            load("wave", 2, {"time.method": method, "time.end": 10}), observers=[energy := Measured(wave_energy)]
        )
        yield [f"`{method}`", f"{energy.values[0]:.4f}", f"{np.ptp(energy.values) / energy.values[0]:.0e}"]


def conservation() -> Table:
    yield ["mesh", "method", "size of A", "unknowns", "change of the ligand", "change of the receptors"]
    for shape, method, scale, tolerance in (
        ("square", "euler", 1, 0.02),
        ("square", "radau2a-2", 1e12, 0.03),
        ("square", "gauss-2", 1e-12, 0.03),
        ("cube", "euler", 1e12, 0.15),
    ):
        found = drift(shape, method, scale, tolerance)
        unknowns = " → ".join(f"{count:,}" for count in found.unknowns)
        yield [shape, f"`{method}`", f"{scale:g}", unknowns, f"{found.ligand:.0e}", f"{found.receptors:.0e}"]


def gallery() -> Table:
    yield ["example", "with", "quantity", "value"]
    for name, options, columns in (
        ("binding", {}, ["probe_1_B"]),
        ("turing", {}, ["integral_u", "integral_r"]),
        ("cahn-hilliard", {"constants.exchange": 0}, ["integral_phi"]),
        ("cahn-hilliard", {}, ["integral_phi"]),
        ("cahn-hilliard", {"fields.theta.trace_of": "mu"}, ["integral_phi"]),
        ("wave", {}, ["probe_1_u"]),
    ):
        row = dynbc.solve(dynbc.load_case(name, options=options | {"output.directory": "none"})).history[-1]
        changes = ", ".join(f"{key} = {value}" for key, value in options.items())
        yield [name, changes, " + ".join(columns), f"{sum(row[column] for column in columns):.4f}"]


STUDIES = {
    study.__name__: study for study in (orders, membrane, binding, turing, cahn_hilliard, wave, conservation, gallery)
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m apps.systems", description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    for name in parser.parse_args().studies:
        for number, row in enumerate(STUDIES[name]()):
            if MPI.COMM_WORLD.rank == 0:
                print(f"| {' | '.join(row)} |", flush=True)
                if number == 0:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
