"""Plots over the points of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ....values.field_units import CONCENTRATION_UNIT
from ....values.units import CURRENTS
from ...point import Point
from .figures import Figure, plain

_ROUND_OFF = 1e-5  # curves that vary by less than this fraction of their size are constant


def draw_curve(
    study: Mapping[str, Any], points: Sequence[Point], dimension: int, controlled: bool
) -> Figure:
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
        panels[0].errorbar(values, currents, bars, fmt="o-", markersize=4, label=plain(name))
        for reaction in results[0].reactions if len(results[0].reactions) > 1 else []:
            parts = [result.reactions[reaction] for result in results]
            panels[0].plot(values, parts, "--", label=plain(f"{name}: {reaction}"))
    crossed = [k for k, own in points[0].regions.items() if own.current is not None]
    for name in () if electrodes else crossed:
        through = np.array([point.regions[name].current for point in points], dtype=float)
        panels[0].plot(values, through, "o-", markersize=4, label=plain(name))
    panels[0].set_ylabel(f"Current ({current_unit})")
    for name in electrodes if controlled else []:
        potentials = [point.electrodes[name].potential for point in points]
        panels[1].plot(values, potentials, "o-", markersize=4, label=plain(name))
        panels[1].set_ylabel("Potential (V)")
    for kind in () if electrodes or crossed else ("max", "mean", "min"):
        potentials = [point.statistics["potential"][kind] for point in points]
        panels[0].plot(values, potentials, "o-", markersize=4, label=kind)
        panels[0].set_ylabel("Potential of the electrolyte (V)")

    for panel in panels:
        panel.set_xlabel(plain(_swept_label(study, current_unit)))
        if values[0] > 0 and np.median(values) < 0.1 * values[-1]:
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        _flatten_round_off(panel)
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


def _flatten_round_off(panel: Any) -> None:
    """Widen the vertical axis of a panel whose curves are constant, so that they look flat."""
    low, high = panel.dataLim.intervaly
    size = max(abs(low), abs(high))
    if 0 <= high - low < _ROUND_OFF * size:
        panel.set_ylim(low - 0.05 * size, high + 0.05 * size)


def _swept_label(study: Mapping[str, Any], current_unit: str) -> str:
    """The swept key, with the unit of its values."""
    key = study["parameter"]
    by_key = {"potential": "V", "current": current_unit, "rotation": "rad/s"}
    unit = study.get("unit") or by_key.get(key.rpartition(".")[2])
    if unit is None:
        unit = "as in the mesh's file" if key.startswith("mesh.parameters.") else "SI units"
    return f"{key} ({unit.replace('^2', '²').replace('^3', '³')})"


def draw_history(points: Sequence[Point], dimension: int, field_units: Mapping[str, str]) -> Figure:
    """Currents and potentials against time, and a voltammogram if a potential turns back."""
    points = [point for point in points if point.converged]
    times = np.array([point.value for point in points], dtype=float)
    names, unit = list(points[0].electrodes), CURRENTS[dimension].si_unit.replace("^2", "²")
    currents = {plain(k): [point.electrodes[k].current for point in points] for k in names}
    volts = {plain(k): np.array([point.electrodes[k].potential for point in points]) for k in names}
    lines: dict[str, Mapping[str, Any]] = {f"Current ({unit})": currents, "Potential (V)": volts}
    if not names:
        species = [name for name, unit in field_units.items() if unit == CONCENTRATION_UNIT]
        means = {plain(k): [point.statistics[k]["mean"] for point in points] for k in species}
        lines = {"Mean concentration (mol/m³)": means}
        if readings := _probe_histories(points, species):
            lines["Concentration at the probes (mol/m³)"] = readings
    grown = {plain(k): [point.electrodes[k].thickness for point in points] for k in names}
    if thicknesses := {
        k: [1e6 * t["mean"] for t in each if t] for k, each in grown.items() if each[0]
    }:
        lines["Mean thickness (µm)"] = thicknesses
    cycled = [k for k, v in volts.items() if np.abs(np.diff(v)).sum() > 1.5 * np.ptp(v) > 1e-3]

    width = 4.4 * (len(lines) + bool(cycled)) + 1
    figure = Figure(figsize=(width, 4))
    figure.subplots_adjust(1 / width, 0.13, 1 - 0.2 / width, 0.94, wspace=0.3)
    panels = figure.subplots(1, len(lines) + bool(cycled), squeeze=False)[0]
    style: dict[str, Any] = {"marker": "o" if len(times) < 60 else "", "markersize": 3}
    for panel, (label, curves) in zip(panels, lines.items(), strict=False):
        for name, values in curves.items():
            panel.plot(times, values, label=name, **style)
        is_spread = times[0] > 0 and np.median(times) < 0.1 * times[-1]
        panel.set(xlabel="Time (s)", ylabel=label, xscale="log" if is_spread else "linear")
    for name in cycled:
        panels[-1].plot(volts[name], currents[name], label=name, **style)
        panels[-1].set(xlabel="Potential (V)", ylabel=f"Current ({unit})")
    for panel in panels:
        _flatten_round_off(panel)
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


def _probe_histories(points: Sequence[Point], species: Sequence[str]) -> dict[str, list[float]]:
    """Return each species' concentration at each probe over time, by its label."""
    return {
        plain(f"{name} at {probe}"): [point.probes[probe][name] for point in points]
        for probe in points[0].probes
        for name in species
    }


def draw_convergence(points: Sequence[Point]) -> Figure:
    figure = Figure(figsize=(6.4 if len(points) == 1 else 11, 3))
    figure.subplots_adjust(0.1, 0.17, 0.98, 0.95)
    panel, start = figure.add_subplot(), 0
    lines: dict[str, list[np.ndarray]] = {}  # by colour, as one line each: a line is slow to draw
    for point in points:
        with np.errstate(all="ignore"):
            decades = np.log10(point.residuals)
        steps = start + np.arange(len(decades))
        line = np.column_stack([[steps, decades], [np.nan, np.nan]])
        lines.setdefault("C0" if point.converged else "C3", []).append(line)
        start += max(len(decades) - 1, 0)
    for colour, pieces in lines.items():
        panel.plot(*np.hstack(pieces), "o-", color=colour, markersize=3)
    panel.set(
        xlabel="Newton step" + ", with a line for each point" * (len(points) > 1),
        ylabel="log₁₀ of the scaled residual",
    )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.3)
    return figure
