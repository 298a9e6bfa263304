"""Meshes a geometry with gmsh, as it was drawn or with other sizes. It runs in a process of its
own."""

import dataclasses
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import basix
import numpy as np

from ...errors import InputError
from ...model.meshes import MeshFile, tolerance_of
from ...model.settings import DEFAULT_TOLERANCE
from ..arrays import DIMENSIONS, PERIODIC, Floats, MeshArrays
from ..cad.curvature import has_fillets, size_by_curvature
from ..cad.shapes import describe_place
from ..distortion import distortions
from ..generating.extraction import extract, periodic_nodes
from ..generating.gmsh_models import Drawing
from ..offsets import measure_offsets
from .cad import opened_cad
from .geo.reader import opened_geo

_DISTORTION = 0.1  # the least ratio of the Jacobian's determinants in a curved cell
_PLAIN_SIMPLICES = {  # whatever the file has set
    **dict.fromkeys(("MeshSizeMin", "MeshSizeFromPoints", "MeshSizeExtendFromBoundary"), 0),
    **dict.fromkeys(("RecombineAll", "Recombine3DAll", "SubdivisionAlgorithm"), 0),
    **dict.fromkeys(("MeshSizeFactor", "ElementOrder", "Optimize", "Algorithm3D"), 1),
    **{"MeshSizeMax": 1e22, "Algorithm": 6},
    # A curve bulges out of the cells that hold the sizes, and there the sizes jump. To integrate
    # them to the last digit would take many seconds.
    "LcIntegrationPrecision": 1e-4,
}
_SEGMENTS = {2: 16, 3: 8}  # at least, around a circle
_FIRST_SEGMENTS = 16  # the same for a CAD file's first mesh


def as_drawn(source: MeshFile, unit: float, scratch: Path, is_curved: bool) -> MeshArrays:
    """If it `is_curved`, cells follow the true surface, whatever order the file asks for."""
    with _opened(source, unit, scratch) as drawing:
        model = drawing.gmsh.model
        dimension = model.getDimension()
        if source.is_cad:
            smallest = (source.cell_size or np.inf) / drawing.scale
            tolerance = tolerance_of(source) or DEFAULT_TOLERANCE
            size_by_curvature(_FIRST_SEGMENTS, smallest, tolerance)
            # The passes grade the mesh, so a fillet's small cells need not spread.
            if (is_curved or tolerance < DEFAULT_TOLERANCE) and has_fillets():
                drawing.gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        if dimension > 0 and not len(model.mesh.getElementTypes(dimension)):
            _generate(drawing, dimension)
        if model.getNumberOfPartitions():
            model.mesh.unpartition()
        return _extracted(drawing, is_curved, with_offsets=bool(tolerance_of(source)))


def remeshed(source: MeshFile, unit: float, scratch: Path, background: Floats) -> MeshArrays:
    """`background` has, for each vertex of some simplices, x, y, z and the size wanted, in m."""
    with _opened(source, unit, scratch) as drawing:
        gmsh, dimension = drawing.gmsh, background.shape[1] - 1
        mesh, view = gmsh.model.mesh, gmsh.view.add("sizes")
        mesh.clear()
        mesh.removeConstraints()
        for name, value in _PLAIN_SIMPLICES.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        smallest = background[..., 3].min() / drawing.scale
        size_by_curvature(_SEGMENTS[dimension], smallest, tolerance_of(source) or DEFAULT_TOLERANCE)
        rows = (background / drawing.scale).transpose(0, 2, 1).ravel()
        gmsh.view.addListData(view, "ST" if dimension == 2 else "SS", len(background), rows)
        for old in mesh.field.list():
            mesh.field.remove(old)
        sizes = mesh.field.add("PostView")
        mesh.field.setNumber(sizes, "ViewTag", view)
        mesh.field.setAsBackgroundMesh(sizes)
        _generate(drawing, dimension)
        return _extracted(drawing, is_curved=True, with_offsets=True)


def _opened(source: MeshFile, unit: float, scratch: Path) -> AbstractContextManager[Drawing]:
    return opened_cad(source, scratch) if source.is_cad else opened_geo(source, unit, scratch)


def _generate(drawing: Drawing, dimension: int) -> None:
    gmsh, model = drawing.gmsh, drawing.gmsh.model
    gmsh.option.setNumber("General.Terminal", 1)  # the parent process shows the progress from this
    model.mesh.generate(dimension)
    groups = model.getPhysicalGroups(dimension)
    grouped = {tag for group in groups for tag in model.getEntitiesForPhysicalGroup(*group)}
    wanted = grouped or {tag for _, tag in model.getEntities(dimension)}
    empty = [tag for tag in sorted(wanted) if not len(model.mesh.getElementTypes(dimension, tag))]
    if empty and len(empty) < len(wanted):  # gmsh only warns of that
        middle = np.reshape(model.getBoundingBox(dimension, empty[0]), (2, 3)).mean(axis=0)
        raise InputError(
            f"gmsh put no cells in the part around {describe_place(middle, drawing.scale)}. Make "
            "the cells smaller there, or mend that part of the drawing."
        )


def _extracted(drawing: Drawing, is_curved: bool, with_offsets: bool) -> MeshArrays:
    gmsh, model = drawing.gmsh, drawing.gmsh.model
    is_true = not any(model.getType(*e).startswith("Discrete") for e in model.getEntities())

    def extracted() -> MeshArrays:
        periodic = {PERIODIC: periodic_nodes(gmsh)}
        return extract(
            gmsh, drawing.scale, node_sets=periodic, with_faces=is_true, regions=drawing.regions
        )

    arrays = extracted()
    if is_curved and is_true and DIMENSIONS[arrays.cell_type] > 1:
        for name in ("SecondOrderLinear", "SecondOrderIncomplete"):
            gmsh.option.setNumber(f"Mesh.{name}", 0)
        # Tetrahedra are made afresh for each pass, so their shape gets better as they get smaller.
        model.mesh.setOrder(2 if arrays.cell_type == "tetrahedron" else 3)
        arrays = _untangled(extracted())
    if with_offsets and is_true:
        offsets = measure_offsets(gmsh, DIMENSIONS[arrays.cell_type], drawing.scale)
        arrays = dataclasses.replace(arrays, offsets=offsets)
    diagnostics = (*drawing.diagnostics, *arrays.diagnostics)
    return dataclasses.replace(arrays, diagnostics=diagnostics, gaps=drawing.gaps)


def _untangled(arrays: MeshArrays) -> MeshArrays:
    """A cell that is too flat for the surface's curvature is made straighter."""
    element, linear = (_element(arrays.cell_type, degree) for degree in (arrays.degree, 1))
    weights = linear.tabulate(0, element.points)[0, :, :, 0]
    nodes, cells = arrays.nodes.copy(), arrays.cells
    axes = np.sort(np.argsort(-np.ptp(nodes, axis=0))[: DIMENSIONS[arrays.cell_type]])
    for _ in range(30):
        if not len(bad := cells[distortions(element, nodes[:, axes][cells]) < _DISTORTION]):
            break
        nodes[bad] += 0.3 * (weights @ nodes[bad[:, : linear.dim]] - nodes[bad])
    return dataclasses.replace(arrays, nodes=nodes)


def _element(cell_type: str, degree: int) -> Any:
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree, variant)
