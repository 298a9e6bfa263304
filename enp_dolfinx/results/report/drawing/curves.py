"""Plots over the points of a sweep or a transient."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ....meshing.arrays import Floats
from ....values.field_units import CONCENTRATION_UNIT
from ....values.units import CURRENTS
from ...point import Point
from .figures import Figure, plain_label, with_superscripts

_Curves = dict[str, list[float]]  # by its label, a curve's value at each point

_ROUND_OFF = 1e-5  # curves that vary by less than this fraction of their size are constant
_MARKED_TIMES = 60  # a transient with fewer output times has a marker at each
_MEAN_CONCENTRATION = "Mean concentration (mol/m³)"
_CYCLE_TRAVEL = 1.5  # a potential turns back if it travels over this many times its range
_LEAST_CYCLE = 1e-3  # V, for that multiple of the range


def draw_curve(
    study: Mapping[str, Any],
    points: Sequence[Point],
    dimension: int,
    has_given_current: bool,
    field_units: Mapping[str, str],
) -> Figure:
    """Draw a sweep's currents against its parameter, or with none, the electrolyte's potential.
    With no potential either, as among neutral species, it draws their mean concentrations.

    If an electrode `has_given_current`, its potential is a result, so a second panel shows the
    potentials. `dimension` is the apparatus's, which sets the unit of a current.
    """
    points = [point for point in points if point.converged]
    points.sort(key=lambda point: point.value or 0)
    swept = np.array([point.value for point in points], dtype=float)
    figure = Figure(figsize=(11 if has_given_current else 6.4, 4.4), layout="constrained")
    panels = figure.subplots(1, 2 if has_given_current else 1, squeeze=False)[0]
    current_unit = with_superscripts(CURRENTS[dimension].si_unit)
    current_label = f"Current ({current_unit})"

    if points[0].electrodes:
        _plot_electrode_currents(panels[0], swept, points)
        panels[0].set_ylabel(current_label)
        if has_given_current:
            _plot_curves(panels[1], swept, _electrode_potentials(points), "Potential (V)")
    elif region_currents := _region_currents(points):
        _plot_curves(panels[0], swept, region_currents, current_label)
    elif not any(point.statistics["potential"][end] for point in points for end in ("min", "max")):
        means = _concentration_histories(points, field_units)[_MEAN_CONCENTRATION]
        _plot_curves(panels[0], swept, means, _MEAN_CONCENTRATION)
    else:
        potentials = {
            statistic: [point.statistics["potential"][statistic] for point in points]
            for statistic in ("max", "mean", "min")
        }
        _plot_curves(panels[0], swept, potentials, "Potential of the electrolyte (V)")

    for panel in panels:
        panel.set_xlabel(plain_label(_swept_label(study, current_unit)))
        if _suits_log_axis(swept):
            panel.set_xscale("log")
        else:
            panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        _finish_panel(panel)
    return figure


def _plot_electrode_currents(panel: Any, swept: Floats, points: Sequence[Point]) -> None:
    """Plot each electrode's current with its errors, and that of each of several reactions."""
    for name, first in points[0].electrodes.items():
        electrodes = [point.electrodes[name] for point in points]
        currents = [electrode.current for electrode in electrodes]
        errors = [electrode.current_error for electrode in electrodes]
        error_bars = None if None in errors else errors
        panel.errorbar(swept, currents, error_bars, fmt="o-", markersize=4, label=plain_label(name))
        if len(first.reactions) > 1:
            for reaction in first.reactions:
                currents = [electrode.reactions[reaction] for electrode in electrodes]
                panel.plot(swept, currents, "--", label=plain_label(f"{name}: {reaction}"))


def _plot_curves(panel: Any, swept: Floats, curves: Mapping[str, Any], y_label: str) -> None:
    for name, values in curves.items():
        panel.plot(swept, values, "o-", markersize=4, label=plain_label(name))
    panel.set_ylabel(y_label)


def _region_currents(points: Sequence[Point]) -> dict[str, Floats]:
    """Return the current through each region that reports one."""
    return {
        name: np.array([point.regions[name].current for point in points], dtype=float)
        for name, region in points[0].regions.items()
        if region.current is not None
    }


def _swept_label(study: Mapping[str, Any], current_unit: str) -> str:
    """Return the swept key, with the unit of its values."""
    key = study["parameter"]
    usual_units = {"potential": "V", "current": current_unit, "rotation": "rad/s"}
    unit = study.get("unit") or usual_units.get(key.rpartition(".")[2])
    if unit is None:
        unit = "as in the mesh's file" if key.startswith("mesh.parameters.") else "SI units"
    return f"{key} ({with_superscripts(unit)})"


def draw_history(points: Sequence[Point], dimension: int, field_units: Mapping[str, str]) -> Figure:
    """Draw currents and potentials against time, and a voltammogram if a potential turns back.

    With no electrode, it draws concentrations. `dimension` is the apparatus's.
    """
    points = [point for point in points if point.converged]
    times = np.array([point.value for point in points], dtype=float)
    current_label = f"Current ({with_superscripts(CURRENTS[dimension].si_unit)})"
    currents = _electrode_currents(points)
    potentials = _electrode_potentials(points)
    if currents:
        histories = {current_label: currents, "Potential (V)": potentials}
    else:
        histories = _concentration_histories(points, field_units)
    if thicknesses := _mean_thicknesses(points):
        histories["Mean thickness (µm)"] = thicknesses
    cycled = [name for name, values in potentials.items() if _turns_back(values)]

    panel_count = len(histories) + 1 if cycled else len(histories)
    width = 4.4 * panel_count + 1
    figure = Figure(figsize=(width, 4))
    figure.subplots_adjust(left=1 / width, bottom=0.13, right=1 - 0.2 / width, top=0.94, wspace=0.3)
    panels = figure.subplots(1, panel_count, squeeze=False)[0]
    style: dict[str, Any] = {"marker": "o" if len(times) < _MARKED_TIMES else "", "markersize": 3}
    time_scale = "log" if _suits_log_axis(times) else "linear"
    for panel, (y_label, curves) in zip(panels, histories.items(), strict=False):
        for name, values in curves.items():
            panel.plot(times, values, label=plain_label(name), **style)
        panel.set(xlabel="Time (s)", ylabel=y_label, xscale=time_scale)
    if cycled:
        voltammogram = panels[-1]
        for name in cycled:
            voltammogram.plot(potentials[name], currents[name], label=plain_label(name), **style)
        voltammogram.set(xlabel="Potential (V)", ylabel=current_label)
    for panel in panels:
        _finish_panel(panel)
    return figure


def _electrode_currents(points: Sequence[Point]) -> _Curves:
    names = points[0].electrodes
    return {name: [point.electrodes[name].current for point in points] for name in names}


def _electrode_potentials(points: Sequence[Point]) -> _Curves:
    names = points[0].electrodes
    return {name: [point.electrodes[name].potential for point in points] for name in names}


def _concentration_histories(
    points: Sequence[Point], field_units: Mapping[str, str]
) -> dict[str, _Curves]:
    """Return the species' means, and their values at any probes, by the label of their panel."""
    species = [name for name, unit in field_units.items() if unit == CONCENTRATION_UNIT]
    means = {name: [point.statistics[name]["mean"] for point in points] for name in species}
    histories = {_MEAN_CONCENTRATION: means}
    readings = {}
    for probe in points[0].probes:
        for name in species:
            readings[f"{name} at {probe}"] = [point.probes[probe][name] for point in points]
    if readings:
        histories["Concentration at the probes (mol/m³)"] = readings
    return histories


def _mean_thicknesses(points: Sequence[Point]) -> _Curves:
    """Return the mean thickness in µm of the deposit on each electrode that has one."""
    curves = {}
    for name, first in points[0].electrodes.items():
        if first.thickness:
            thicknesses = [point.electrodes[name].thickness for point in points]
            curves[name] = [1e6 * thickness["mean"] for thickness in thicknesses if thickness]
    return curves


def _turns_back(potentials: Sequence[float]) -> bool:
    travel = np.abs(np.diff(potentials)).sum()
    return bool(travel > _CYCLE_TRAVEL * np.ptp(potentials) > _LEAST_CYCLE)


def _suits_log_axis(ascending: Floats) -> bool:
    """Return whether the values are positive, and half would crowd a linear axis's first tenth."""
    return bool(ascending[0] > 0 and np.median(ascending) < 0.1 * ascending[-1])


def _finish_panel(panel: Any) -> None:
    _flatten_round_off(panel)
    panel.grid(alpha=0.3)
    panel.legend()


def _flatten_round_off(panel: Any) -> None:
    """Widen the vertical axis of a panel whose curves are constant, so that they look flat."""
    low, high = panel.dataLim.intervaly
    size = max(abs(low), abs(high))
    if 0 <= high - low < _ROUND_OFF * size:
        panel.set_ylim(low - 0.05 * size, high + 0.05 * size)
