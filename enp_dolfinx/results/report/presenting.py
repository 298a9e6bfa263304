"""Adds the report and the pictures to a saved result. What fails here costs only itself."""

import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mpi4py import MPI

from ...parallel import Attempts
from ..io.folder import CURVE_PLOT, ELECTRODES, REPORT
from ..io.staging import commit, staged, staged_files
from . import pictures
from .page import report_page
from .painters import Painters
from .pictures import Picture, PicturePlan

if TYPE_CHECKING:
    from ..result import Result

_SLOW_TO_SAMPLE = ("fields", "mesh")  # sections of the report

_log = logging.getLogger("enp_dolfinx")


class _PendingPicture(NamedTuple):
    """What waits for a picture's PNG file, or else why the picture could not be sampled."""

    wait_for_png: Callable[[], bytes] | None
    failure: str


def stage_report(result: "Result", staging: Path, drawn: Sequence[Picture] = ()) -> None:
    """Write the report, with any pictures that were `drawn`, into `staging`. For rank 0."""
    try:
        (staging / REPORT).write_bytes(report_page(result._summary(), drawn).encode())
    except Exception as error:
        with contextlib.suppress(OSError):
            (staging / REPORT).unlink(missing_ok=True)
        _log.warning(_failure_message("the report", repr(error)))


def add_pictures(result: "Result", folder: Path, painters: Painters | None = None) -> None:
    """Add all pictures to the folder that `result` has just been saved in. Collective.

    Raises:
        StrandedError: A picture failed on this rank alone, and the others are waiting for it.
    """
    plans = pictures.plans(result)
    _draw_and_save(result, folder, plans, painters or Painters(), with_report=True)


def add_curve(result: "Result", folder: Path, painters: Painters) -> None:
    """Add only the plot of a study's points. Collective."""
    plans = [plan for plan in pictures.plans(result) if plan.file == CURVE_PLOT]
    _draw_and_save(result, folder, plans, painters, with_report=False)


def _draw_and_save(
    result: "Result",
    folder: Path,
    plans: Sequence[PicturePlan],
    painters: Painters,
    with_report: bool,
) -> None:
    """Sample the pictures on all ranks, and draw and save them on rank 0. Collective."""
    comm = result.mesh.comm
    pending = {}
    with Attempts(comm) as attempts:
        # What is quick to sample goes first, and is drawn while the rest is sampled.
        for plan in sorted(plans, key=lambda plan: plan.section in _SLOW_TO_SAMPLE):
            draw, failure = attempts.run(plan.sample)
            wait_for_png = painters.start(draw) if draw else None
            pending[plan] = _PendingPicture(wait_for_png, failure)
    if comm.rank == 0:
        drawn = [_wait_for_picture(plan, pending[plan]) for plan in plans]
        try:
            _save_pictures(result, folder, drawn, with_report)
        except Exception as error:
            _log.warning(_failure_message("the pictures' files", repr(error)))
    comm.barrier()


def _wait_for_picture(plan: PicturePlan, pending: _PendingPicture) -> Picture:
    """Return the finished picture, or an empty one whose caption says what went wrong."""
    png = b""
    failure = pending.failure
    if pending.wait_for_png:
        try:
            png = pending.wait_for_png()
        except Exception as error:
            failure = repr(error)
    if png:
        return Picture(plan.section, plan.caption, png, plan.file)
    message = _failure_message(f'the picture "{plan.caption}"', failure)
    _log.warning(message)
    return Picture(plan.section, message, b"", plan.file)


def _save_pictures(
    result: "Result", folder: Path, drawn: Sequence[Picture], with_report: bool
) -> None:
    """Commit the pictures that have files of their own, and perhaps the report. For rank 0."""
    holdings = result._saved.holdings(folder)
    with staged(folder, [ELECTRODES], MPI.COMM_SELF) as staging:
        for picture in drawn:
            if not (picture.file and picture.png):
                continue
            if picture.file in holdings.files or not os.path.lexists(folder / picture.file):
                (staging / picture.file).write_bytes(picture.png)
            else:
                _log.warning(f"{folder / picture.file} is not a result, so it is not replaced.")
        if with_report:
            stage_report(result, staging, drawn)
        new_files = staged_files(staging)
        # A picture that could not be drawn again would show an earlier state.
        failed = {picture.file for picture in drawn if picture.file and not picture.png}
        outdated = failed & holdings.files
        commit(folder, sorted(outdated))
        holdings.files -= outdated
        holdings.add(new_files)


def _failure_message(what: str, reason: str) -> str:
    return f"Could not make {what}: {reason:.300}. The numbers and fields are not affected."
