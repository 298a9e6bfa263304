"""Keeps MPI ranks in step when only some of them meet an error."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import numpy.typing as npt
from mpi4py import MPI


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
