"""What the figures share."""

import io
import warnings

import matplotlib.figure
import numpy as np

from ....meshing.arrays import Floats


class Figure(matplotlib.figure.Figure):
    """A notebook shows it without pyplot."""

    def png(self) -> bytes:
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the font lacks a letter of a name
            self.savefig(file, format="png", dpi=100, pil_kwargs={"compress_level": 2})
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def grid_figure(rows: int, title: str = "", row_height: float = 3) -> Figure:
    """Placed by hand: matplotlib's own layout would take as long as a small solve."""
    height = 0.4 * bool(title) + row_height * rows
    figure = Figure(figsize=(13, height))
    top = 1 - (0.35 + 0.4 * bool(title)) / height
    figure.subplots_adjust(0.07, 0.55 / height, 0.96, top, wspace=0.35, hspace=0.42)
    figure.suptitle(plain(title), y=1 - 0.1 / height)
    return figure


def length_unit(lengths: Floats) -> tuple[float, str]:
    largest = np.abs(lengths).max(initial=0)
    return (1.0, "m") if largest >= 1 else (1e-3, "mm") if largest >= 1e-3 else (1e-6, "µm")


def colour_limits(values: Floats) -> tuple[float, float]:
    """Wide enough that round-off in a uniform field does not look like a pattern."""
    finite = values[np.abs(values) < 1e100]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    margin = max(1e-5 * max(abs(low), abs(high)) + 1e-15 - (high - low), 0) / 2
    return float(low - margin), float(high + margin)


def plain(text: str) -> str:
    """matplotlib would read what stands between two dollar signs as mathematics, and leave a
    label that starts with an underscore out of a legend."""
    short = text if len(text) <= 90 else f"{text[:44]}…{text[-44:]}"
    return " " * short.startswith("_") + short.replace("$", r"\$")
