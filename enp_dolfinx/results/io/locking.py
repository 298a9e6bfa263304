"""Keeps two runs from writing to one folder, even from different nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from ...errors import InputError

_LOCK = ".enp-lock"
_MARKER = ".enp-running"  # stands in for the lock where the file system has none
_WAIT_SECONDS = 10  # for the last ranks of a job that was killed


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder, from one rank."""
    try:
        lock = _acquire(folder)
    except filelock.Timeout as error:
        message = f"another run is writing to {folder}. Wait, or choose another output folder."
        if Path(error.lock_file).name == _MARKER:
            message += f" If that run was killed, delete {error.lock_file}."
        raise InputError(message) from None
    try:
        yield
    finally:
        (folder / _LOCK).unlink(missing_ok=True)
        lock.release()


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(folder / _LOCK, fallback_to_soft=False)
    try:
        lock.acquire(_WAIT_SECONDS)
    except filelock.Timeout:
        raise
    except OSError:
        # Some cluster file systems have no locks. filelock's own change to a marker file misses
        # NFS without its lock service.
        lock = filelock.SoftFileLock(folder / _MARKER)
        lock.acquire(_WAIT_SECONDS)
    return lock
