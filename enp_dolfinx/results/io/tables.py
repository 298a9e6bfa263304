"""Tables, as CSV files in SI units."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..point import ElectrodeResult, Point, once_per_point
from .listings import Listing

_FORMULA_STARTS = ("=", "+", "-", "@")


def curve_headings(points: Iterable[Point]) -> dict[str, None]:
    """Return the headings of all that any converged point has, as an ordered set."""
    headings: dict[str, None] = {}
    for point in points:
        if point.converged:
            headings |= dict.fromkeys(_curve_row(point))
    return headings


def curve_listing(parameter: str, headings: Iterable[str], points: Sequence[Point]) -> Listing:
    """Return curve.csv, with a row for each converged point. What a point lacks is left blank."""
    names = list(dict.fromkeys([parameter, *headings]))  # the parameter may be a heading too

    def head() -> str:
        return _csv_text([_escaped_headings(names)])

    def entry(point: Point) -> str:
        if not point.converged:
            return ""
        row = {parameter: point.value, **_curve_row(point)}
        return _csv_text([_format_numbers(row.get(name) for name in names)])

    return Listing(head, points, entry)


def write_csv(path: Path, columns: Mapping[str, Iterable[float | None]]) -> None:
    rows = zip(*map(_format_numbers, columns.values()), strict=True)
    path.write_bytes(_csv_text([_escaped_headings(columns), *rows]).encode())


def _escaped_headings(names: Iterable[str]) -> list[str]:
    """Put a quote before each name that starts like a formula, which a spreadsheet would run."""
    return [f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name for name in names]


def _format_numbers(values: Iterable[float | None]) -> list[str]:
    return ["" if value is None else f"{value:.12g}" for value in values]


def _csv_text(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


@once_per_point
def _curve_row(point: Point) -> dict[str, float]:
    """Return a point's numbers in curve.csv, by heading."""
    row: dict[str, float] = {}
    for name, electrode in point.electrodes.items():
        row |= _prefixed(name, _electrode_columns(electrode))
    for name, outlet in point.outlets.items():
        row |= _prefixed(f"{name}.concentration", outlet.concentrations)
        row |= _prefixed(f"{name}.conversion", outlet.conversion)
    for name, fluxes in point.fluxes.items():
        row |= _prefixed(f"{name}.flux", fluxes)
    for name, region in point.regions.items():
        row |= _prefixed(f"regions.{name}.current", region.reactions)
        if region.current is not None:
            row[f"regions.{name}.current"] = region.current
    if point.flow:
        row["flow.pressure_drop"] = point.flow.pressure_drop
    if point.ph:
        row |= {f"{name}.pH": value for name, value in point.ph["electrodes"].items()}
        row |= {f"probes.{name}.pH": value for name, value in point.ph["probes"].items()}
    for name, readings in point.probes.items():
        row |= _prefixed(f"probes.{name}", readings)
    for output, slopes in point.derivatives.items():
        row |= {f"d({output})/d({parameter})": slope for parameter, slope in slopes.items()}
    return row


def _electrode_columns(electrode: ElectrodeResult) -> dict[str, float]:
    columns = {
        "potential": electrode.potential,
        "current": electrode.current,
        "current_density": electrode.current / electrode.area,
    }
    if electrode.current_error is not None:
        columns["current_error"] = electrode.current_error
    if electrode.potential_error is not None:
        columns["potential_error"] = electrode.potential_error
    columns |= _prefixed("growth_rate", electrode.growth_rate or {})
    columns |= _prefixed("thickness", electrode.thickness or {})
    if electrode.current_efficiency is not None:
        columns["current_efficiency"] = electrode.current_efficiency
    if len(electrode.reactions) > 1:
        columns |= _prefixed("current", electrode.reactions)
        columns |= _prefixed("share", electrode.shares)
    return columns


def _prefixed(prefix: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{prefix}.{name}": value for name, value in values.items()}
