"""Shows a run's log: as a bar on a terminal, and as a few plain lines elsewhere."""

import logging
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..progress import STUDIES, Step
from .console import say

_WIDTH = 24  # of the bar, in characters
_LONG = 1  # seconds, after which a task gets a bar
_REDRAW, _LOG = 0.1, 20  # seconds between two bars, and at least between two lines of detail


@dataclass
class _Task:
    """It was `first` done at the time `since`."""

    name: str
    since: float
    first: float
    done: float


class Display:
    """Rank 0 calls it with each line. A study's bar hides those of the solves within it."""

    def __init__(self, is_verbose: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._is_verbose, self._clock = is_verbose, clock
        self._has_bar = sys.stdout.isatty() and not is_verbose
        self._task: _Task | None = None
        self._shown, self._is_drawn = clock(), False

    def __enter__(self) -> "Display":
        logging.getLogger("enp_dolfinx").addFilter(self._clear)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("enp_dolfinx").removeFilter(self._clear)
        self._clear()

    def __call__(self, line: str) -> None:
        now = self._clock()
        if self._is_verbose or not isinstance(line, Step):
            self._clear()
            say(line)
            self._shown = now
            return
        task = self._follow(line, now)
        if not task or now - self._shown < (_REDRAW if self._has_bar else _LOG):
            return
        gained, spent = task.done - task.first, now - task.since
        left = f", {_duration(spent * (1 - task.done) / gained)} left" if gained > 0 else ""
        if not self._has_bar:
            say(f"{task.name}: {task.done:.0%} done{left}" if left else f"{task.name} ...")
        elif spent > _LONG:
            bar = ("#" * round(_WIDTH * task.done)).ljust(_WIDTH, "-")
            text = f"{task.name} [{bar}] {task.done:.0%}{left}"
            say(f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="")
            self._is_drawn = True
        self._shown = now

    def _clear(self, *_: object) -> bool:
        """Makes way for other text. As a filter of a log, it lets every record through."""
        if self._is_drawn:
            say("\r\x1b[K", end="")
        self._is_drawn = False
        return True

    def _follow(self, step: Step, now: float) -> _Task | None:
        task, done = self._task, min(max(step.done, 0), 1)
        if step.task and (step.task in STUDIES or not (task and task.name in STUDIES)):
            is_anew = task and done < (task.done if task.name in STUDIES else task.first)
            if not task or task.name != step.task or is_anew:
                task = _Task(step.task, now, done, done)
            task.done = done
            self._task = task if done < 1 else None
        return self._task


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"about {max(seconds, 1):.0f} s"
    return f"about {seconds / 60:.0f} min" if seconds < 6000 else f"about {seconds / 3600:.1f} h"
