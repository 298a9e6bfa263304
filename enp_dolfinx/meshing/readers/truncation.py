"""Finds and explains files that are cut short. One is called truncated only if it shows that."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..arrays import Integers

_MOST_SPARE_NODES = 0.01  # of all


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


def refuse_spare_nodes(
    path: Path, node_count: int, blocks: Iterable[Integers], if_whole: str
) -> None:
    """For a format with no count of its elements and no mark at its end. The nodes come first, so
    a file that was cut among its elements has more spare nodes than the odd centre of an arc."""
    used = np.unique(np.concatenate([[], *(rows.ravel() for rows in blocks)]))
    spare = node_count - len(used)
    if spare > max(1, _MOST_SPARE_NODES * node_count):
        raise InputError(
            f"{path.name} seems truncated: {spare:,} of its nodes are in no element. Copy or "
            f"export it again. If you know that it is whole, {if_whole}."
        )


def _is_cut_short(path: Path) -> bool:
    """Whether it is empty, or is XML whose root does not close."""
    with path.open("rb") as file:
        start, size = file.read(4096), file.seek(0, 2)
        file.seek(max(size - 4096, 0))
        root = re.match(rb"\s*(?:<[?!][^>]*>\s*)*<([A-Za-z][\w:]*)", start)
        return not size or bool(root and b"</" + root[1] not in file.read())
