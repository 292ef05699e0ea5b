"""How the command line is divided between us and PETSc, and the commands that need no PETSc."""

import pytest

from dynbc_petsc import InputError, __version__
from dynbc_petsc.case.examples import example_names
from dynbc_petsc.cli import main
from dynbc_petsc.cli.arguments import parse_arguments, split_arguments


@pytest.mark.parametrize(("words", "own", "petsc"), [
    ("-ksp_view --restart -ksp_rtol 1e-3", ["--restart"], ["-ksp_view", "-ksp_rtol", "1e-3"]),
    ("-shift -1e-3 -other -.5 -flag", [], ["-shift", "-1e-3", "-other", "-.5", "-flag"]),
    ("-dynbc_bulk_source -u -dynbc_time_start -pi", [], ["-dynbc_bulk_source", " -u", "-dynbc_time_start", " -pi"]),
    ("-dynbc_solution_reference -ksp_view", [], ["-dynbc_solution_reference", "-ksp_view"]),
    ("-dynbc_time_end=2 case.toml", ["case.toml"], ["-dynbc_time_end", "2"]),
    ("--step -1 -h", ["--step", "-1", "-h"], []),
])
def test_splitting(words, own, petsc):
    assert split_arguments(words.split()) == (own, petsc)


@pytest.mark.parametrize(("text", "seconds"), [("90.5", 90.5), ("2:30", 150), ("2:00:01", 7201), ("1-00:00:00", 86400)])
def test_wall_time(text, seconds):
    assert parse_arguments(["run", "demo", "--wall-time", text]).wall_time == seconds


@pytest.mark.parametrize(("words", "cause"), [
    ("run demo --wall-time 1h", "H:MM:SS"), ("run demo --wall-time 0", "positive"), ("run demo -restart", "two dashes"),
    ("run -log_view demo", "before any option"), ("run demo --ksp_view", "one dash"), ("solve", "invalid choice"),
    ("plot results -ksp_view", "takes no PETSc options"),
])
def test_mistakes(words, cause):
    with pytest.raises(InputError, match=cause):
        parse_arguments(words.split())


def test_example(capsys):
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == example_names()
    assert main(["example", "Disk"]) == 0
    assert 'shape = "disk"' in capsys.readouterr().out
    assert main(["example", "dsk"]) == 2
    assert "did you mean 'disk'" in capsys.readouterr().err


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"dynbc {__version__}\n"


@pytest.mark.parametrize("command", [["plot"], ["export", "step.vtu"]])
def test_a_folder_without_results_is_bad_input(command, tmp_path, capsys):
    assert main([command[0], str(tmp_path), *command[1:]]) == 2
    assert str(tmp_path) in capsys.readouterr().err
