"""What is sampled for tables and pictures, as plain arrays. It needs neither DOLFINx nor MPI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...meshing.arrays import Floats
from .rasters import Raster


@dataclass(frozen=True)
class Profile:
    """What varies along an electrode. In 2D, facets and points are in order along it.

    Attributes:
        columns: Each quantity by its name, shape (facets, points).
        corners: The facets' vertices, shape (facets, vertices, dimension).
    """

    columns: dict[str, Floats]
    corners: Floats

    def table(self) -> dict[str, Floats]:
        """Return the columns with one entry for each point."""
        return {name: values.ravel() for name, values in self.columns.items()}


@dataclass(frozen=True)
class View:
    """The outside of a 3D mesh, as it is seen from one direction.

    Attributes:
        raster: Its two fields are each pixel's label, and then its brightness from 0 to 1.
        axes: The directions of x, y and z in the picture, shape (3, 2).
        is_open: Whether the walls that face the eye are left out.
    """

    raster: Raster
    axes: Floats
    is_open: bool


@dataclass(frozen=True)
class Section:
    """The fields on a line or a plane through the mesh.

    Attributes:
        units: The unit of each field, by its name. The samples have the fields in this order.
        axes: The names of the section's coordinates.
        data: In 1D, rows of the coordinate and then each field. Otherwise a raster.
        close_ups: A raster of the layer at each electrode that has one, by the electrode's name.
        place: Where the plane lies in 3D, in words.
        regions: The regions' names by their tags. If there are any, every raster has the tags as
            one more field, after the others.
        outlying_tags: The tags of the regions whose concentrations may be decades off.
    """

    units: Mapping[str, str]
    axes: Sequence[str]
    data: Floats | Raster
    close_ups: Mapping[str, Raster] = field(default_factory=dict)
    place: str = ""
    regions: Mapping[int, str] = field(default_factory=dict)
    outlying_tags: Sequence[int] = ()


@dataclass(frozen=True)
class NormalLines:
    """The fields on a line that leaves the middle of each electrode at a right angle.

    Attributes:
        units: The unit of each field, by its name. The samples have the fields in this order.
        lines: For each electrode, rows of the distance from it and then each field.
    """

    units: Mapping[str, str]
    lines: Mapping[str, Floats]
