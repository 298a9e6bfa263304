"""The map from the reference cell to the cells of a mesh, in NumPy."""

from typing import Any

import basix
import basix.ufl
import numpy as np
import numpy.typing as npt
from dolfinx.mesh import Mesh

from .arrays import Floats


def lagrange(cell: basix.CellType, degree: int, variant: int) -> Any:
    kind = basix.LagrangeVariant(variant)
    return basix.create_element(basix.ElementFamily.P, cell, degree, kind, discontinuous=True)


def equispaced(cell: basix.CellType, degree: int, shape: tuple[int] | None) -> Any:
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant, shape=shape)


def geometry_element(mesh: Mesh) -> Any:
    geometry = mesh.geometry.cmaps[0]
    return lagrange(mesh.basix_cell(), geometry.degree, geometry.variant)


def owned_cells(mesh: Mesh) -> int:
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def cell_nodes(mesh: Mesh, cells: slice | npt.NDArray[Any] = slice(None)) -> Floats:
    """Coordinates, by cell, node and axis."""
    return np.asarray(mesh.geometry.x[:, : mesh.topology.dim][mesh.geometry.dofmaps[0][cells]])


def values_at(element: Any, points: Floats) -> Floats:
    """The basis, by point and function."""
    return np.asarray(element.tabulate(0, np.ascontiguousarray(points))[0, :, :, 0])


def jacobians(element: Any, nodes: Floats, point: Floats) -> Floats:
    """The cells' Jacobians at one reference point, by cell, axis and reference axis."""
    slopes = element.tabulate(1, point[None])[1:, 0, :, 0]
    return np.asarray((slopes @ (nodes - nodes[:, :1])).transpose(0, 2, 1))


def side_middles(cell: basix.CellType) -> Floats:
    return np.asarray(basix.geometry(cell)[np.array(basix.topology(cell)[-2])].mean(axis=1))


def facets_of_cells(mesh: Mesh) -> npt.NDArray[np.int32]:
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension, dimension - 1)
    sides = len(basix.topology(mesh.basix_cell())[dimension - 1])
    return np.asarray(mesh.topology.connectivity(dimension, dimension - 1).array).reshape(-1, sides)


def cells_behind(mesh: Mesh, facets: npt.NDArray[Any]) -> tuple[npt.NDArray[Any], npt.NDArray[Any]]:
    """For each exterior facet, its cell and which side of that it is."""
    links = mesh.topology.connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    cells = links.array[links.offsets[facets]]
    return cells, (facets_of_cells(mesh)[cells] == facets[:, None]).argmax(axis=1)


def facet_corners(mesh: Mesh, facets: npt.NDArray[Any]) -> Floats:
    """The vertices of exterior facets, by facet, vertex and axis."""
    cells, sides = cells_behind(mesh, facets)
    vertices = np.array(basix.topology(mesh.basix_cell())[-2])[sides]
    return np.take_along_axis(cell_nodes(mesh, cells), vertices[:, :, None], axis=1)


def facet_middles(mesh: Mesh, facets: npt.NDArray[Any]) -> Floats:
    """The middles of exterior facets."""
    (cells, sides), element = cells_behind(mesh, facets), geometry_element(mesh)
    basis = values_at(element, side_middles(element.cell_type))[sides]
    return np.asarray(np.einsum("fn,fnx->fx", basis, cell_nodes(mesh, cells)))


def pull_back(
    element: Any, nodes: Floats, points: Floats, steps: int = 20
) -> tuple[Floats, Floats]:
    """The reference coordinates of each cell's own points, by cell, point and axis.

    A point outside its cell gets a place on the cell's boundary. The second array says how far
    outside each is, in cells.
    """
    cell, (count, each, dimension) = element.cell_type, points.shape
    nodes, points = nodes - nodes[:, :1], points - nodes[:, :1]
    local = np.tile(basix.geometry(cell).mean(axis=0), (count, each, 1))
    step = np.zeros_like(local)
    for _ in range(steps if count else 0):
        table = element.tabulate(1, local.reshape(-1, dimension))[..., 0]
        mapped, *slopes = table.reshape(dimension + 1, count, each, -1) @ nodes
        matrices = np.stack(slopes, axis=-1)
        matrices[np.linalg.det(matrices) == 0] = np.eye(dimension)
        step = np.linalg.solve(matrices, (points - mapped)[..., None])[..., 0]
        moved = (local + step).clip(0, 1)
        if cell.name in ("triangle", "tetrahedron"):
            moved /= np.maximum(moved.sum(axis=-1, keepdims=True), 1)
        local, change = moved, np.abs(moved - local).max()
        if change < 1e-7:
            break
    return local, np.abs(step).max(axis=-1)
