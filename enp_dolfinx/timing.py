"""Wall-clock time by phase, and peak memory."""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class Stopwatch:
    """Adds up seconds by phase. Time in a nested phase counts for the inner one alone.

    A dotted name such as "solve.jacobian" is a subphase of the main phase "solve". If it is entered
    within another main phase, its time counts for the phase that is running there.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: list[str] = []  # the nested phases, with the innermost last
        self._start_time = time.perf_counter()
        self._booked_until = self._start_time

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time in the block for the phase `name`."""
        self._book_elapsed_time()
        is_subphase = "." in name
        if is_subphase and self._running and _main_phase(self._running[-1]) != _main_phase(name):
            name = self._running[-1]
        self._running.append(name)
        try:
            yield
        finally:
            self._book_elapsed_time()
            self._running.pop()

    def seconds(self) -> dict[str, float]:
        """Return the "total" since the last reset, and each main phase with its subphases."""
        self._book_elapsed_time()
        by_main_phase: dict[str, float] = defaultdict(float)
        for name, seconds in self._seconds.items():
            by_main_phase[_main_phase(name)] += seconds
        return {"total": self._booked_until - self._start_time, **by_main_phase}

    def subphase_seconds(self, whole: str, names: Sequence[str], rest: str) -> dict[str, float]:
        """Return the seconds of the subphases `names` of the main phase `whole`.

        The key `rest` has the seconds of the main phase outside all subphases.
        """
        seconds = {rest: self._seconds[whole]}
        for name in names:
            seconds[name] = self._seconds[f"{whole}.{name}"]
        return seconds

    def _book_elapsed_time(self) -> None:
        """Add the time since the last call to the innermost running phase."""
        now = time.perf_counter()
        if self._running:
            self._seconds[self._running[-1]] += now - self._booked_until
        self._booked_until = now


def _main_phase(name: str) -> str:
    """Return the name before any dot."""
    return name.partition(".")[0]


def peak_memory_mb() -> float:
    """Return the largest resident size of this process so far, in MiB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    units_per_mib = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, Linux KiB
    return peak / units_per_mib
