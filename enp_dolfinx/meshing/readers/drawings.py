"""Meshes a geometry with gmsh, as it was drawn or with other sizes. It runs in a process of its
own."""

import dataclasses
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.meshes import MeshFile, tolerance_of
from ...model.settings import DEFAULT_TOLERANCE
from ..arrays import DIMENSIONS, PERIODIC, Floats, MeshArrays
from ..cad.curvature import has_fillets, size_by_curvature
from ..cad.shapes import box_centre, describe_place
from ..distortion import determinant_ratios
from ..generating.conversion import lagrange_element, vertex_weights
from ..generating.extraction import extract_mesh, periodic_nodes
from ..generating.gmsh_models import Drawing
from ..offsets import measure_offsets
from .cad import open_cad
from .geo.reader import open_geo

# With these, gmsh makes straight simplices of the sizes that we ask for, whatever the file has set.
_PLAIN_SIMPLEX_OPTIONS = {
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.Recombine3DAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.Optimize": 1,
    "Mesh.Algorithm3D": 1,  # Delaunay
    "Mesh.MeshSizeMax": 1e22,  # no limit
    "Mesh.Algorithm": 6,  # Frontal-Delaunay
    # A curve bulges out of the cells that hold the sizes, and there the sizes jump. To integrate
    # them to the last digit would take many seconds.
    "Mesh.LcIntegrationPrecision": 1e-4,
}
_SCALAR_SIMPLEX_CODES = {2: "ST", 3: "SS"}  # of gmsh's views: scalars on triangles or tetrahedra

# The fewest cells around a circle: in a CAD file's first mesh, and by dimension in any later one.
_FIRST_CELLS_PER_CIRCLE = 16
_LATER_CELLS_PER_CIRCLE = {2: 16, 3: 8}

_CURVED_ORDER = 3
# Tetrahedra are made afresh for each pass, so their shape gets better as they get smaller.
_CURVED_TETRAHEDRON_ORDER = 2
_MIN_JACOBIAN_RATIO = 0.1  # of the smallest determinant in a curved cell to the largest
_STRAIGHTENING_STEP = 0.3  # the share of the way to a straight cell that its nodes move at a time
_MAX_STRAIGHTENING_STEPS = 30


def mesh_as_drawn(source: MeshFile, unit: float, scratch: Path, is_curved: bool) -> MeshArrays:
    """Mesh a .geo file with its own settings, or a CAD file by its curvature and `cell_size`.

    `unit` is the metres per length of a .geo file, and `scratch` a folder for temporary files. If
    `is_curved`, cells follow the true surface, whatever order the file asks for.
    """
    with _open_drawing(source, unit, scratch) as drawing:
        model = drawing.gmsh.model
        dimension = model.getDimension()
        if source.is_cad:
            _set_first_cad_sizes(drawing, source, is_curved)
        # A .geo file may have meshed itself.
        if dimension > 0 and not len(model.mesh.getElementTypes(dimension)):
            _generate_mesh(drawing, dimension)
        if model.getNumberOfPartitions():
            model.mesh.unpartition()
        return _finished_arrays(drawing, is_curved, with_offsets=bool(tolerance_of(source)))


def remesh_with_sizes(
    source: MeshFile, unit: float, scratch: Path, background: Floats
) -> MeshArrays:
    """Mesh a geometry with curved simplices of the sizes that a background mesh asks for.

    `background` has shape (simplices, vertices, 4): x, y, z and the size wanted there, all in m.
    `unit` is the metres per length of a .geo file, and `scratch` a folder for temporary files.
    """
    dimension = background.shape[1] - 1
    with _open_drawing(source, unit, scratch) as drawing:
        gmsh = drawing.gmsh
        gmsh.model.mesh.clear()
        gmsh.model.mesh.removeConstraints()
        for name, value in _PLAIN_SIMPLEX_OPTIONS.items():
            gmsh.option.setNumber(name, value)
        smallest_size = background[..., 3].min() / drawing.scale
        tolerance = tolerance_of(source) or DEFAULT_TOLERANCE
        size_by_curvature(_LATER_CELLS_PER_CIRCLE[dimension], smallest_size, tolerance)
        _set_background_sizes(gmsh, background / drawing.scale, dimension)
        _generate_mesh(drawing, dimension)
        return _finished_arrays(drawing, is_curved=True, with_offsets=True)


def _open_drawing(source: MeshFile, unit: float, scratch: Path) -> AbstractContextManager[Drawing]:
    return open_cad(source, scratch) if source.is_cad else open_geo(source, unit, scratch)


def _set_first_cad_sizes(drawing: Drawing, source: MeshFile, is_curved: bool) -> None:
    """Set the sizes for the first mesh of a CAD file, which has none of its own."""
    smallest_size = (source.cell_size or np.inf) / drawing.scale
    tolerance = tolerance_of(source) or DEFAULT_TOLERANCE
    size_by_curvature(_FIRST_CELLS_PER_CIRCLE, smallest_size, tolerance)
    # The passes grade the mesh, so a fillet's small cells need not spread.
    if (is_curved or tolerance < DEFAULT_TOLERANCE) and has_fillets():
        drawing.gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)


def _set_background_sizes(gmsh: Any, background: Floats, dimension: int) -> None:
    """Replace the model's size fields by one that interpolates `background`. That has shape
    (simplices, vertices, 4): x, y, z and the size, in the model's lengths."""
    view = gmsh.view.add("sizes")
    # For each simplex, gmsh takes the x of all its vertices, then y, then z, and then the values.
    values = background.transpose(0, 2, 1).ravel()
    gmsh.view.addListData(view, _SCALAR_SIMPLEX_CODES[dimension], len(background), values)
    fields = gmsh.model.mesh.field
    for old_field in fields.list():
        fields.remove(old_field)
    size_field = fields.add("PostView")
    fields.setNumber(size_field, "ViewTag", view)
    fields.setAsBackgroundMesh(size_field)


def _generate_mesh(drawing: Drawing, dimension: int) -> None:
    """Have gmsh mesh the drawing, and refuse a mesh that covers only some of the parts needed."""
    model = drawing.gmsh.model
    # The parent process shows the progress from gmsh's log.
    drawing.gmsh.option.setNumber("General.Terminal", 1)
    model.mesh.generate(dimension)

    groups = model.getPhysicalGroups(dimension)
    needed_tags = {tag for group in groups for tag in model.getEntitiesForPhysicalGroup(*group)}
    if not needed_tags:
        needed_tags = {tag for _, tag in model.getEntities(dimension)}
    empty_tags = [
        tag for tag in sorted(needed_tags) if not len(model.mesh.getElementTypes(dimension, tag))
    ]
    if 0 < len(empty_tags) < len(needed_tags):  # gmsh only warns of that
        place = describe_place(box_centre((dimension, empty_tags[0])), drawing.scale)
        raise InputError(
            f"gmsh put no cells in the part around {place}. Make the cells smaller there, or mend "
            "that part of the drawing."
        )


def _finished_arrays(drawing: Drawing, is_curved: bool, with_offsets: bool) -> MeshArrays:
    """The drawing's mesh as arrays, with its diagnostics and gaps.

    If `is_curved`, the cells are bent to the true surface. `with_offsets` adds how far they then
    are from it. Both need a true geometry, and not one that is itself made of facets.
    """
    gmsh = drawing.gmsh
    has_true_geometry = not any(
        gmsh.model.getType(*entity).startswith("Discrete") for entity in gmsh.model.getEntities()
    )
    arrays = _extract_current_mesh(drawing, with_faces=has_true_geometry)
    dimension = DIMENSIONS[arrays.cell_type]
    if is_curved and has_true_geometry and dimension > 1:
        gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
        order = _CURVED_TETRAHEDRON_ORDER if arrays.cell_type == "tetrahedron" else _CURVED_ORDER
        gmsh.model.mesh.setOrder(order)
        arrays = _straighten_distorted_cells(_extract_current_mesh(drawing, with_faces=True))
    if with_offsets and has_true_geometry:
        offsets = measure_offsets(gmsh, dimension, drawing.scale)
        arrays = dataclasses.replace(arrays, offsets=offsets)
    diagnostics = (*drawing.diagnostics, *arrays.diagnostics)
    return dataclasses.replace(arrays, diagnostics=diagnostics, gaps=drawing.gaps)


def _extract_current_mesh(drawing: Drawing, with_faces: bool) -> MeshArrays:
    """gmsh's mesh in metres, with the drawing's regions, and with its periodic facets tagged."""
    return extract_mesh(
        drawing.gmsh,
        drawing.scale,
        node_sets={PERIODIC: periodic_nodes(drawing.gmsh)},
        with_faces=with_faces,
        regions=drawing.regions,
    )


def _straighten_distorted_cells(arrays: MeshArrays) -> MeshArrays:
    """Move the nodes of each cell that is too flat for the surface's curvature towards those of a
    straight cell, step by step, until it is far enough from tangling."""
    element = lagrange_element(arrays.cell_type, arrays.degree)
    weights = vertex_weights(arrays.cell_type, arrays.degree)
    vertex_count = weights.shape[1]
    nodes = arrays.nodes.copy()
    # A 2D mesh lies along the two axes on which it is widest.
    widest_first = np.argsort(-np.ptp(nodes, axis=0))
    axes = np.sort(widest_first[: DIMENSIONS[arrays.cell_type]])
    for _ in range(_MAX_STRAIGHTENING_STEPS):
        jacobian_ratios = determinant_ratios(element, nodes[:, axes][arrays.cells])
        distorted_cells = arrays.cells[jacobian_ratios < _MIN_JACOBIAN_RATIO]
        if not len(distorted_cells):
            break
        straight_positions = weights @ nodes[distorted_cells[:, :vertex_count]]
        nodes[distorted_cells] += _STRAIGHTENING_STEP * (
            straight_positions - nodes[distorted_cells]
        )
    return dataclasses.replace(arrays, nodes=nodes)
