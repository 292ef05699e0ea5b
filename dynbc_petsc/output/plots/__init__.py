"""Pictures of a run. Needs matplotlib, but neither MPI nor PETSc."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...parallel.errors import InputError
from ..directory import PICTURES, PLOTS
from ..disk import writing
from ..history import HISTORY, read_history
from ..lines import read_lines
from ..reader import StoredFields, has_fields, open_fields
from . import quantities
from .cutting import Cut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONVERGENCE, COURSE, MESHES, FIELDS, ANIMATION, LINES = PICTURES


def plot_run(
    directory: str | os.PathLike[str],
    *,
    fields: Sequence[str] = (),
    step: int | None = None,
    time: float | None = None,
    cut: str | None = None,
) -> list[Path]:
    """Draw what the run's files allow into `directory`/plots, and give the pictures' paths.

    `fields` names the arrays to show. With a `step`, a `time` or a cutting plane such as "z=0.5", only the meshes and
    fields of that frame are drawn.
    """
    source, plane = Path(directory), None if cut is None else Cut.parse(cut)
    if not (source / HISTORY).is_file() and not has_fields(source):
        raise InputError(f"{source} holds no results of a run: it has no {HISTORY}")
    try:
        import matplotlib
    except ImportError as error:
        raise InputError("pictures need matplotlib; install it with `python -m pip install matplotlib`") from error
    from .style import STYLE

    with (
        matplotlib.rc_context(STYLE),  # type: ignore[arg-type]
        writing(source / PLOTS, InputError),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks shows as boxes
        pictures, is_one_frame = _Pictures(source), (step, time, cut) != (None, None, None)
        paths: list[Path] = []
        if has_fields(source) or fields or is_one_frame:
            with open_fields(source) as stored:
                paths += pictures.of_frame(
                    stored, fields, step if time is None else pictures.step_at(stored, time), plane
                )
                if not is_one_frame:
                    paths += pictures.animation(stored, fields)
        return paths if is_one_frame else [*pictures.of_history(), *paths]


class _Pictures:
    def __init__(self, source: Path) -> None:
        self._source = source
        self._history = read_history(source) if (source / HISTORY).is_file() else {}
        # Only a transient run has a frame before its first row.
        self._is_transient = "step_size" in self._history or not self._history

    def of_history(self) -> Iterator[Path]:
        from . import curves

        if len(self._history.get("step", ())):
            if convergence := curves.convergence(self._history, self._is_transient):
                yield self._saved(convergence, CONVERGENCE)
            yield self._saved(curves.course(self._history, self._is_transient), COURSE)
        if lines := read_lines(self._source):
            yield self._saved(curves.along_lines(lines), LINES)

    def step_at(self, stored: StoredFields, time: float) -> int:
        """The step whose frame is nearest."""
        if not self._is_transient:
            raise InputError("a stationary run has no time; choose its level with --step")
        first, last = stored.times[stored.steps[0]], stored.times[stored.steps[-1]]
        slack = 1e-6 * (last - first) + 1e-12 * abs(last)
        if not first - slack <= time <= last + slack:
            raise InputError(f"the run has no fields at t = {time:g}; they reach from t = {first:g} to {last:g}")
        return min(stored.steps, key=lambda step: abs(stored.times[step] - time))

    def of_frame(self, stored: StoredFields, names: Sequence[str], step: int | None, cut: Cut | None) -> Iterator[Path]:
        from . import scenes

        pieces = stored.read(step)
        caption = self._captions(stored)[stored.steps[-1] if step is None else step]
        shown = quantities.choose(pieces, names)
        scene = scenes.Scene(pieces, facing=shown[0].peak if shown else None)
        if cut:
            cut.check(scene.body)
        yield self._saved(scenes.meshes(scene, caption), MESHES)
        yield self._saved(scenes.fields(scene, shown, cut, caption), FIELDS)

    def animation(self, stored: StoredFields, names: Sequence[str]) -> Iterator[Path]:
        from . import animation

        if len(stored.steps) > 1 and (shown := quantities.choose(stored.read(), names)):
            animation.save(stored, shown[0], self._captions(stored), self._source / PLOTS / ANIMATION)
            yield self._source / PLOTS / ANIMATION

    def _captions(self, stored: StoredFields) -> dict[int, str]:
        return {
            step: f"t = {time:.6g}" if self._is_transient else f"level {step}" for step, time in stored.times.items()
        }

    def _saved(self, figure: Figure, name: str) -> Path:
        (self._source / PLOTS).mkdir(exist_ok=True)
        figure.savefig(self._source / PLOTS / name)
        return self._source / PLOTS / name
