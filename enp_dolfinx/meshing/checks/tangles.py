"""Refuses cells that are flat, inside out or on top of one another."""

from typing import Any

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ...errors import InputError
from ..arrays import Floats, Integers
from ..frame import Frame
from ..mapping import (
    cell_nodes,
    count_owned_cells,
    facets_of_cells,
    geometry_element,
    jacobians,
    side_middles,
    vertices_of_sides,
)

_FLAT_VOLUME_RATIO = 1e-12  # a cell's volume over the product of its edges
_INVERSION_TOLERANCE = 1e-3  # of the largest determinant; a straight corner has 0, give or take
_FOLDED_NORMAL_SUM = 1.4  # two unit normals with a longer sum are within about a right angle
_HASH_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_HASH_SHIFT = 31


def refuse_collapsed(cells: Integers, comm: MPI.Comm) -> None:
    """Refuse cells that list a node twice, from which DOLFINx cannot even build a mesh.
    Collective."""
    repeats_a_node = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)
    if count := comm.allreduce(int(repeats_a_node.sum())):
        raise InputError(
            f"{count} cell(s) are tangled: they list a node twice. Export wedges as prisms or "
            "triangles, not as collapsed hexahedra or quadrilaterals."
        )


def refuse_crowded_facets(
    cells: Integers, cell_type: basix.CellType, centres: Floats, frame: Frame, comm: MPI.Comm
) -> None:
    """Refuse three or more cells on one facet, which can make DOLFINx fail on some ranks as it
    shares out the mesh. `cells` and their `centres` are this rank's rows. Collective."""
    # A facet's key is the sum of its vertices' hashes, which does not depend on their order.
    vertex_hashes = _hashes(cells[:, : len(basix.geometry(cell_type))])
    facet_keys = vertex_hashes[:, vertices_of_sides(cell_type)].sum(axis=-1)
    is_crowded = np.isin(facet_keys, _keys_seen_three_times(facet_keys, comm))
    _refuse_cells(centres[is_crowded.any(axis=1)], "overlap a neighbour", frame, comm)


def _hashes(numbers: Integers) -> np.ndarray:
    """Scatter numbers evenly over the unsigned 64-bit integers."""
    hashes = (numbers + 1).astype(np.uint64)
    for multiplier in _HASH_MULTIPLIERS:
        hashes *= np.uint64(multiplier)
        hashes ^= hashes >> np.uint64(_HASH_SHIFT)
    return hashes


def _keys_seen_three_times(keys: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return the 64-bit keys that occur three times or more over all ranks. Each rank counts those
    in its own share of the range. Collective."""
    sorted_keys = np.sort(keys, axis=None)
    share_starts = np.array([2**64 * rank // comm.size for rank in range(1, comm.size)], np.uint64)
    keys_by_rank = np.split(sorted_keys, sorted_keys.searchsorted(share_starts))
    keys_here = np.sort(np.concatenate(comm.alltoall(keys_by_rank)))
    is_third_copy = keys_here[2:] == keys_here[:-2]
    return np.concatenate(comm.allgather(keys_here[2:][is_third_copy]))


def refuse_tangled(mesh: Mesh, frame: Frame) -> None:
    """Refuse cells that are flat, partly inside out, or folded over a neighbour. Collective.

    Either orientation will do, and it may differ from cell to cell.
    """
    element = geometry_element(mesh)
    nodes = cell_nodes(mesh)
    owned = slice(count_owned_cells(mesh))
    is_degenerate = _is_flat_or_inverted(element, nodes[owned])
    centres = nodes[owned].mean(axis=1)
    _refuse_cells(centres[is_degenerate], "are flat or partly inside out", frame, mesh.comm)

    facets = facets_of_cells(mesh)
    has_folded_facet = _is_folded_facet(element, nodes, facets)[facets[owned]].any(axis=1)
    _refuse_cells(centres[has_folded_facet], "overlap a neighbour", frame, mesh.comm)


def _is_flat_or_inverted(element: Any, nodes: Floats) -> np.ndarray:
    """Return whether the determinant of each cell's Jacobian vanishes, or has both signs. `nodes`
    is by cell, node and axis."""
    samples = basix.create_lattice(
        element.cell_type, 2 * element.degree - 1, basix.LatticeType.equispaced, True
    )
    if _is_straight_simplex(nodes):
        samples = samples[:1]
    min_determinants = np.full(len(nodes), np.inf)
    max_determinants = np.full(len(nodes), -np.inf)
    edge_products = np.zeros(len(nodes))
    for point in samples:
        matrices = jacobians(element, nodes, point)
        determinants = np.linalg.det(matrices)
        min_determinants = np.minimum(min_determinants, determinants)
        max_determinants = np.maximum(max_determinants, determinants)
        edge_products = np.maximum(edge_products, np.linalg.norm(matrices, axis=1).prod(axis=1))
    largest = np.maximum(max_determinants, -min_determinants)
    largest_of_other_sign = np.minimum(max_determinants, -min_determinants)
    is_inverted = largest_of_other_sign > _INVERSION_TOLERANCE * largest
    is_flat = largest <= _FLAT_VOLUME_RATIO * edge_products
    return np.asarray(is_inverted | is_flat)


def _is_folded_facet(element: Any, nodes: Floats, facets: np.ndarray) -> np.ndarray:
    """Return whether each facet has two cells on the same side of it, or more than two cells.

    The outward normals of a facet's two cells cancel, unless one is folded over the other. `nodes`
    is by cell, node and axis, and `facets` by cell and side.
    """
    normal_sums = np.zeros((facets.max(initial=0) + 1, nodes.shape[-1]))
    reference_normals = basix.cell.facet_outward_normals(element.cell_type)
    for side, middle in enumerate(side_middles(element.cell_type)):
        if side == 0 or not _is_straight_simplex(nodes):
            inverse_jacobians = np.linalg.inv(jacobians(element, nodes, middle))
        normals = reference_normals[side] @ inverse_jacobians
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        np.add.at(normal_sums, facets[:, side], normals)
    cell_counts = np.bincount(facets.ravel(), minlength=len(normal_sums))
    is_folded = np.linalg.norm(normal_sums, axis=1) > _FOLDED_NORMAL_SUM
    return np.asarray(is_folded | (cell_counts > 2))


def _is_straight_simplex(nodes: Floats) -> bool:
    """Return whether cells with these nodes have the same Jacobian throughout."""
    _, node_count, dimension = nodes.shape
    return bool(node_count == dimension + 1)


def _refuse_cells(centres: Floats, fault: str, frame: Frame, comm: MPI.Comm) -> None:
    """Raise an error if any rank passes the `centres` of some faulty cells. Collective."""
    if count := comm.allreduce(len(centres)):
        location = frame.describe_first(centres, comm)
        raise InputError(
            f"{count} cell(s) are tangled: they {fault}. One is at "
            f"{location}. Mesh that place again with smaller cells; for curved "
            "ones, try Mesh.HighOrderOptimize = 1 in gmsh."
        )
