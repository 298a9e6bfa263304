"""Follows a solution along a path of problems, in steps that adapt."""

from collections.abc import Callable, Iterator

from .convergence import Aim
from .newton import Attempt, Newton
from .prediction import predict

_EASY, _HARD = 3, 7  # Newton steps
_MOST_ATTEMPTS = 400
_MOST_LINEAR_FAILURES = 3


class StuckError(Exception):
    """No step along the path was short enough. The unknowns hold the last state reached."""

    def __init__(self, position: float, attempt: Attempt) -> None:
        super().__init__(position, attempt)
        self.position, self.attempt = position, attempt


def follow(
    newton: Newton,
    move: Callable[[float], None],
    first: float,
    end: float,
    least: float,
    aim: Aim = Aim.ROUGH,
) -> Iterator[float]:
    """Go from the present state, at position 0, to `end`. Yields each position that is reached.

    `move` sets up the problem at a position. Steps start at `first` and are at least `least`.
    """
    problem = newton.problem
    known, step = [(0.0, problem.state)], first
    linear_failures = 0
    for _ in range(_MOST_ATTEMPTS):
        reached = known[-1][0]
        position = end if reached + 1.2 * step >= end else reached + step
        step = position - reached
        move(position)
        problem.state = predict(known, position)
        attempt = newton.run(aim)
        if attempt.succeeded:
            known = [known[-1], (position, problem.state.recentred())]
            yield position
            if position == end:
                return
            steps = attempt.steps - 2 * (aim is Aim.FAIR)  # which it takes to polish
            step *= 2 if steps <= _EASY else 1.3 if steps < _HARD else 0.7
            continue
        newton.invalidate()
        step /= 3
        linear_failures += attempt.linear_solve_failed
        if step < least or (newton.has_fallback and linear_failures >= _MOST_LINEAR_FAILURES):
            break
    move(known[-1][0])
    problem.state = known[-1][1]
    raise StuckError(known[-1][0], attempt)
