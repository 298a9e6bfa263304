"""`enp example`."""

from pathlib import Path

from ..errors import InputError
from ..examples import example_names, example_path, example_title
from .console import is_first_rank, say, table


def example(name: str | None, folder: Path) -> None:
    if name is None:
        say(table([(name, example_title(name)) for name in example_names()], text_columns=2))
        say("\n`enp run NAME` solves one. `enp example NAME` writes NAME.toml for you to edit.")
        return
    source = example_path(name)
    if not is_first_rank():
        return
    files = {
        folder / file.name: file.read_bytes() for file in sorted(source.parent.glob(f"{name}.*"))
    }
    try:
        for target, text in files.items():
            if target.exists() and target.read_bytes() != text:
                raise InputError(f"{target} exists already. Move it, or choose a folder with -o.")
        folder.mkdir(parents=True, exist_ok=True)
        for target, text in files.items():
            target.write_bytes(text)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Use -o.") from None
    say(f"Wrote {' and '.join(map(str, files))}. Edit, and then: enp run {folder / source.name}")
