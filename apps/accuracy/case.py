"""A case file with its known answer."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import dynbc_petsc as dynbc

Answer = Callable[[np.ndarray, float], np.ndarray]
"""The exact solution at the points `x[axis, ...]` and the time t."""


@dataclass(frozen=True)
class Case:
    """`text` states the model alone. `errors` are the three that are asked for, the loosest first.

    The `answer` is the text's constant `answer` unless it is given. The data jump at the times `jumps`.
    """

    name: str
    text: str
    errors: tuple[float, float, float]
    answer: Answer | None = None
    jumps: tuple[float, ...] = ()

    def _load(self, text: str) -> dynbc.Problem:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "case.toml").write_text(text)
            problem = dynbc.load_case(path)
        return replace(problem, output=replace(problem.output, directory=None))

    def problem(self, error: float) -> dynbc.Problem:
        return self._load(f"accuracy.error = {error!r}\n{self.text}")

    def exact(self) -> Answer:
        if self.answer is not None:
            return self.answer
        return self._load(f'accuracy.error = 1\nsolution.exact = "answer"\n{self.text}').solution.exact


def decades(loosest: float) -> tuple[float, float, float]:
    return loosest, loosest / 10, loosest / 100


def fifths(loosest: float) -> tuple[float, float, float]:
    """For 3D, and for solutions that are rough all along a line."""
    return loosest, loosest / 5, loosest / 25
