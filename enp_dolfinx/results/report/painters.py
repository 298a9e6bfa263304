"""Draws a report's pictures in other processes, which load matplotlib while the solve goes on."""

import contextlib
import functools
import gc
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TYPE_CHECKING

from ...forking import beside_threads, usable_cores

if TYPE_CHECKING:
    from .drawing.figures import Figure

Draw = Callable[[], "Figure"]
_MOST = 3  # a report has about six pictures


class Painters:
    """With no `pool`, or once that has broken, it draws in this process."""

    def __init__(self, pool: ProcessPoolExecutor | None = None) -> None:
        self._pool = pool

    def start(self, draw: Draw) -> Callable[[], bytes]:
        """Returns what waits for the picture, and gives it as a PNG file."""
        here = functools.partial(_png, draw)
        try:
            future = self._pool and self._pool.submit(here)
        except BrokenExecutor:
            return here

        def wait() -> bytes:
            with contextlib.suppress(BrokenExecutor):
                return future.result() if future else here()
            return here()

        return wait


@contextlib.contextmanager
def painters() -> Iterator[Painters]:
    """Enter it before opening a file that has a lock, which its processes would inherit."""
    if (count := min(usable_cores(), _MOST)) == 1:
        yield Painters()
        return
    with contextlib.ExitStack() as cleanup:
        pool = None
        with contextlib.suppress(OSError), beside_threads():  # a system may lack shared memory
            started = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _prepare)
            cleanup.callback(started.shutdown, wait=False, cancel_futures=True)
            started.submit(int)  # which makes it fork
            pool = started
        yield Painters(pool)


def _png(draw: Draw) -> bytes:
    return draw().png()


def _prepare() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.nice(10)  # the solve comes first
    gc.disable()
    from .drawing import curves, electrodes, fields, geometry  # noqa: F401

    curves.draw_convergence([]).png()  # to load the fonts
    gc.freeze()
    gc.enable()


def _end_with_parent() -> None:
    """A pool's processes would outlive a run that is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
