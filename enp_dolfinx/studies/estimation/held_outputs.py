"""The outputs that a tolerance holds for, and the sizes that their errors are relative to."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from ...cell.base import Cell
from ...control import CONTROL
from ...diagnostics import WARNING, Diagnostic
from ...meshing.arrays import Floats
from ...model.boundaries import Outlet
from ...model.case import Case, conductors_of, transported_of
from ...problem.balances import BalanceReport
from ...results.point import Point
from ...values.field_units import VOLTS
from ...values.keys import join_key, split_key

MINOR_SHARE = 0.01  # of the largest of its kind: the least size of an output that nobody named
_LEAST_FRACTION = 0.01  # of the solver's noise in a balance, which a conversion or a share has


def flux_outputs(cell: Cell) -> list[str]:
    return [join_key(*path) for path in cell.readouts.paths_under("fluxes")]


def usual_outputs(cell: Cell) -> list[str]:
    """The currents, potentials and fluxes that are not given. A case that has none is judged by the
    concentrations at its outlets and its probes."""
    case = cell.case
    conductors = conductors_of(case)
    paths = []
    for conductor in conductors:
        # Of electrodes that are connected, only the total current is given.
        is_shared = any(other.connected_to == conductor.name for other in conductors)
        if conductor.current is None or is_shared:
            paths.append(join_key("electrodes", conductor.name, "current"))
        if conductor.current is not None:
            paths.append(join_key("electrodes", conductor.name, "potential"))
    if paths := paths + flux_outputs(cell):
        return paths
    outlets = [boundary.name for boundary in case.boundaries if isinstance(boundary, Outlet)]
    places: list[tuple[str, ...]] = [("outlets", name, "concentrations") for name in outlets]
    places += [("probes", name) for name in case.probes]
    return [join_key(*place, own.name) for place in places for own in transported_of(case)]


def named_outputs(case: Case) -> list[str]:
    return [join_key(*split_key(path)) for path in case.discretization.outputs]


def held_outputs(cell: Cell, unbounded: Collection[str] = ()) -> list[str]:
    """The potentials of the `unbounded` electrodes are held only if the user has named them."""
    left_out = {join_key("electrodes", name, "potential") for name in unbounded}
    usual = [path for path in usual_outputs(cell) if path not in left_out]
    return list(dict.fromkeys([*usual, *named_outputs(cell.case)]))


def with_errors(point: Point, errors: dict[str, float], places: list[list[str]]) -> Point:
    """`places` has the parts of each output's path."""
    electrodes = dict(point.electrodes)
    of_fluxes: dict[str, dict[str, float]] = {}
    for place, error in zip(places, errors.values(), strict=True):
        match place:
            case ["electrodes", name, "current" | "potential" as kind]:
                change: dict[str, Any] = {f"{kind}_error": error}
                electrodes[name] = dataclasses.replace(electrodes[name], **change)
            case ["fluxes", name, species]:
                of_fluxes.setdefault(name, {})[species] = error
    return dataclasses.replace(point, errors=errors, electrodes=electrodes, flux_errors=of_fluxes)


def with_no_estimate(point: Point, cause: str) -> Point:
    warning = Diagnostic("no-estimate", WARNING, f"The error could not be estimated, as {cause}.")
    return dataclasses.replace(point, diagnostics=(*point.diagnostics, warning))


class ErrorScales:
    """What each output's error is relative to: its own size, unless that is near 0.

    Attributes:
        places: The parts of each output's path.
    """

    def __init__(self, problem: Cell, paths: list[str]) -> None:
        self._problem = problem
        self.places = list(map(split_key, paths))
        named = named_outputs(problem.case)
        self._is_named = [path in named for path in paths]

    def of(self, point: Point, values: Floats, report: BalanceReport, tolerance: float) -> Floats:
        """No size is so small that the solver's own error would exceed the `tolerance`."""
        noise = CONTROL.balance_tolerance / tolerance
        floors = []
        for place, is_named in zip(self.places, self._is_named, strict=True):
            of_no_account = 0.0 if is_named else self._of_no_account(place, point)
            floors.append(max(of_no_account, self._least(place, point, report, noise)))
        return np.fmax(np.abs(values), floors)

    def _of_no_account(self, place: list[str], point: Point) -> float:
        """The size below which an output that nobody named need not be right."""
        if place[0] == "electrodes" and place[-1] == "potential":
            return self._cell_voltage(point)
        return MINOR_SHARE * self._largest_alike(place, point)

    def _largest_alike(self, place: list[str], point: Point) -> float:
        match place:
            case ["electrodes", _, "current"]:
                return max(abs(electrode.current) for electrode in point.electrodes.values())
            case ["fluxes", name, _] if name in point.regions:  # a crossover must not set the mesh
                return max(map(abs, point.fluxes[name].values()))
            case ["fluxes", _, species]:
                return max(abs(fluxes.get(species, 0)) for fluxes in point.fluxes.values())
            case ["outlets", _, "concentrations", species] | ["probes", _, species]:
                return abs(point.statistics[species]["max"])
        return 0.0

    def _least(self, place: list[str], point: Point, report: BalanceReport, noise: float) -> float:
        problem = self._problem
        match place:
            case ["electrodes", _, "current" | "reactions", *_]:
                return noise * self._current_noise(point, report)
            case ["regions", _, "current" | "reactions", *_]:
                return noise * self._current_noise(point, report)
            case ["electrodes", name, "growth_rate" | "thickness" as table, _]:
                return MINOR_SHARE * abs(getattr(point.electrodes[name], table)["mean"])
            case ["electrodes", _, "shares" | "current_efficiency", *_]:
                return noise * _LEAST_FRACTION
            case ["outlets", _, "conversion", _]:
                return noise * _LEAST_FRACTION
            case ["fluxes", _, species] | ["regions", _, "production" | "inflows", *_, species]:
                return noise * report.balances[species].scale
            case ["fields", field, _] | [
                "probes" | "regions" | "outlets" | "electrodes",
                *_,
                field,
            ]:
                declared = problem.readouts.fields.get(field)
                if declared and declared.unit == VOLTS:
                    return noise * self._cell_voltage(point)
                return noise * declared.typical_size if declared else 0.0
        return 0.0

    def _current_noise(self, point: Point, report: BalanceReport) -> float:
        """Reactions that cancel on one electrode leave the noise of each."""
        parts = (own for each in point.electrodes.values() for own in each.reactions.values())
        return max([self._problem.least_current(report), *map(abs, parts)])

    def _cell_voltage(self, point: Point) -> float:
        potentials = [electrode.potential for electrode in point.electrodes.values()]
        return self._problem.voltage_scale(potentials)
