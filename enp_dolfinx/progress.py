"""The lines of a run's log that tell how far its work has got."""

import math
from collections.abc import Callable

POINTS = "Points"
TIME_STEPS = "Time steps"
STUDIES = (POINTS, TIME_STEPS)  # the tasks that consist of many solves
MAX_LISTED_POINTS = 25  # of a study, in its log and on the console


class ProgressLine(str):
    """A line of detail in the log, which may also say how far a task has got.

    Attributes:
        task: The name that a progress bar shows. It is empty if the line reports no progress.
        done: The fraction of the task that is complete, from 0 to 1.
    """

    task: str
    done: float

    def __new__(cls, line: str, task: str = "", done: float = 0.0) -> "ProgressLine":
        step = super().__new__(cls, line)
        step.task = task
        step.done = done
        return step


def converged_fraction(gained: float, needed: float) -> float:
    """Estimate the fraction of an iteration that is complete, if each decade costs the same.

    Args:
        gained: The present residual over the first one.
        needed: The residual that is to be reached, over the present one.
    """
    if not 0 < gained < 1 or not needed > 0:  # there is no decrease to extrapolate
        has_converged = needed >= 1
        return 1.0 if has_converged else 0.0
    total_reduction = gained * min(needed, 1)
    return math.log(gained) / math.log(total_reduction)


class FullLog:
    """A listener that takes every line, however long the study, and decides itself what to show."""


def summarised(listener: Callable[[str], None], point_count: int) -> Callable[[str], None]:
    """Return a listener that spares this one the details of a long study.

    Of the time steps, and of the points if they are many, it passes on one line for each tenth of
    the work.
    """
    if isinstance(listener, FullLog):
        return listener
    is_long = point_count > MAX_LISTED_POINTS
    last_tenth: dict[str, int] = {}

    def listen(line: str) -> None:
        if isinstance(line, ProgressLine) and (is_long or line.task == TIME_STEPS):
            # In a long transient, the results tell of the progress.
            task = line.task or (POINTS if line.done else "")
            if task != (POINTS if is_long else TIME_STEPS):
                return
            tenth = math.floor(10 * line.done)
            if tenth == last_tenth.get(task):
                return
            last_tenth[task] = tenth
        listener(line)

    return listen
