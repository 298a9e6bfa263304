"""Draws a report's pictures in other processes, which load matplotlib while the run goes on."""

import contextlib
import functools
import gc
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from ...workers import WorkerError, Workers, usable_cores

if TYPE_CHECKING:
    from .drawing.figures import Figure

Draw = Callable[[], "Figure"]
_MAX_PROCESSES = 3  # a report has about six pictures

_log = logging.getLogger("enp_dolfinx")


class Painters:
    """Draws pictures in worker processes, or with no `pool`, in this process.

    Each thread of the pool waits for one worker.
    """

    def __init__(self, pool: ThreadPoolExecutor | None = None) -> None:
        self._pool = pool

    def start(self, draw: Draw) -> Callable[[], bytes]:
        """Start a picture, and return a function that waits for it and returns its PNG file."""
        if self._pool is None:
            return functools.partial(_render_png, draw)
        future = self._pool.submit(_workers().call, _render_png, draw)

        def wait() -> bytes:
            try:
                return future.result()
            except WorkerError as error:
                _log.warning(f"A process that draws failed, as {error}. The run does its work.")
                return _render_png(draw)

        return wait


@contextlib.contextmanager
def painters() -> Iterator[Painters]:
    """Yield painters that use the spare cores.

    Enter it early, so that their processes are ready when the solve is done.
    """
    count = min(usable_cores(), _MAX_PROCESSES)
    if count == 1:
        yield Painters()
        return
    with contextlib.suppress(WorkerError):  # the first picture tries again, and reports it
        _workers().start(count)
    with ThreadPoolExecutor(count) as pool:
        yield Painters(pool)


@functools.cache
def _workers() -> Workers:
    return Workers(_prepare_worker)


def _render_png(draw: Draw) -> bytes:
    return draw().png()


def _prepare_worker() -> None:
    """Load matplotlib in a new worker, without collecting garbage meanwhile, which is slow."""
    os.nice(10)  # the solve comes first
    gc.disable()
    from .drawing import convergence, curves, electrodes, fields, geometry  # noqa: F401

    convergence.draw_convergence([]).png()  # to load the fonts
    gc.freeze()
    gc.enable()
