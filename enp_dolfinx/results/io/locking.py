"""Keeps two runs from writing to one folder, even from different nodes."""

import contextlib
import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ...errors import InputError

LOCK = ".enp-lock"
_PATIENCE = 10  # seconds, for the last ranks of a job that was killed

_log = logging.getLogger("enp_dolfinx")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder, from one rank. NFS passes a lock on to its server only for a file that is open
    for writing."""
    path, deadline = folder / LOCK, time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with path.open("a+", errors="replace") as file:
            if _take(file, path):
                try:
                    file.truncate(0)
                    print(socket.gethostname(), os.getpid(), file=file, flush=True)
                    yield
                    return
                finally:
                    path.unlink(missing_ok=True)
        time.sleep(0.1)
    raise InputError(f"another run is writing to {folder}. Wait, or choose another output folder.")


def _take(file: TextIO, path: Path) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some cluster file systems have no locks
        return not _names_a_live_run(file, path)
    with contextlib.suppress(FileNotFoundError):  # its last holder may have deleted it meanwhile
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    return False


def _names_a_live_run(file: TextIO, path: Path) -> bool:
    file.seek(0)
    host, _, process = file.read().strip().partition(" ")
    if not process.isdecimal():
        return False
    if host != socket.gethostname():
        _log.warning(
            f"A run on {host} was killed while writing to {path.parent}, or is writing there "
            "still. This file system has no locks to tell which. If it is still running, stop it."
        )
        return False
    try:
        os.kill(int(process), 0)  # sends nothing
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
