"""Shows a run's log: as a bar on a terminal, and as a few plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..progress import STUDIES, Step
from .console import say

_LONG = 1  # seconds, after which a task gets a bar
_REDRAW, _LOG = 0.1, 20  # seconds between two bars, and at least between two lines of detail


@dataclass
class _Task:
    """It was `first` done at the time `since`."""

    name: str
    since: float
    first: float
    done: float


class _Bar:
    """A progress bar on the terminal's last line."""

    def __init__(self) -> None:
        from rich import console, progress  # slow to load, and a short run has no bar

        self._progress = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}"),
            console=console.Console(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._row = self._progress.add_task("", total=1, visible=False)
        self._progress.start()
        self._progress.console.show_cursor()  # Ctrl-C ends a run at once, with no tidying up

    def show(self, task: _Task, left: str) -> None:
        self._progress.update(
            self._row, description=task.name, completed=task.done, left=left, visible=True
        )
        self._progress.refresh()

    def erase(self) -> None:
        self._progress.stop()


class Display:
    """Rank 0 calls it with each line. A study's bar hides those of the solves within it."""

    def __init__(self, is_verbose: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._is_verbose, self._clock = is_verbose, clock
        self._has_bar = sys.stdout.isatty() and not is_verbose
        self._task: _Task | None = None
        self._shown = clock()
        self._bar: _Bar | None = None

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
        gained = task.done - task.first
        spent = now - task.since
        left = f"{_duration(spent * (1 - task.done) / gained)} left" if gained > 0 else ""
        if not self._has_bar:
            say(f"{task.name}: {task.done:.0%} done, {left}" if left else f"{task.name} ...")
        elif spent > _LONG:
            self._bar = self._bar or _Bar()
            self._bar.show(task, left)
        self._shown = now

    def _clear(self, *_: object) -> bool:
        """Makes way for other text. As a filter of a log, it lets every record through."""
        if self._bar:
            self._bar.erase()
        self._bar = None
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
