"""Estimates a pass's errors from the pass before it. docs/theory/adaptation.md has the reasons."""

from dataclasses import dataclass

import numpy as np

from ..control import CONTROL
from ..parallel import global_sum
from ..physics.characteristics import Characteristics
from ..physics.constants import FARADAY
from ..results.point import Point
from .accuracy import CURRENT, Yardsticks, changes, with_errors
from .passes import Pass

# Of the tolerance. Small errors, at edges and on curved walls, fall too slowly to show in a change.
_UNSEEN = 0.1
_MOMENTS = 0.5  # a moment converges more slowly than the current, so its change counts for less
# Of the error before a pass. A measured ratio beyond these is chance, or round-off.
_LEAST_LEFT, _MOST_LEFT = 0.4, 0.75
# The least error for the current that the jumps carry in a flow. They mix across the rim of a
# closed eddy, and do so alike in several passes.
_IN_EDDY, _FLUSHED = 4.0, 0.5
# Times of a transient among which its largest currents are sought. Reading all of them at each time
# would take a day for the longest run, and a peak that is missed only makes the test stricter.
_MOST_SAMPLED = 500


@dataclass(frozen=True)
class Estimate:
    """The largest relative `error` of a point, and what that was in the pass `before`."""

    point: Point
    error: float
    before: float


def compare(own: Pass, before: Pass, index: int, tolerance: float) -> Estimate:
    """Of point `index`, which both have solved, and which is the last of its `own`."""
    assert own.solved is not None
    problem, point = own.simulation.equipment.problem, own.points[index]
    # A solve leaves this much noise in a current that is near 0.
    noise = CONTROL.balance_tolerance / tolerance
    whole_run = [*own.points, *before.points[index + 1 :]]
    points = [*whole_run[:: 1 + len(whole_run) // _MOST_SAMPLED], point]
    sizes = Yardsticks.of(points, problem, own.solved.outcome.report, noise)
    moved = changes(point, before.points[index], problem.case)
    for output in (output for output in moved if output.kind == CURRENT):
        shifts = own.moments[index][output.boundary] - before.moments[index][output.boundary]
        moved[output] = max(moved[output], _MOMENTS * float(np.abs(shifts).max(initial=0)))
    own.changes[index] = sizes.largest(moved) + CONTROL.target
    left = _left(own, before, index)
    carried = [FARADAY * size for output, size in sizes.sizes.items() if output.species]
    mixed = own.mixing / max([sizes.largest_current, *carried]) if problem.case.flow else 0
    unseen, least = _UNSEEN * tolerance, _mixing_factor(problem.measured) * mixed
    errors = {
        output: max(left / (1 - left) * moved[output] + unseen * size, least * size)
        for output, size in sizes.sizes.items()
    }
    error = sizes.largest(errors)
    return Estimate(with_errors(point, errors), error, error / left)


def _mixing_factor(measured: Characteristics) -> float:
    """In 2D every eddy is closed, and caution costs little."""
    if measured.dimension == 1:
        return 0.0
    return _IN_EDDY if measured.dimension == 2 or measured.has_sheltered_interface else _FLUSHED


def _left(own: Pass, before: Pass, index: int) -> float:
    """The part of the error before that a pass leaves. Two changes show it. So does the indicator
    with no flow, where a current's error is in proportion to it."""
    left, problem = own.resolution.contraction, own.simulation.equipment.problem
    if earlier := before.changes.get(index):
        strides = own.resolution.stride, before.resolution.stride
        longer = max(strides[0] / strides[1], 1) if all(strides) else 1
        left = max(_left_by(own.changes[index] / earlier, longer), min(left, _LEAST_LEFT) ** longer)
    if not problem.case.flow:
        now, then = global_sum(problem.mesh.comm, [own.errors.sum(), before.errors.sum()]).tolist()
        left = max(left, now / (then or 1))
    return min(left, _MOST_LEFT)


def _left_by(ratio: float, longer: float) -> float:
    """From the `ratio` of two changes, if the second pass shrank the cells by the first one's
    factor to the power `longer`."""
    firsts = np.linspace(0, 1, 100, endpoint=False)
    return float(np.interp(ratio, firsts * (1 - firsts**longer) / (1 - firsts), firsts) ** longer)
