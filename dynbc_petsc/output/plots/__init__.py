"""Pictures of a run. Needs matplotlib, but neither MPI nor PETSc."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...parallel.errors import InputError
from ..directory import PICTURES, PLOTS
from ..disk import writing
from ..history import HISTORY, read_history
from ..reader import has_fields, open_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONVERGENCE, COURSE, MESHES, FIELDS, ANIMATION, LINES = PICTURES


def plot_run(directory: str | os.PathLike[str]) -> list[Path]:
    """Draw what the run's files allow into `directory`/plots, and give the pictures' paths."""
    source = Path(directory)
    if not (source / HISTORY).is_file() and not has_fields(source):
        raise InputError(f"{source} holds no results of a run: it has no {HISTORY}")
    try:
        import matplotlib
    except ImportError as error:
        raise InputError("pictures need matplotlib; install it with `python -m pip install matplotlib`") from error
    from .style import STYLE

    with matplotlib.rc_context(STYLE), writing(source / PLOTS, InputError):  # type: ignore[arg-type]
        (source / PLOTS).mkdir(exist_ok=True)
        return list(_draw(source))


def _draw(source: Path) -> Iterator[Path]:
    from . import animation, curves, scenes

    def saved(figure: Figure, name: str) -> Path:
        figure.savefig(source / PLOTS / name)
        return source / PLOTS / name

    history = read_history(source) if (source / HISTORY).is_file() else {}
    is_transient = "step_size" in history or not history  # only a transient run has a frame before its first row
    if len(history.get("step", ())):
        if convergence := curves.convergence(history, is_transient):
            yield saved(convergence, CONVERGENCE)
        yield saved(curves.course(history, is_transient), COURSE)
    if has_fields(source):
        with open_fields(source) as fields:
            pieces = fields.read()
            captions = {
                step: f"t = {time:.6g}" if is_transient else f"level {step}" for step, time in fields.times.items()
            }
            yield saved(scenes.meshes(pieces, captions[fields.steps[-1]]), MESHES)
            yield saved(scenes.fields(pieces, captions[fields.steps[-1]]), FIELDS)
            if len(fields.steps) > 1:
                animation.save(fields, captions, source / PLOTS / ANIMATION)
                yield source / PLOTS / ANIMATION
