"""Shows a run's log: as a bar on a terminal, and as a few plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from ..progress import STUDIES, FullLog, ProgressLine
from .console import say

_SECONDS_BEFORE_BAR = 1  # a shorter task gets no bar
_SECONDS_BETWEEN_BARS = 0.1
_SECONDS_BETWEEN_LINES = 20  # at least, where lines of progress take the place of a bar
_MAX_COUNT = 100  # of seconds or minutes; a longer time is shown in the next larger unit


@dataclass
class _Task:
    """The work whose progress is shown. `done` is the fraction of it that is complete."""

    name: str
    start_time: float
    done_at_start: float
    done: float

    @property
    def is_study(self) -> bool:
        return self.name in STUDIES

    def is_continued_by(self, name: str, done: float) -> bool:
        """Return whether a report of progress belongs to this task, and not to a new one."""
        # A study only moves forward. A solve may lose ground, but not beyond where it started.
        has_restarted = done < (self.done if self.is_study else self.done_at_start)
        return name == self.name and not has_restarted

    def describe_time_left(self, now: float) -> str:
        """Extrapolate the progress so far, as in "about 75 s left". With none, return ""."""
        progress = self.done - self.done_at_start
        if progress > 0:
            elapsed = now - self.start_time
            return f"{_describe_duration(elapsed * (1 - self.done) / progress)} left"
        return ""


class _Bar:
    """A progress bar on the terminal's last line."""

    def __init__(self) -> None:
        from rich import console, progress  # slow to load, and a short run has no bar

        self._progress = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[time_left]}"),
            console=console.Console(),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._row = self._progress.add_task("", total=1, visible=False)
        self._progress.start()
        self._progress.console.show_cursor()  # Ctrl-C ends a run at once, with no tidying up

    def show(self, task: _Task, time_left: str) -> None:
        self._progress.update(
            self._row, description=task.name, completed=task.done, time_left=time_left, visible=True
        )
        self._progress.refresh()

    def erase(self) -> None:
        self._progress.stop()


class Display(FullLog):
    """Shows the log of a run. Rank 0 calls it with each line.

    A plain line is printed. A `ProgressLine` is printed only in a verbose run, and otherwise
    updates the progress that is shown. A study's progress hides that of the solves within it.
    """

    def __init__(self, is_verbose: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._is_verbose = is_verbose
        self._clock = clock
        self._uses_bar = sys.stdout.isatty() and not is_verbose
        self._task: _Task | None = None
        self._last_shown_time = clock()
        self._bar: _Bar | None = None

    def __enter__(self) -> "Display":
        logging.getLogger("enp_dolfinx").addFilter(self._make_way_for_record)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("enp_dolfinx").removeFilter(self._make_way_for_record)
        self._erase_bar()

    def __call__(self, line: str) -> None:
        now = self._clock()
        if self._is_verbose or not isinstance(line, ProgressLine):
            self._erase_bar()
            say(line)
            self._last_shown_time = now
            return
        self._update_task(line, now)
        interval = _SECONDS_BETWEEN_BARS if self._uses_bar else _SECONDS_BETWEEN_LINES
        if self._task and now - self._last_shown_time >= interval:
            self._show_progress(self._task, now)
            self._last_shown_time = now

    def _update_task(self, step: ProgressLine, now: float) -> None:
        """Advance, replace or finish the current task, as the `step` reports."""
        if not step.task:
            return
        task = self._task
        if task and task.is_study and step.task not in STUDIES:
            return  # the step is of a solve within the study
        done = min(max(step.done, 0), 1)
        if task and task.is_continued_by(step.task, done):
            task.done = done
        else:
            task = _Task(step.task, start_time=now, done_at_start=done, done=done)
        self._task = task if done < 1 else None

    def _show_progress(self, task: _Task, now: float) -> None:
        time_left = task.describe_time_left(now)
        if not self._uses_bar:
            if time_left:
                say(f"{task.name}: {task.done:.0%} done, {time_left}")
            else:
                say(f"{task.name} ...")
        elif now - task.start_time > _SECONDS_BEFORE_BAR:
            if self._bar is None:
                self._bar = _Bar()
            self._bar.show(task, time_left)

    def _erase_bar(self) -> None:
        if self._bar:
            self._bar.erase()
        self._bar = None

    def _make_way_for_record(self, record: logging.LogRecord) -> bool:
        """Erase the bar before a warning is logged. As a filter, it lets every record through."""
        self._erase_bar()
        return True


def _describe_duration(seconds: float) -> str:
    if seconds < _MAX_COUNT:
        return f"about {max(seconds, 1):.0f} s"
    if seconds < _MAX_COUNT * 60:
        return f"about {seconds / 60:.0f} min"
    return f"about {seconds / 3600:.1f} h"
