"""The packaged case files. The first line of each says what it is, and any mesh has its name."""

from pathlib import Path

from ..errors import InputError, suggest

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    """Return the path of an example's case file, or raise an InputError that lists the examples."""
    if name not in example_names():
        raise InputError(f"there is no example '{name}'. {suggest(name, example_names())}")
    return _FOLDER / f"{name}.toml"


def example_title(name: str) -> str:
    """Return the comment on the first line of an example's case file."""
    first_line = example_path(name).read_text(encoding="utf-8").splitlines()[0]
    return first_line.lstrip("# ")
