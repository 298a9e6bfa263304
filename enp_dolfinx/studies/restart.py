"""Decides what a stored result can do for a new run: spare it some points, or give it a guess."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..results.io.checkpoints.checkpoint import Checkpoint
from ..results.loading import StoredStudy, open_folder
from ..results.point import MET, NOT_MET, Point, failure_of
from .plan import Plan

# How far a point's currents may move when it is solved again.
_CURRENT_TOLERANCE = 1e-3  # of the largest current; solves agree to 1e-5
_ESTIMATED_ERROR_FACTOR = 4  # times the largest estimated error, on top of that
# The means of two fields are the same within these tolerances.
_MEAN_RTOL = 1e-9
_MEAN_ATOL = 1e-12


@dataclass(frozen=True)
class Restart:
    """What an earlier run's folder offers a new run.

    Attributes:
        stored: The folder's contents.
        checkpoint: The fields of `point`.
        point: The last finished point, or else the stored point that is nearest to the new run's
            first.
        finished: The stored points, if they are the first points of this very study.
        has_same_physics: Whether the stored points are of the same cases, but for their numerics.
    """

    stored: StoredStudy
    checkpoint: Checkpoint
    point: Point
    finished: Sequence[Point]
    has_same_physics: bool

    def check_repeat(self, repeat: Point) -> None:
        """Raise InputError unless the last finished point came out the same when solved again.

        The stored case says nothing of what a Python function or an included file holds, so only
        the `repeat` can show that those have changed.
        """
        last = self.finished[-1]
        if not repeat.converged:
            raise InputError(
                f"the last point in {self.stored.folder} does not converge with these solver "
                f"settings. {failure_of(repeat)}"
            )
        if _has_verdict(last) != _has_verdict(repeat):
            return  # the one on the mesh as given may be far off
        # At rest the currents are round-off, so concentrations must differ too.
        if self._currents_differ(last, repeat) and _means_differ(last, repeat):
            raise InputError(
                f"the last point in {self.stored.folder} now gives other currents, so the case or "
                "its mesh has changed. Undo the change, or solve afresh without restarting."
            )

    def _currents_differ(self, last: Point, repeat: Point) -> bool:
        """Whether the currents differ by more than two solves of one case can."""
        largest_current = np.abs([_currents(point) for point in self.finished]).max(initial=0)
        change = np.abs(np.subtract(_currents(repeat), _currents(last))).max(initial=0)
        electrodes = [*last.electrodes.values(), *repeat.electrodes.values()]
        largest_error = max((electrode.current_error or 0 for electrode in electrodes), default=0)
        # With a tolerance, the mesh need not be the same as before.
        error_factor = _ESTIMATED_ERROR_FACTOR if _has_verdict(last) else 0
        return bool(change > _CURRENT_TOLERANCE * largest_current + error_factor * largest_error)


def _has_verdict(point: Point) -> bool:
    """Whether the point was judged against a tolerance."""
    return point.accuracy in (MET, NOT_MET)


def _currents(point: Point) -> list[float]:
    return [electrode.current for electrode in point.electrodes.values()]


def _means_differ(last: Point, repeat: Point) -> bool:
    last_means = [last.statistics[field]["mean"] for field in last.statistics]
    repeat_means = [repeat.statistics[field]["mean"] for field in last.statistics]
    return not np.allclose(last_means, repeat_means, rtol=_MEAN_RTOL, atol=_MEAN_ATOL)


def find_restart(folder: Path, plan: Plan, comm: MPI.Comm) -> Restart | None:
    """Return what the folder offers the plan's study, or None if it holds no point. Collective."""
    stored = open_folder(folder, comm)
    if not stored:
        return None
    last_number = stored.numbers[-1]
    last_checkpoint = stored.checkpoint(last_number, comm)
    planned_digests = plan.fingerprints(last_number) if last_number <= len(plan.values) else {}
    stored_digests = last_checkpoint.header["fingerprints"]
    stored_points = stored.points[:last_number]
    stored_values = [point.value for point in stored_points]
    has_same_cases = planned_digests == stored_digests
    if plan.case.study and has_same_cases and stored_values == plan.values[:last_number]:
        last_point = stored.points[last_number - 1]
        return Restart(stored, last_checkpoint, last_point, stored_points, has_same_physics=True)

    def distance_from_first_point(number: int) -> float:
        stored_value = stored_values[number - 1]
        first_value = plan.values[0]
        if stored_value is None or first_value is None:
            return -number  # with no values to compare, the latest point counts as nearest
        return abs(stored_value - first_value)

    nearest_number = min(stored.numbers, key=distance_from_first_point)
    return Restart(
        stored,
        stored.checkpoint(nearest_number, comm),
        stored.points[nearest_number - 1],
        finished=[],
        has_same_physics=planned_digests.get("physics") == stored_digests["physics"],
    )
