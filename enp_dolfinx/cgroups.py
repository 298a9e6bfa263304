"""The limits that a container or a batch system sets, through Linux's control groups."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes. It is infinite if there is none."""
    limits = [math.inf]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # of versions 2 and 1
            limits += _numbers(group / name)
    return min(limits)


def cpu_quota() -> float:
    """How many cores' worth of time this process may use. It is infinite if there is no quota."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [allowed, period] if allowed > 0:
                quotas.append(allowed / period)
    return min(quotas)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, all of whose limits hold."""
    paths = [Path("/")]
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                paths += [Path(path), *Path(path).parents]
    for group in set(paths):
        yield _ROOT / group.relative_to("/")
        yield _ROOT / controller / group.relative_to("/")


def _numbers(file: Path) -> list[float]:
    """None if the file is absent, or says "max"."""
    try:
        return [float(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
