"""The numbers of a summary as tables of text, for the terminal and the report.

The first row of each table has its headings. A summary has None for a number that is not finite.
"""

from collections.abc import Mapping
from typing import Any

from ...values.field_units import CONCENTRATION_UNIT
from ...values.text import format_percent
from .units import current_unit, field_unit, flow_rate_unit, flux_unit

Rows = list[list[str]]
Summary = Mapping[str, Any]  # the contents of summary.json, or one of its points

_MICROMETRE = 1e-6  # m
_MICROMETRE_PER_HOUR = 1e-6 / 3600  # m/s


def point_tables(summary: Summary) -> dict[str, Rows]:
    """Return the tables of the last point that are not empty, by title."""
    point = summary["points"][-1]
    tables = {
        "Fields": _fields_table(summary, point),
        "Probes": _probes_table(summary, point),
        "pH": _ph_table(point),
        "Flow": _flow_table(point, flow_rate_unit(summary)),
        "Outlets": _outlets_table(summary, point),
        "Currents": _currents_table(point, current_unit(summary)),
        "Deposits": _deposits_table(point),
        "Fluxes": _fluxes_table(point, flux_unit(summary)),
        "Regions": _regions_table(point, current_unit(summary)),
        "Derivatives": _derivatives_table(point),
        "Balances": _balances_table(point),
    }
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def curve_table(summary: Summary, stride: int = 1) -> Rows:
    """Tabulate the electrodes' potentials and currents, at one point of a study in `stride`.

    With no electrode, it has the currents through the regions that report one.
    """
    first_point = summary["points"][0]
    unit = current_unit(summary)
    regions = [] if first_point["electrodes"] else _regions_with_current(first_point)
    headings = [summary["study"]["parameter"]]
    for name in first_point["electrodes"]:
        headings += [f"{name} (V)", f"{name} ({unit})"]
    headings += [f"{name} ({unit})" for name in regions]

    rows = [headings]
    for _, point in _thinned_points(summary, stride):
        if not point["converged"]:
            continue
        row = [f"{point['value']:.6g}"]
        for electrode in point["electrodes"].values():
            row.append(_with_error(electrode["potential"], electrode.get("potential_error"), ".6g"))
            row.append(_with_error(electrode["current"], electrode.get("current_error"), "+.7g"))
        row += [_format(point["regions"][name]["current"], "+.7g") for name in regions]
        rows.append(row)
    return rows


def passes_table(summary: Summary) -> Rows:
    """Tabulate the meshes that were tried to meet the tolerance."""
    rows = [["Pass", "Unknowns", "Degree", "Error"]]
    for number, attempt in enumerate(summary["adaptation"], start=1):
        error = "" if attempt["error"] is None else format_percent(attempt["error"])
        rows.append([str(number), f"{attempt['dofs']:,}", str(attempt["degree"]), error])
    return rows


def effort_table(summary: Summary, stride: int) -> Rows:
    """Tabulate the solver's iterations, at one point in `stride`."""
    rows = [["Point", "Converged", "Newton steps", "Linear iterations", "Worst balance"]]
    for number, point in _thinned_points(summary, stride):
        converged = "yes" if point["converged"] else "no"
        newton_steps = str(point["iterations"]["newton"])
        linear_iterations = str(point["iterations"]["outer"])
        worst_balance = _format_worst(point["balances"])
        rows.append([str(number), converged, newton_steps, linear_iterations, worst_balance])
    return rows


def _regions_with_current(point: Summary) -> list[str]:
    regions = point.get("regions", {})
    return [name for name, region in regions.items() if region["current"] is not None]


def _thinned_points(summary: Summary, stride: int) -> list[tuple[int, Summary]]:
    """Return one point in `stride`, and always the last, each with its number counted from 1."""
    points = summary["points"]
    numbers = [*range(stride, len(points), stride), len(points)]
    return [(number, points[number - 1]) for number in numbers]


def _format(value: float | None, style: str = ".6g", divisor: float = 1) -> str:
    return "not finite" if value is None else format(value / divisor, style)


def _with_error(value: float, error: float | None, style: str) -> str:
    text = format(value, style)
    return f"{text} ± {error:.1e}" if error else text


def _format_worst(balances: Summary) -> str:
    values = list(balances.values())
    return _format(None if None in values else max(values), ".1e")


def _field_heading(summary: Summary, field: str) -> str:
    return f"{field} ({field_unit(summary, field)})"


def _fields_table(summary: Summary, point: Summary) -> Rows:
    rows = [["Field", "Min", "Max", "Mean"]]
    for name, statistics in point["fields"].items():
        rows.append([_field_heading(summary, name), *map(_format, statistics.values())])
    return rows


def _probes_table(summary: Summary, point: Summary) -> Rows:
    rows = [["Probe", *(_field_heading(summary, name) for name in point["fields"])]]
    for name, readings in point["probes"].items():
        row = [name]
        for value in readings.values():
            is_undefined_there = point["converged"] and value is None
            row.append("" if is_undefined_there else _format(value))
        rows.append(row)
    return rows


def _ph_table(point: Summary) -> Rows:
    ph = point.get("pH")
    if not ph:
        return []
    readings = [("min", ph["min"]), ("max", ph["max"])]
    readings += ph["electrodes"].items()
    readings += ph["probes"].items()
    places = [place for place, _ in readings]
    values = [_format(value, ".3f") for _, value in readings]
    return [["Place", *places], ["pH", *values]]


def _flow_table(point: Summary, rate_unit: str) -> Rows:
    flow = point.get("flow")
    if not flow:
        return []
    rows = [["Flow", ""]]
    if flow["flow_rate"] != 0:
        rows.append(["Pressure drop (Pa)", _format(flow["pressure_drop"])])
        rows.append([f"Flow rate ({rate_unit})", _format(flow["flow_rate"])])
    if flow["reynolds"]:
        rows.append(["Reynolds number", _format(flow["reynolds"])])
    return rows


def _outlets_table(summary: Summary, point: Summary) -> Rows:
    species = [name for name in point["fields"] if field_unit(summary, name) == CONCENTRATION_UNIT]
    rows = [["Outlet", *(_field_heading(summary, name) for name in species)]]
    for outlet_name, outlet in point["outlets"].items():
        concentrations = outlet["concentrations"]
        if not concentrations:
            continue
        rows.append([outlet_name, *(_format(concentrations[name]) for name in species)])
        percents = {name: _format(value, "z.4%") for name, value in outlet["conversion"].items()}
        if percents:
            rows.append(["  converted", *(percents.get(name, "") for name in species)])
    return rows


def _currents_table(point: Summary, unit: str) -> Rows:
    """Tabulate each electrode, and under one that has several reactions, each of those."""
    rows = [["Electrode", "Potential (V)", f"Current ({unit})", "Mean (A/m^2)", "Error", "Share"]]
    for name, electrode in point["electrodes"].items():
        area = electrode["area"]
        potential = _format(electrode["potential"])
        error = "" if electrode["current_error"] is None else f"{electrode['current_error']:.2g}"
        rows.append([name, potential, *_current_and_density(electrode["current"], area), error, ""])
        if len(electrode["reactions"]) > 1:
            for reaction, share in electrode["shares"].items():
                currents = _current_and_density(electrode["reactions"][reaction], area)
                rows.append([f"  {reaction}", "", *currents, "", _format(share, ".1%")])
    return _without_empty_columns(rows)


def _current_and_density(current: float | None, area: float) -> tuple[str, str]:
    return _format(current, "+.7g"), _format(current, "+.5g", divisor=area)


def _without_empty_columns(rows: Rows) -> Rows:
    columns = zip(*rows, strict=True)
    filled_columns = [column for column in columns if any(column[1:])]
    return [list(row) for row in zip(*filled_columns, strict=True)]


def _deposits_table(point: Summary) -> Rows:
    rows = [["Deposit", "Min", "Max", "Mean", "Efficiency"]]
    for name, electrode in point["electrodes"].items():
        if growth_rate := electrode.get("growth_rate"):
            cells = [_format(value, "+.4g", _MICROMETRE_PER_HOUR) for value in growth_rate.values()]
            efficiency = _format(electrode["current_efficiency"], ".1%")
            rows.append([f"{name} (um/h)", *cells, efficiency])
        if thickness := electrode.get("thickness"):
            cells = [_format(value, "+.4g", _MICROMETRE) for value in thickness.values()]
            rows.append([f"{name} (um)", *cells, ""])
    return rows


def _fluxes_table(point: Summary, unit: str) -> Rows:
    """Tabulate what enters at each permeable boundary, and what passes through each region."""
    fluxes = point.get("fluxes", {})
    errors = point.get("flux_errors")
    regions = point.get("regions", {})
    direction = "Inward, or onward" if regions.keys() & fluxes else "Inward"
    headings = ["Flux", f"{direction} ({unit})"]
    if errors:
        headings.append("Error")
    rows = [headings]
    for name, species_fluxes in fluxes.items():
        place = f"through {name}" if name in regions else f"at {name}"
        for species, flux in species_fluxes.items():
            row = [f"{species} {place}", _format(flux, "+.6g")]
            if errors:
                row.append(_format(errors[name][species], ".2g"))
            rows.append(row)
    return rows


def _regions_table(point: Summary, unit: str) -> Rows:
    rows = [["Region", "Potential (V)", f"Current ({unit})", "Worst balance"]]
    for name, region in point.get("regions", {}).items():
        potential = _format(region["means"]["potential"])
        worst_balance = _format_worst(region["balances"]) if region["balances"] else ""
        rows.append([name, potential, _format_region_current(region), worst_balance])
    return rows


def _format_region_current(region: Summary) -> str:
    """Return the sum of a region's reactions and the current through it, or "" with neither."""
    currents = list(region["reactions"].values())
    if region["current"] is not None:
        currents.append(region["current"])
    if not currents:
        return ""
    return _format(None if None in currents else sum(currents), "+.6g")


def _derivatives_table(point: Summary) -> Rows:
    """Tabulate the derivatives. Under an output, the parameters that it depends on most lead."""
    rows = [["Output, and parameter", "Derivative (SI)", "% for each %"]]
    for output, derivatives in point.get("derivatives", {}).items():
        sensitivities = point["sensitivities"].get(output, {})
        rows.append([output, "", ""])
        for parameter in sorted(derivatives, key=lambda key: -abs(sensitivities.get(key) or 0)):
            sensitivity = _format(sensitivities[parameter], "+z.4f") if sensitivities else ""
            rows.append([f"  {parameter}", _format(derivatives[parameter], "+.5g"), sensitivity])
    return rows


def _balances_table(point: Summary) -> Rows:
    values = [_format(value, ".1e") for value in point["balances"].values()]
    return [["Balance", *point["balances"]], ["unaccounted", *values]]
