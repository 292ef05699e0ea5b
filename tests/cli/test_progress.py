import re
import time

from dynbc_petsc import Time
from dynbc_petsc.cli.progress import Bar, Table
from dynbc_petsc.cli.summary import summary
from dynbc_petsc.problem.report import Report


def step(index, fields=("u",)):
    row = {"step": index, "time": index / 4, "level": 0, "step_size": 0.25, "dofs_lambda": 5, "estimator": 3.0}
    row |= {"error_estimate": 0.02, "iterations": 4, "seconds": 1.5}
    for name in fields:
        row |= {f"dofs_{name}": 100, f"min_{name}": -1.234567e-5, f"max_{name}": 344.142, f"probe_1_{name}": 300.0}
    return Report(index, index / 4, row if index else None, index == 4, None, None)


def test_the_table_of_many_fields_fits_and_starts_over_with_the_run(capsys):
    table = Table(transient=True)
    for index in 0, 1, 2, 0, 1:
        table.report(step(index, [f"c{number}" for number in range(30)]))
    header, first, _, again, _ = lines = capsys.readouterr().out.splitlines()
    assert header == again and max(map(len, lines)) <= 121
    shown = dict(zip(header.split(), map(float, first.split()), strict=True))
    assert shown.items() >= {"unknowns": 3005, "error_estimate": 0.02, "max_c0": 344.142, "probe_1_c0": 300}.items()


def test_signs_of_life_do_not_flood_the_log(capsys, monkeypatch):
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    table = Table(transient=True)
    for clock[0] in range(25):
        table.working(f"second {clock[0]}")
    table.note("warning: look")
    table.note("fine")
    printed = capsys.readouterr()
    assert re.findall(r"second (\d+)", printed.out) == ["2", "12", "22"]
    assert printed.err == "dynbc: warning: look\ndynbc: note: fine\n"


def test_the_bar_times_a_second_pass_from_its_own_start(capsys, monkeypatch):
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setenv("COLUMNS", "90")
    bar = Bar(Time(end=1, step=0.25))
    for clock[0], index in (0, 0), (50, 3), (100, 0), (110, 1):
        bar.report(step(index))
    clock[0] += 1
    bar.working("level 7")
    *_, drawn, working = capsys.readouterr().out.replace("\x1b[K", "").split("\r")
    assert drawn.endswith("0:00:30 left") and "25%" in working and working.endswith("level 7")


def test_the_summary_has_extremes_with_places_means_and_the_balance():
    row = step(4).row | {
        "max_u_x": 0.5,
        "max_u_y": 0.25,
        "heat_supplied": 0.5,
        "convection_top": -0.5,
        "balance": 1e-12,
    }
    text = "\n".join(summary(row | {f"mean_{number}": 300 + number for number in range(200)}))
    for part in "At t = 1:", "to 344.142 at (0.5, 0.25)", "6: 306, and 193 more", "supplied: 0.5", "top: -0.5", "1e-12":
        assert part in text
    assert summary({"dofs_u": 1, "time": 0}) == []
