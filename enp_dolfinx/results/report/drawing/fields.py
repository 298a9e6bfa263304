"""Maps and line plots of the fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ....meshing.arrays import Floats
from ...postprocess.sections import Raster
from .figures import Figure, colour_limits, grid_figure, length_unit, plain

_TITLES = {
    "potential": "Potential (V)",
    "pH": "pH",
    "speed": "Speed (m/s)",
    "pressure": "Pressure (Pa)",
}
_OUTSIDE = "0.85"  # grey


def draw_maps(
    names: Sequence[str], axes: Sequence[str], even: Raster, stretched: Raster, place: str
) -> Figure:
    """The last panel has the speed or the first field again, to scale."""
    rows = (len(names) + 2) // 2
    figure = grid_figure(rows, f"Section at {place}" * bool(place))
    figure.subplots_adjust(right=0.92, wspace=0.42)
    scale, unit = length_unit(np.array([np.ptp(along) for along in even.centres]))
    for index, name in enumerate([*names, "speed" if "speed" in names else names[0]]):
        panel: Any = figure.add_subplot(rows, 2, index + 1, facecolor=_OUTSIDE)
        field, is_even = names.index(name), index == len(names)
        low, high = colour_limits(stretched.values[field])
        style = {"vmin": low, "vmax": high, "origin": "lower", "interpolation": "nearest"}
        style["cmap"] = "magma" if name in _TITLES else "viridis"
        if is_even:
            extent = [end / scale for along in even.centres for end in _edges(along)]
            is_sliver = not 1 / 40 < np.ptp(extent[:2]) / np.ptp(extent[2:]) < 40
            panel.imshow(
                even.values[field], extent=extent, aspect="auto" if is_sliver else 1, **style
            )
            title = f"{_title(name)}, {'on even axes' if is_sliver else 'to scale'}"
            for axis, ends in ((panel.xaxis, extent[:2]), (panel.yaxis, extent[2:])):
                marks = [round(end, 2 - int(np.log10(np.ptp(ends)) // 1)) + 0.0 for end in ends]
                axis.set_ticks(ends, [f"{mark:.12g}" for mark in marks])
        else:
            image = panel.imshow(stretched.values[field], aspect="auto", **style)
            bar = figure.colorbar(
                image, cax=panel.inset_axes((1.02, 0, 0.025, 1)), ticks=MaxNLocator(4)
            )
            bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
            for axis, along in zip((panel.xaxis, panel.yaxis), stretched.centres, strict=True):
                _mark(axis, along / scale)
            title = _title(name)
        panel.set_title(plain(title), fontsize="medium", y=1.02)
        panel.set(xlabel=f"{axes[0]} ({unit})", ylabel=f"{axes[1]} ({unit})")
    return figure


def draw_lines(
    names: Sequence[str], label: str, lines: Mapping[str, Floats], is_logarithmic: bool
) -> Figure:
    """Each line has rows of a length and each field."""
    rows = -(-len(names) // 5)
    columns = -(-len(names) // rows)
    figure = grid_figure(rows)
    figure.subplots_adjust(right=0.99, wspace=0.45)
    scale, unit = length_unit(np.concatenate([line[:, 0] for line in lines.values()]))
    for index, name in enumerate(names, start=1):
        panel = figure.add_subplot(rows, columns, index)
        factor = 1e3 if name == "potential" else 1
        for owner, line in lines.items():
            panel.plot(line[:, 0] / scale, factor * line[:, index], label=plain(owner))
        low, high = colour_limits(
            factor * np.concatenate([line[:, index] for line in lines.values()])
        )
        panel.set(
            xlabel=f"{label} ({unit})", ylim=(low - (high - low) / 20, high + (high - low) / 20)
        )
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.locator_params(nbins=5)
        if is_logarithmic:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(numticks=4))
            panel.xaxis.set_minor_locator(NullLocator())
            panel.xaxis.set_major_formatter("{x:g}")  # powers of ten take long to typeset
        panel.set_title(plain(_title(name).replace("(V)", "(mV)")), fontsize="medium", y=1.02)
        panel.grid(alpha=0.3)
    if any(lines):
        figure.axes[0].legend()
    return figure


def _edges(centres: Floats) -> Floats:
    return np.asarray(centres[[0, -1]] + np.array([-0.5, 0.5]) * (centres[1] - centres[0]))


def _title(name: str) -> str:
    return _TITLES.get(name, f"{name} (mol/m³)")


def _mark(axis: Any, along: Floats) -> None:
    """Ticks at the roundest coordinates near evenly spaced pixels."""
    pixels, reach, ticks = np.arange(len(along)), len(along) // 25, []
    for pixel in np.linspace(0, len(along) - 1, 7).astype(int):
        low, high = along[max(pixel - reach, 0)], along[min(pixel + reach, len(along) - 1)]
        low, high = (
            low - (pixel == 0) * (along[1] - along[0]),
            high + (pixel == pixels[-1]) * (along[-1] - along[-2]),
        )
        rounded = (round(float(along[pixel]), digits) + 0.0 for digits in range(-6, 14))
        ticks.append(next((value for value in rounded if low <= value <= high), along[pixel]))
    axis.set_ticks(np.interp(ticks, along, pixels), [f"{tick:.12g}" for tick in ticks])
