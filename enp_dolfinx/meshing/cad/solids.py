"""The solids of a CAD file as a user sees them, and a case's choice among them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ...errors import InputError, Mistakes, suggest
from ...model.meshes import ALL, MeshFile, Solids, region_solids
from ...values.text import spellings
from ..arrays import Floats

_MOST_LISTED = 50
_INSTANCE_NUMBER = re.compile(r"(:\d+|<\d+>)$")  # as in Felt:2


@dataclass(frozen=True)
class Name:
    """The `path` leads from the outermost assembly to a solid, through each instance and product.
    Its `own` names are those of its part and of its body. `shown` tells it from the others."""

    path: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    shown: str = ""


@dataclass(frozen=True)
class Solid:
    """Numbers count from 1. The `volume` and the corners of the `box` around it are in SI units."""

    number: int
    name: Name
    dimension: int
    volume: float
    box: Floats

    def __str__(self) -> str:
        return f"{self.number} ({self.name.shown})" if self.name.shown else str(self.number)


@dataclass(frozen=True)
class Preview:
    """For each of the `solids`, the `triangles` of its surface and the `segments` of its edges, by
    corner and axis, in m. The `remarks` are on what else the file has."""

    solids: Sequence[Solid]
    triangles: Sequence[Floats]
    segments: Sequence[Floats]
    remarks: Sequence[str]


def noun_for(dimension: int) -> str:
    return "solid" if dimension == 3 else "face"


def listing(solids: Sequence[Solid]) -> str:
    """A table of numbers, names, volumes and places."""
    dimension = solids[0].dimension
    size = "Volume (m^3)" if dimension == 3 else "Area (m^2)"
    rows = [[noun_for(dimension).title(), "Name", size, "x (m)", "y (m)", "z (m)"]]
    for solid in solids:
        ranges = [" to ".join(dict.fromkeys(f"{x:.5g}" for x in ends)) for ends in solid.box.T]
        rows.append([str(solid.number), solid.name.shown or "-", f"{solid.volume:.4g}", *ranges])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


def in_words(solids: Iterable[Solid]) -> str:
    names = list(map(str, solids))
    return ", ".join(names[:_MOST_LISTED]) + " and more" * (len(names) > _MOST_LISTED)


def choose(solids: Sequence[Solid], source: MeshFile) -> dict[int, str | None]:
    """For the number of each solid that is taken, its region, or None for free electrolyte."""
    by_region = region_solids(source)
    regions = _regions_of(solids, by_region)
    if source.solids is not None:
        try:
            return dict.fromkeys(_numbers(solids, source.solids)) | regions
        except InputError as error:
            raise InputError(f"{error.message}\n{_table(solids)}", "solids") from None
    if len(solids) == 1 or len(regions) == len(solids):
        return dict.fromkeys(solid.number for solid in solids) | regions
    noun = noun_for(solids[0].dimension)
    example = next(solid.number for solid in solids if solid.number not in regions)
    raise InputError(
        f"{source.file.name} has {len(solids)} {noun}s. Say which of them hold electrolyte, by "
        f'number or by name: under [mesh], write solids = [{example}], say, or solids = "{ALL}". '
        f"{'Those of the regions are taken in any case. ' * bool(regions)}"
        f"`enp check {source.file.name}` draws them.\n{_table(solids)}",
        "solids",
    )


def _regions_of(solids: Sequence[Solid], by_region: Mapping[str, Solids]) -> dict[int, str]:
    regions: dict[int, str] = {}
    mistakes = Mistakes()
    for region, wanted in by_region.items():
        try:
            numbers = _numbers(solids, wanted)
        except InputError as error:
            mistakes.add(f"in regions.{region}.solids, {error.message}")
            continue
        for number in numbers:
            if regions.setdefault(number, region) != region:
                mistakes.add(
                    f"the regions '{regions[number]}' and '{region}' both take "
                    f"{solids[number - 1]}. Take it out of the `solids` of one of them."
                )
    if mistakes.found:
        raise InputError(f"{mistakes.as_error()}\n{_table(solids)}")
    return regions


def _numbers(solids: Sequence[Solid], wanted: Solids) -> list[int]:
    if wanted == ALL:
        return [solid.number for solid in solids]
    noun = noun_for(solids[0].dimension)
    numbers = []
    for item in wanted:
        found = _called(solids, item) if isinstance(item, str) else []
        found = found or [solid.number for solid in solids if str(solid.number) == str(item)]
        if not found and isinstance(item, int):
            raise InputError(f"there is no {noun} {item}: the last is {len(solids)}.")
        if not found:
            names = dict.fromkeys(name for solid in solids for name in solid.name.own)
            advice = suggest(str(item), names) if names else "The file has no names: use numbers."
            raise InputError(f"no {noun} is called '{item}'. {advice}")
        numbers += found
    return sorted(set(numbers))


def _called(solids: Sequence[Solid], name: str) -> list[int]:
    """A part's name takes each instance of it. An assembly's takes all that is in it, unless a part
    has the same name."""
    own = [(*solid.name.own, solid.name.shown) for solid in solids]
    paths = [solid.name.path for solid in solids]
    unnumbered = [[_INSTANCE_NUMBER.sub("", step) for step in path] for path in paths]
    for names in (own, paths, unnumbered):
        matches = set(spellings(name, {each for row in names for each in row}))
        if matches:
            return [s.number for s, row in zip(solids, names, strict=True) if matches & set(row)]
    steps = name.split("/")
    return [solid.number for solid in solids if _leads_through(solid.name.path, steps)]


def _leads_through(path: Sequence[str], steps: Sequence[str]) -> bool:
    """Whether the path has these steps in this order, with any others between them."""
    rest = iter(path)
    return all(any(spellings(step, [name]) for name in rest) for step in steps)


def _table(solids: Sequence[Solid]) -> str:
    more = "\nand more, which `enp check` lists." * (len(solids) > _MOST_LISTED)
    return f"\n{listing(solids[:_MOST_LISTED])}{more}"
