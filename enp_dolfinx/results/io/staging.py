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
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import filelock
from mpi4py import MPI

from ...errors import InputError
from ...parallel import shared_errors

# The hidden folder's names: while it is filled, once it is committed, and when it is emptied.
_STAGING = ".enp-staging"
_READY = ".enp-ready"
_SPENT = ".enp-spent"
_OBSOLETE = ".obsolete"  # the list of files to delete, which is also what a commit locks
_NEW_END = re.compile(r"(?P<name>.*)\.from-byte-(?P<kept_bytes>\d+)")
_MAX_COPIED_BYTES = 2**18
_FLUSHING_THREADS = 8
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def staged(folder: Path, subfolders: Iterable[str], comm: MPI.Comm) -> Iterator[Path]:
    """Yield the hidden folder to write in, with these subfolders. Collective.

    What has not been committed at the end is deleted.
    """
    staging = folder / _STAGING
    try:
        with shared_errors(comm), explaining_write_errors(folder):
            if comm.rank == 0:
                shutil.rmtree(staging, ignore_errors=True)
                for name in subfolders:
                    (staging / name).mkdir(parents=True)
        with explaining_write_errors(folder):
            yield staging
    finally:
        if comm.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)


def stage_new_end(folder: Path, name: str, kept_bytes: int, end: bytes) -> None:
    """Stage a change by which a file keeps its first `kept_bytes`, and goes on with `end`.

    A short file is replaced whole, so that not even a program that is reading it sees a mixture.
    Copying a long one at every point would make a study's time grow with its length squared.
    """
    if kept_bytes > _MAX_COPIED_BYTES:
        name = f"{name}.from-byte-{kept_bytes}"
    elif kept_bytes:
        with (folder / name).open("rb") as file:
            end = file.read(kept_bytes) + end
    (folder / _STAGING / name).write_bytes(end)


def staged_files(staging: Path) -> set[str]:
    """Return the staged files that would be new or replaced, relative to the folder."""
    return {name for name in _files_below(staging) if not _NEW_END.fullmatch(name)}


def commit(folder: Path, obsolete: list[str]) -> None:
    """Move the staged files into place, from one rank. `obsolete` files are relative to the
    folder."""
    staging = folder / _STAGING
    (staging / _OBSOLETE).write_text(json.dumps(obsolete))
    # A disk finishes requests that come together in hardly more time than one.
    with ThreadPoolExecutor(_FLUSHING_THREADS) as pool:
        list(pool.map(flush, staging.rglob("*")))
    flush(staging)
    with _locked_file(staging / _OBSOLETE):
        staging.rename(folder / _READY)
        _put_in_place(folder)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)


def finish_commit(folder: Path) -> None:
    """Complete a commit that a kill cut short, or wait for one that a live run is making."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    with contextlib.suppress(FileNotFoundError), _locked_file(ready / _OBSOLETE) as locked_status:
        # While this waited for the lock, a live run may have finished, or begun another commit.
        is_same_commit = os.path.samestat(locked_status, (ready / _OBSOLETE).stat())
        if is_same_commit:
            _put_in_place(folder)
    if ready.is_dir() and not _files_below(ready):  # a kill left only the empty folders
        shutil.rmtree(ready, ignore_errors=True)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)


def _files_below(folder: Path) -> list[str]:
    names = []
    for parent, _, files in os.walk(folder):
        inner = Path(parent).relative_to(folder)
        prefix = f"{inner.as_posix()}/" if inner.parts else ""
        names += [prefix + file for file in files]
    return names


def _put_in_place(folder: Path) -> None:
    """Carry out a commit: move its files into the folder, and delete the obsolete ones."""
    ready = folder / _READY
    names = set(_files_below(ready)) - {_OBSOLETE}
    for subfolder in {name.rpartition("/")[0] for name in names if not _NEW_END.fullmatch(name)}:
        (folder / subfolder).mkdir(exist_ok=True)
    for name in sorted(names, key=_placing_order):
        if new_end := _NEW_END.fullmatch(name):
            kept_bytes = int(new_end["kept_bytes"])
            _replace_end(folder / new_end["name"], kept_bytes, (ready / name).read_bytes())
            (ready / name).unlink()
        else:
            (ready / name).replace(folder / name)
    _delete_obsolete(folder, json.loads((ready / _OBSOLETE).read_text()))
    flush(folder)
    shutil.rmtree(folder / _SPENT, ignore_errors=True)
    ready.rename(folder / _SPENT)


def _placing_order(name: str) -> tuple[bool, ...]:
    """Return a key that sorts an index after the files that it names, and the summary last."""
    is_summary = name.startswith("summary.json")
    is_top_level = "/" not in name
    is_index = ".pvd" in name or ".json" in name
    return is_summary, is_top_level, is_index


def _delete_obsolete(folder: Path, names: Iterable[str]) -> None:
    inside = [
        path for path in map(Path, names) if not path.is_absolute() and ".." not in path.parts
    ]
    for path in inside:
        (folder / path).unlink(missing_ok=True)
    for subfolder in {path.parent for path in inside}:
        with contextlib.suppress(OSError):
            (folder / subfolder).rmdir()  # if that was its last file


def _replace_end(path: Path, kept_bytes: int, new_end: bytes) -> None:
    """Replace the end of a file. On a full disk, the file gets its old end back."""
    with contextlib.suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:

        def write_end(unwritten: bytes) -> None:
            file.seek(kept_bytes)
            while unwritten:
                byte_count = file.write(unwritten)
                unwritten = unwritten[byte_count:]
            file.truncate()
            _sync(file.fileno())

        file.seek(kept_bytes)
        old_end = file.read()
        try:
            write_end(new_end)
        except OSError:
            write_end(old_end)
            raise


@contextmanager
def _locked_file(path: Path) -> Iterator[os.stat_result]:
    """Lock a file, and yield its status.

    The lock is on the file itself and not on its name, as its folder is renamed meanwhile.
    """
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
    """Wait until a file, or a folder's list of files, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def explaining_write_errors(folder: Path) -> Iterator[None]:
    """Turn an OSError from writing to a folder into an InputError that says what to do."""
    try:
        yield
    except OSError as error:
        advice = "Choose another output folder."
        if error.errno in NO_ROOM:
            advice = "What it held is safe. Make room, and go on with --restart."
        raise InputError(f"cannot write to {folder}: {error.strerror or error}. {advice}") from None
