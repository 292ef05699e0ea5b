"""What to tell the user about an exception, and with which exit status."""

from __future__ import annotations

import os
import re
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..parallel import errors
from ..parallel.errors import OUT_OF_MEMORY, DynbcError, InputError, SolverError, Stopped, is_out_of_memory
from . import memory

_PETSC_NOT_CONVERGED = 91
# Unsupported operation or method, wrong or incompatible argument, unknown type, missing factorisation, bad file.
_PETSC_REFUSALS = (56, 57, 62, 63, 65, 73, 75, 83, 86, 92)


class Diagnosis(NamedTuple):
    status: int
    message: str


def diagnose(error: BaseException, user_options: Sequence[str] = ()) -> Diagnosis:
    """`user_options` are the names of the options that the user gave to PETSc."""
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__context__, KeyboardInterrupt):
        return Diagnosis(128 + signal.SIGINT, "interrupted")
    # Our own errors need both signs: a damaged mesh file may ask for any amount of memory.
    signs = is_out_of_memory(error), memory.reached_limit()
    if all(signs) if isinstance(error, DynbcError) else any(signs):
        return Diagnosis(SolverError.status, f"error: {OUT_OF_MEMORY}")
    if isinstance(error, DynbcError):
        return Diagnosis(error.status, str(error) if isinstance(error, Stopped) else f"error: {error}")
    cause = f"{type(error).__name__}: {error}"
    PETSc = sys.modules.get("petsc4py.PETSc")
    if PETSc and isinstance(error, PETSc.Error):
        calls, cause = _read_petsc_trace(str(error))
        suspects = [name for name in user_options if not name.lower().startswith("-dynbc_")]
        if error.ierr == _PETSC_NOT_CONVERGED:
            return Diagnosis(SolverError.status, f"error: {cause}")
        in_tuned_solver = any(call.startswith(("KSP", "PC")) for call in calls) and any(
            "ksp_" in name or "pc_" in name for name in suspects
        )
        if suspects and (error.ierr in _PETSC_REFUSALS or in_tuned_solver or any("Options" in call for call in calls)):
            return Diagnosis(
                InputError.status,
                f"error: PETSc cannot work with its options: {cause} (check {_likeliest(suspects, cause)})",
            )
        cause = f"PETSc error {error.ierr}{f' in {calls[-1]}' if calls else ''}: {cause}"
    elif isinstance(error, OSError):
        return Diagnosis(DynbcError.status, f"error: {error}")
    return Diagnosis(DynbcError.status, f"internal error: {cause}{_origin(error)}")


def is_relayed(error: BaseException) -> bool:
    """Whether this is only a copy of what an observer raised on another rank, without its place."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and frames[-1].f_globals is vars(errors) and not isinstance(error, DynbcError)


def _read_petsc_trace(text: str) -> tuple[list[str], str]:
    """The functions that were running, outermost first, and the message. A general headline precedes that."""
    lines = [re.sub(r"^\[\s*\d+\] ", "", line).strip() for line in text.splitlines()[1:]]
    calls = [call[1] for line in lines if (call := re.match(r"(\w+)\(\) at ", line))]
    messages = [line for line in lines if line and not re.match(r"\w+\(\) at ", line)]
    return calls, " ".join(messages[1:] or messages) or text


def _likeliest(names: list[str], cause: str) -> str:
    from ..parallel.database import option_value

    options = [(name, option_value(name) or "") for name in names]
    words = set(re.findall(r"[-\w.:/]*\w", cause))
    named = [(name, value) for name, value in options if name in words or words & {value, *value.split(":")}]
    return ", ".join(f"{name} {value}".strip() for name, value in named or options)


def _origin(error: BaseException) -> str:
    if os.environ.get("DYNBC_TRACEBACK"):
        return "\n" + "".join(traceback.format_exception(error)).rstrip()
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(".py")]
    place = f"at {Path(frames[-1].filename).name}:{frames[-1].lineno}; " if frames else ""
    return f" ({place}DYNBC_TRACEBACK=1 shows more)"
