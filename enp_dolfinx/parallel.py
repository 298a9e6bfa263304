"""Shares arrays among MPI ranks, and keeps the ranks in step when only some meet an error."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

T = TypeVar("T")

_PATIENCE_SECONDS = 5  # how long a rank with an error waits for the others
_POLL_SECONDS = 0.002  # between two looks at whether they have arrived
_OUTPUT_DELAY_SECONDS = 0.2  # before an abort, or mpiexec may drop what was just printed
_FAILURE_TAG = 32_123  # of the message with which a rank says that it has an error


def have_same_ranks(one: MPI.Comm, other: MPI.Comm) -> bool:
    """Return whether two communicators have the same processes, in the same order."""
    return MPI.Comm.Compare(one, other) in (MPI.IDENT, MPI.CONGRUENT)


def global_sum(comm: MPI.Comm, local: npt.ArrayLike) -> npt.NDArray[np.float64]:
    """Add an array over the ranks, entry by entry. Collective."""
    total = np.array(local, dtype=np.float64)
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def rank_share_of_rows(count: int, comm: MPI.Comm) -> slice:
    """Return this rank's even share of `count` rows."""
    start = count * comm.rank // comm.size
    stop = count * (comm.rank + 1) // comm.size
    return slice(start, stop)


def fetch_rows(own: npt.NDArray[Any], wanted: npt.NDArray[Any], comm: MPI.Comm) -> npt.NDArray[Any]:
    """Return `whole[wanted]`, where the array `whole` is spread over the ranks. Collective.

    Args:
        own: This rank's rows. `whole` consists of those of rank 0, then those of rank 1, and so on.
        wanted: Indices of rows of `whole`, in an array of any shape. They may differ between ranks.
    """
    if comm.size == 1:
        return np.asarray(own[wanted])
    rank_starts = np.cumsum([0, *comm.allgather(len(own))])
    # Each row is requested once. The rows are sorted, so those of one owner lie together.
    unique_rows, inverse = np.unique(wanted, return_inverse=True)
    rows_by_owner = np.split(unique_rows, np.searchsorted(unique_rows, rank_starts[1:-1]))
    requests = comm.alltoall(rows_by_owner)
    answers = comm.alltoall([own[rows - rank_starts[comm.rank]] for rows in requests])
    return np.asarray(np.concatenate(answers)[inverse.reshape(wanted.shape)])


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks if the block raises on any. Collective.

    The block itself must not communicate. A rank without an error of its own raises that of the
    first rank that failed.
    """
    local_error: Exception | None = None
    try:
        yield
    except Exception as error:
        local_error = error
    no_rank = comm.size
    first_failed_rank = comm.allreduce(comm.rank if local_error else no_rank, op=MPI.MIN)
    if first_failed_rank != no_rank:
        first_error = comm.bcast(local_error, root=first_failed_rank)
        raise local_error or first_error


def everyone_arrives(comm: MPI.Comm) -> bool:
    """Wait for all ranks to call this, and return False if they do not within a few seconds.

    Every other rank reports to rank 0, which answers once it has heard from them all. These are
    single messages, which no collective that another rank is waiting in can match.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    empty_message = bytearray()
    if comm.rank == 0:
        requests = [comm.Irecv(empty_message, peer, _FAILURE_TAG) for peer in range(1, comm.size)]
    else:
        report = comm.Isend(empty_message, 0, _FAILURE_TAG)
        answer = comm.Irecv(empty_message, 0, _FAILURE_TAG)
        requests = [report, answer]
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    if comm.rank == 0:
        for peer in range(1, comm.size):
            comm.Send(empty_message, peer, _FAILURE_TAG)
    return True


class StrandedError(RuntimeError):
    """This rank failed in collective work, in which the others are still waiting."""


class AttemptOutcome(NamedTuple, Generic[T]):
    value: T | None  # None if the work failed on any rank
    failure: str  # why it failed, the same on all ranks; empty if it succeeded


class Attempts:
    """Runs collective work that the job can do without, and reports a failure on all ranks."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm.Dup()  # so that nothing in the work can match its messages

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:  # freeing is collective, and an exception may be on this rank alone
            self._comm.Free()

    def run(self, work: Callable[[], T]) -> AttemptOutcome[T]:
        """Call `work`, and return its value, or why it failed on any rank. Collective.

        Raises:
            StrandedError: If it failed on this rank, and the others do not finish it in time.
        """
        value = None
        local_failure = ""
        try:
            value = work()
        except Exception as error:
            local_failure = repr(error)
        barrier = self._comm.Ibarrier()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while local_failure and not barrier.Test():
            if time.monotonic() > deadline:
                raise StrandedError(local_failure)
            time.sleep(_POLL_SECONDS)
        barrier.Wait()
        failure = self._comm.allreduce(local_failure, MPI.MAX)  # any text is greater than ""
        return AttemptOutcome(None if failure else value, failure)


def abort(status: int) -> None:
    """End all ranks with this exit status, once what this rank has printed is out."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:  # a closed one is None
            with suppress(OSError):
                stream.flush()
    time.sleep(_OUTPUT_DELAY_SECONDS)
    MPI.COMM_WORLD.Abort(status)


@functools.cache  # so that the hook is installed once
def abort_on_lone_exception() -> None:
    """Make an exception that ends only some ranks end the whole job. The rest would hang."""
    previous_hook = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        previous_hook(*exception)
        if not everyone_arrives(MPI.COMM_WORLD):
            abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = report_and_abort
