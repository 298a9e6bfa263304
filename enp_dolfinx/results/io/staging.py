"""Changes a set of files all together or not at all, whenever the process is killed.

New files, and new ends for growing ones, are written to a hidden folder, with a list of the files
to delete. Renaming that folder commits them. Whoever finds it renamed puts them in place, which
can safely be done twice.
"""

import contextlib
import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
from mpi4py import MPI

from ...errors import InputError
from ...parallel import shared_errors

_STAGING, _READY, _SPENT, _OBSOLETE = ".enp-staging", ".enp-ready", ".enp-spent", ".obsolete"
_NEW_END = re.compile(r"(.*)\.from-byte-(\d+)")
_LARGEST_COPIED = 2**18  # bytes
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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


def stage_new_end(folder: Path, name: str, kept: int, end: bytes) -> None:
    """Have the file keep its first `kept` bytes, and go on with `end`.

    A short file is replaced whole, so that not even a program that is reading it sees a mixture.
    Copying a long one at every point would make a study's time grow with its length squared.
    """
    if kept > _LARGEST_COPIED:
        name = f"{name}.from-byte-{kept}"
    elif kept:
        with (folder / name).open("rb") as file:
            end = file.read(kept) + end
    (folder / _STAGING / name).write_bytes(end)


def staged_files(staging: Path) -> set[str]:
    """The staged files that would be new or replaced, relative to the folder."""
    return {name for name in _listed(staging) if not _NEW_END.fullmatch(name)}


def commit(folder: Path, obsolete: list[str]) -> None:
    """Move the staged files into place, from one rank. `obsolete` files are relative to the
    folder."""
    staging = folder / _STAGING
    (staging / _OBSOLETE).write_text(json.dumps(obsolete))
    for path in (*staging.rglob("*"), staging):
        flush(path)
    with _holding(staging / _OBSOLETE):
        staging.rename(folder / _READY)
        _put_in_place(folder)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)


def finish_commit(folder: Path) -> None:
    """Complete one that a kill cut short, or wait for one that a live run is making."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    with contextlib.suppress(FileNotFoundError), _holding(ready / _OBSOLETE) as held:
        if os.path.samestat(held, (ready / _OBSOLETE).stat()):
            _put_in_place(folder)
    if ready.is_dir() and not _listed(ready):  # a kill left only the empty folders
        shutil.rmtree(ready, ignore_errors=True)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)


def _listed(folder: Path) -> list[str]:
    return [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]


def _put_in_place(folder: Path) -> None:
    ready = folder / _READY

    def turn(name: str) -> tuple[bool, ...]:
        """An index comes after the files that it names, and the summary last."""
        return name.startswith("summary.json"), "/" not in name, ".pvd" in name or ".json" in name

    for name in sorted(set(_listed(ready)) - {_OBSOLETE}, key=turn):
        if end := _NEW_END.fullmatch(name):
            _replace_end(folder / end[1], int(end[2]), (ready / name).read_bytes())
            (ready / name).unlink()
        else:
            (folder / name).parent.mkdir(exist_ok=True)
            (ready / name).replace(folder / name)
    for path in map(Path, json.loads((ready / _OBSOLETE).read_text())):
        if not path.is_absolute() and ".." not in path.parts:
            (folder / path).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (folder / path).parent.rmdir()  # if that was its last file
    flush(folder)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)
    ready.rename(folder / _SPENT)


def _replace_end(path: Path, kept: int, end: bytes) -> None:
    """Replace the end of a file. On a full disk, the file gets its old end back."""
    with contextlib.suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:

        def write(content: bytes) -> None:
            file.seek(kept)
            while content:
                content = content[file.write(content) :]
            file.truncate()
            _sync(file.fileno())

        file.seek(kept)
        old = file.read()
        try:
            write(end)
        except OSError:
            write(old)
            raise


@contextmanager
def _holding(path: Path) -> Iterator[os.stat_result]:
    """Lock the file itself and not its name, as its folder is renamed meanwhile."""
    with path.open("r+b") as file:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            filelock.lock_descriptor(file.fileno())
        yield os.fstat(file.fileno())


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Choose another output folder."
        if error.errno in NO_ROOM:
            advice = "What it held is safe. Make room, and go on with --restart."
        raise InputError(f"cannot write to {folder}: {error.strerror or error}. {advice}") from None
