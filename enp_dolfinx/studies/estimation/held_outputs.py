"""Chooses the outputs that a tolerance holds for, and attaches their errors to a point."""

import dataclasses
from collections.abc import Collection
from typing import Any

from ...cell.base import Cell
from ...diagnostics import WARNING, Diagnostic
from ...model.boundaries import Outlet
from ...model.case import Case, conductors_of, transported_species_of
from ...results.point import Point
from ...values.keys import join_key, split_key


def held_outputs(cell: Cell, unbounded: Collection[str] = ()) -> list[str]:
    """Return the paths of the outputs that the tolerance holds for, each once.

    The potentials of the `unbounded` electrodes are held only if the user has named them.
    """
    unbounded_paths = {join_key("electrodes", name, "potential") for name in unbounded}
    defaults = [path for path in _default_outputs(cell) if path not in unbounded_paths]
    return list(dict.fromkeys([*defaults, *named_outputs(cell.case)]))


def named_outputs(case: Case) -> list[str]:
    """Return the paths in `discretization.outputs`, in their standard spelling."""
    return [join_key(*split_key(path)) for path in case.discretization.outputs]


def flux_outputs(cell: Cell) -> list[str]:
    """Return the paths of all the fluxes that a result has."""
    return [join_key(*path) for path in cell.readouts.paths_under("fluxes")]


def _default_outputs(cell: Cell) -> list[str]:
    """Return the paths of the currents, potentials and fluxes that the case does not give.

    A case that has none is judged by the concentrations at its outlets and its probes.
    """
    paths = _electrical_outputs(cell.case) + flux_outputs(cell)
    return paths or _concentration_outputs(cell.case)


def _electrical_outputs(case: Case) -> list[str]:
    """Return the paths of the electrodes' currents and potentials that the case does not give."""
    conductors = conductors_of(case)
    paths = []
    for conductor in conductors:
        # Of electrodes that are connected, only the total current is given.
        shares_current = any(other.connected_to == conductor.name for other in conductors)
        if conductor.current is None or shares_current:
            paths.append(join_key("electrodes", conductor.name, "current"))
        if conductor.current is not None:
            paths.append(join_key("electrodes", conductor.name, "potential"))
    return paths


def _concentration_outputs(case: Case) -> list[str]:
    """Return the paths of each transported species' concentration at each outlet and probe."""
    outlets = [boundary.name for boundary in case.boundaries if isinstance(boundary, Outlet)]
    prefixes: list[tuple[str, ...]] = [("outlets", name, "concentrations") for name in outlets]
    prefixes += [("probes", name) for name in case.probes]
    return [
        join_key(*prefix, species.name)
        for prefix in prefixes
        for species in transported_species_of(case)
    ]


def with_errors(point: Point, errors: dict[str, float], places: list[list[str]]) -> Point:
    """Return the point with these errors, also beside its electrodes' values and its fluxes.

    Args:
        errors: The absolute error of each output, by its path.
        places: Those paths in the same order, each split into its parts.
    """
    electrodes = dict(point.electrodes)
    flux_errors: dict[str, dict[str, float]] = {}
    for path_parts, error in zip(places, errors.values(), strict=True):
        match path_parts:
            case ["electrodes", name, "current" | "potential" as quantity]:
                error_field: dict[str, Any] = {f"{quantity}_error": error}
                electrodes[name] = dataclasses.replace(electrodes[name], **error_field)
            case ["fluxes", name, species]:
                flux_errors.setdefault(name, {})[species] = error
    return dataclasses.replace(point, errors=errors, electrodes=electrodes, flux_errors=flux_errors)


def with_no_estimate(point: Point, cause: str) -> Point:
    """Return the point with a warning that says why its error is not known."""
    warning = Diagnostic("no-estimate", WARNING, f"The error could not be estimated, as {cause}.")
    return dataclasses.replace(point, diagnostics=(*point.diagnostics, warning))
