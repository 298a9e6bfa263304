"""Follows a solution along a path of problems, in steps that adapt."""

from collections.abc import Callable, Iterator

from ...control import CONTROL
from .newton import Attempt, Newton
from .prediction import PathPoint, predict


class StuckError(Exception):
    """No step along the path was short enough. The unknowns hold the last state reached, which is
    at `position`. `attempt` is the run of Newton's method that failed last."""

    def __init__(self, position: float, attempt: Attempt) -> None:
        super().__init__(position, attempt)
        self.position = position
        self.attempt = attempt


def follow_path(
    newton: Newton,
    move_to: Callable[[float], None],
    first_step: float,
    end: float,
    is_exact: bool = False,
) -> Iterator[float]:
    """Go from the present state, at position 0, to `end`. Yields each position that is reached.

    `move_to` sets the problem up at a position. Each step starts from a secant's prediction. The
    points on the way are solved roughly, unless it `is_exact`.
    """
    problem = newton.problem
    last = PathPoint(0.0, problem.state)
    secant_points = [last]
    step = first_step
    step_tolerance = None if is_exact else CONTROL.corrector_tolerance
    for _ in range(CONTROL.max_continuation_steps):
        position = min(last.position + step, end)
        step = position - last.position
        move_to(position)
        problem.state = predict(secant_points, position)
        attempt = newton.run(step_tolerance, report=False)
        if attempt.succeeded:
            secant_points = [last, PathPoint(position, problem.state.recentred())]
            last = secant_points[-1]
            yield position
            if position == end:
                return
            growth = CONTROL.corrector_steps / max(attempt.steps, 1)
            step *= min(growth, CONTROL.continuation_growth)
        else:
            newton.invalidate()
            step /= CONTROL.continuation_cut
            calls_for_fallback = newton.has_fallback and attempt.linear_solve_failed
            if step < CONTROL.least_continuation_step * first_step or calls_for_fallback:
                break
    move_to(last.position)
    problem.state = last.state
    raise StuckError(last.position, attempt)
