"""Adds the report and the pictures to a saved result. What fails here costs only itself."""

import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from ...parallel import Attempts
from ..io.folder import CURVE_PLOT, ELECTRODES, REPORT
from ..io.staging import commit, files_in, staged
from . import pictures
from .page import report_page
from .painters import Painters
from .pictures import Picture, Plan

if TYPE_CHECKING:
    from ..result import Result

_log = logging.getLogger("enp_dolfinx")


def stage_report(result: "Result", staging: Path, drawn: Sequence[Picture] = ()) -> None:
    """Write the report, on rank 0."""
    try:
        (staging / REPORT).write_bytes(report_page(result._summary(), drawn).encode())
    except Exception as error:
        with contextlib.suppress(OSError):
            (staging / REPORT).unlink(missing_ok=True)
        _log.warning(_apology("the report", error))


def add_pictures(result: "Result", folder: Path, painters: Painters | None = None) -> None:
    """To the folder that `result` has just been saved in. Collective.

    Raises:
        StrandedError: A picture failed on this rank alone, and the others are waiting for it.
    """
    _add(result, folder, pictures.plans(result), painters or Painters(), with_report=True)


def add_curve(result: "Result", folder: Path, painters: Painters) -> None:
    """Add the plot of a study's points alone."""
    plans = [plan for plan in pictures.plans(result) if plan.file == CURVE_PLOT]
    _add(result, folder, plans, painters, with_report=False)


def _add(
    result: "Result", folder: Path, plans: Sequence[Plan], painters: Painters, with_report: bool
) -> None:
    comm, begun = result.mesh.comm, {}
    with Attempts(comm) as attempts:
        # What is quick to sample goes first, and is drawn while the rest is sampled.
        for plan in sorted(plans, key=lambda plan: plan.section in ("fields", "mesh")):
            draw, failure = attempts.run(plan.sample)
            begun[plan] = draw and painters.start(draw), failure
    if comm.rank == 0:
        drawn = [_finished(plan, *begun[plan]) for plan in plans]
        try:
            _write(result, folder, drawn, with_report)
        except Exception as error:
            _log.warning(_apology("the pictures' files", error))
    comm.barrier()


def _finished(plan: Plan, wait: Callable[[], bytes] | None, failure: str) -> Picture:
    png = b""
    try:
        png = wait() if wait else b""
    except Exception as error:
        failure = repr(error)
    if png:
        return Picture(plan.section, plan.caption, png, plan.file)
    _log.warning(message := _apology(f'the picture "{plan.caption}"', failure))
    return Picture(plan.section, message, b"", plan.file)


def _write(result: "Result", folder: Path, drawn: Sequence[Picture], with_report: bool) -> None:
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
        new = files_in(staging)
        # A picture that could not be drawn again would show an earlier state.
        failed = {picture.file for picture in drawn if picture.file and not picture.png}
        outdated = failed & holdings.files
        commit(folder, sorted(outdated))
        holdings.files -= outdated
        holdings.add(new)


def _apology(what: str, cause: object) -> str:
    reason = cause if isinstance(cause, str) else repr(cause)
    return f"Could not make {what}: {reason:.300}. The numbers and fields are not affected."
