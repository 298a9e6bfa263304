"""Lets a run on one rank use the machine's other cores, for compiling and for drawing."""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI


def usable_cores() -> int:
    """1 where forking is unsafe, as on macOS, and under MPI, whose ranks fill the cores."""
    is_free = sys.platform == "linux" and MPI.COMM_WORLD.size == 1
    return len(os.sched_getaffinity(0)) if is_free else 1


@contextlib.contextmanager
def beside_threads() -> Iterator[None]:
    """Python warns of a fork beside any thread. MPI's hold nothing that a child here needs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        yield


def try_side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """Run each job in a child process, if there are cores for that. Only the files that a job
    writes remain, and a failure is silent. So the caller has to do whatever is still undone."""
    cores, running = usable_cores(), list[int]()
    for job in jobs if cores > 1 and len(jobs) > 1 else ():
        while len(running) >= cores:
            running = _still_running(running)
        with contextlib.suppress(OSError), beside_threads():  # there may be no memory for a child
            running.append(os.fork() or _run_and_exit(job))
    while running:
        running = _still_running(running)


def _run_and_exit(job: Callable[[], object]) -> int:
    try:
        job()
    finally:
        os._exit(0)


def _still_running(children: Sequence[int]) -> list[int]:
    """os.wait would also take the user's own children."""
    time.sleep(0.003)
    left = []
    for child in children:
        with contextlib.suppress(ChildProcessError):
            left += [child] * (os.waitpid(child, os.WNOHANG)[0] == 0)
    return left
