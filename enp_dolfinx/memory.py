"""How much memory the job may use."""

import math
import os
import resource
from pathlib import Path

from mpi4py import MPI

from . import cgroups
from .errors import InputError

OVERRIDE = "ENP_MEMORY_GB"


def available_mb(comm: MPI.Comm) -> float:
    """The memory over all ranks, if each needs the same."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    try:
        share = float(os.environ.get(OVERRIDE) or 0) * 2**30 / neighbours
    except ValueError:
        raise InputError(f"{OVERRIDE} must be a number: the GiB of one machine.") from None
    if not share > 0:
        share = min(_machine_bytes() / neighbours, _own_limit_bytes())
    return float(comm.allreduce(share, MPI.MIN)) * comm.size / 2**20


def describe(megabytes: float) -> str:
    gigabytes = float(f"{megabytes / 1024:.2g}")
    return f"{gigabytes:,.0f} GiB" if 10 <= gigabytes < 1e12 else f"{gigabytes:.2g} GiB"


def _machine_bytes() -> float:
    """The machine's memory, or the limit of a container or a batch job."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(installed, cgroups.memory_limit())


def _own_limit_bytes() -> float:
    """The resident memory that `ulimit -v` and `ulimit -d` leave room for.

    They limit addresses, of which the libraries and their threads reserve many that they never
    fill. Only the rest can hold a problem.
    """
    try:
        pages = [int(word) for word in Path("/proc/self/statm").read_text().split()]
    except OSError:  # only Linux enforces these limits
        return math.inf
    reserved_pages = {resource.RLIMIT_AS: pages[0], resource.RLIMIT_DATA: pages[5]}
    resident_pages = pages[1]
    room = math.inf
    for kind, reserved in reserved_pages.items():
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - (reserved - resident_pages) * resource.getpagesize())
    return room
