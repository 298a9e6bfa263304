"""Gives a point its errors from the change to another result, and makes them relative."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..control import CONTROL
from ..meshing.arrays import Floats
from ..model.case import Case, electrodes_of
from ..physics.nernst_planck import NernstPlanck
from ..results.point import Point

# In each pass. The error of a transient goes as the tolerance of its steps to the power 2/3.
TIGHTER = 0.2
_MOMENTS = 0.5  # a moment converges more slowly than the current, so its change counts for less
_SMALLEST = 0.01  # of the largest current, which a smaller one's error is measured against


@dataclass(frozen=True)
class Yardsticks:
    """What each electrode's error is relative to: a current, or if that is given, a voltage."""

    sizes: Mapping[str, float]
    largest_current: float

    @staticmethod
    def of(points: Sequence[Point], problem: NernstPlanck, least_current: float) -> "Yardsticks":
        """From one steady point, or from all times of a transient."""
        electrodes, points = electrodes_of(problem.case), [p for p in points if p.converged]
        own = {e.name: max(abs(p.electrodes[e.name].current) for p in points) for e in electrodes}
        least = max(_SMALLEST * max(own.values(), default=0), least_current)
        voltage = problem.scales.thermal_voltage
        for point in points:
            levels = [electrode.potential for electrode in point.electrodes.values()]
            levels += problem.measured.reservoir_potentials.values()
            voltage = max(voltage, max(levels, default=0) - min(levels, default=0))
        controlled = {e.name for e in electrodes if e.current is not None}
        sizes = {k: voltage if k in controlled else max(size, least) for k, size in own.items()}
        return Yardsticks(sizes, max([least, *own.values()]))

    def times(self, relative: float) -> dict[str, float]:
        return {name: relative * size for name, size in self.sizes.items()}

    def relative_error(self, point: Point) -> float:
        """The largest of a point that has estimates."""
        found = {k: e.potential_error or e.current_error for k, e in point.electrodes.items()}
        return max((error / self.sizes[k] for k, error in found.items() if error), default=0.0)


def with_errors(
    point: Point,
    other: Point,
    case: Case,
    factor: float,
    shifts: Mapping[str, Floats] | None = None,
    unseen: Mapping[str, float] | None = None,
    least: Mapping[str, float] | None = None,
) -> Point:
    """Each error is the change from the `other` point times `factor`, and what a solve leaves.
    `shifts` are the changes in the moments of each current's distribution. `unseen` is added,
    and no error is below `least`."""
    electrodes = {}
    for electrode in electrodes_of(case):
        name, key = electrode.name, "current" if electrode.current is None else "potential"
        value = getattr(point.electrodes[name], key)
        change = abs(value - getattr(other.electrodes[name], key))
        if shifts and key == "current":
            change = max(change, _MOMENTS * float(np.abs(shifts[name]).max(initial=0)))
        rest = unseen[name] if unseen else CONTROL.target * abs(value)
        error = {f"{key}_error": max(factor * change + rest, least[name] if least else 0)}
        electrodes[name] = dataclasses.replace(point.electrodes[name], **error)
    return dataclasses.replace(point, electrodes=electrodes)
