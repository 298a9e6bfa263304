"""The numbers of a summary as tables of text, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...values.field_units import CONCENTRATION_UNIT
from ...values.text import format_percent
from ...values.units import CURRENTS

Rows = list[list[str]]
Summary = Mapping[str, Any]


def point_tables(summary: Summary) -> dict[str, Rows]:
    """The tables of the last point. Each starts with its headings."""
    point = summary["points"][-1]
    tables = {
        "Fields": _fields(summary, point),
        "Probes": _probes(summary, point),
        "pH": _acidity(point),
        "Flow": _flow(point, _dimension(summary)),
        "Outlets": _outlets(summary, point),
        "Currents": _electrodes(point, current_unit(summary)),
        "Deposits": _deposits(point),
        "Fluxes": _fluxes(point, flux_unit(summary)),
        "Regions": _regions(point, current_unit(summary)),
        "Derivatives": _derivatives(point),
        "Balances": _balances(point),
    }
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def curve_table(summary: Summary, every: int = 1) -> Rows:
    rows = [[summary["study"]["parameter"]]]
    for name in summary["points"][0]["electrodes"]:
        rows[0] += [f"{name} (V)", f"{name} ({current_unit(summary)})"]
    crossed = [] if rows[0][1:] else _crossed_regions(summary["points"][0])
    rows[0] += [f"{name} ({current_unit(summary)})" for name in crossed]
    for point in (point for _, point in _thinned(summary, every) if point["converged"]):
        rows.append([f"{point['value']:.6g}"])
        for electrode in point["electrodes"].values():
            for key, style in (("potential", ".6g"), ("current", "+.7g")):
                error = electrode.get(f"{key}_error")
                rows[-1].append(f"{electrode[key]:{style}}" + (f" ± {error:.1e}" if error else ""))
        rows[-1] += [_shown(point["regions"][name]["current"], "+.7g") for name in crossed]
    return rows


def _crossed_regions(point: Summary) -> list[str]:
    return [name for name, own in point.get("regions", {}).items() if own["current"] is not None]


def passes_table(summary: Summary) -> Rows:
    rows = [["Pass", "Unknowns", "Degree", "Error"]]
    for number, own in enumerate(summary["adaptation"], start=1):
        error = "" if own["error"] is None else format_percent(own["error"])
        rows.append([str(number), f"{own['dofs']:,}", str(own["degree"]), error])
    return rows


def effort_table(summary: Summary, every: int) -> Rows:
    rows = [["Point", "Converged", "Newton steps", "Linear iterations", "Worst balance"]]
    for number, point in _thinned(summary, every):
        balances = list(point["balances"].values())
        worst = _shown(None if None in balances else max(balances), ".1e")
        counts = (str(point["iterations"][key]) for key in ("newton", "outer"))
        rows.append([str(number), "yes" if point["converged"] else "no", *counts, worst])
    return rows


def _thinned(summary: Summary, every: int) -> list[tuple[int, Summary]]:
    """Some of the points, with their numbers. The last point is always among them."""
    points = summary["points"]
    return [(n, points[n - 1]) for n in (*range(every, len(points), every), len(points))]


def _shown(value: float | None, style: str = ".6g", over: float = 1) -> str:
    return "not finite" if value is None else format(value / over, style)


def current_unit(summary: Summary) -> str:
    return CURRENTS[_dimension(summary)].si_unit


def _dimension(summary: Summary) -> int:
    """That of the cell, of which the mesh may be a section."""
    return int(summary["dimension"] + summary["case"]["mesh"].get("axisymmetric", False))


def _unit(summary: Summary, field: str) -> str:
    return str(summary["field_units"].get(field, CONCENTRATION_UNIT))


def _label(summary: Summary, field: str) -> str:
    return f"{field} ({_unit(summary, field)})"


def _fields(summary: Summary, point: Summary) -> Rows:
    rows = [
        [_label(summary, name), *map(_shown, s.values())] for name, s in point["fields"].items()
    ]
    return [["Field", "Min", "Max", "Mean"], *rows]


def _probes(summary: Summary, point: Summary) -> Rows:
    rows = [
        [name, *("" if point["converged"] and v is None else _shown(v) for v in probe.values())]
        for name, probe in point["probes"].items()
    ]
    return [["Probe", *(_label(summary, name) for name in point["fields"])], *rows]


def _acidity(point: Summary) -> Rows:
    if not (ph := point.get("pH")):
        return []
    places = [
        ("min", ph["min"]),
        ("max", ph["max"]),
        *ph["electrodes"].items(),
        *ph["probes"].items(),
    ]
    return [
        ["Place", *(name for name, _ in places)],
        ["pH", *(_shown(v, ".3f") for _, v in places)],
    ]


def _flow(point: Summary, dimension: int) -> Rows:
    if not (flow := point.get("flow")):
        return []
    rows: list[list[Any]] = [
        ["Pressure drop (Pa)", flow["pressure_drop"]],
        [f"Flow rate (m^{dimension}/s)", flow["flow_rate"]],
    ] * (flow["flow_rate"] != 0)
    rows += [["Reynolds number", flow["reynolds"]]] * bool(flow["reynolds"])
    return [["Flow", ""], *([name, _shown(value)] for name, value in rows)]


def _outlets(summary: Summary, point: Summary) -> Rows:
    species = [name for name in point["fields"] if _unit(summary, name) == CONCENTRATION_UNIT]
    rows = [["Outlet", *(_label(summary, name) for name in species)]]
    for name, outlet in point["outlets"].items():
        if outlet["concentrations"]:
            rows.append([name, *(_shown(outlet["concentrations"][k]) for k in species)])
            percent = {k: _shown(x, "z.4%") for k, x in outlet["conversion"].items()}
            if percent:
                rows.append(["  converted", *(percent.get(k, "") for k in species)])
    return rows


def _electrodes(point: Summary, unit: str) -> Rows:
    rows = [["Electrode", "Potential (V)", f"Current ({unit})", "Mean (A/m^2)", "Error", "Share"]]
    for name, electrode in point["electrodes"].items():
        error, reactions = electrode["current_error"], electrode["reactions"]
        error = "" if error is None else f"{error:.2g}"
        lines = [(name, _shown(electrode["potential"]), electrode["current"], error, "")]
        for reaction, share in electrode["shares"].items() if len(reactions) > 1 else ():
            lines.append((f"  {reaction}", "", reactions[reaction], "", _shown(share, ".1%")))
        rows += [
            [a, b, _shown(i, "+.7g"), _shown(i, "+.5g", electrode["area"]), *rest]
            for a, b, i, *rest in lines
        ]
    used = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*used, strict=True)]


def _deposits(point: Summary) -> Rows:
    rows = [["Deposit", "Min", "Max", "Mean", "Efficiency"]]
    for name, own in point["electrodes"].items():
        for key, label, unit in (("growth_rate", "um/h", 1e-6 / 3600), ("thickness", "um", 1e-6)):
            values = [_shown(value, "+.4g", unit) for value in (own.get(key) or {}).values()]
            efficiency = _shown(own["current_efficiency"], ".1%") if values else ""
            rows += [[f"{name} ({label})", *values, efficiency * (label != "um")]] * bool(values)
    return rows


def flux_unit(summary: Summary) -> str:
    return {1: "mol/(m^2 s)", 2: "mol/(m s)", 3: "mol/s"}[_dimension(summary)]


def output_unit(summary: Summary, path: Sequence[str]) -> str:
    """That of the output at this path in a point. It is empty for a pure number."""
    match path:
        case ["pH", *_] | ["electrodes", _, "shares" | "current_efficiency", *_]:
            return ""
        case ["outlets", _, "conversion", _] | ["flow", "reynolds"]:
            return ""
        case ["electrodes" | "regions", _, "current" | "reactions", *_]:
            return current_unit(summary)
        case ["electrodes", _, "thickness" | "growth_rate" as kind, _]:
            return "m" if kind == "thickness" else "m/s"
        case ["fluxes", *_] | ["regions", _, "production" | "inflows", *_]:
            return flux_unit(summary)
        case ["flow", "pressure_drop"]:
            return "Pa"
        case ["flow", "flow_rate"] | ["outlets", _, "flow_rate"]:
            return f"m^{_dimension(summary)}/s"
        case ["fields", field, _] | [*_, field]:
            return _unit(summary, field)
    return ""


def _fluxes(point: Summary, unit: str) -> Rows:
    fluxes, errors = point.get("fluxes", {}), point.get("flux_errors")
    ways = dict.fromkeys(point.get("regions", {}), "through")
    way = "Inward, or onward" if ways.keys() & fluxes else "Inward"
    rows = [["Flux", f"{way} ({unit})", *["Error"] * bool(errors)]]
    for name, k, flux in ((name, *item) for name, own in fluxes.items() for item in own.items()):
        error = [_shown(errors[name][k], ".2g")] if errors else []
        rows.append([f"{k} {ways.get(name, 'at')} {name}", _shown(flux, "+.6g"), *error])
    return rows


def _regions(point: Summary, unit: str) -> Rows:
    rows = [["Region", "Potential (V)", f"Current ({unit})", "Worst balance"]]
    for name, own in point.get("regions", {}).items():
        currents, balances = ([*own[key].values()] for key in ("reactions", "balances"))
        currents += [own["current"]] * (own["current"] is not None)
        current = _shown(None if None in currents else sum(currents), "+.6g") * bool(currents)
        worst = _shown(None if None in balances else max(balances), ".1e") if balances else ""
        rows.append([name, _shown(own["means"]["potential"]), current, worst])
    return rows


def _derivatives(point: Summary) -> Rows:
    """Under each output, the parameters that it depends on most come first."""
    rows = [["Output, and parameter", "Derivative (SI)", "% for each %"]]
    for output, slopes in point.get("derivatives", {}).items():
        relative = point["sensitivities"].get(output, {})
        rows.append([output, "", ""])
        for key in sorted(slopes, key=lambda key: -abs(relative.get(key) or 0)):
            share = _shown(relative[key], "+z.4f") if relative else ""
            rows.append([f"  {key}", _shown(slopes[key], "+.5g"), share])
    return rows


def _balances(point: Summary) -> Rows:
    values = [_shown(value, ".1e") for value in point["balances"].values()]
    return [["Balance", *point["balances"]], ["unaccounted", *values]]
