"""The lines of a run's log that tell how far its work has got."""

import math

STUDIES = POINTS, TIME_STEPS = "Points", "Time steps"  # the tasks that consist of many solves


class Step(str):
    """A line of detail. If it has a `task`, the fraction `done` of that lies behind."""

    task: str
    done: float

    def __new__(cls, line: str, task: str = "", done: float = 0.0) -> "Step":
        step = super().__new__(cls, line)
        step.task, step.done = task, done
        return step


def converged_part(gained: float, needed: float) -> float:
    """How far an iteration is whose residual has fallen by the factor `gained`, and has to fall by
    `needed` still. Each decade is taken to cost the same."""
    if not 0 < gained < 1 or not needed > 0:
        return float(needed >= 1)
    return math.log(gained) / math.log(gained * min(needed, 1))
