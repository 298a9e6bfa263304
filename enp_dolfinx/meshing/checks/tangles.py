"""Refuses cells that are flat, inside out or on top of one another."""

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ...errors import InputError
from ..arrays import Floats, Integers
from ..frame import Frame
from ..mapping import (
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


def refuse_crowded(
    cells: Integers, cell: basix.CellType, centres: Floats, frame: Frame, comm: MPI.Comm
) -> None:
    """Three cells on one facet can make DOLFINx fail on some ranks, as it shares out the mesh."""
    # A facet is known by the sum of its vertices' hashes, and counted on the rank that this gives.
    hashes = (cells[:, : len(basix.geometry(cell))] + 1).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        hashes *= np.uint64(multiplier)
        hashes ^= hashes >> np.uint64(31)
    keys = hashes[:, np.array(basix.topology(cell)[-2])].sum(axis=-1)
    ordered = np.sort(keys, axis=None)
    bounds = np.array([2**64 * rank // comm.size for rank in range(1, comm.size)], np.uint64)
    own = np.sort(np.concatenate(comm.alltoall(np.split(ordered, ordered.searchsorted(bounds)))))
    crowded = np.concatenate(comm.allgather(own[2:][own[2:] == own[:-2]]))
    _refuse(comm, frame, centres[np.isin(keys, crowded).any(axis=1)], "overlap a neighbour")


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
    centres = nodes[:owned].mean(axis=1)
    _refuse(mesh.comm, frame, centres[is_bad], "are flat or partly inside out")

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
    _refuse(mesh.comm, frame, centres[is_folded[facets[:owned]].any(axis=1)], "overlap a neighbour")


def _refuse(comm: MPI.Comm, frame: Frame, centres: Floats, fault: str) -> None:
    if count := comm.allreduce(len(centres)):
        place = frame.describe_first(centres, comm)
        raise InputError(
            f"{count} cell(s) are tangled: they {fault}. One is at "
            f"{place}. Mesh that place again with smaller cells; for curved "
            "ones, try Mesh.HighOrderOptimize = 1 in gmsh."
        )
