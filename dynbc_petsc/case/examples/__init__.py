"""The built-in examples: commented case files whose first line says what they show."""

from pathlib import Path

from ...parallel.errors import InputError
from ...problem.checks import suggestion

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    names = example_names()
    if name.lower() not in names:
        raise InputError(f"there is no example '{name}'{suggestion(name, names)}; choose one of {', '.join(names)}")
    return (_FOLDER / f"{name.lower()}.toml").read_text(encoding="utf-8")


def example_summary(name: str) -> str:
    return example_text(name).partition("\n")[0].removeprefix("# ")
