"""What the figures share."""

import io
import math
import warnings

import matplotlib.axes
import matplotlib.figure
import numpy as np

from ....meshing.arrays import Floats

_WIDTH = 13  # inches, as are the next three
_TITLE_HEIGHT = 0.4
_TOP_MARGIN = 0.35
_BOTTOM_MARGIN = 0.55
_LARGEST_DRAWN = 1e100  # a larger value counts as infinite
_RELATIVE_ROUND_OFF = 1e-5
_ABSOLUTE_ROUND_OFF = 1e-15
_MAX_LABEL_LENGTH = 90


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook shows without pyplot."""

    def png(self) -> bytes:
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the font lacks a letter of a name
            self.savefig(file, format="png", dpi=100, pil_kwargs={"compress_level": 2})
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def grid_figure(rows: int, title: str = "", row_height: float = 3) -> Figure:
    """Return an empty figure with room for `rows` rows of panels, each `row_height` inches high.

    The margins are set by hand: matplotlib's own layout would take as long as a small solve.
    """
    title_height = _TITLE_HEIGHT if title else 0
    height = title_height + row_height * rows
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(
        left=0.07,
        bottom=_BOTTOM_MARGIN / height,
        right=0.96,
        top=1 - (_TOP_MARGIN + title_height) / height,
        wspace=0.35,
        hspace=0.42,
    )
    figure.suptitle(plain_label(title), y=1 - 0.1 / height)
    return figure


def count_rows(panels: int, columns: int) -> int:
    """Return the number of rows that so many panels fill."""
    return math.ceil(panels / columns)


def length_unit(lengths: Floats) -> tuple[float, str]:
    """Return the size in m and the symbol of the unit that suits the largest of the lengths."""
    largest = np.abs(lengths).max(initial=0)
    if largest >= 1:
        return 1.0, "m"
    if largest >= 1e-3:
        return 1e-3, "mm"
    return 1e-6, "µm"


def value_limits(values: Floats) -> tuple[float, float]:
    """Return the ends of a colour scale or an axis for these values.

    They are far enough apart that round-off in a uniform field does not look like a pattern.
    """
    finite = values[np.abs(values) < _LARGEST_DRAWN]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    least_range = _RELATIVE_ROUND_OFF * max(abs(low), abs(high)) + _ABSOLUTE_ROUND_OFF
    margin = max(least_range - (high - low), 0) / 2
    return float(low - margin), float(high + margin)


def plain_label(text: str) -> str:
    """Return a user's text, shortened if need be, in a form that matplotlib shows as it stands.

    matplotlib would read what stands between two dollar signs as mathematics, and leave a label
    that starts with an underscore out of a legend.
    """
    if len(text) > _MAX_LABEL_LENGTH:
        end_length = _MAX_LABEL_LENGTH // 2 - 1
        text = f"{text[:end_length]}…{text[-end_length:]}"
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")


def with_superscripts(unit: str) -> str:
    return unit.replace("^2", "²").replace("^3", "³")


def draw_axis_arrow(
    panel: matplotlib.axes.Axes, name: str, origin: tuple[float, float], offset: Floats
) -> None:
    """Draw a named arrow from `origin`, in fractions of the panel, along `offset`, in points."""
    panel.annotate(
        name,
        origin,
        (offset[0], offset[1]),
        xycoords="axes fraction",
        textcoords="offset points",
        arrowprops={"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0},
        ha="center",
        va="center",
    )
