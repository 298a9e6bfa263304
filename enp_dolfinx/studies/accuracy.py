"""The results that a tolerance holds for, and what their errors are relative to."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model.case import Case, conductors_of, membranes_of
from ..physics.nernst_planck import NernstPlanck
from ..problem.balances import BalanceReport
from ..results.point import Point

# In each pass. The error of a transient goes as the tolerance of its steps to the power 2/3.
TIGHTER = 0.2
_SMALLEST = 0.01  # of the largest of its kind, which a smaller one's error is measured against
CURRENT, POTENTIAL = "current", "potential"


class Output(NamedTuple):
    """An electrode's current or potential, or the flux of a `species` through a boundary."""

    boundary: str
    kind: str
    species: str = ""


Numbers = Mapping[Output, float]


def outputs_of(point: Point, case: Case) -> dict[Output, float]:
    """All that is not given. Electrodes that are connected have only their total current given."""
    electrodes, found = conductors_of(case), {}
    for electrode in electrodes:
        name, own = electrode.name, point.electrodes[electrode.name]
        if electrode.current is None or any(other.connected_to == name for other in electrodes):
            found[Output(name, CURRENT)] = own.current
        if electrode.current is not None:
            found[Output(name, POTENTIAL)] = own.potential
    for name, fluxes in point.fluxes.items():
        found |= {Output(name, "flux", k): flux for k, flux in fluxes.items()}
    return found


def changes(point: Point, other: Point, case: Case) -> dict[Output, float]:
    own, others = outputs_of(point, case), outputs_of(other, case)
    return {output: abs(own[output] - others[output]) for output in own}


def with_errors(point: Point, errors: Numbers) -> Point:
    electrodes = dict(point.electrodes)
    fluxes: dict[str, dict[str, float]] = {}
    for (name, kind, species), size in errors.items():
        if species:
            fluxes.setdefault(name, {})[species] = size
        else:
            error: dict[str, Any] = {f"{kind}_error": size}
            electrodes[name] = dataclasses.replace(electrodes[name], **error)
    return dataclasses.replace(point, electrodes=electrodes, flux_errors=fluxes)


@dataclass(frozen=True)
class Yardsticks:
    """What each output's error is relative to."""

    sizes: Numbers
    largest_current: float

    @staticmethod
    def of(
        points: Sequence[Point], problem: NernstPlanck, report: BalanceReport, noise: float
    ) -> "Yardsticks":
        """From one steady point, or from all times of a transient. None is below `noise` times the
        least scale of its balance."""
        points = [point for point in points if point.converged]
        currents = [abs(e.current) for point in points for e in point.electrodes.values()]
        least = max(_SMALLEST * max(currents, default=0), noise * problem.least_current(report))
        voltage = problem.scales.thermal_voltage
        for point in points:
            levels = [electrode.potential for electrode in point.electrodes.values()]
            levels += problem.measured.reservoir_potentials.values()
            voltage = max(voltage, max(levels, default=0) - min(levels, default=0))
        tables = [outputs_of(point, problem.case) for point in points]
        own = {output: max(abs(table[output]) for table in tables) for output in tables[0]}

        membranes = {membrane.name for membrane in membranes_of(problem.case)}

        def size(output: Output) -> float:
            if not output.species:
                return voltage if output.kind == POTENTIAL else max(own[output], least)
            alike = max(value for other, value in own.items() if other.species == output.species)
            if output.boundary in membranes:  # a crossover must not decide the mesh
                alike = max(
                    own[other]
                    for other in own
                    if other.boundary == output.boundary and other.species
                )
            return max(
                own[output], _SMALLEST * alike, noise * report.balances[output.species].scale
            )

        return Yardsticks({output: size(output) for output in own}, max([least, *currents]))

    def largest(self, errors: Numbers) -> float:
        """The largest relative error."""
        return max((error / self.sizes[k] for k, error in errors.items() if error), default=0.0)
