"""Pictures of a sweep and of an electrode. They leave matplotlib's global state alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..forms.cnp import Floats
from ..values.expressions import COORDINATES
from ..values.units import CURRENTS
from .point import Point
from .profiles import Profile

_UNITS = {"current_density": "A/m²", "overpotential": "V", "concentration": "mol/m³"}
_DPI = 100


def plot_curve(
    path: Path, parameter: str, points: Sequence[Point], dimension: int, controlled: bool
) -> None:
    """`controlled` says whether an electrode's potential is a result."""
    points = sorted((p for p in points if p.converged), key=lambda point: point.value or 0)
    values = np.array([point.value for point in points], dtype=float)
    electrodes = list(points[0].electrodes)
    figure = Figure(figsize=(11 if controlled else 6.4, 4.4), layout="constrained")
    panels = figure.subplots(1, 1 + controlled, squeeze=False)[0]
    current_unit = CURRENTS[dimension].si_unit.replace("^2", "²")

    for name in electrodes:
        results = [point.electrodes[name] for point in points]
        errors = [result.current_error for result in results]
        bars = None if None in errors else errors
        currents = [result.current for result in results]
        panels[0].errorbar(values, currents, bars, fmt="o-", markersize=4, label=_plain(name))
        for reaction in results[0].reactions if len(results[0].reactions) > 1 else []:
            parts = [result.reactions[reaction] for result in results]
            panels[0].plot(values, parts, "--", label=_plain(f"{name}: {reaction}"))
    panels[0].set_ylabel(f"Current ({current_unit})")
    for name in electrodes if controlled else []:
        potentials = [point.electrodes[name].potential for point in points]
        panels[1].plot(values, potentials, "o-", markersize=4, label=_plain(name))
        panels[1].set_ylabel("Potential (V)")
    for kind in () if electrodes else ("max", "mean", "min"):
        potentials = [point.statistics["potential"][kind] for point in points]
        panels[0].plot(values, potentials, "o-", markersize=4, label=kind)
        panels[0].set_ylabel("Potential of the electrolyte (V)")

    unit = {"potential": "V", "current": current_unit}.get(parameter.rpartition(".")[2], "SI units")
    for panel in panels:
        panel.set_xlabel(_plain(f"{parameter} ({unit})"))
        if values[0] > 0 and np.median(values) < 0.1 * values[-1]:
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        panel.grid(alpha=0.3)
        panel.legend()
    figure.savefig(path, dpi=_DPI)


def plot_profile(path: Path, title: str, profile: Profile) -> None:
    names = [name for name in profile.columns if name.partition(".")[0] in _UNITS]
    if sum(name.startswith("current_density.") for name in names) == 1:
        names = [name for name in names if not name.startswith("current_density.")]
    rows = -(-len(names) // 3)
    # Placed by hand: matplotlib's own layout would take as long as a small solve.
    height = 0.4 + 3 * rows
    figure = Figure(figsize=(13, height))
    figure.subplots_adjust(0.07, 0.55 / height, 0.96, 1 - 0.75 / height, wspace=0.35, hspace=0.42)
    figure.suptitle(_plain(title), y=1 - 0.1 / height)
    draw = _draw_map if "z" in profile.columns else _draw_line
    for index, name in enumerate(names, start=1):
        kind, _, owner = name.partition(".")
        label = f"{kind.replace('_', ' ').capitalize()}{f' of {owner}' * bool(owner)}"
        panel = draw(figure, (rows, 3, index), profile, profile.columns[name])
        panel.set_title(_plain(f"{label} ({_UNITS[kind]})"), fontsize="medium", y=1.02)
    figure.savefig(path, dpi=_DPI, pil_kwargs={"compress_level": 3})


def _draw_line(
    figure: Figure, place: tuple[int, int, int], profile: Profile, values: Floats
) -> Any:
    panel, corners = figure.add_subplot(*place), profile.corners
    extents = np.ptp(corners, axis=(0, 1))
    is_straight = extents.min() < 1e-6 * extents.max()
    axis = COORDINATES[int(extents.argmax())] if is_straight else "distance"
    scale, unit = _length_unit(profile.columns[axis])
    gaps = np.abs(corners[1:, 0] - corners[:-1, 1]).max(axis=1) > 1e-9 * extents.max()
    for piece in np.split(np.arange(len(corners)), 1 + np.flatnonzero(gaps)):
        panel.plot(profile.columns[axis][piece].ravel() / scale, values[piece].ravel(), "C0")
    panel.set_xlabel(f"{axis if is_straight else 'Distance along the electrode'} ({unit})")
    panel.grid(alpha=0.3)
    return panel


def _draw_map(figure: Figure, place: tuple[int, int, int], profile: Profile, values: Floats) -> Any:
    """Each facet in the colour of its mean: flat if the electrode is, and otherwise in space."""
    areas, (scale, unit) = profile.columns["area"], _length_unit(profile.corners)
    means = (values * areas).sum(axis=1) / areas.sum(axis=1)
    outlines = (
        profile.corners[:, [0, 1, 3, 2] if profile.corners.shape[1] == 4 else slice(3)] / scale
    )
    low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    axes = np.flatnonzero(high - low > 1e-6 * (high - low).max())
    panel: Any = figure.add_subplot(*place, projection=None if len(axes) == 2 else "3d")
    kind: Any = PolyCollection if len(axes) == 2 else Poly3DCollection
    facets = kind(outlines[:, :, axes], array=means, edgecolors="face", linewidths=0.2)
    panel.add_collection(facets)
    for letter, axis in zip(COORDINATES, axes, strict=False):
        limits, label = (low[axis], high[axis]), f"{COORDINATES[axis]} ({unit})"
        panel.set(**{f"{letter}lim": limits, f"{letter}label": label})
        getattr(panel, f"{letter}axis").set_major_locator(MaxNLocator(2))
    figure.colorbar(facets, ax=panel, pad=0.03 if len(axes) == 2 else 0.15, ticks=MaxNLocator(3))
    return panel


def _length_unit(lengths: Floats) -> tuple[float, str]:
    largest = np.abs(lengths).max()
    return (1.0, "m") if largest >= 1 else (1e-3, "mm") if largest >= 1e-3 else (1e-6, "µm")


def _plain(text: str) -> str:
    """matplotlib would read what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
