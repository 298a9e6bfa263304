"""The map from the reference cell to the cells of a mesh, in NumPy.

A side is a facet as its cell numbers it: 0, 1 or 2 in a triangle.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh

from .arrays import Floats

_PULL_BACK_TOLERANCE = 1e-7  # the change of the reference coordinates at which Newton's method ends


def discontinuous_lagrange(cell: basix.CellType, degree: int, variant: int) -> Any:
    """Return a discontinuous Basix element. `variant` is the number of a `LagrangeVariant`."""
    return basix.create_element(
        basix.ElementFamily.P, cell, degree, basix.LagrangeVariant(variant), discontinuous=True
    )


def equispaced_element(cell: basix.CellType, degree: int, shape: tuple[int] | None) -> Any:
    """Return the continuous UFL element with evenly spaced nodes. With no `shape` it is scalar."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant, shape=shape)


def geometry_element(mesh: Mesh) -> Any:
    """Return the scalar Basix element whose basis maps the reference cell to the mesh's cells."""
    coordinate_map = mesh.geometry.cmaps[0]
    return discontinuous_lagrange(mesh.basix_cell(), coordinate_map.degree, coordinate_map.variant)


def count_owned_cells(mesh: Mesh) -> int:
    """Return how many cells this rank owns. They come before its ghosts."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def cell_nodes(mesh: Mesh, cells: slice | npt.NDArray[Any] = slice(None)) -> Floats:
    """Return the coordinates of the nodes of some cells, by cell, node and axis. The default is all
    of this rank's cells, ghosts too."""
    coordinates = mesh.geometry.x[:, : mesh.topology.dim]
    return np.asarray(coordinates[mesh.geometry.dofmaps[0][cells]])


def basis_values_at(element: Any, points: Floats) -> Floats:
    """Return the basis of a scalar Basix element at reference points, by point and function."""
    return np.asarray(element.tabulate(0, np.ascontiguousarray(points))[0, :, :, 0])


def jacobians(element: Any, nodes: Floats, point: Floats) -> Floats:
    """Return the cells' Jacobians at one reference point, by cell, axis and reference axis. `nodes`
    is by cell, node and axis."""
    basis_gradients = element.tabulate(1, point[None])[1:, 0, :, 0]
    return np.asarray((basis_gradients @ (nodes - nodes[:, :1])).transpose(0, 2, 1))


def vertices_of_sides(cell: basix.CellType) -> npt.NDArray[Any]:
    """Return the numbers of the reference cell's vertices, by side and vertex of that side."""
    return np.array(basix.topology(cell)[-2])


def side_middles(cell: basix.CellType) -> Floats:
    """Return the middle of each side of the reference cell."""
    return np.asarray(basix.geometry(cell)[vertices_of_sides(cell)].mean(axis=1))


def facets_of_cells(mesh: Mesh) -> npt.NDArray[np.int32]:
    """Return the numbers of the facets, by cell and side. Ghost cells are included."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension, dimension - 1)
    side_count = len(basix.topology(mesh.basix_cell())[dimension - 1])
    facets = mesh.topology.connectivity(dimension, dimension - 1).array
    return np.asarray(facets).reshape(-1, side_count)


class CellSides(NamedTuple):
    """The cell of each of some exterior facets, and which side of that cell it is."""

    cells: npt.NDArray[Any]
    sides: npt.NDArray[Any]


def cells_behind(mesh: Mesh, facets: npt.NDArray[Any]) -> CellSides:
    """Return the cell of each of some exterior facets, and which side of that cell it is."""
    facet_cells = mesh.topology.connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    cells = facet_cells.array[facet_cells.offsets[facets]]
    is_the_facet = facets_of_cells(mesh)[cells] == facets[:, None]
    return CellSides(cells, is_the_facet.argmax(axis=1))


def facet_corners(mesh: Mesh, facets: npt.NDArray[Any]) -> Floats:
    """Return the coordinates of the vertices of exterior facets, by facet, vertex and axis."""
    cells, sides = cells_behind(mesh, facets)
    vertices = vertices_of_sides(mesh.basix_cell())[sides]
    return np.take_along_axis(cell_nodes(mesh, cells), vertices[:, :, None], axis=1)


def facet_middles(mesh: Mesh, facets: npt.NDArray[Any]) -> Floats:
    """Return the middles of exterior facets, by facet and axis. They follow a curved facet."""
    cells, sides = cells_behind(mesh, facets)
    element = geometry_element(mesh)
    basis = basis_values_at(element, side_middles(element.cell_type))[sides]
    return np.asarray(np.einsum("fn,fnx->fx", basis, cell_nodes(mesh, cells)))


class PulledBack(NamedTuple):
    """Where some points lie in their cells.

    Attributes:
        reference_points: By cell, point and axis. A point outside its cell gets a place on the
            cell's boundary.
        distances_outside: By cell and point, how far outside the cell it is, in units of the cell.
    """

    reference_points: Floats
    distances_outside: Floats


def pull_back(element: Any, nodes: Floats, points: Floats, steps: int = 20) -> PulledBack:
    """Find the reference coordinates of points in each cell, by Newton's method.

    Args:
        element: The Basix element of the geometry.
        nodes: The coordinates of the cells' nodes, by cell, node and axis.
        points: Each cell's own points, by cell, point and axis.
        steps: The most iterations to take.
    """
    cell = element.cell_type
    cell_count, point_count, dimension = points.shape
    centre = basix.geometry(cell).mean(axis=0)
    reference_points = np.tile(centre, (cell_count, point_count, 1))
    if cell_count == 0:
        return PulledBack(reference_points, np.zeros((0, point_count)))

    points = points - nodes[:, :1]
    nodes = nodes - nodes[:, :1]
    newton_step = np.zeros_like(reference_points)
    for _ in range(steps):
        # The table has the values of the basis, and then its derivative along each reference axis.
        table = element.tabulate(1, reference_points.reshape(-1, dimension))[..., 0]
        mapped, *tangents = table.reshape(dimension + 1, cell_count, point_count, -1) @ nodes
        matrices = np.stack(tangents, axis=-1)
        matrices[np.linalg.det(matrices) == 0] = np.eye(dimension)
        newton_step = np.linalg.solve(matrices, (points - mapped)[..., None])[..., 0]
        moved = _clip_to_cell(reference_points + newton_step, cell)
        change = np.abs(moved - reference_points).max()
        reference_points = moved
        if change < _PULL_BACK_TOLERANCE:
            break
    # A point that is held on the boundary still has the step that would take it outside.
    return PulledBack(reference_points, np.abs(newton_step).max(axis=-1))


def _clip_to_cell(reference_points: Floats, cell: basix.CellType) -> Floats:
    """Move the points that lie outside the reference cell onto its boundary."""
    clipped = reference_points.clip(0, 1)
    if cell.name in ("triangle", "tetrahedron"):
        clipped /= np.maximum(clipped.sum(axis=-1, keepdims=True), 1)
    return clipped


def shared_space(functions: Sequence[fem.Function]) -> fem.FunctionSpace:
    """Return the space of some functions that all have the same mesh and element."""
    space, *others = (function.function_space for function in functions)
    if any(other.ufl_element() != space.ufl_element() for other in others):
        raise ValueError("the functions have different elements")
    return space
