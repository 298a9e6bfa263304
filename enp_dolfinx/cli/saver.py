"""Saves a study's points as it goes."""

import time
from pathlib import Path

from mpi4py import MPI

from ..model.case import Case, is_transient
from ..results.report.painters import Painters
from ..results.report.presenting import add_curve
from ..results.result import Result
from ..results.saving import save_data

_SAVE_INTERVAL, _PLOT_INTERVAL = 1, 5  # seconds
_MOST_WAITING = 50  # points, each of which holds its fields


class Saver:
    """A transient's points can come faster than they are saved one by one, so they go in batches.
    All is collective."""

    def __init__(self, case: Case, folder: Path, painters: Painters) -> None:
        self._folder, self._painters, self._is_transient = folder, painters, is_transient(case)
        self._waiting: list[Result] = []
        self._next_save, self._next_plot = 0.0, time.monotonic() + _PLOT_INTERVAL

    def take(self, result: Result) -> None:
        self._waiting.append(result)
        is_full = len(self._waiting) >= (_MOST_WAITING if self._is_transient else 1)
        if is_full or _has_come(self._next_save):
            self.save()
            self._next_save = time.monotonic() + _SAVE_INTERVAL
            if self._is_transient and _has_come(self._next_plot):
                add_curve(result, self._folder, self._painters)
                self._next_plot = time.monotonic() + _PLOT_INTERVAL

    def save(self, last: Result | None = None) -> None:
        """Save the points that are waiting, and then the `last`."""
        results, self._waiting = self._waiting, []
        results = [each for each in results if each is not last] + ([last] if last else [])
        if results:
            save_data(results, self._folder)


def _has_come(moment: float) -> bool:
    return bool(MPI.COMM_WORLD.bcast(time.monotonic() > moment))
