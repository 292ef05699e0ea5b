"""Finds a case, reads it on one rank, and applies the options."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..expressions.definitions import naming
from ..expressions.tables import read_table
from ..parallel import database, runtime
from ..parallel.errors import InputError, on_first_rank
from ..problem import Problem
from ..problem.checks import suggestion
from .building import build_problem
from .document import MAX_BYTES, read_document
from .examples import example_names, example_text
from .options import PREFIX, apply_options, match_options

if TYPE_CHECKING:
    from mpi4py import MPI


def load_case(case: str | os.PathLike[str], comm: MPI.Intracomm | None = None, *,
              options: Mapping[str, object] | None = None) -> Problem:
    """Read a TOML case file, or the built-in example of that name. Collective over `comm`, by default all ranks.

    The ``-dynbc_<table>_<key>`` entries of PETSc's options database win over the file. So do `options`, such as
    ``{"time.step": 0.01}``, which in turn yield to the database.
    """
    document, folder = load_document(case, comm)
    values: dict[str, str | None] = {PREFIX + key.replace(".", "_"): str(value)
                                     for key, value in (options or {}).items()}
    known = match_options(document, values)
    for key, name in zip(options or {}, values, strict=False):
        if name not in known:
            raise InputError(f"options: '{key}' is not a scalar key of the case")
    given = [name for name in database.option_names() if name.lower().startswith(PREFIX)]
    values |= {name: database.option_value(name) for name in match_options(document, given)}
    return problem_from(document, folder, values, os.fspath(case), runtime.start() if comm is None else comm)


def load_document(case: str | os.PathLike[str], comm: MPI.Intracomm | None = None) -> tuple[dict[str, Any], Path]:
    """The tables of a case, and the folder that its paths start from. Only rank 0 opens the file. Collective."""
    world = runtime.start()
    content, folder = on_first_rank(world if comm is None else comm, lambda: _read(os.fspath(case)))
    with naming(os.fspath(case)):
        return read_document(content), folder


def problem_from(
    document: dict[str, Any], folder: Path, values: Mapping[str, str | None], label: str, comm: MPI.Intracomm
) -> Problem:
    """Build the problem with the options' `values`. A message blames the option, or else the file's `label`."""
    options = match_options(document, values)
    apply_options(document, options, values)
    try:
        return build_problem(document, folder, lambda path: on_first_rank(comm, lambda: read_table(path)))
    except InputError as error:
        blamed = [name for name, option in options.items()
                  if re.search(re.escape(".".join(option.path)) + r"\b", str(error))]
        source = f"{label} with {' and '.join(blamed)}" if blamed else label
        raise InputError(f"{source}: {error}") from None


def _read(case: str) -> tuple[bytes, Path]:
    path = Path(os.path.expanduser(case))
    # A folder of the same name, such as an earlier run's results, does not hide an example.
    if case.lower() in example_names() and not os.path.isfile(path):
        return example_text(case).encode(), Path.cwd()
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1), path.absolute().parent
    except FileNotFoundError:
        neighbours = [str(path.parent / file.name) for file in path.parent.glob("*.toml")]
        raise InputError(f"there is no case file '{case}'{suggestion(case, [*neighbours, *example_names()])}; "
                         f"the built-in examples are {', '.join(example_names())}") from None
    except OSError as error:
        raise InputError(f"cannot read the case file '{case}': {error.strerror}") from None
