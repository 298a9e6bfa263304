"""Keeps MPI ranks in step when only some of them meet an error."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

T = TypeVar("T")

_PATIENCE = 5  # seconds that a rank with an error waits for the others
_FAILED = 32_123  # the tag of its message


def have_same_ranks(one: MPI.Comm, other: MPI.Comm) -> bool:
    return MPI.Comm.Compare(one, other) in (MPI.IDENT, MPI.CONGRUENT)


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """If the block raises on any rank, raise on all. The block itself must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, op=MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure or shared


def global_sum(comm: MPI.Comm, local: npt.ArrayLike) -> npt.NDArray[np.float64]:
    """Add an array over the ranks."""
    total = np.array(local, dtype=np.float64)
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def slice_of(count: int, comm: MPI.Comm) -> slice:
    """This rank's even share of some rows."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def fetch_rows(own: npt.NDArray[Any], wanted: npt.NDArray[Any], comm: MPI.Comm) -> npt.NDArray[Any]:
    """`whole[wanted]`, where the array `whole` is every rank's `own` rows in turn. Collective."""
    if comm.size == 1:
        return np.asarray(own[wanted])
    starts = np.cumsum([0, *comm.allgather(len(own))])
    rows, inverse = np.unique(wanted, return_inverse=True)
    asked = comm.alltoall(np.split(rows, np.searchsorted(rows, starts[1:-1])))
    answers = comm.alltoall([own[some - starts[comm.rank]] for some in asked])
    return np.asarray(np.concatenate(answers)[inverse.reshape(wanted.shape)])


def everyone_arrives(comm: MPI.Comm) -> bool:
    """A barrier that gives up. It sends single messages, which no other collective can match."""
    deadline, nothing = time.monotonic() + _PATIENCE, bytearray()
    peers = range(1, comm.size) if comm.rank == 0 else [0]
    sent = [] if comm.rank == 0 else [comm.Isend(nothing, 0, _FAILED)]
    awaited = [comm.Irecv(nothing, peer, _FAILED) for peer in peers]
    while not MPI.Request.Testall([*sent, *awaited]):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    for peer in peers if comm.rank == 0 else ():
        comm.Send(nothing, peer, _FAILED)
    return True


class StrandedError(RuntimeError):
    """This rank failed in collective work, in which the others are still waiting."""


class Attempts:
    """Runs collective work that the job can do without."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm.Dup()  # so that nothing in the work can match its messages

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self._comm.Free()

    def run(self, work: Callable[[], T]) -> tuple[T | None, str]:
        """The job's value, or on every rank, None and why it failed on any."""
        value, failure = None, ""
        try:
            value = work()
        except Exception as error:
            failure = repr(error)
        arrival, deadline = self._comm.Ibarrier(), time.monotonic() + _PATIENCE
        while failure and not arrival.Test():
            if time.monotonic() > deadline:
                raise StrandedError(failure)
            time.sleep(0.002)
        arrival.Wait()
        failure = self._comm.allreduce(failure, MPI.MAX)
        return None if failure else value, failure


def abort(status: int) -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):  # a closed one is None
        with suppress(OSError):
            stream.flush()
    time.sleep(0.2)  # or mpiexec may drop what was just printed
    MPI.COMM_WORLD.Abort(status)


@functools.cache
def abort_on_lone_exception() -> None:
    """From now on, an exception that ends only some ranks ends the job. The rest would hang."""
    report = sys.excepthook

    def hook(*exception: Any) -> None:
        report(*exception)
        if not everyone_arrives(MPI.COMM_WORLD):
            abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = hook
