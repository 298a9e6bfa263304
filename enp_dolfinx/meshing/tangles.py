"""Refuses cells that are flat, inside out or on top of one another."""

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ..errors import InputError
from .arrays import Floats, Integers
from .frame import Frame
from .mapping import (
    cell_nodes,
    facets_of_cells,
    geometry_element,
    jacobians,
    owned_cells,
    side_middles,
)

_FLAT = 1e-12  # a cell's volume over the product of its edges
_INVERTED = 1e-3  # of the largest determinant; a straight corner has 0, give or take


def refuse_collapsed(cells: Integers, comm: MPI.Comm) -> None:
    """DOLFINx cannot even build a mesh from these."""
    repeats = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)
    if count := comm.allreduce(int(repeats.sum())):
        raise InputError(
            f"{count} cell(s) are tangled: they list a node twice. Export wedges as prisms or "
            "triangles, not as collapsed hexahedra or quadrilaterals."
        )


def refuse_tangled(mesh: Mesh, frame: Frame) -> None:
    """Either orientation will do, and it may differ from cell to cell."""
    element, nodes, owned = geometry_element(mesh), cell_nodes(mesh), owned_cells(mesh)
    cell = element.cell_type
    is_affine = element.dim == mesh.topology.dim + 1
    samples = basix.create_lattice(cell, 2 * element.degree - 1, basix.LatticeType.equispaced, True)
    low, high, edges = (np.full(owned, start) for start in (np.inf, -np.inf, 0.0))
    for point in samples[:1] if is_affine else samples:
        matrices = jacobians(element, nodes[:owned], point)
        volumes = np.linalg.det(matrices)
        low, high = np.minimum(low, volumes), np.maximum(high, volumes)
        edges = np.maximum(edges, np.linalg.norm(matrices, axis=1).prod(axis=1))
    largest = np.maximum(high, -low)
    is_bad = (np.minimum(high, -low) > _INVERTED * largest) | (largest <= _FLAT * edges)
    _refuse(mesh, frame, nodes[:owned][is_bad], "are flat or partly inside out")

    # The outward normals of a facet's two cells cancel, unless one is folded over the other.
    facets = facets_of_cells(mesh)
    normals = np.zeros((facets.max(initial=0) + 1, mesh.topology.dim))
    outward = basix.cell.facet_outward_normals(cell)
    for side, point in enumerate(side_middles(cell)):
        if side == 0 or not is_affine:
            inverses = np.linalg.inv(jacobians(element, nodes, point))
        normal = outward[side] @ inverses
        np.add.at(normals, facets[:, side], normal / np.linalg.norm(normal, axis=1, keepdims=True))
    neighbours = np.bincount(facets.ravel(), minlength=len(normals))
    is_folded = (np.linalg.norm(normals, axis=1) > 1.4) | (neighbours > 2)
    _refuse(
        mesh, frame, nodes[:owned][is_folded[facets[:owned]].any(axis=1)], "overlap a neighbour"
    )


def _refuse(mesh: Mesh, frame: Frame, nodes: Floats, fault: str) -> None:
    if count := mesh.comm.allreduce(len(nodes)):
        first = min(mesh.comm.allreduce(sorted(nodes.mean(axis=1).tolist())[:1]))
        raise InputError(
            f"{count} cell(s) are tangled: they {fault}. One is at "
            f"{frame.describe(first)}. Mesh that place again with smaller cells; for curved "
            "ones, try Mesh.HighOrderOptimize = 1 in gmsh."
        )
