"""Lets a time step pass over results that lie close together, where interpolation will give them.

Such a step ends at a result, as do those just before it. The results in between lie on the
polynomial through these "anchors".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.balances import BalanceReport
from ...problem.base import Problem
from ...values.interpolation import doubt_weights
from ..nonlinear.prediction import nested_lagrange_weights
from .moments import Moments

_LEAST_ANCHORS = 3  # before the step's own end
_ERROR_AT_KINK = 0.2  # within a step, as a share of how far a prediction misses its end
_LEAST_SHARE_OF_PEAK = 0.01  # a current that has decayed below this is judged by that size


class Watch(NamedTuple):
    """Some more numbers, `size` on this rank, that have to be smooth where results are
    interpolated. `read` gives them in the present state, over the size that counts. Collective."""

    size: int
    read: Callable[[], Floats]


NOTHING_WATCHED = Watch(0, lambda: np.zeros(0))


class DenseOutput:
    """Knows how far a step may go past the next result.

    Attributes:
        anchor_count: How many of the last accepted steps, in a row, ended at a result.
        reach: The longest step that may pass over results.
        share_of_miss: The error that a kink may have left within the last step, as a share of how
            far the earlier anchors' prediction has missed its end.
    """

    def __init__(self, problem: Problem, moments: Moments, watch: Watch, tolerance: float) -> None:
        self._problem = problem
        self._moments = moments
        self._watch = watch
        self._allowed_error = CONTROL.interpolation_error * tolerance
        first = moments.watched.start
        self._currents = slice(first, first + self.watched_count(problem, NOTHING_WATCHED))
        self._own_watched = slice(self._currents.stop, moments.watched.stop)
        self._columns_by_terminal = []
        for terminal in problem.terminals.values():
            self._columns_by_terminal.append(slice(first, first + len(terminal.densities)))
            first += len(terminal.densities)
        self._peak_currents = [0.0] * len(problem.terminals)
        self.anchor_count = 0
        self.reach = 0.0
        self.share_of_miss = 0.0

    @staticmethod
    def watched_count(problem: Problem, watch: Watch) -> int:
        return sum(len(t.densities) for t in problem.terminals.values()) + watch.size

    def interrupt(self) -> None:
        """Take note of a breakpoint, or of a step that did not end at a result."""
        self.anchor_count = 0
        self.reach = 0.0

    def accepts(self, time: float, report: BalanceReport, inverse_scales: Floats) -> bool:
        """Whether results could be interpolated within the step to the result at `time`, whose
        solution is in row 0 and has this `report`. It also sets the `reach`. Collective.

        `inverse_scales` are those of the steps' own errors.
        """
        moments = self._moments
        moments.rows[0, self._currents] = list(report.currents.values())
        moments.rows[0, self._own_watched] = self._watch.read()
        anchors = [time, *moments.times[: self.anchor_count]]
        if len(anchors) < _LEAST_ANCHORS:
            return False
        rows = moments.rows[: len(anchors)]
        step = time - anchors[1]
        errors = np.abs(_weights_of_errors(anchors) @ rows)
        errors *= self._inverse_scales(inverse_scales, rows, report)
        largest = errors.max(axis=1)
        self._problem.layout.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        doubt, miss, lower_miss = largest.tolist()
        # Past a kink, a polynomial of a higher degree predicts no better than one of a lower.
        roughness = min(miss / lower_miss, 1) ** 2 if lower_miss else 1
        self.share_of_miss = _ERROR_AT_KINK * roughness

        error_ratio = max(doubt, self.share_of_miss * miss) / self._allowed_error
        growth = CONTROL.time_step_growth
        if error_ratio > 0:
            growth = min(
                growth, CONTROL.time_step_safety * error_ratio ** (-1 / (len(anchors) - 1))
            )
        self.reach = growth * step * (1 + 1e-6)  # round-off must not cost a whole gap
        return error_ratio <= 1

    def _inverse_scales(self, of_steps: Floats, rows: Floats, report: BalanceReport) -> Floats:
        """By column, 1 over the size that an error counts against. For a part of a terminal's
        current, that is the largest such part in these rows."""
        inverse_scales = of_steps.copy()
        inverse_scales[self._own_watched] = 1
        round_off = self._problem.least_current(report)
        for terminal, columns in enumerate(self._columns_by_terminal):
            size = float(np.abs(rows[:, columns]).max(initial=0))
            self._peak_currents[terminal] = max(self._peak_currents[terminal], size)
            floor = max(_LEAST_SHARE_OF_PEAK * self._peak_currents[terminal], round_off)
            inverse_scales[columns] = 1 / max(size, floor)
        return inverse_scales


def _weights_of_errors(anchors: list[float]) -> Floats:
    """The anchors' weights in three measures of the error of interpolating within the newest step.

    The first is what the oldest anchor adds in the middle of that step. The second is how far the
    polynomial through the earlier anchors misses the newest. The third is that at a degree less.
    """
    newest, *earlier = anchors
    (doubt,) = doubt_weights(anchors, [(newest + earlier[0]) / 2]).tolist()
    *_, lower_prediction, prediction = nested_lagrange_weights(earlier, newest)
    return np.array([doubt, [-1, *prediction], [-1, *lower_prediction, 0]])
