"""Replaces a set of files all together or not at all, whenever the process is killed.

They are written to a hidden folder, with a list of those to delete. Renaming that folder commits
them. Whoever finds it renamed moves them into place, which can safely be done twice.
"""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..parallel import shared_errors

_STAGING, _READY, _OBSOLETE = ".enp-staging", ".enp-ready", ".obsolete"


@contextmanager
def staged(folder: Path, subfolders: Iterable[str], comm: MPI.Comm) -> Iterator[Path]:
    """Yields the folder to write in. What has not been committed at the end is deleted."""
    staging = folder / _STAGING
    try:
        with shared_errors(comm), explained(folder):
            if comm.rank == 0:
                shutil.rmtree(staging, ignore_errors=True)
                for name in subfolders:
                    (staging / name).mkdir(parents=True)
        with explained(folder):
            yield staging
    finally:
        if comm.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)


def files_in(staging: Path) -> list[Path]:
    return [file.relative_to(staging) for file in staging.rglob("*") if file.is_file()]


def commit(folder: Path, obsolete: list[str]) -> None:
    """For one rank. `obsolete` files are relative to the folder."""
    staging = folder / _STAGING
    (staging / _OBSOLETE).write_text(json.dumps(obsolete))
    for path in (*staging.rglob("*"), staging):
        _flush(path)
    staging.rename(folder / _READY)
    finish_commit(folder)


def finish_commit(folder: Path) -> None:
    ready = folder / _READY
    if not ready.is_dir():
        return
    # An index comes after the files that it names, and the summary last.
    for name in sorted(
        files_in(ready), key=lambda f: (f.suffix == ".json", -len(f.parts), f.suffix == ".pvd")
    ):
        if name.name != _OBSOLETE:
            (folder / name).parent.mkdir(exist_ok=True)
            (ready / name).replace(folder / name)
    listed = ready / _OBSOLETE
    for name in map(Path, json.loads(listed.read_text()) if listed.exists() else []):
        if not name.is_absolute() and ".." not in name.parts:
            (folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (folder / name).parent.rmdir()  # if that was its last file
    _flush(folder)
    shutil.rmtree(ready)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Choose another output folder."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "What it held is safe. Make room, and go on with --restart."
        raise InputError(f"cannot write to {folder}: {error.strerror or error}. {advice}") from None
