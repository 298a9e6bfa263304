"""Tables, as CSV files in SI units."""

import csv
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .point import Point, once_per_point


def curve_columns(parameter: str, points: Sequence[Point]) -> dict[str, list[Any]]:
    """A row for each point that converged. A value that a point lacks is None."""
    rows = [{parameter: point.value, **_row(point)} for point in points if point.converged]
    names = dict.fromkeys(itertools.chain([parameter], *rows))
    return {name: [row.get(name) for row in rows] for name in names}


def write_csv(path: Path, columns: Mapping[str, Iterable[float | None]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow("'" * name.lstrip().startswith(tuple("=+-@")) + name for name in columns)
        texts = [["" if v is None else f"{v:.12g}" for v in column] for column in columns.values()]
        writer.writerows(zip(*texts, strict=True))


@once_per_point
def _row(point: Point) -> dict[str, float]:
    row = {}
    for name, electrode in point.electrodes.items():
        row[f"{name}.potential"], row[f"{name}.current"] = electrode.potential, electrode.current
        row[f"{name}.current_density"] = electrode.current / electrode.area
        if electrode.current_error is not None:
            row[f"{name}.current_error"] = electrode.current_error
        if len(electrode.reactions) > 1:
            row |= {f"{name}.current.{r}": value for r, value in electrode.reactions.items()}
            row |= {f"{name}.share.{r}": value for r, value in electrode.shares.items()}
    for name, outlet in point.outlets.items():
        row |= {f"{name}.concentration.{k}": value for k, value in outlet.concentrations.items()}
        row |= {f"{name}.conversion.{k}": value for k, value in outlet.conversion.items()}
    if point.flow:
        row["flow.pressure_drop"] = point.flow.pressure_drop
    if point.ph:
        row |= {f"{name}.pH": value for name, value in point.ph["electrodes"].items()}
        row |= {f"probes.{name}.pH": value for name, value in point.ph["probes"].items()}
    for name, readings in point.probes.items():
        row |= {f"probes.{name}.{field}": value for field, value in readings.items()}
    return row
