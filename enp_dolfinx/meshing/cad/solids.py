"""The solids of a CAD file as a user sees them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..arrays import Floats

# By the number of each solid that a case takes, its region, or None for free electrolyte.
RegionBySolid = Mapping[int, str | None]

MAX_SOLIDS_IN_MESSAGE = 50


@dataclass(frozen=True)
class Name:
    """What a CAD file calls a solid.

    Attributes:
        path: The names from the outermost assembly to the solid, through each instance and product.
        innermost: The names of its part and of its body.
        shown: The name that the user sees, which tells it from the others.
    """

    path: tuple[str, ...] = ()
    innermost: tuple[str, ...] = ()
    shown: str = ""


@dataclass(frozen=True)
class Solid:
    """One solid of a CAD file.

    Attributes:
        number: It counts from 1.
        volume: In m^3. In a flat drawing it is the area, in m^2.
        box: The lowest and the highest corner of the box around it, with shape (2, 3), in m.
    """

    number: int
    name: Name
    dimension: int
    volume: float
    box: Floats

    def __str__(self) -> str:
        return f"{self.number} ({self.name.shown})" if self.name.shown else str(self.number)


@dataclass(frozen=True)
class Preview:
    """What it takes to list and to draw the solids of a CAD file.

    Attributes:
        triangles: For each solid, its surface, with shape (triangles, 3 corners, 3), in m.
        segments: For each solid, its edges, with shape (segments, 2 ends, 3), in m.
        remarks: Sentences on what else the file has.
    """

    solids: Sequence[Solid]
    triangles: Sequence[Floats]
    segments: Sequence[Floats]
    remarks: Sequence[str]


def noun_for_solid(dimension: int) -> str:
    """The word by which messages call a solid of this dimension."""
    return "solid" if dimension == 3 else "face"


def listing(solids: Sequence[Solid]) -> str:
    """A table of the solids' numbers, names, volumes and places."""
    dimension = solids[0].dimension
    size_heading = "Volume (m^3)" if dimension == 3 else "Area (m^2)"
    rows = [[noun_for_solid(dimension).title(), "Name", size_heading, "x (m)", "y (m)", "z (m)"]]
    for solid in solids:
        ranges = [_format_range(low, high) for low, high in solid.box.T]
        rows.append([str(solid.number), solid.name.shown or "-", f"{solid.volume:.4g}", *ranges])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded = [entry.ljust(width) for entry, width in zip(row, widths, strict=True)]
        lines.append("   ".join(padded).rstrip())
    return "\n".join(lines)


def _format_range(low: float, high: float) -> str:
    """The text "low to high", or one number if both look the same."""
    low_text = f"{low:.5g}"
    high_text = f"{high:.5g}"
    return low_text if low_text == high_text else f"{low_text} to {high_text}"


def solids_in_words(solids: Iterable[Solid]) -> str:
    """The solids' numbers and names for a sentence, such as "1 (Channel), 2 (Felt)"."""
    names = [str(solid) for solid in solids]
    text = ", ".join(names[:MAX_SOLIDS_IN_MESSAGE])
    if len(names) > MAX_SOLIDS_IN_MESSAGE:
        text += " and more"
    return text
