"""`enp example`, which lists the packaged examples, or writes one out for the user to edit."""

from pathlib import Path

from ..errors import InputError
from ..examples import example_names, example_path, example_title
from .console import is_first_rank, say, table


def list_examples() -> None:
    say(table([(name, example_title(name)) for name in example_names()], text_columns=2))
    say("\n`enp run NAME` solves one. `enp example NAME` writes NAME.toml for you to edit.")


def write_example(name: str, folder: Path) -> None:
    """Copy an example's case file and any mesh into `folder`, but replace no file that differs."""
    case_file = example_path(name)  # before the others leave, so all ranks refuse a wrong name
    if not is_first_rank():
        return
    sources = sorted(case_file.parent.glob(f"{name}.*"))
    contents = {folder / source.name: source.read_bytes() for source in sources}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}. Use -o.") from None
    try:
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{target} exists already. Move it, or choose a folder with -o.")
        for target, content in contents.items():
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Use -o.") from None
    written = " and ".join(map(str, contents))
    say(f"Wrote {written}. Edit, and then: enp run {folder / case_file.name}")
