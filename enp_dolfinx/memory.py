"""How much memory the job may use."""

import contextlib
import math
import os
import resource
from pathlib import Path

from mpi4py import MPI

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
        own = resource.getrlimit(resource.RLIMIT_AS)[0]
        share = min(_machine_bytes() / neighbours, own if own > 0 else math.inf)
    return float(comm.allreduce(share, MPI.MIN)) * comm.size / 2**20


def describe(megabytes: float) -> str:
    gigabytes = float(f"{megabytes / 1024:.2g}")
    return f"{gigabytes:,.0f} GiB" if 10 <= gigabytes < 1e12 else f"{gigabytes:.2g} GiB"


def _machine_bytes() -> float:
    """The machine's memory, or the limit of a container or a batch job."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    groups = ["/"]
    with contextlib.suppress(OSError):
        lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
        groups += [path for _, controller, path in lines if controller in ("", "memory")]
    for group in {at for path in map(Path, groups) for at in (path, *path.parents)}:
        for file in (f"{group}/memory.max", f"memory/{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup/{file}").read_text()))
    return float(min(limits))
