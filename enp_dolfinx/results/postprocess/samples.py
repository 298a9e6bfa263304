"""What is sampled for tables and pictures, as plain arrays. It needs neither DOLFINx nor MPI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...meshing.arrays import Floats
from .rasters import Raster


@dataclass(frozen=True)
class Profile:
    """`columns` has a row for each facet, and in it the facet's points. `corners` has each
    facet's vertices. In 2D, facets and points are in order along the electrode."""

    columns: dict[str, Floats]
    corners: Floats

    def table(self) -> dict[str, Floats]:
        return {name: values.ravel() for name, values in self.columns.items()}


@dataclass(frozen=True)
class View:
    """The `raster` has each pixel's label and brightness. `axes` has x, y and z as they are seen.
    One that `is_open` leaves out the walls that face the eye."""

    raster: Raster
    axes: Floats
    is_open: bool


@dataclass(frozen=True)
class Section:
    """In 1D, `data` has rows of the coordinate and each field. `close_ups` are by electrode. A
    raster has the regions' tags after the fields, if there are `regions`."""

    units: Mapping[str, str]  # of each field, by its name
    axes: Sequence[str]
    data: Floats | Raster
    close_ups: Mapping[str, Raster] = field(default_factory=dict)
    place: str = ""
    regions: Mapping[int, str] = field(default_factory=dict)
    outlying_tags: Sequence[int] = ()  # of the regions whose concentrations may be decades off


@dataclass(frozen=True)
class Normals:
    units: Mapping[str, str]
    lines: Mapping[str, Floats]
