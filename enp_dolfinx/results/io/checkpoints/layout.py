"""The files of a checkpoint, and the errors for those that cannot be read.

All arrays are appended to one file, and each point adds a line to an index.
docs/theory/checkpoints.md has this format, and format 1, which had files for each point and rank.
"""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....errors import InputError

FORMAT = 2
ARRAYS_FILE = "arrays.bin"
INDEX_FILE = "index.jsonl"
MESH_ARRAYS = ("nodes", "cells", "sides")

# By the name of an array in the file: its "start" in bytes, its "dtype" and its "shape".
ArrayLocations = dict[str, dict[str, Any]]


def check_format(stored: object, supported: int, path: Path) -> None:
    if stored != supported:
        raise InputError(
            f"{path} has format {stored!r}, and this version reads format {supported}. Upgrade "
            "enp-dolfinx."
        )


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn any error from reading a checkpoint into an InputError that says what to do."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"the checkpoint {path} is damaged or incomplete ({error!s:.200}). Copy the whole "
            "folder again, or solve afresh."
        ) from None
