"""Descriptions of a mesh: a file, a generated shape, or the user's own DOLFINx mesh."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    as_boolean,
    as_choice,
    as_integer,
    as_length,
    as_name,
    as_number,
    as_one_or_more,
    as_table,
    as_tuple,
    coerce,
    optional,
    positive,
)
from ..values.dimensions import LENGTH
from ..values.expressions import inferred_of

MAX_REFINEMENTS = 20
_CELL_TYPES = {1: ["interval"], 2: ["quadrilateral", "triangle"], 3: ["hexahedron", "tetrahedron"]}


@dataclass(frozen=True, kw_only=True)
class MeshSource:
    """`refine` is the number of uniform refinements, done in parallel."""

    refine: int = 0

    def __post_init__(self) -> None:
        coerce(self, refine=lambda value: as_integer(value, 0, MAX_REFINEMENTS))


@dataclass(frozen=True)
class MeshFile(MeshSource):
    """A gmsh .geo or .msh file, XDMF, or another that meshio reads. Its groups are the boundaries.

    Attributes:
        unit: The unit of the file's coordinates.
        parameters: Numbers that override a .geo file's DefineConstant values, in its own units.
        facet_file: A second XDMF file, if that is where the facet tags are.
        tags: The name of the array that holds the tags, if the file has several.
        names: Names for groups that have only numbers.
    """

    file: Path
    _: KW_ONLY
    unit: str = "m"
    parameters: Mapping[str, float] = EMPTY
    facet_file: Path | None = None
    tags: str | None = None
    names: Mapping[str, int] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            file=_as_path,
            unit=_as_unit,
            parameters=lambda table: as_table(table, _as_geo_number),
            facet_file=optional(_as_path),
            tags=optional(as_name),
            names=lambda table: as_table(table, as_integer),
        )
        for name, value in self.parameters.items():
            inferred = inferred_of(value)
            if inferred.is_binding and inferred.has(LENGTH) and self.metres_per_unit != 1:
                raise InputError(
                    f"this length is {inferred.explain()}, but the file is in {self.unit}. "
                    f"Multiply it by {1 / self.metres_per_unit:g}.",
                    f"parameters.{name}",
                )

    @property
    def metres_per_unit(self) -> float:
        return _metres(self.unit)


@dataclass(frozen=True, kw_only=True)
class BoxMesh(MeshSource):
    """An interval, rectangle or box from the origin, with boundaries xmin, xmax, ymin and so on.

    Attributes:
        size: The length along each axis.
        cells: The number of cells along each axis.
        cell_type: "triangle" or "tetrahedron" in place of quadrilaterals or hexahedra.
        growth: Along each axis, each cell's length over that of the one before it.
        mirrored: Whether the cells shrink again from the middle, for a layer at each end. One
            value serves for all axes, here and in `cells` and `growth`.
    """

    size: Sequence[float]
    cells: Sequence[int]
    cell_type: str | None = None
    growth: Sequence[float] | None = None
    mirrored: bool | Sequence[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, size=lambda items: as_one_or_more(items, as_length))
        dimension = len(self.size)
        if dimension not in _CELL_TYPES:
            raise InputError(f"needs 1, 2 or 3 lengths, not {dimension}.", "size")

        def for_each_axis(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
            def read(value: object) -> tuple[Any, ...]:
                is_single = isinstance(value, str | numbers.Real)
                if (
                    len(values := as_tuple([value] * dimension if is_single else value, convert))
                    != dimension
                ):
                    raise InputError(f"needs {dimension} values, as `size` has.")
                return values

            return read

        coerce(
            self,
            cells=for_each_axis(lambda item: as_integer(item, 1)),
            mirrored=for_each_axis(as_boolean),
            cell_type=optional(lambda name: as_choice(name, _CELL_TYPES[dimension])),
            growth=optional(for_each_axis(lambda item: positive(as_number(item)))),
        )
        # Stored results know a mesh that is alike along all axes by one value.
        coerce(self, mirrored=lambda each: each[0] if len(set(each)) == 1 else each)


@dataclass(frozen=True, kw_only=True)
class ReactorShape(MeshSource):
    """A channel along x, with a cathode at y = 0 that faces an anode at y = gap.

    The boundaries are inlet, outlet, cathode and anode, and in 3D the sides zmin and zmax. The
    defaults are the reactor of Roy, Andrej and Beck (2023).
    """

    gap: float = 0.01
    width: float = 0.06
    inlet_length: float = 0.05
    electrode_length: float = 0.02
    outlet_length: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = ("gap", "width", "inlet_length", "electrode_length", "outlet_length")
        coerce(self, **dict.fromkeys(lengths, as_length))


@dataclass(frozen=True, kw_only=True)
class ReactorMesh(ReactorShape):
    """The parallel-plate reactor in hexahedra, graded toward the electrodes and their edges.

    Attributes:
        cells: Along the flow, across the gap and across the width. Two numbers give a 2D section.
        grading: Roughly the thinnest cell across the gap over the thickest; 1 is uniform.
    """

    cells: Sequence[int] = (64, 16, 8)
    grading: float = 0.03

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, cells=_as_counts, grading=lambda value: positive(as_number(value)))
        if len(self.cells) not in (2, 3) or self.cells[0] < 3:
            raise InputError("needs 2 or 3 numbers, and the first must be at least 3.", "cells")
        if self.grading > 1:
            raise InputError(f"must be at most 1, not {self.grading:g}.", "grading")


@dataclass(frozen=True, kw_only=True)
class UnstructuredReactorMesh(ReactorShape):
    """The parallel-plate reactor in unstructured quadrilaterals, extruded to hexahedra.

    Attributes:
        electrode_cell_size: The length of a cell at the electrodes. Default: gap / 30.
        cell_size: The length of a cell far from them. Default: gap / 5.
        layers: The number of cells across the width; 0 gives a 2D section.
    """

    electrode_cell_size: float | None = None
    cell_size: float | None = None
    layers: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            electrode_cell_size=optional(as_length),
            cell_size=optional(as_length),
            layers=lambda value: as_integer(value, 0),
        )


@dataclass(frozen=True)
class DolfinxMesh(MeshSource):
    """The user's own DOLFINx mesh, in metres, and its facet tags. Neither is modified.

    `names` maps names of boundaries to tag values; the values serve as names too.
    """

    mesh: Any
    facet_tags: Any
    _: KW_ONLY
    names: Mapping[str, int] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        if not hasattr(self.mesh, "topology") or not hasattr(self.mesh, "geometry"):
            raise InputError(f"needs a dolfinx.mesh.Mesh, not {self.mesh!r}.", "mesh")
        if getattr(self.facet_tags, "dim", None) != self.mesh.topology.dim - 1:
            raise InputError("needs dolfinx.mesh.MeshTags on the mesh's facets.", "facet_tags")
        coerce(self, names=lambda table: as_table(table, as_integer))


GENERATORS: dict[str, type[MeshSource]] = {
    "box": BoxMesh,
    "reactor": ReactorMesh,
    "unstructured-reactor": UnstructuredReactorMesh,
}


def _as_path(value: object) -> Path:
    return Path(value if isinstance(value, os.PathLike) else as_name(value))


def _metres(unit: str) -> float:
    return 1.0 if unit == "m" else units.to_si(1.0, unit, units.LENGTH)


def _as_geo_number(value: object) -> float:
    """It may come from a parameter of any dimension, but has no unit of its own."""
    has_unit = isinstance(value, units.Quantity) or (
        isinstance(value, str) and units.is_quantity(value)
    )
    return as_number(value, units.NUMBER if has_unit else None)


def _as_unit(value: object) -> str:
    unit = as_name(value)
    _metres(unit)
    return unit


def _as_counts(items: object) -> tuple[int, ...]:
    return as_tuple(items, lambda item: as_integer(item, 1))
