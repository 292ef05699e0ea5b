"""One function per command."""

from __future__ import annotations

import dataclasses
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from ..parallel.runtime import check_runtime, direct_launch
from .console import say
from .ending import Ending

if TYPE_CHECKING:
    from mpi4py import MPI

    from ..problem import Problem


def run(arguments: Namespace, comm: MPI.Intracomm, ending: Ending) -> None:
    started = time.monotonic()
    problem = _load(arguments.case, comm, ending, options_in_use="-")
    output = problem.output
    if arguments.wall_time is not None:
        output = dataclasses.replace(output, wall_time=arguments.wall_time)
    if "-help" in arguments.petsc:  # PETSc lists the options of each object as it is set up, so a run is needed
        output = dataclasses.replace(output, directory=None)
    problem = dataclasses.replace(problem, output=output)
    from .. import api
    from ..output.columns import unknowns
    from .progress import choose_progress
    from .summary import summary

    with closing(choose_progress(problem.time, comm.rank, arguments.quiet)) as progress:
        history = api.solve(problem, comm=comm, observers=[progress], restart=arguments.restart).history
    if comm.rank == 0 and not arguments.quiet:
        for line in summary(history[-1]) if history else ():
            say(line)
        size = f", with {int(unknowns(history[-1])):,} unknowns at the end" if history else ""
        place = f" Results are in {output.directory}." if output.directory is not None else ""
        say(f"Done in {time.monotonic() - started:.1f} s on {comm.size} rank{'s' * (comm.size > 1)}{size}.{place}")


def check(arguments: Namespace, comm: MPI.Intracomm, ending: Ending) -> None:
    problem = _load(arguments.case, comm, ending, options_in_use="-dynbc_")
    from .. import api
    from ..case import format_case

    description = api.describe(problem, comm)
    if comm.rank == 0:  # as comments, so that the whole output is a case file
        say("".join(f"# {line}".rstrip() + "\n" for line in description.splitlines()))
        say(format_case(problem), end="")


def info(arguments: Namespace, comm: MPI.Intracomm, ending: Ending) -> None:
    from .installation import describe_installation

    launch = direct_launch()
    if comm.rank == 0 and not (launch and launch.rank):
        say(describe_installation(comm))
    check_runtime(comm)


def options_help(arguments: Namespace, comm: MPI.Intracomm, ending: Ending) -> None:
    from ..case.loading import load_document
    from .options_help import describe_options

    document = load_document(arguments.case, comm)[0] if arguments.case else {}
    if comm.rank == 0:
        say(describe_options(document))


def usage(arguments: Namespace) -> None:
    say(arguments.text, end="")


def example(arguments: Namespace) -> None:
    from ..case.examples import example_names, example_summary, example_text

    if arguments.name is not None:
        say(example_text(arguments.name), end="")
    else:
        width = max(map(len, example_names()))
        say("\n".join(f"{name:<{width}}  {example_summary(name)}" for name in example_names()))


def plot(arguments: Namespace) -> None:
    from ..output.plots import plot_run

    choice = {"fields": arguments.field, "step": arguments.step, "time": arguments.time, "cut": arguments.cut}
    for path in plot_run(arguments.directory, **choice):
        say(str(path))


def export(arguments: Namespace) -> None:
    from ..output.export import export_series, export_step

    write = export_series if arguments.file.lower().endswith(".pvd") else export_step
    for path in write(arguments.directory, arguments.file, arguments.step):
        say(str(path))


def _load(case: str, comm: MPI.Intracomm, ending: Ending, options_in_use: str) -> Problem:
    from ..case import load_case
    from ..case.options import list_options

    check_runtime(comm)
    ending.watch_options(lambda: [option.name for option in list_options({})], options_in_use)
    return load_case(case, comm)


PARALLEL: dict[str, Callable[[Namespace, MPI.Intracomm, Ending], None]] = {
    "run": run,
    "check": check,
    "info": info,
    "help": options_help,
}
SERIAL: dict[str, Callable[[Namespace], None]] = {"usage": usage, "example": example, "plot": plot, "export": export}
