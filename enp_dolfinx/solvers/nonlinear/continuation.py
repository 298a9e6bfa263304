"""Follows a solution along a path of problems, in steps that adapt."""

from collections.abc import Callable, Iterator

from ...control import CONTROL
from .newton import Attempt, Newton
from .prediction import predict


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
    is_exact: bool = False,
) -> Iterator[float]:
    """Go from the present state, at position 0, to `end`. Yields each position that is reached.

    `move` sets the problem up at a position. Each step starts from a secant's prediction. The
    points on the way are solved roughly, unless it `is_exact`.
    """
    problem = newton.problem
    known, step = [(0.0, problem.state)], first
    tolerance = None if is_exact else CONTROL.corrector_tolerance
    for _ in range(CONTROL.most_iterations):
        position = min(known[-1][0] + step, end)
        step = position - known[-1][0]
        move(position)
        problem.state = predict(known, position)
        attempt = newton.run(tolerance, report=False)
        if attempt.succeeded:
            known = [known[-1], (position, problem.state.recentred())]
            yield position
            if position == end:
                return
            step *= min(CONTROL.corrector_steps / max(attempt.steps, 1), CONTROL.growth)
            continue
        newton.invalidate()
        step /= CONTROL.growth
        calls_for_fallback = newton.has_fallback and attempt.linear_solve_failed
        if step < CONTROL.least_step * first or calls_for_fallback:
            break
    move(known[-1][0])
    problem.state = known[-1][1]
    raise StuckError(known[-1][0], attempt)
