"""The counterpart of low_order.c on simplices: a finite-volume scheme on the lattice of nodes.

It reads each cell's diffusivity and velocity off the couplings with the cell's neighbours. What
two neighbours' couplings have in common is diffusion, and their difference is advection.

Side a of a cell lies opposite its vertex a.
"""

import itertools
from typing import NamedTuple

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from ..fem.dg import penalty_strength
from ..fem.geometry import by_node
from ..meshing.arrays import Floats, Integers
from .compiling import Indices
from .neighbours import Neighbours


class Links(NamedTuple):
    """Couplings between nodes. Each is the entry -weight of the matrix, at its row and column."""

    rows: Indices
    columns: Indices
    weights: Floats


class _CellShapes(NamedTuple):
    """The shapes of this rank's cells, ghosts too, as if their sides were flat.

    Attributes:
        gradients: The gradients of the barycentric coordinates, shape (cells, vertices, axes).
    """

    volumes: Floats
    gradients: Floats


class _SideCouplings(NamedTuple):
    """The couplings between cells. Each array has shape (owned cells, sides).

    Attributes:
        inflows: How strongly the cell's equation depends on the neighbour.
        outflows: How strongly the neighbour's equation depends on the cell, or 0 if not inner.
        is_inner: Whether the side has a neighbour, and that is in the same region.
    """

    inflows: Floats
    outflows: Floats
    is_inner: npt.NDArray[np.bool_]


def simplex_links(
    space: fem.FunctionSpace, neighbours: Neighbours, regions: Integers, inflows: Floats
) -> Links:
    """Return the links of the owned nodes, in a scheme that resembles one block. Collective.

    Args:
        regions: The region of each cell. A coupling between two regions tells nothing of either.
        inflows: How strongly each owned cell's equation in that block depends on the neighbour
            beyond each side, shape (owned cells, sides).
    """
    mesh = space.mesh
    degree = space.element.basix_element.degree
    couplings = _side_couplings(mesh, neighbours, regions, inflows)
    shapes = _cell_shapes(mesh)
    diffusivities = _diffusivities(space, neighbours, shapes, couplings)
    diffusion = _diffusion_between_vertices(shapes, diffusivities)
    advection = _advection_between_vertices(couplings, mesh.topology.dim)

    # The lattice's steps are shorter than the cell's edges by a factor of `degree`.
    vertex_couplings = degree**2 * diffusion + degree * advection
    groups = _links_within_cells(space, vertex_couplings)
    groups += _links_across_facets(space, neighbours, inflows)
    return Links(
        rows=np.concatenate([group.rows for group in groups]),
        columns=np.concatenate([group.columns for group in groups]),
        weights=np.concatenate([group.weights for group in groups]),
    )


def move_row_sums_onto_faces(
    space: fem.FunctionSpace, links: Links, regions: Integers, row_sums: Floats
) -> Floats:
    """Move each cell's total of the `row_sums` onto its nodes that have links into other regions.

    The nodes share it as they share those links, or evenly if the cell has none. Where a field
    jumps, the true shares would not match the links that they offset. `regions` is by cell, and
    `row_sums` by owned node.
    """
    rows, columns, weights = links
    cell_of_node = by_node(np.arange(len(regions)), space)
    cell_of_row = cell_of_node[: len(row_sums)]
    crosses_regions = regions[cell_of_node[rows]] != regions[cell_of_node[columns]]
    # bincount(index, values) sums the values that have the same index.
    shares = np.bincount(rows, weights * crosses_regions, minlength=len(row_sums))
    cell_has_no_share = np.bincount(cell_of_row, shares) == 0
    shares[cell_has_no_share[cell_of_row]] = 1
    total_per_share = np.bincount(cell_of_row, row_sums) / np.bincount(cell_of_row, shares)
    return np.asarray(shares * total_per_share[cell_of_row])


def _side_couplings(
    mesh: Mesh, neighbours: Neighbours, regions: Integers, inflows: Floats
) -> _SideCouplings:
    """Find each side's outflow, which is the neighbour's inflow through it. Collective."""
    with_ghosts = la.vector(mesh.topology.index_map(mesh.topology.dim), neighbours.side_count)
    with_ghosts.array[: inflows.size] = inflows.ravel()
    with_ghosts.scatter_forward()
    all_inflows = with_ghosts.array.reshape(-1, neighbours.side_count)

    owned_count = neighbours.owned_count
    facing_cells = neighbours.cell[:owned_count]
    facing_sides = neighbours.side[:owned_count]
    is_inner = (facing_cells >= 0) & (regions[facing_cells] == regions[:owned_count, None])
    outflows = all_inflows[facing_cells, facing_sides] * is_inner
    return _SideCouplings(inflows, outflows, is_inner)


def _cell_shapes(mesh: Mesh) -> _CellShapes:
    dimension = mesh.topology.dim
    vertex_nodes = mesh.geometry.dofmaps[0][:, : dimension + 1]
    vertices = mesh.geometry.x[vertex_nodes, :dimension]
    # The columns of a cell's Jacobian are its edges from vertex 0.
    jacobians = (vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1)
    # The rows of its inverse are the gradients for the other vertices, and all of them sum to 0.
    inverses = np.linalg.inv(jacobians)
    gradients = np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)
    volumes = np.abs(np.linalg.det(jacobians)) * basix.cell.volume(mesh.basix_cell())
    return _CellShapes(volumes, gradients)


def _diffusivities(
    space: fem.FunctionSpace, neighbours: Neighbours, shapes: _CellShapes, couplings: _SideCouplings
) -> Floats:
    """Estimate each owned cell's diffusivity from the interior penalty on its sides.

    Through the penalty, a side couples both ways by diffusivity * strength * area / height. Each
    inner side gives an estimate, and the least is taken. A cell with no inner side takes the
    largest that its inflows alone give.
    """
    inflows, outflows, is_inner = couplings
    owned_count = neighbours.owned_count
    all_heights = 1 / np.linalg.norm(shapes.gradients, axis=-1)  # of each vertex over its side
    heights = all_heights[:owned_count]
    facing_heights = all_heights[neighbours.cell[:owned_count], neighbours.side[:owned_count]]
    areas = space.mesh.topology.dim * shapes.volumes[:owned_count, None] / heights
    unit_penalties = penalty_strength(space.mesh, space.element.basix_element.degree) * areas
    unit_penalties /= np.minimum(heights, np.where(is_inner, facing_heights, np.inf))

    estimates = np.abs(np.minimum(inflows, outflows)) / unit_penalties
    from_inner_sides = np.min(estimates, axis=1, where=is_inner, initial=np.inf)
    from_inflows = (np.abs(inflows) / unit_penalties).max(axis=1)
    return np.where(is_inner.any(axis=1), from_inner_sides, from_inflows)


def _diffusion_between_vertices(shapes: _CellShapes, diffusivities: Floats) -> Floats:
    """Return the size of each entry in the linear element's stiffness matrix.

    The shape is (owned cells, vertices, vertices).
    """
    owned_count = len(diffusivities)
    gradients = shapes.gradients[:owned_count]
    stiffness = np.abs(gradients @ gradients.transpose(0, 2, 1))
    stiffness *= (diffusivities * shapes.volumes[:owned_count])[:, None, None]
    return np.asarray(stiffness)


def _advection_between_vertices(couplings: _SideCouplings, dimension: int) -> Floats:
    """Return the flow to each vertex from each other one, shape (owned cells, to, from).

    What enters by a side flows towards the opposite vertex. It comes from the vertices opposite the
    sides by which the flow leaves, in proportion to what leaves there.
    """
    inflows, outflows, is_inner = couplings
    entering = inflows - outflows
    # What the inner sides leave unbalanced passes through the others.
    other_side_counts = np.maximum((~is_inner).sum(axis=1), 1)
    excess_per_side = entering.sum(axis=1) / other_side_counts
    entering = np.where(is_inner, entering, -excess_per_side[:, None]) / dimension

    to_vertex = np.maximum(entering, 0)
    from_vertex = np.maximum(-entering, 0)
    from_vertex /= np.maximum(from_vertex.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.asarray(to_vertex[:, :, None] * from_vertex[:, None, :])


def _links_within_cells(space: fem.FunctionSpace, vertex_couplings: Floats) -> list[Links]:
    """Share vertex_couplings[cell, a, b] among the lattice's steps from vertex b towards a."""
    degree = space.element.basix_element.degree
    points = basix.create_element(
        basix.ElementFamily.P, space.mesh.basix_cell(), degree, basix.LagrangeVariant.equispaced
    ).points
    # Each node's barycentric coordinates, in whole steps of the lattice.
    lattice = np.rint(degree * np.column_stack([1 - points.sum(axis=1), points]))
    offsets = lattice[:, None] - lattice  # entry [i, j] leads from node j to node i
    vertex_count = lattice.shape[1]
    unit_vectors = np.eye(vertex_count)
    dofs = space.dofmap.list[: len(vertex_couplings)]
    groups = []
    for a, b in itertools.permutations(range(vertex_count), 2):
        step = unit_vectors[a] - unit_vectors[b]
        to_nodes, from_nodes = np.nonzero((offsets == step).all(axis=-1))
        step_count = len(to_nodes)
        weights = np.repeat(vertex_couplings[:, a, b] / step_count, step_count)
        groups.append(Links(dofs[:, to_nodes].ravel(), dofs[:, from_nodes].ravel(), weights))
    return groups


def _links_across_facets(
    space: fem.FunctionSpace, neighbours: Neighbours, inflows: Floats
) -> list[Links]:
    """Share each side's inflow evenly among the pairs of nodes that coincide on it."""
    degree = space.element.basix_element.degree
    dofs = space.dofmap.list
    # Nodes that coincide have the same number in the continuous space.
    continuous_dofs = fem.functionspace(space.mesh, ("Lagrange", degree)).dofmap.list
    groups = []
    for side in range(neighbours.side_count):
        facing_cells = neighbours.cell[: neighbours.owned_count, side]
        cells = np.flatnonzero(facing_cells >= 0)
        facing_cells = facing_cells[cells]
        # For each pair: its facet's position in `cells`, and its node in either cell.
        facets, nodes, facing_nodes = np.nonzero(
            continuous_dofs[cells, :, None] == continuous_dofs[facing_cells, None, :]
        )
        pairs_per_facet = np.bincount(facets)
        weights = np.abs(inflows[cells[facets], side]) / pairs_per_facet[facets]
        rows = dofs[cells[facets], nodes]
        columns = dofs[facing_cells[facets], facing_nodes]
        groups.append(Links(rows, columns, weights))
    return groups
