"""How much memory the job may use."""

import math
import os
import resource
from pathlib import Path

from mpi4py import MPI

from . import cgroups
from .errors import InputError

MEMORY_VARIABLE = (
    "ENP_MEMORY_GB"  # the environment variable that states one machine's memory, in GiB
)

_BYTES_PER_MIB = 2**20
_BYTES_PER_GIB = 2**30
_MIB_PER_GIB = 1024


def available_mb(comm: MPI.Comm) -> float:
    """Return the MiB that all ranks together may use, if each needs the same. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_on_machine = machine.size
    machine.Free()
    try:
        stated_gib = float(os.environ.get(MEMORY_VARIABLE) or 0)
    except ValueError:
        raise InputError(f"{MEMORY_VARIABLE} must be a number: the GiB of one machine.") from None
    bytes_per_rank = stated_gib * _BYTES_PER_GIB / ranks_on_machine
    if not bytes_per_rank > 0:
        bytes_per_rank = min(_machine_bytes() / ranks_on_machine, _process_limit_bytes())
    return float(comm.allreduce(bytes_per_rank, MPI.MIN)) * comm.size / _BYTES_PER_MIB


def describe_memory(megabytes: float) -> str:
    """Format an amount of memory in MiB as GiB, to two digits: "0.49 GiB" or "1,200 GiB"."""
    gigabytes = float(f"{megabytes / _MIB_PER_GIB:.2g}")
    if 10 <= gigabytes < 1e12:  # written out in full, not as 1.2e+03
        return f"{gigabytes:,.0f} GiB"
    return f"{gigabytes:.2g} GiB"


def _machine_bytes() -> float:
    """Return the machine's memory, or the limit of a container or a batch job if that is less."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(installed, cgroups.memory_limit())


def _process_limit_bytes() -> float:
    """Return the resident memory that `ulimit -v` and `ulimit -d` leave room for.

    They limit addresses, of which the libraries and their threads reserve many that they never
    fill. Only the rest can hold a problem.
    """
    try:
        page_counts = [int(word) for word in Path("/proc/self/statm").read_text().split()]
    except OSError:  # only Linux enforces these limits
        return math.inf
    total_pages, resident_pages, _shared, _code, _libraries, data_pages, *_ = page_counts
    reserved_pages_by_limit = {resource.RLIMIT_AS: total_pages, resource.RLIMIT_DATA: data_pages}
    room = math.inf
    for kind, reserved_pages in reserved_pages_by_limit.items():
        limit, _hard_limit = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            unfilled_bytes = (reserved_pages - resident_pages) * resource.getpagesize()
            room = min(room, limit - unfilled_bytes)
    return room
