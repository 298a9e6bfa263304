"""Finds and explains files that are cut short. One is called truncated only if it shows that."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..arrays import Integers

_MAX_SPARE_NODE_SHARE = 0.01
_PROBE_BYTES = 4096  # that are looked at, at each end of a file
# The first element's name, after any declarations and comments.
_XML_ROOT = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*<(?P<name>[A-Za-z][\w:]*)")


def unreadable_file_error(path: Path, reason: str) -> InputError:
    """The error for a file on which a reader has failed. It says "truncated" if either the file or
    the reader's `reason` shows that."""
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
    path: Path, node_count: int, connectivities: Iterable[Integers], advice_if_whole: str
) -> None:
    """Refuse a file as truncated if too many of its nodes are in no element.

    This is for a format with no count of its elements and no mark at its end. The nodes come first,
    so a file that was cut among its elements has more spare nodes than the odd centre of an arc.
    """
    node_lists = [connectivity.ravel() for connectivity in connectivities]
    used_nodes = np.unique(np.concatenate([np.empty(0), *node_lists]))
    spare_count = node_count - len(used_nodes)
    if spare_count > max(1, _MAX_SPARE_NODE_SHARE * node_count):
        raise InputError(
            f"{path.name} seems truncated: {spare_count:,} of its nodes are in no element. Copy or "
            f"export it again. If you know that it is whole, {advice_if_whole}."
        )


def _is_cut_short(path: Path) -> bool:
    """Whether a file is empty, or is XML whose root element does not close."""
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _PROBE_BYTES, 0))
        tail = file.read()
    if not size:
        return True
    root = _XML_ROOT.match(head)
    return root is not None and b"</" + root["name"] not in tail
