"""Saves a study's points as it goes."""

import time
from pathlib import Path

from mpi4py import MPI

from ..model.case import Case, is_transient
from ..results.report.painters import Painters
from ..results.report.presenting import add_curve
from ..results.result import Result
from ..results.saving import save_data

_SECONDS_BETWEEN_SAVES = 1
_SECONDS_BETWEEN_PLOTS = 5
_MAX_UNSAVED_POINTS = 50  # of a transient; each holds its fields in memory


class Saver:
    """Saves the points of a study to `folder` as they are solved. All methods are collective.

    A sweep's points are saved at once. A transient's can come faster than they are saved one by
    one, so they go in batches.
    """

    def __init__(self, case: Case, folder: Path, painters: Painters) -> None:
        self._folder = folder
        self._painters = painters
        self._is_transient = is_transient(case)
        self._unsaved: list[Result] = []
        self._next_save_time = 0.0
        self._next_plot_time = time.monotonic() + _SECONDS_BETWEEN_PLOTS

    def add_point(self, result: Result) -> None:
        """Queue a point, and save the queue when it is due. Redraw a transient's curve at times."""
        self._unsaved.append(result)
        batch_size = _MAX_UNSAVED_POINTS if self._is_transient else 1
        if len(self._unsaved) >= batch_size or _has_passed(self._next_save_time):
            self.save()
            self._next_save_time = time.monotonic() + _SECONDS_BETWEEN_SAVES
            if self._is_transient and _has_passed(self._next_plot_time):
                add_curve(result, self._folder, self._painters)
                self._next_plot_time = time.monotonic() + _SECONDS_BETWEEN_PLOTS

    def save(self, final_result: Result | None = None) -> None:
        """Save the queued points, and then the `final_result`, which may be one of them."""
        results = [result for result in self._unsaved if result is not final_result]
        self._unsaved = []
        if final_result:
            results.append(final_result)
        if results:
            save_data(results, self._folder)


def _has_passed(moment: float) -> bool:
    """Return whether rank 0's clock is past `moment`, so that all ranks agree. Collective."""
    return bool(MPI.COMM_WORLD.bcast(time.monotonic() > moment))
