"""Decides what a stored result can do for a new run: spare it some points, or give it a guess."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..results.io.checkpoints.checkpoint import Checkpoint
from ..results.loading import Stored, open_folder
from ..results.point import MET, NOT_MET, Point, failure_of
from .plan import Plan

_AGREEMENT = 1e-3  # of the largest current; solves agree to 1e-5


@dataclass(frozen=True)
class Restart:
    """`finished` are the points of this very study that are stored. The `checkpoint` is of the
    last of them, or else of the point nearest to the first."""

    stored: Stored
    checkpoint: Checkpoint
    point: Point
    finished: Sequence[Point]
    has_same_physics: bool

    def check_repeat(self, again: Point) -> None:
        """The stored case says nothing of what a Python function or an included file holds."""

        def currents(point: Point) -> list[float]:
            return [e.current for e in point.electrodes.values()]

        last = self.finished[-1]
        if not again.converged:
            raise InputError(
                f"the last point in {self.stored.folder} does not converge with these solver "
                f"settings. {failure_of(again)}"
            )
        is_checked = [point.accuracy in (MET, NOT_MET) for point in (last, again)]
        if is_checked[0] != is_checked[1]:  # the one on the mesh as given may be far off
            return
        # At rest the currents are round-off, so concentrations must differ too.
        before, now = ([p.statistics[k]["mean"] for k in last.statistics] for p in (last, again))
        scale = np.abs([currents(point) for point in self.finished]).max(initial=0)
        change = np.abs(np.subtract(currents(again), currents(last))).max(initial=0)
        # With a tolerance, the mesh need not be the same as before.
        errors = [e.current_error or 0 for p in (last, again) for e in p.electrodes.values()]
        allowed = _AGREEMENT * scale + 4 * max(errors, default=0) * all(is_checked)
        if change > allowed and not np.allclose(before, now, rtol=1e-9, atol=1e-12):
            raise InputError(
                f"the last point in {self.stored.folder} now gives other currents, so the case or "
                "its mesh has changed. Undo the change, or solve afresh without restarting."
            )


def find_restart(folder: Path, plan: Plan, comm: MPI.Comm) -> Restart | None:
    if not (stored := open_folder(folder, comm)):
        return None
    count = stored.numbers[-1]
    last = stored.checkpoint(count, comm)
    own = plan.fingerprints(count) if count <= len(plan.values) else {}
    theirs = last.header["fingerprints"]
    values = [point.value for point in stored.points[:count]]
    if plan.case.study and own == theirs and values == plan.values[:count]:
        return Restart(stored, last, stored.points[count - 1], stored.points[:count], True)

    def distance(number: int) -> float:
        value, first = values[number - 1], plan.values[0]
        return -number if value is None or first is None else abs(value - first)

    nearest = min(stored.numbers, key=distance)
    checkpoint, point = stored.checkpoint(nearest, comm), stored.points[nearest - 1]
    return Restart(stored, checkpoint, point, [], own.get("physics") == theirs["physics"])
