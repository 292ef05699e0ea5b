"""The tutorial's commands, as its page has them."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from launch import mpirun

from dynbc_petsc import read_history

ROOT = Path(__file__).parents[2]
PAGE, APP = (ROOT / "docs/tutorial.md").read_text(), ROOT / "apps/coated_part"


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_page_shows_the_files():
    assert blocks("c") == [(APP / "part.geo").read_text()]
    assert blocks("toml") == [(APP / "case.toml").read_text()]
    assert len(blocks("toml")[0].splitlines()) <= 25


def test_the_commands_give_the_figures_and_pictures(tmp_path):
    for name in "part.geo", "case.toml":
        shutil.copy(APP / name, tmp_path)
    activated = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for command in "".join(blocks("sh")).splitlines():
        job = mpirun(1, shlex.split(command), timeout=300, cwd=tmp_path, env=activated)
        assert job.returncode == 0, f"{command}:\n{job.stderr}"
        assert "warning" not in job.stdout + job.stderr

    history = read_history(tmp_path / "results")
    figures = re.findall(r"^\| `(\w+)` \| (-?\d+) \|", PAGE, re.MULTILINE)
    assert len(figures) == 2
    for column, value in figures:
        assert history[column][-1] == pytest.approx(float(value), rel=0.02)
    assert history["error_estimate"][-1] <= 0.01
    for picture in re.findall(r"images/tutorial-(\w+\.png)", PAGE):
        assert (tmp_path / "results/plots" / picture).stat().st_size > 50_000
        assert (ROOT / f"docs/images/tutorial-{picture}").is_file()

    last = meshio.read(tmp_path / "last.vtu")
    corners = last.points[last.cells[0].data]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 0
    assert volumes[last.cell_data["region"][0] == 1].sum() == pytest.approx(0.04 * 0.06 * 0.02)
    assert last.point_data["u"].max() == pytest.approx(100)
