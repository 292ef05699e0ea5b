"""Where a study's runs, tables and pictures go."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI
from PIL import Image

import dynbc_petsc as dynbc


class Report:
    """All ranks call the methods; the first one prints and writes."""

    def __init__(self, directory: Path, name: str, quick: bool) -> None:
        self.directory, self.name, self.quick = directory, name, quick
        self._writes, self._tables = MPI.COMM_WORLD.rank == 0, ""
        directory.mkdir(parents=True, exist_ok=True)

    def run(self, label: str, problem: dynbc.Problem) -> dynbc.Result:
        """Solve, and keep the history with a case file from which `dynbc run` repeats it."""
        folder = self.directory / "runs" / f"{self.name}-{label}".replace("/", "-")
        result = dynbc.solve(replace(problem, output=dynbc.Output(directory=folder, every=0)))
        if self._writes:
            (folder / "case.toml").write_text(dynbc.format_case(replace(problem, output=dynbc.Output())), "utf-8")
            unknowns, seconds = result.column("dofs")[-1], result.column("seconds")[-1]
            print(f"{self.name} {label}: {unknowns:,} unknowns, {seconds:.1f} s", flush=True)
        return result

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print a Markdown table, and add it to the study's file."""
        lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
        text = "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n\n"
        self._tables += text
        if self._writes:
            print(f"\n{text}", end="", flush=True)
            (self.directory / f"{self.name}.md").write_text(self._tables, "utf-8")

    def picture(self, name: str, draw: Callable[[], Figure]) -> None:
        """Save with a palette, which keeps the file small."""
        if self._writes:
            draw().savefig(buffer := BytesIO(), format="png", dpi=110)
            image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            image.save(self.directory / f"{name}.png", optimize=True)
