"""Fresh Python processes, in which a run on one rank compiles and draws on the other cores.

A process that has started MPI must not fork. multiprocessing's fresh processes will not do either:
they run the user's script again, and MPI with it. So the threads of a `concurrent.futures` pool
each hand their job to a process from here.
"""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import traceback
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from . import cgroups
from .errors import InputError

T = TypeVar("T")

# File descriptors.
_STDIN = 0
_STDOUT = 1
_STDERR = 2

# With None in their place, the modules that would start MPI cannot be imported.
_PROGRAM = f"""
import sys
sys.modules.update(dict.fromkeys(["mpi4py", "petsc4py", "dolfinx", "dolfinx_solver"]))
from {__name__} import serve
serve()
"""
# A worker finds the modules that this process finds, although it runs in another folder.
_SEARCH_PATH = os.pathsep.join([*map(os.path.abspath, sys.path), str(Path(__file__).parents[1])])


def usable_cores() -> int:
    """Return how many cores this process may fill. Under MPI that is 1: the ranks fill the rest."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return 1
    chosen = os.environ.get("ENP_CORES")
    if chosen:
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError("ENP_CORES must be a whole number, 1 or more.")
        return int(chosen)
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))  # those that this process is allowed to run on
    return math.ceil(min(cores, cgroups.cpu_quota()))


class WorkerError(RuntimeError):
    """A worker could not start, or ended in the middle of a job."""


class _JobOutcome(NamedTuple):
    """A worker's answer: the value that a job returned, or the error that it raised."""

    value: Any
    error: Exception | None


class Workers:
    """Starts processes as they are needed, and uses them again. Any thread may call it.

    Args:
        prepare: What each new process does first.
        linger: The seconds after which an idle process ends, to free its memory. With None, it
            lasts as long as this one.
    """

    def __init__(
        self, prepare: Callable[[], None] | None = None, linger: float | None = None
    ) -> None:
        self._prepare = prepare
        self._linger = linger
        self._idle: list[_Worker] = []

    def start(self, count: int) -> None:
        """Start workers until `count` are idle, without waiting for them to prepare themselves."""
        while len(self._idle) < count:
            self._idle.append(_Worker(self._prepare))

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return `function(*arguments)` from a worker, or raise what that raises."""
        job = pickle.dumps((function, arguments))
        try:
            worker = self._idle.pop()
        except IndexError:  # a test beforehand would race with other threads
            worker = _Worker(self._prepare)
        outcome = worker.run(job)
        self._idle.append(worker)
        if self._linger is not None:
            timer = threading.Timer(self._linger, self._dismiss, [worker, worker.jobs_done])
            timer.daemon = True
            timer.start()
        if outcome.error:
            raise outcome.error
        return outcome.value

    def _dismiss(self, worker: "_Worker", jobs_done: int) -> None:
        """End an idle worker, unless it has had another job since it had done `jobs_done`."""
        with contextlib.suppress(ValueError):  # it is not among the idle, but at work
            if worker.jobs_done == jobs_done:
                self._idle.remove(worker)
                worker.end()


class _Worker:
    """One process. It shares no open file with this one, and so no lock and no terminal.

    It reads pickled jobs from its standard input, and answers on its standard output. It is killed
    when `end` is called, when this object is collected, or when Python exits.
    """

    def __init__(self, prepare: Callable[[], None] | None) -> None:
        self.jobs_done = 0
        try:
            self._log = tempfile.TemporaryFile()  # noqa: SIM115 - `end` closes it
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                env=os.environ | {"PYTHONPATH": _SEARCH_PATH},
                cwd=os.sep,  # the compiler of forms changes ours to one that it then deletes
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
            )
        except OSError as error:
            raise WorkerError(f"it could not start: {error}") from None
        self.end = weakref.finalize(self, _kill_and_close, self._process, self._log)
        self._send(prepare)

    def run(self, job: bytes) -> _JobOutcome:
        """Send a pickled function with its arguments, and wait for the answer."""
        self._send((job, dict(os.environ)))
        assert self._process.stdout
        try:
            outcome: _JobOutcome = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise WorkerError(self._cause_of_end()) from None
        self.jobs_done += 1
        return outcome

    def _send(self, message: object) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # the missing answer will tell
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _cause_of_end(self) -> str:
        """Wait for the process to end, and describe why it did."""
        status = self._process.wait()
        if status < 0:
            return f"it was ended by signal {-status}"
        self._log.seek(0)
        printed = self._log.read().decode(errors="replace")
        last_line = printed.strip().split("\n")[-1]
        return f"it ended with status {status}: {last_line:.200}"


def _kill_and_close(process: subprocess.Popen[bytes], log: IO[bytes]) -> None:
    # Leaving the block closes the pipes, waits for the process, and closes the log.
    with contextlib.suppress(BrokenPipeError), log, process:
        process.kill()


def serve() -> None:
    """Run a worker's main loop. It ends with its input, so with its parent, however that ends."""
    jobs = os.fdopen(_STDIN, "rb")
    answers = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)  # what a job prints is no answer
    prepare = pickle.load(jobs)
    if prepare:
        prepare()
    while jobs.peek():
        job, environment = pickle.load(jobs)
        os.environ.clear()
        os.environ.update(environment)  # which may name another compiler by now
        pickle.dump(_run_job(job), answers)
        answers.flush()


def _run_job(job: bytes) -> _JobOutcome:
    function, arguments = pickle.loads(job)
    try:
        return _JobOutcome(function(*arguments), error=None)
    except Exception as error:
        error.add_note(traceback.format_exc())  # pickle drops the traceback itself
        return _JobOutcome(value=None, error=error)
