"""Follows a solution along a path of problems, in steps that adapt."""

from collections.abc import Callable, Iterator

from .convergence import Aim
from .newton import Attempt, Newton
from .states import State, predict, recentred

_EASY, _HARD = 3, 7  # Newton steps
_MOST_ATTEMPTS = 400


class StuckError(Exception):
    """No step along the path was short enough. The unknowns hold the last state reached."""

    def __init__(self, position: float, attempt: Attempt) -> None:
        super().__init__(position, attempt)
        self.position, self.attempt = position, attempt


def follow(
    newton: Newton, move: Callable[[float], None], first: float, end: float, least: float
) -> Iterator[float]:
    """Go from the present state, at position 0, to `end`. Yields each position that is reached.

    `move` sets up the problem at a position. Steps start at `first` and are at least `least`.
    """
    system, conditions = newton.system, newton.conditions
    known, step = [(0.0, State.of(system, conditions))], first
    for _ in range(_MOST_ATTEMPTS):
        reached = known[-1][0]
        position = end if reached + 1.2 * step >= end else reached + step
        step = position - reached
        move(position)
        predict(known, position).restore(system, conditions)
        attempt = newton.run(Aim.ROUGH)
        if attempt.succeeded:
            known = [known[-1], (position, recentred(State.of(system, conditions), system))]
            yield position
            if position == end:
                return
            step *= 2 if attempt.steps <= _EASY else 1.3 if attempt.steps < _HARD else 0.7
            continue
        newton.linear.forget()
        step /= 3
        if step < least or (attempt.linear_solve_failed and newton.impatient):
            break
    move(known[-1][0])
    known[-1][1].restore(system, conditions)
    raise StuckError(known[-1][0], attempt)
