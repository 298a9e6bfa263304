"""The sizes that the outputs' errors are relative to."""

import numpy as np

from ...cell.base import Cell
from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.balances import BalanceReport
from ...results.point import Point
from ...values.field_units import VOLTS
from ...values.keys import split_key
from .held_outputs import named_outputs

# The least scale of an output that nobody named, as a share of the largest of its kind.
MINOR_OUTPUT_SHARE = 0.01
# The share of the solver's noise in a balance that a fraction has, such as a conversion.
_FRACTION_NOISE_SHARE = 0.01


class ErrorScales:
    """Finds what each output's error is relative to: its own size, unless that is near 0.

    Attributes:
        places: Each output's path, split into its parts.
    """

    def __init__(self, problem: Cell, paths: list[str]) -> None:
        self._problem = problem
        self.places = [split_key(path) for path in paths]
        named_paths = named_outputs(problem.case)
        self._is_named = [path in named_paths for path in paths]

    def at_point(
        self, point: Point, values: Floats, report: BalanceReport, tolerance: float
    ) -> Floats:
        """Return the scale of each output, given the outputs' `values` at this point.

        No scale is so small that the solver's own error would exceed the `tolerance`.
        """
        noise_ratio = CONTROL.balance_tolerance / tolerance
        floors = []
        for path_parts, is_named in zip(self.places, self._is_named, strict=True):
            negligible_size = 0.0 if is_named else self._negligible_size(path_parts, point)
            noise_floor = self._noise_floor(path_parts, point, report, noise_ratio)
            floors.append(max(negligible_size, noise_floor))
        return np.fmax(np.abs(values), floors)

    def _negligible_size(self, path_parts: list[str], point: Point) -> float:
        """Return the size below which an output that nobody named need not be right."""
        match path_parts:
            case ["electrodes", *_, "potential"]:
                return self._cell_voltage(point)
        return MINOR_OUTPUT_SHARE * _largest_of_same_kind(path_parts, point)

    def _noise_floor(
        self, path_parts: list[str], point: Point, report: BalanceReport, noise_ratio: float
    ) -> float:
        """Return the least scale against which the solver's noise in an output is tolerable.

        `noise_ratio` is the relative error that the solver may leave in a balance, over the
        tolerance.
        """
        match path_parts:
            case ["electrodes" | "regions", _, "current" | "reactions", *_]:
                return noise_ratio * self._current_noise_scale(point, report)
            case ["electrodes", name, "growth_rate" | "thickness" as table, _]:
                statistics = getattr(point.electrodes[name], table)
                return MINOR_OUTPUT_SHARE * abs(statistics["mean"])
            case ["electrodes", _, "shares" | "current_efficiency", *_]:
                return noise_ratio * _FRACTION_NOISE_SHARE
            case ["outlets", _, "conversion", _]:
                return noise_ratio * _FRACTION_NOISE_SHARE
            case ["fluxes", _, species] | ["regions", _, "production" | "inflows", *_, species]:
                return noise_ratio * report.balances[species].scale
            case ["fields", field_name, _]:
                return self._field_noise_floor(field_name, point, noise_ratio)
            case ["probes" | "regions" | "outlets" | "electrodes", *_, field_name]:
                return self._field_noise_floor(field_name, point, noise_ratio)
        return 0.0

    def _field_noise_floor(self, field_name: str, point: Point, noise_ratio: float) -> float:
        """Return the least scale of a value of this field, or 0 if there is no such field."""
        field = self._problem.readouts.fields.get(field_name)
        if not field:
            return 0.0
        if field.unit == VOLTS:
            return noise_ratio * self._cell_voltage(point)
        return noise_ratio * field.typical_size

    def _current_noise_scale(self, point: Point, report: BalanceReport) -> float:
        """Return the current that the solver's noise is relative to.

        Reactions that cancel on one electrode leave the noise of each.
        """
        currents = [self._problem.least_current(report)]
        for electrode in point.electrodes.values():
            currents += [abs(current) for current in electrode.reactions.values()]
        return max(currents)

    def _cell_voltage(self, point: Point) -> float:
        potentials = [electrode.potential for electrode in point.electrodes.values()]
        return self._problem.voltage_scale(potentials)


def _largest_of_same_kind(path_parts: list[str], point: Point) -> float:
    """Return the size of the largest current, flux or concentration that an output compares with.

    It is 0 for any other output.
    """
    match path_parts:
        case ["electrodes", _, "current"]:
            return max(abs(electrode.current) for electrode in point.electrodes.values())
        case ["fluxes", name, _] if name in point.regions:
            # All species through the region count, as a crossover must not set the mesh.
            return max(abs(flux) for flux in point.fluxes[name].values())
        case ["fluxes", _, species]:
            return max(abs(fluxes.get(species, 0)) for fluxes in point.fluxes.values())
        case ["outlets", _, "concentrations", species] | ["probes", _, species]:
            return abs(point.statistics[species]["max"])
    return 0.0
