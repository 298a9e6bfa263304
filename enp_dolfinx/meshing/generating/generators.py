"""Builds the box and the parallel-plate reactors with gmsh.

Each is drawn at a size near 1 and scaled afterwards, so that gmsh's tolerances never matter.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ...model.meshes import BoxMesh, ReactorMesh, ReactorShape, UnstructuredReactorMesh
from ..arrays import MeshArrays
from ..tetrahedra import split_bricks
from .extraction import extract
from .gmsh_models import new_model

_FRONTAL_DELAUNAY = 6
_FULL_QUAD_BLOSSOM = 3


def box(source: BoxMesh) -> MeshArrays:
    dimension = len(source.size)
    recombine = source.cell_type != "triangle"
    with new_model() as gmsh:
        body = [(0, gmsh.model.geo.addPoint(0, 0, 0))]
        for axis, count in enumerate(source.cells):
            steps = np.arange(count)
            is_mirrored = np.broadcast_to(source.mirrored, dimension)[axis]
            steps = np.minimum(steps, steps[::-1]) if is_mirrored else steps
            ends = np.cumsum((source.growth[axis] if source.growth else 1.0) ** steps)
            layers = [1] * count, list(ends / ends[-1])
            swept = gmsh.model.geo.extrude(body, *np.eye(3)[axis], *layers, recombine)
            body = [entity for entity in swept if entity[0] == axis + 1]
        gmsh.model.geo.synchronize()
        sides = {
            f"{name}{end}": {axis: (position, position)}
            for axis, name in enumerate("xyz"[:dimension])
            for position, end in enumerate(("min", "max"))
        }
        _name_boundaries(gmsh, dimension, sides)
        gmsh.model.mesh.generate(dimension)
        arrays = extract(gmsh, [*source.size, 1, 1][:3])
    return split_bricks(arrays) if source.cell_type == "tetrahedron" else arrays


def structured_reactor(source: ReactorMesh) -> MeshArrays:
    along, across, *layers = source.cells
    side = along // 3
    # At the default grading, the electrodes get the 0.1 of the paper's mesh.
    sections = [
        (side, source.grading),
        (along - 2 * side, min(1.0, source.grading * 10 / 3)),
        (side, source.grading),
    ]
    with new_model() as gmsh:
        geo = gmsh.model.geo

        def graded_line(start: int, end: int, cells: int, grading: float) -> int:
            line: int = geo.addLine(start, end)
            geo.mesh.setTransfiniteCurve(line, cells + 1, "Bump", grading)
            return line

        bottom, top = _plate_points(geo, source)
        rungs = [
            graded_line(*ends, across, source.grading) for ends in zip(bottom, top, strict=True)
        ]
        surfaces = []
        for i, section in enumerate(sections):
            lower, upper = (graded_line(row[i], row[i + 1], *section) for row in (bottom, top))
            loop = geo.addCurveLoop([lower, rungs[i + 1], -upper, -rungs[i]])
            surfaces.append(geo.addPlaneSurface([loop]))
            geo.mesh.setTransfiniteSurface(surfaces[-1])
        return _finish_reactor(gmsh, source, surfaces, layers[0] if layers else 0)


def unstructured_reactor(source: UnstructuredReactorMesh) -> MeshArrays:
    near = (source.electrode_cell_size or source.gap / 30) / source.gap
    far = (source.cell_size or source.gap / 5) / source.gap
    options = {
        "Mesh.Algorithm": _FRONTAL_DELAUNAY,
        "Mesh.RecombinationAlgorithm": _FULL_QUAD_BLOSSOM,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeFromPoints": 0,
    }
    with new_model(options) as gmsh:
        geo = gmsh.model.geo
        bottom, top = _plate_points(geo, source)
        outline = [geo.addLine(*ends) for ends in pairwise([*bottom, *top[::-1], bottom[0]])]
        surface = geo.addPlaneSurface([geo.addCurveLoop(outline)])

        _, start, end, _ = _stations(source)
        distance = f"sqrt(max(max({start:f} - x, x - {end:f}), 0)^2 + min(y, 1 - y)^2)"
        size = gmsh.model.mesh.field.add("MathEval")
        gmsh.model.mesh.field.setString(
            size, "F", f"min({near:.12f} + 0.25*{distance}, {far:.12f})"
        )
        gmsh.model.mesh.field.setAsBackgroundMesh(size)
        return _finish_reactor(gmsh, source, [surface], source.layers)


def _stations(shape: ReactorShape) -> list[float]:
    """The x of the inlet, the electrodes' two edges and the outlet, in gaps."""
    lengths = [0, shape.inlet_length, shape.electrode_length, shape.outlet_length]
    return list(np.cumsum(lengths) / shape.gap)


def _plate_points(geo: Any, shape: ReactorShape) -> list[list[int]]:
    return [[geo.addPoint(x, y, 0) for x in _stations(shape)] for y in (0, 1)]


def _finish_reactor(gmsh: Any, shape: ReactorShape, surfaces: list[int], layers: int) -> MeshArrays:
    for surface in surfaces:
        gmsh.model.geo.mesh.setRecombine(2, surface)
    if layers:
        section = [(2, surface) for surface in surfaces]
        gmsh.model.geo.extrude(section, 0, 0, shape.width / shape.gap, [layers], recombine=True)
    gmsh.model.geo.synchronize()
    dimension = 3 if layers else 2
    _, start, end, length = _stations(shape)
    places: dict[str, dict[int, tuple[float, float]]] = {
        "inlet": {0: (0, 0)},
        "outlet": {0: (length, length)},
        "cathode": {0: (start, end), 1: (0, 0)},
        "anode": {0: (start, end), 1: (1, 1)},
    }
    _name_boundaries(gmsh, dimension, places)
    if layers:
        depth = shape.width / shape.gap
        _name_boundaries(gmsh, dimension, {"zmin": {2: (0, 0)}, "zmax": {2: (depth, depth)}})
    gmsh.model.mesh.generate(dimension)
    return extract(gmsh, shape.gap)


def _name_boundaries(
    gmsh: Any, dimension: int, places: Mapping[str, Mapping[int, tuple[float, float]]]
) -> None:
    """Group the boundary entities that lie within each name's range along the given axes."""
    boxes = {
        tag: gmsh.model.getBoundingBox(dim, tag)
        for dim, tag in gmsh.model.getEntities(dimension - 1)
    }
    for name, ranges in places.items():
        inside = [
            tag
            for tag, corners in boxes.items()
            if all(
                low - 1e-9 <= corners[axis] and corners[3 + axis] <= high + 1e-9
                for axis, (low, high) in ranges.items()
            )
        ]
        gmsh.model.addPhysicalGroup(dimension - 1, inside, name=name)
