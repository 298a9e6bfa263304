"""Explains a file that a reader gave up on. It is called truncated only if it shows that."""

import re
from pathlib import Path

from ...errors import InputError


def unreadable(path: Path, reason: str) -> InputError:
    if _is_cut_short(path) or "truncated file" in reason:  # the HDF5 library's words
        return InputError(
            f"{path.name}, or a file that it names, is truncated ({reason:.200}). Copy or export "
            "it again."
        )
    return InputError(
        f"{path.name} could not be read ({reason:.200}). If the program that wrote it opens it, "
        "it uses a part of the format that is not supported: export it as .msh, .med, .inp, .unv "
        "or .bdf. If not, copy it again."
    )


def _is_cut_short(path: Path) -> bool:
    """Whether it is empty, or is XML whose root does not close."""
    with path.open("rb") as file:
        start, size = file.read(4096), file.seek(0, 2)
        file.seek(max(size - 4096, 0))
        root = re.match(rb"\s*(?:<[?!][^>]*>\s*)*<([A-Za-z][\w:]*)", start)
        return not size or bool(root and b"</" + root[1] not in file.read())
