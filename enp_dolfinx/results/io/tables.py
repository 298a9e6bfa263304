"""Tables, as CSV files in SI units."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..point import Point, once_per_point
from .listings import Listing


def curve_headings(points: Iterable[Point]) -> dict[str, None]:
    """The headings of all that any of the points has, as an ordered set."""
    return dict.fromkeys(name for point in points if point.converged for name in _row(point))


def curve_listing(parameter: str, headings: Iterable[str], points: Sequence[Point]) -> Listing:
    """A row for each point that converged. A value that a point lacks is left blank."""
    names = list(dict.fromkeys([parameter, *headings]))

    def entry(point: Point) -> str:
        row = {parameter: point.value, **_row(point)} if point.converged else None
        return _lines([_numbers(row.get(name) for name in names)] if row else [])

    return Listing(lambda: _lines([_headings(names)]), points, entry)


def write_csv(path: Path, columns: Mapping[str, Iterable[float | None]]) -> None:
    rows = zip(*map(_numbers, columns.values()), strict=True)
    path.write_bytes(_lines([_headings(columns), *rows]).encode())


def _headings(names: Iterable[str]) -> list[str]:
    """A spreadsheet would run a name that starts like a formula."""
    return ["'" * name.lstrip().startswith(tuple("=+-@")) + name for name in names]


def _numbers(values: Iterable[float | None]) -> list[str]:
    return ["" if value is None else f"{value:.12g}" for value in values]


def _lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


@once_per_point
def _row(point: Point) -> dict[str, float]:
    row = {}
    for name, electrode in point.electrodes.items():
        row[f"{name}.potential"], row[f"{name}.current"] = electrode.potential, electrode.current
        row[f"{name}.current_density"] = electrode.current / electrode.area
        for key in ("current_error", "potential_error"):
            if (error := getattr(electrode, key)) is not None:
                row[f"{name}.{key}"] = error
        for key in ("growth_rate", "thickness"):
            row |= {f"{name}.{key}.{k}": v for k, v in (getattr(electrode, key) or {}).items()}
        if electrode.current_efficiency is not None:
            row[f"{name}.current_efficiency"] = electrode.current_efficiency
        if len(electrode.reactions) > 1:
            row |= {f"{name}.current.{r}": value for r, value in electrode.reactions.items()}
            row |= {f"{name}.share.{r}": value for r, value in electrode.shares.items()}
    for name, outlet in point.outlets.items():
        row |= {f"{name}.concentration.{k}": value for k, value in outlet.concentrations.items()}
        row |= {f"{name}.conversion.{k}": value for k, value in outlet.conversion.items()}
    for name, fluxes in point.fluxes.items():
        row |= {f"{name}.flux.{k}": value for k, value in fluxes.items()}
    for name, region in point.regions.items():
        row |= {f"regions.{name}.current.{r}": value for r, value in region.reactions.items()}
        if region.current is not None:
            row[f"regions.{name}.current"] = region.current
    if point.flow:
        row["flow.pressure_drop"] = point.flow.pressure_drop
    if point.ph:
        row |= {f"{name}.pH": value for name, value in point.ph["electrodes"].items()}
        row |= {f"probes.{name}.pH": value for name, value in point.ph["probes"].items()}
    for name, readings in point.probes.items():
        row |= {f"probes.{name}.{field}": value for field, value in readings.items()}
    for output, slopes in point.derivatives.items():
        row |= {f"d({output})/d({parameter})": slope for parameter, slope in slopes.items()}
    return row
