"""The command line. Options with two dashes are ours; those with one go to PETSc."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..parallel.errors import InputError

_PETSC_NOTE = (
    "Options with one dash go to PETSc and follow CASE, such as -ksp_view or -dynbc_time_step 0.01; -help lists them."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if "required: CASE" in message:
            message = "name a case file or a built-in example, before any option with one dash"
        elif re.search(r"unrecognized arguments: --\w+_", message):
            message += "; PETSc's options and those of the case take one dash"
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """The command's own arguments, with `petsc`, the list for PETSc."""
    own, petsc = split_arguments(argv)
    for option in "-restart", "-quiet", "-wall-time", "-wall_time":
        if option in petsc:
            raise InputError(f"write -{option.replace('_', '-')} with two dashes; {option} would go to PETSc")
    parser = _parser()
    if "-help" in petsc:
        after = petsc.index("-help") + 1
        if petsc[after : after + 1] != ["all"]:
            words = [word for word in (*own[1:], *petsc[after : after + 1]) if not word.startswith("-")]
            case = words[0] if words and own[:1] in (["run"], ["check"]) else None
            return argparse.Namespace(command="help", case=case, petsc=[])
        del petsc[after]
    if not own and not petsc:
        return argparse.Namespace(command="usage", text=parser.format_help())
    arguments = parser.parse_args(own)
    if petsc and arguments.command not in ("run", "check", "info"):
        raise InputError(f"`dynbc {arguments.command}` takes no PETSc options, such as {petsc[0]}")
    arguments.petsc = petsc
    return arguments


def split_arguments(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """Our arguments and PETSc's. An option of PETSc's takes the next word as its value, unless that is an option."""
    own: list[str] = []
    petsc: list[str] = []
    awaiting_value = False
    for word in argv:
        if awaiting_value and not _is_option(word, after=petsc[-1]):
            petsc.append(_as_value(word))
            awaiting_value = False
        elif re.match(r"-[A-Za-z]", word) and word != "-h":
            name, equals, value = word.partition("=")
            petsc += [name, _as_value(value)] if equals else [name]
            awaiting_value = not equals
        else:
            own.append(word)
            awaiting_value = False
    return own, petsc


def seconds(text: str) -> float:
    """A duration as seconds, or as SLURM prints it: [[DAYS-]HOURS:]MINUTES:SECONDS."""
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):([0-5]\d)", text.strip()):
        days, hours, minutes, rest = (float(part or 0) for part in clock.groups())
        duration = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    else:
        try:
            duration = float(text)
        except ValueError:
            duration = math.nan
    if not 0 < duration < math.inf:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive duration; give seconds or H:MM:SS")
    return duration


def _is_option(word: str, after: str) -> bool:
    if after.lower().startswith("-dynbc_") and not word.lower().startswith("-dynbc_"):
        # An expression may begin with a minus: -u, -pi and -sin(x) are values, -ksp_view and -info are not.
        return bool(re.fullmatch(r"--[A-Za-z].*|-h|-(?!pi$)[A-Za-z]\w+(=[^=]*)?", word))
    return bool(re.match(r"--?[A-Za-z]", word)) and word not in ("-inf", "-infinity")


def _as_value(word: str) -> str:
    """PETSc would take an expression with a leading minus for an option, but not after a space."""
    is_number = re.fullmatch(r"-([0-9.][-+0-9.,eE]*|inf|infinity)", word)
    return f" {word}" if word.startswith("-") and not is_number else word


def _parser() -> _Parser:
    parser = _Parser(
        prog="dynbc",
        allow_abbrev=False,
        epilog="Try `dynbc run demo`, or `mpirun -n 2 dynbc run demo`.",
        description="Adaptive finite elements for parabolic problems with dynamic boundary conditions.",
    )
    parser.add_argument("--version", action="version", version=f"dynbc {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, job: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=job, description=f"{job[0].upper()}{job[1:]}.", epilog=epilog, allow_abbrev=False
        )

    run = command("run", "solve a case", _PETSC_NOTE)
    check = command("check", "validate a case, and print its mesh and resolved settings", _PETSC_NOTE)
    for with_case in run, check:
        with_case.add_argument("case", metavar="CASE", help="a TOML file, or the name of a built-in example")
    run.add_argument("--restart", action="store_true", help="go on from the newest checkpoint, if there is one")
    run.add_argument(
        "--wall-time",
        type=seconds,
        metavar="TIME",
        help="write a checkpoint and exit with status 75 after this time (seconds or H:MM:SS)",
    )
    run.add_argument("--quiet", action="store_true", help="print only notes, warnings and errors")
    run.add_argument("--status-file", metavar="FILE", help="also write the exit status to this file")
    example = command("example", "list the built-in examples, or print one as a case file")
    example.add_argument("name", metavar="NAME", nargs="?")
    plot = command("plot", "draw pictures of a run")
    export = command("export", "write one step of a run in one of meshio's formats, or all steps for ParaView")
    for with_results in plot, export:
        with_results.add_argument("directory", metavar="DIRECTORY", help="the run's output directory")
    plot.add_argument(
        "--field", action="append", default=[], metavar="NAME", help="show only this field; may be given several times"
    )
    moment = plot.add_mutually_exclusive_group()
    moment.add_argument("--time", type=float, metavar="T", help="draw the frame nearest to this time")
    moment.add_argument("--step", type=int, metavar="N", help="draw this step or level")
    plot.add_argument("--cut", metavar="PLANE", help="the cutting plane in 3D, such as z=0.5, or an axis alone")
    export.add_argument(
        "file", metavar="FILE", help="its ending chooses the format, such as .vtu or .xdmf; .pvd for all steps"
    )
    export.add_argument("--step", type=int, metavar="N", help="the step or level; by default the last one written")
    command("info", "print versions, the MPI library and PETSc's optional packages")
    return parser
