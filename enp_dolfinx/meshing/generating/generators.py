"""Builds the box and the parallel-plate reactors with gmsh.

Each is drawn at a size near 1 and scaled afterwards, so that gmsh's tolerances never matter. A box
is drawn as a unit cube, and a reactor with a gap of 1, from y = 0 to y = 1.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...model.meshes import BoxMesh, ReactorMesh, ReactorShape, UnstructuredReactorMesh
from ..arrays import MeshArrays
from ..tetrahedra import split_bricks
from .extraction import extract_mesh
from .gmsh_models import new_model
from .intervals import cell_ends

# The lowest and the highest coordinate along some of the axes, by the axis's index.
_Ranges = Mapping[int, tuple[float, float]]
_X = 0
_Y = 1
_Z = 2
_RANGE_TOLERANCE = 1e-9

# gmsh's numbers for its algorithms.
_FRONTAL_DELAUNAY = 6
_FULL_QUAD_BLOSSOM = 3

# The default sizes in the unstructured reactor, as the number of cells that would span the gap.
_ELECTRODE_CELLS_PER_GAP = 30
_BULK_CELLS_PER_GAP = 5
_SIZE_GROWTH_PER_DISTANCE = 0.25  # from the electrodes


class _Stations(NamedTuple):
    """Where a reactor's sections begin and end along x, in gaps."""

    inlet: float
    electrode_start: float
    electrode_end: float
    outlet: float


class _Spacing(NamedTuple):
    """The cells along a line. `grading` is the size at both ends over that in the middle."""

    cell_count: int
    grading: float


def box(source: BoxMesh) -> MeshArrays:
    """Mesh a rectangle or a box, by sweeping a point along each axis in turn."""
    dimension = len(source.size)
    with new_model() as gmsh:
        geo = gmsh.model.geo
        body = [(0, geo.addPoint(0, 0, 0))]
        for axis, cell_count in enumerate(source.cells):
            dx, dy, dz = np.eye(3)[axis]
            swept = geo.extrude(
                body,
                dx,
                dy,
                dz,
                numElements=[1] * cell_count,  # one cell in each layer
                heights=cell_ends(source, axis, cell_count),
                recombine=source.cell_type != "triangle",
            )
            body = [(swept_dim, tag) for swept_dim, tag in swept if swept_dim == axis + 1]
        geo.synchronize()

        sides: dict[str, _Ranges] = {}
        for axis, axis_name in enumerate("xyz"[:dimension]):
            sides[f"{axis_name}min"] = {axis: (0, 0)}
            sides[f"{axis_name}max"] = {axis: (1, 1)}
        _name_boundaries(gmsh, dimension, sides)
        gmsh.model.mesh.generate(dimension)
        scale_by_axis = [*source.size, 1, 1][:3]
        arrays = extract_mesh(gmsh, scale_by_axis)
    return split_bricks(arrays) if source.cell_type == "tetrahedron" else arrays


def structured_reactor(source: ReactorMesh) -> MeshArrays:
    """Mesh a reactor as three graded blocks of cells: the inlet, the electrodes and the outlet."""
    cells_along, cells_across = source.cells[:2]
    layer_count = source.cells[2] if len(source.cells) > 2 else 0
    end_spacing = _Spacing(cells_along // 3, source.grading)
    # At the default grading, the electrodes get the 0.1 of the paper's mesh.
    electrode_grading = min(1.0, source.grading * 10 / 3)
    electrode_spacing = _Spacing(cells_along - 2 * end_spacing.cell_count, electrode_grading)
    gap_spacing = _Spacing(cells_across, source.grading)
    with new_model() as gmsh:
        geo = gmsh.model.geo
        bottom, top = _add_plate_points(geo, source)
        cross_lines = [
            _add_graded_line(geo, bottom_point, top_point, gap_spacing)
            for bottom_point, top_point in zip(bottom, top, strict=True)
        ]
        surfaces = []
        for block, spacing in enumerate([end_spacing, electrode_spacing, end_spacing]):
            lower = _add_graded_line(geo, bottom[block], bottom[block + 1], spacing)
            upper = _add_graded_line(geo, top[block], top[block + 1], spacing)
            # A negative tag runs through its line backwards.
            loop = geo.addCurveLoop([lower, cross_lines[block + 1], -upper, -cross_lines[block]])
            surface = geo.addPlaneSurface([loop])
            geo.mesh.setTransfiniteSurface(surface)
            surfaces.append(surface)
        return _mesh_reactor(gmsh, source, surfaces, layer_count)


def _add_graded_line(geo: Any, start_point: int, end_point: int, spacing: _Spacing) -> int:
    """Add a line between two points, and return its tag."""
    line: int = geo.addLine(start_point, end_point)
    geo.mesh.setTransfiniteCurve(line, spacing.cell_count + 1, "Bump", spacing.grading)
    return line


def unstructured_reactor(source: UnstructuredReactorMesh) -> MeshArrays:
    """Mesh a reactor with quadrilaterals that grow with their distance from the electrodes."""
    options = {
        "Mesh.Algorithm": _FRONTAL_DELAUNAY,
        "Mesh.RecombinationAlgorithm": _FULL_QUAD_BLOSSOM,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeFromPoints": 0,
    }
    with new_model(options) as gmsh:
        geo = gmsh.model.geo
        bottom, top = _add_plate_points(geo, source)
        closed_outline = [*bottom, *reversed(top), bottom[0]]
        lines = [geo.addLine(start, end) for start, end in pairwise(closed_outline)]
        surface = geo.addPlaneSurface([geo.addCurveLoop(lines)])

        size_field = gmsh.model.mesh.field.add("MathEval")
        gmsh.model.mesh.field.setString(size_field, "F", _cell_size_formula(source))
        gmsh.model.mesh.field.setAsBackgroundMesh(size_field)
        return _mesh_reactor(gmsh, source, [surface], source.layers)


def _cell_size_formula(source: UnstructuredReactorMesh) -> str:
    """The size of the cells as gmsh's expression in x and y. All lengths in it are in gaps."""
    gap = source.gap
    electrode_size = (source.electrode_cell_size or gap / _ELECTRODE_CELLS_PER_GAP) / gap
    bulk_size = (source.cell_size or gap / _BULK_CELLS_PER_GAP) / gap
    stations = _stations(source)
    x_distance = f"max(max({stations.electrode_start:f} - x, x - {stations.electrode_end:f}), 0)"
    distance = f"sqrt({x_distance}^2 + min(y, 1 - y)^2)"  # from the nearer electrode
    return f"min({electrode_size:.12f} + {_SIZE_GROWTH_PER_DISTANCE}*{distance}, {bulk_size:.12f})"


def _stations(shape: ReactorShape) -> _Stations:
    lengths = [0, shape.inlet_length, shape.electrode_length, shape.outlet_length]
    return _Stations(*(np.cumsum(lengths) / shape.gap))


def _add_plate_points(geo: Any, shape: ReactorShape) -> tuple[list[int], list[int]]:
    """Add a point at each station on both plates. Returns the tags of the bottom and top ones."""
    stations = _stations(shape)
    bottom = [geo.addPoint(x, 0, 0) for x in stations]
    top = [geo.addPoint(x, 1, 0) for x in stations]
    return bottom, top


def _mesh_reactor(
    gmsh: Any, shape: ReactorShape, surfaces: Sequence[int], layer_count: int
) -> MeshArrays:
    """Name a reactor's boundaries, and mesh its `surfaces` with quadrilaterals. With any layers,
    these are extruded across its width into hexahedra."""
    geo = gmsh.model.geo
    for surface in surfaces:
        geo.mesh.setRecombine(2, surface)
    stations = _stations(shape)
    electrodes = (stations.electrode_start, stations.electrode_end)
    boundaries: dict[str, _Ranges] = {
        "inlet": {_X: (0, 0)},
        "outlet": {_X: (stations.outlet, stations.outlet)},
        "cathode": {_X: electrodes, _Y: (0, 0)},
        "anode": {_X: electrodes, _Y: (1, 1)},
    }
    if layer_count:
        width = shape.width / shape.gap
        section = [(2, surface) for surface in surfaces]
        geo.extrude(section, 0, 0, width, [layer_count], recombine=True)
        boundaries["zmin"] = {_Z: (0, 0)}
        boundaries["zmax"] = {_Z: (width, width)}
    geo.synchronize()
    dimension = 3 if layer_count else 2
    _name_boundaries(gmsh, dimension, boundaries)
    gmsh.model.mesh.generate(dimension)
    return extract_mesh(gmsh, shape.gap)


def _name_boundaries(gmsh: Any, dimension: int, boundaries: Mapping[str, _Ranges]) -> None:
    """Give each name to a physical group of the boundary entities that lie within its ranges.
    `dimension` is that of the cells."""
    boxes = {
        tag: gmsh.model.getBoundingBox(dimension - 1, tag)
        for _, tag in gmsh.model.getEntities(dimension - 1)
    }
    for name, ranges in boundaries.items():
        tags = [tag for tag, bounding_box in boxes.items() if _lies_within(bounding_box, ranges)]
        gmsh.model.addPhysicalGroup(dimension - 1, tags, name=name)


def _lies_within(bounding_box: Sequence[float], ranges: _Ranges) -> bool:
    """Whether gmsh's box (xmin, ymin, zmin, xmax, ymax, zmax) is within every one of the ranges."""
    lowest = bounding_box[:3]
    highest = bounding_box[3:]
    return all(
        low - _RANGE_TOLERANCE <= lowest[axis] and highest[axis] <= high + _RANGE_TOLERANCE
        for axis, (low, high) in ranges.items()
    )
