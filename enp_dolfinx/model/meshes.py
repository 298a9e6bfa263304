"""Descriptions of a mesh: a file, a generated shape, or the user's own DOLFINx mesh."""

import functools
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    DefaultText,
    FrozenTable,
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
from .geo_parameters import as_geo_number

MAX_REFINEMENTS = 20
_SUFFIXES_THAT_STATE_A_UNIT = (".step", ".stp", ".iges", ".igs")
CAD_SUFFIXES = (*_SUFFIXES_THAT_STATE_A_UNIT, ".brep")
ALL = "all"
Solids: TypeAlias = str | Sequence[int | str]  # ALL, or numbers and names
_METRES = DefaultText("m")
_REACTOR_SECTIONS = 3  # along the flow: before, between and after the electrodes
_CELL_TYPES_BY_DIMENSION = {
    1: ["interval"],
    2: ["quadrilateral", "triangle"],
    3: ["hexahedron", "tetrahedron"],
}


@dataclass(frozen=True, kw_only=True)
class MeshSource:
    """The base of all meshes. `refine` is the number of uniform refinements, done in parallel."""

    refine: int = 0
    axisymmetric: bool = False

    def __post_init__(self) -> None:
        coerce(
            self,
            refine=lambda value: as_integer(value, 0, MAX_REFINEMENTS),
            axisymmetric=as_boolean,
        )


@dataclass(frozen=True)
class MeshFile(MeshSource):
    """A geometry or a mesh in a file.

    A geometry is gmsh's .geo, or a CAD file: STEP, IGES or BREP. A mesh is gmsh's .msh, XDMF, MED,
    Abaqus, Nastran, or another of meshio's. The file is read when the case is solved. A .geo file
    is a program that can run commands, so trust it as you would a script.

    Args:
        file: The path of the file.
        unit: The unit of length of the file's coordinates, such as ``"mm"``. Default: the one
            that a STEP or IGES file states, and otherwise metres.
        solids: Those of a CAD file's solids that hold electrolyte: a list of numbers and names, or
            ``"all"``. In a flat drawing they are its faces. It is needed if the file has several,
            unless the regions name them all. A region's solids are taken in any case.
        cell_size: The largest length of a cell, in m, for a CAD file.
        parameters: New values for a .geo file's ``DefineConstant`` names. A length, such as
            ``"25 um"``, is converted to the file's unit. A plain number is passed as it is.
        facet_file: The path of a second XDMF file, if the facet tags are stored there.
        tags: The name of the array that holds the facet tags, if the file has several.
        names: Names for groups that have only numbers, such as ``{"inlet": 1}``.
        refine: How many times to refine the mesh, from 0 to 20. Each time halves every edge.
        axisymmetric: Whether a 2D mesh is half of the section of a round cell. Then x is the
            radius, y runs along the axis, and currents are in A.

    Raises:
        InputError: `unit` is not a unit of length, or one of `parameters` has another unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> mesh = enp.MeshFile("cell.geo", unit="mm", parameters={"height": "500 um"})
        >>> mesh.metres_per_unit, mesh.parameters["height"]
        (0.001, 0.5)
    """

    file: Path
    _: KW_ONLY
    unit: str = _METRES
    solids: Solids | None = None
    cell_size: float | None = None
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
            solids=optional(as_solids),
            cell_size=optional(as_length),
            facet_file=optional(_as_path),
            tags=optional(as_name),
            names=lambda table: as_table(table, as_integer),
        )
        if self.cell_size and not self.is_cad:
            raise InputError(
                "only a CAD file takes this. In a .geo file, set Mesh.MeshSizeMax.", "cell_size"
            )
        if self.solids and not self.is_cad:
            raise InputError("only a CAD file has solids to choose from. Remove this.", "solids")
        as_parameter = functools.partial(as_geo_number, metres_per_unit=self.metres_per_unit)
        coerce(self, parameters=lambda table: as_table(table, as_parameter))

    @property
    def metres_per_unit(self) -> float:
        """The length of the file's `unit`, in m."""
        return _metres_per_unit(self.unit)

    @property
    def is_cad(self) -> bool:
        """Whether the file is STEP, IGES or BREP."""
        return self.file.suffix.lower() in CAD_SUFFIXES

    @property
    def uses_stated_unit(self) -> bool:
        """Whether the unit is the file's own: it is STEP or IGES, and no `unit` was given."""
        states_unit = self.file.suffix.lower() in _SUFFIXES_THAT_STATE_A_UNIT
        return states_unit and isinstance(self.unit, DefaultText)


@dataclass(frozen=True, kw_only=True)
class MeshRequest(MeshFile):
    """A MeshFile, together with the other parts of a case on which the meshing of it depends.

    Attributes:
        regions: The solids of the CAD file that make up each region, by the region's name.
        tolerance: The case's tolerance, or None.
    """

    regions: Mapping[str, Solids]
    tolerance: float | None

    @staticmethod
    def of(
        source: MeshFile, regions: Mapping[str, Solids], tolerance: float | None
    ) -> "MeshRequest":
        file_arguments = {field.name: getattr(source, field.name) for field in fields(MeshFile)}
        return MeshRequest(**file_arguments, regions=FrozenTable(regions), tolerance=tolerance)


def region_solids(source: MeshFile) -> Mapping[str, Solids]:
    """Return the solids of each region. Only a MeshRequest knows of any."""
    return source.regions if isinstance(source, MeshRequest) else {}


def tolerance_of(source: MeshFile) -> float | None:
    """Return the case's tolerance. Only a MeshRequest knows of one."""
    return source.tolerance if isinstance(source, MeshRequest) else None


@dataclass(frozen=True, kw_only=True)
class BoxMesh(MeshSource):
    """An interval, a rectangle or a box, with one corner at the origin.

    Its boundaries are named xmin, xmax, ymin, ymax, zmin and zmax. For `cells`, `growth` and
    `mirrored`, a single value applies to all axes.

    Args:
        size: The length along each axis, in m. One, two or three lengths set the dimension.
        cells: The number of cells along each axis.
        cell_type: ``"triangle"`` in 2D or ``"tetrahedron"`` in 3D. By default, the cells are
            intervals, quadrilaterals or hexahedra.
        growth: For each axis, the ratio of a cell's length to that of the cell before it. A
            ratio above 1 puts the thinnest cells at the origin. By default, cells are uniform.
        mirrored: For each axis, whether the cells grow only up to the middle and then shrink
            again, so that both ends have thin cells.
        refine: How many times to refine the mesh, from 0 to 20. Each time halves every edge.
        axisymmetric: Whether a 2D mesh is half of the section of a round cell. Then x is the
            radius, y runs along the axis, and currents are in A.

    Raises:
        InputError: A value is out of range, or a list does not have one value for each axis.

    Example:
        A 2D channel with thin cells along its floor and its roof:

        >>> import enp_dolfinx as enp
        >>> mesh = enp.BoxMesh(
        ...     size=["10 mm", "1 mm"], cells=[40, 20], growth=[1, 1.3], mirrored=[False, True]
        ... )
        >>> mesh.size
        (0.01, 0.001)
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
        if dimension not in _CELL_TYPES_BY_DIMENSION:
            raise InputError(f"needs 1, 2 or 3 lengths, not {dimension}.", "size")
        coerce(
            self,
            cells=_for_each_axis(dimension, lambda item: as_integer(item, 1)),
            mirrored=_for_each_axis(dimension, as_boolean),
            cell_type=optional(lambda name: as_choice(name, _CELL_TYPES_BY_DIMENSION[dimension])),
            growth=optional(_for_each_axis(dimension, lambda item: positive(as_number(item)))),
        )
        # Stored results have a single `mirrored` where all axes agree, and a restart must match it.
        coerce(self, mirrored=lambda flags: flags[0] if len(set(flags)) == 1 else flags)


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
    """A parallel-plate reactor in hexahedra, which are thinnest at the electrodes and their edges.

    The channel runs along x. Its boundaries are named inlet, outlet, cathode (at y = 0) and anode
    (at y = gap), and in 3D its sides are zmin and zmax. The default sizes are those of the
    reactor of Roy, Andrej and Beck (2023).

    Args:
        cells: The numbers of cells along the flow, across the gap and across the width. Two
            numbers give a 2D section, in quadrilaterals.
        grading: Roughly the ratio of the thinnest to the thickest cell across the gap. With 1,
            the cells across the gap are uniform.
        gap: The distance between the electrodes, along y, in m.
        width: The width of the channel and of the electrodes, along z, in m.
        inlet_length: The length of the channel before the electrodes, in m.
        electrode_length: The length of the electrodes, along x, in m.
        outlet_length: The length of the channel after the electrodes, in m.
        refine: How many times to refine the mesh, from 0 to 20. Each time halves every edge.
        axisymmetric: Whether a 2D mesh is half of the section of a round cell. Then x is the
            radius, y runs along the axis, and currents are in A.

    Raises:
        InputError: A value is out of range, or there are fewer than 3 cells along the flow.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.ReactorMesh(gap="2 mm", cells=[48, 16]).gap
        0.002
    """

    cells: Sequence[int] = (64, 16, 8)
    grading: float = 0.03

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, cells=_as_counts, grading=lambda value: positive(as_number(value)))
        if len(self.cells) not in (2, 3) or self.cells[0] < _REACTOR_SECTIONS:
            raise InputError("needs 2 or 3 numbers, and the first must be at least 3.", "cells")
        if self.grading > 1:
            raise InputError(f"must be at most 1, not {self.grading:g}.", "grading")


@dataclass(frozen=True, kw_only=True)
class UnstructuredReactorMesh(ReactorShape):
    """A parallel-plate reactor in unstructured quadrilaterals, extruded along z to hexahedra.

    Its shape and the names of its boundaries are those of `ReactorMesh`.

    Args:
        electrode_cell_size: The length of a cell at the electrodes, in m. Default: gap / 30.
        cell_size: The length of a cell far from the electrodes, in m. Default: gap / 5.
        layers: The number of cells across the width. With 0, the mesh is a 2D section.
        gap: The distance between the electrodes, along y, in m.
        width: The width of the channel and of the electrodes, along z, in m.
        inlet_length: The length of the channel before the electrodes, in m.
        electrode_length: The length of the electrodes, along x, in m.
        outlet_length: The length of the channel after the electrodes, in m.
        refine: How many times to refine the mesh, from 0 to 20. Each time halves every edge.
        axisymmetric: Whether a 2D mesh is half of the section of a round cell. Then x is the
            radius, y runs along the axis, and currents are in A.

    Raises:
        InputError: A value is out of range or has the wrong unit.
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
    """A DOLFINx mesh that you have built yourself, with its facet tags. Neither is modified.

    Args:
        mesh: A ``dolfinx.mesh.Mesh`` with coordinates in m. In parallel it needs ghost cells
            (``GhostMode.shared_facet``).
        facet_tags: The ``dolfinx.mesh.MeshTags`` that mark the boundaries. They are not needed if
            each boundary has a `where`.
        cell_tags: The ``dolfinx.mesh.MeshTags`` that mark the regions, if there are any.
        names: The tag value of each named boundary or region, such as ``{"cathode": 1}``. Either
            may also use the tag value as its name.
        refine: How many times to refine the mesh, from 0 to 20. Each time halves every edge.
            It must be 0 if the case holds a Function or UFL expression on this mesh.
        axisymmetric: Whether a 2D mesh is half of the section of a round cell. Then x is the
            radius, y runs along the axis, and currents are in A.

    Raises:
        InputError: `mesh` is not a DOLFINx mesh, or `facet_tags` are not tags of facets.
    """

    mesh: Any
    facet_tags: Any = None
    _: KW_ONLY
    cell_tags: Any = None
    names: Mapping[str, int] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        if not hasattr(self.mesh, "topology") or not hasattr(self.mesh, "geometry"):
            raise InputError(f"needs a dolfinx.mesh.Mesh, not {self.mesh!r}.", "mesh")
        cell_dim = self.mesh.topology.dim
        facet_dim = cell_dim - 1
        if self.facet_tags is not None and getattr(self.facet_tags, "dim", None) != facet_dim:
            raise InputError("needs dolfinx.mesh.MeshTags on the mesh's facets.", "facet_tags")
        if self.cell_tags is not None and getattr(self.cell_tags, "dim", None) != cell_dim:
            raise InputError("needs dolfinx.mesh.MeshTags on the mesh's cells.", "cell_tags")
        coerce(self, names=lambda table: as_table(table, as_integer))


GENERATORS: dict[str, type[MeshSource]] = {
    "box": BoxMesh,
    "reactor": ReactorMesh,
    "unstructured-reactor": UnstructuredReactorMesh,
}


def as_solids(value: object) -> Solids:
    """Convert "all", or a list of solids' numbers and names. A single one needs no brackets."""
    if isinstance(value, str) and value.lower() == ALL:
        return ALL
    solids = as_one_or_more(value, _as_solid)
    if not solids:
        raise InputError(f'needs at least one number or name, or "{ALL}".')
    return solids


def _as_solid(value: object) -> int | str:
    return as_name(value) if isinstance(value, str) else as_integer(value, 1)


def _for_each_axis(
    dimension: int, convert: Callable[[Any], Any]
) -> Callable[[object], tuple[Any, ...]]:
    """Return a converter for a list with one value per axis, or for a single value for all axes."""

    def convert_each(value: object) -> tuple[Any, ...]:
        if isinstance(value, str | numbers.Real):
            value = [value] * dimension
        values = as_tuple(value, convert)
        if len(values) != dimension:
            raise InputError(f"needs {dimension} values, as `size` has.")
        return values

    return convert_each


def _as_path(value: object) -> Path:
    return Path(value if isinstance(value, os.PathLike) else as_name(value))


def _metres_per_unit(unit: str) -> float:
    return 1.0 if unit == "m" else units.to_si(1.0, unit, units.LENGTH)


def _as_unit(value: object) -> str:
    unit = as_name(value)
    _metres_per_unit(unit)  # raises an InputError unless it is a unit of length
    return unit


def _as_counts(items: object) -> tuple[int, ...]:
    return as_tuple(items, lambda item: as_integer(item, 1))
