"""The limits that a container or a batch system sets, through Linux's control groups."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Return the memory that this process may use, in bytes, or infinity if there is no limit."""
    limits = [math.inf]
    for group in _group_folders("memory"):
        limits += _read_numbers(group / "memory.max")  # version 2 of control groups
        limits += _read_numbers(group / "memory.limit_in_bytes")  # version 1
    return min(limits)


def cpu_quota() -> float:
    """Return how many cores' worth of time this process may use, or infinity without a quota."""
    quotas = [math.inf]
    for group in _group_folders("cpu"):
        # Both versions of control groups state the CPU time that is allowed in each period.
        version_1 = _read_numbers(group / "cpu.cfs_quota_us")
        version_1 += _read_numbers(group / "cpu.cfs_period_us")
        version_2 = _read_numbers(group / "cpu.max")
        match version_2 or version_1:
            case [allowed_time, period] if allowed_time > 0:  # version 1 has -1 for no quota
                quotas.append(allowed_time / period)
    return min(quotas)


def _group_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, all of whose limits hold.

    `controller` is the kind of resource, "memory" or "cpu". Some of the folders may not exist.
    """
    groups = [Path("/")]
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            is_version_2 = not controllers  # which has one hierarchy for all controllers
            if is_version_2 or controller in controllers.split(","):
                groups += [Path(path), *Path(path).parents]
    for group in set(groups):
        yield _ROOT / group.relative_to("/")  # version 2
        yield _ROOT / controller / group.relative_to("/")  # version 1


def _read_numbers(file: Path) -> list[float]:
    """Return the numbers in a file. The list is empty if the file is absent, or says "max"."""
    try:
        return [float(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
