"""Which cells meet, and how."""

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh

from .compiling import Indices, c_struct
from .reference import ReferenceCell
from .scalars import UnsupportedError


class Neighbours:
    """What lies beyond each side of each cell on this rank, ghosts too. Making it is collective.

    Attributes:
        cell_count, owned_count: The number of cells with the ghosts, which come last, and without.
        first_dof: Each cell's first degree of freedom. The cell's others follow it.
        cell: The cell beyond each side, or -1 if there is none. Shape (cells, sides).
        side: The neighbour's number for that side, or the cell's own if there is no neighbour.
        orientation: How the two sides lie on each other, or 0 if there is no neighbour.
        record: All this as the struct `Neighbours` of common.h.
    """

    def __init__(self, space: fem.FunctionSpace, reference: ReferenceCell) -> None:
        mesh = space.mesh
        dofs = space.dofmap.list
        self.owned_count = int(mesh.topology.index_map(mesh.topology.dim).size_local)
        self.cell_count, self.dofs_per_cell = dofs.shape
        self.side_count = reference.side_count
        self.first_dof = np.ascontiguousarray(dofs[:, 0])
        breaks_in_numbering = np.count_nonzero(np.diff(dofs, axis=1) != 1)
        if mesh.comm.allreduce(breaks_in_numbering):
            raise UnsupportedError("a space whose cells do not number their unknowns in a row")

        # These flat arrays number a side as cell * side_count + side.
        facing_side = _partners(_facet_of_each_side(mesh, reference))
        orientations = reference.orientations(_matching_corners(mesh, reference, facing_side))

        shape = (-1, self.side_count)
        self.cell = (facing_side // self.side_count).reshape(shape)  # -1 stays -1
        self.side = (facing_side % self.side_count).astype(np.uint8).reshape(shape)
        self.orientation = orientations.astype(np.uint8).reshape(shape)
        has_no_neighbour = self.cell < 0
        same_side = np.arange(self.side_count, dtype=np.uint8)
        self.side = np.where(has_no_neighbour, same_side, self.side)
        self.orientation[has_no_neighbour] = 0
        self.record = c_struct(
            cell_count=self.cell_count,
            owned_count=self.owned_count,
            first_dof=self.first_dof,
            neighbour=self.cell,
            neighbour_side=self.side,
            orientation=self.orientation,
        )


def _facet_of_each_side(mesh: Mesh, reference: ReferenceCell) -> Indices:
    """Return the mesh's number for the facet at each side of each cell, as one flat array."""
    dimension = mesh.topology.dim
    # Basix numbers the facets of a cell in another order than the kernels do its sides.
    basix_facets = basix.topology(mesh.basix_cell())[dimension - 1]
    basix_numbers = [basix_facets.index(corners) for corners in reference.side_corners.tolist()]
    mesh.topology.create_connectivity(dimension, dimension - 1)
    facets = mesh.topology.connectivity(dimension, dimension - 1).array
    return np.ravel(facets.reshape(-1, reference.side_count)[:, basix_numbers])


def _partners(facets: Indices) -> Indices:
    """Return, for each entry, the position of the other one that equals it, or -1."""
    order = np.argsort(facets)
    pair_starts = np.flatnonzero(np.diff(facets[order]) == 0)  # once sorted, a pair is adjacent
    first = order[pair_starts]
    second = order[pair_starts + 1]
    partners = np.full(len(facets), -1, dtype=np.int32)
    partners[first] = second
    partners[second] = first
    return partners


def _matching_corners(
    mesh: Mesh, reference: ReferenceCell, facing_side: Indices
) -> npt.NDArray[np.intp]:
    """Find each corner of each side among the corners of the side that faces it.

    The shape is (cells * sides, corners of a side). A row means nothing if no side faces it.
    """
    vertices_per_cell = reference.side_corners.max() + 1
    corners_per_side = reference.side_corners.shape[1]
    cell_vertices = mesh.topology.connectivity(mesh.topology.dim, 0).array
    cell_vertices = cell_vertices.reshape(-1, vertices_per_cell)
    side_vertices = cell_vertices[:, reference.side_corners].reshape(-1, corners_per_side)
    # Entry [s, i, j] tells whether corner i of side s is corner j of the side that faces it.
    is_same_vertex = side_vertices[:, :, None] == side_vertices[facing_side][:, None, :]
    return np.asarray(is_same_vertex.argmax(axis=-1))
