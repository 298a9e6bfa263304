"""Wall-clock time by phase, and peak memory."""

import resource
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class Stopwatch:
    """Adds up seconds by phase. Time in a nested phase counts for the inner one alone.

    A phase "a.b" is a part of the phase "a". Inside any other, it counts for that one.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._running: list[str] = []
        self._started = self._last = time.perf_counter()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._book()
        whole, is_part, _ = name.partition(".")
        is_elsewhere = is_part and self._running and self._running[-1].partition(".")[0] != whole
        self._running.append(self._running[-1] if is_elsewhere else name)
        try:
            yield
        finally:
            self._book()
            self._running.pop()

    def seconds(self) -> dict[str, float]:
        self._book()
        wholes: dict[str, float] = defaultdict(float)
        for name, seconds in self._seconds.items():
            wholes[name.partition(".")[0]] += seconds
        return {"total": self._last - self._started, **wholes}

    def parts(self, whole: str, names: Sequence[str], rest: str) -> dict[str, float]:
        """The seconds of each named part, and under `rest`, of what is in none."""
        return {rest: self._seconds[whole]} | {n: self._seconds[f"{whole}.{n}"] for n in names}

    def _book(self) -> None:
        now = time.perf_counter()
        if self._running:
            self._seconds[self._running[-1]] += now - self._last
        self._last = now


def peak_memory_mb() -> float:
    """The largest resident size of this process so far, in MiB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
