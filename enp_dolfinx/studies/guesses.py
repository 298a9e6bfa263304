"""First guesses for Newton's method, from solutions that are already known."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..cell.base import Cell
from ..cell.fields import POTENTIAL
from ..control import CONTROL
from ..meshing.arrays import Floats
from ..problem.layout import State
from ..problem.unknown import PotentialLevels
from ..results.point import Point
from ..solvers.nonlinear.prediction import continue_pattern, predict
from ..solvers.nonlinear.steady import WarmStart

_MAX_EXTRAPOLATED_POINTS = 3  # which gives a parabola
_MIN_PATTERN_POINTS = 3  # a pattern relates one step between solutions to an earlier one


class _SweepSolution(NamedTuple):
    """The solution at one `value` of the swept parameter."""

    value: float
    state: State


class SweepHistory:
    """The last few solutions of a sweep, from which the next is predicted."""

    def __init__(self) -> None:
        self._solutions: list[_SweepSolution] = []  # oldest first
        self._latest_data: Floats | None = None  # the problem's data at the latest solution

    def add(self, value: float, problem: Cell) -> None:
        """Remember the problem's present state as the solution at this value of the parameter."""
        solutions = [solution for solution in self._solutions if solution.value != value]
        solutions.append(_SweepSolution(value, problem.state.recentred()))
        self._solutions = solutions[-CONTROL.history :]
        self._latest_data = problem.data

    def warm_start(self, value: float | None) -> WarmStart | None:
        """Return guesses for the solution at this value, or None if there is nothing to go by."""
        solutions = self._solutions
        if value is None or not solutions:
            return None
        max_count = min(len(solutions), _MAX_EXTRAPOLATED_POINTS)
        guesses = [predict(solutions[-count:], value) for count in range(1, max_count + 1)]

        solved_values = [solution.value for solution in solutions]
        gaps = np.diff([*solved_values, value])
        if len(solutions) >= _MIN_PATTERN_POINTS and np.allclose(gaps, gaps[0], atol=0):
            highest_order_guess = guesses[-1]
            pattern_guess = continue_pattern([solution.state for solution in solutions])
            guesses = [highest_order_guess, pattern_guess]
        return WarmStart(guesses, self._latest_data, solutions[-1].state)


def warm_start_from(problem: Cell, nodal_values: Mapping[str, Floats], point: Point) -> WarmStart:
    """Return the guess that another run's solution gives.

    Args:
        nodal_values: That solution's fields by name, at the nodes of the `problem`.
        point: That solution's numbers, which give the levels of the potentials.
    """
    levels = PotentialLevels(
        origin=point.statistics[POTENTIAL]["mean"],
        terminals={name: electrode.potential for name, electrode in point.electrodes.items()},
    )
    return WarmStart([problem.state_from(nodal_values, levels)])
