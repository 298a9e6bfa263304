"""Estimates a point's errors from the pass before it, and holds them against a tolerance."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..control import CONTROL
from ..meshing.arrays import Floats
from ..model.case import electrodes_of
from ..physics.nernst_planck import NernstPlanck
from ..results.point import ElectrodeResult, Point

_MOMENTS = 0.5  # a moment converges more slowly than the current, so its change counts for less
_SMALLEST = 0.01  # of the largest current, which a smaller one's error is measured against


@dataclass(frozen=True)
class Yardsticks:
    """What each electrode's error is relative to. `controlled` names those with a given current."""

    sizes: Mapping[str, float]
    controlled: frozenset[str]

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
        controlled = frozenset(e.name for e in electrodes if e.current is not None)
        sizes = {k: voltage if k in controlled else max(size, least) for k, size in own.items()}
        return Yardsticks(sizes, controlled)

    def relative_error(self, point: Point) -> float | None:
        """The largest, or None if the point has no estimates."""
        found = {k: e.potential_error or e.current_error for k, e in point.electrodes.items()}
        if None in found.values():
            return None
        return max((error / self.sizes[k] for k, error in found.items() if error), default=0.0)

    def with_errors(
        self, point: Point, other: Point, shifts: Mapping[str, Floats], factor: float
    ) -> Point:
        """Each error is the change from the `other` pass times `factor`, and what a solve leaves.
        `shifts` are the changes in the moments of each current's distribution."""

        def estimated(name: str, own: ElectrodeResult) -> ElectrodeResult:
            key = "potential" if name in self.controlled else "current"
            change = abs(getattr(own, key) - getattr(other.electrodes[name], key))
            if key == "current":
                change = max(change, _MOMENTS * float(np.abs(shifts[name]).max(initial=0)))
            error = factor * change + CONTROL.target * self.sizes[name]
            return dataclasses.replace(own, **{f"{key}_error": error})

        electrodes = {name: estimated(name, own) for name, own in point.electrodes.items()}
        return dataclasses.replace(point, electrodes=electrodes)
