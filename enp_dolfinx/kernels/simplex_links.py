"""The counterpart of low_order.c on simplices: a finite-volume scheme on the lattice of nodes.

It reads each cell's diffusivity and velocity off the couplings with the cell's neighbours.
"""

import itertools

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem, la

from ..fem.dg import penalty_strength
from ..fem.geometry import by_node
from ..meshing.arrays import Floats, Integers
from .neighbours import Neighbours

Indices = npt.NDArray[np.int32]
Links = tuple[Indices, Indices, Floats]  # rows, columns, and how much each row leans on the column


def simplex_links(
    space: fem.FunctionSpace, neighbours: Neighbours, regions: Integers, inflows: Floats
) -> Links:
    """`inflows` is as in lines.c, for the owned cells. Side a lies opposite vertex a. A coupling
    between two `regions`, which are by cell, tells nothing of either."""
    mesh, owned = space.mesh, neighbours.owned
    dimension, degree = mesh.topology.dim, space.element.basix_element.degree
    shared = la.vector(mesh.topology.index_map(dimension), neighbours.sides)
    shared.array[: inflows.size] = inflows.ravel()
    shared.scatter_forward()
    beyond = neighbours.cell[:owned], neighbours.side[:owned]
    interior = (beyond[0] >= 0) & (regions[beyond[0]] == regions[:owned, None])
    outflows = shared.array.reshape(-1, neighbours.sides)[beyond] * interior

    volumes, gradients = _shapes(space)
    thickness = 1 / np.linalg.norm(gradients, axis=-1)
    areas = dimension * volumes[:owned, None] / thickness[:owned]
    penalties = penalty_strength(mesh, degree) * areas
    penalties /= np.minimum(thickness[:owned], np.where(interior, thickness[beyond], np.inf))
    estimates = np.abs(np.minimum(inflows, outflows)) / penalties
    diffusivity = np.min(estimates, axis=1, where=interior, initial=np.inf)
    diffusivity = np.where(
        interior.any(axis=1), diffusivity, (np.abs(inflows) / penalties).max(axis=1)
    )
    stiffness = np.abs(gradients[:owned] @ gradients[:owned].transpose(0, 2, 1))
    stiffness *= (diffusivity * volumes[:owned])[:, None, None]

    # What the interior facets leave unbalanced passes through the others.
    entering = inflows - outflows
    missing = entering.sum(axis=1) / np.maximum((~interior).sum(axis=1), 1)
    entering = np.where(interior, entering, -missing[:, None]) / dimension
    to, source = np.maximum(entering, 0), np.maximum(-entering, 0)
    source /= np.maximum(source.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    advection = to[:, :, None] * source[:, None, :]

    along = _along_edges(space, degree**2 * stiffness + degree * advection)
    rows, columns, weights = zip(*along, *_across_facets(space, neighbours, inflows), strict=True)
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)


def onto_faces(
    space: fem.FunctionSpace, links: Links, regions: Integers, row_sums: Floats
) -> Floats:
    """Each cell's total of the `row_sums`, shared as its links into other regions are, or else
    evenly. Where a field jumps, the true shares would not match the links that they offset."""
    rows, columns, weights = links
    cells = by_node(np.arange(len(regions)), space)
    own, is_across = cells[: len(row_sums)], regions[cells[rows]] != regions[cells[columns]]
    shares = np.bincount(rows, weights * is_across, len(own))
    shares[np.bincount(own, shares)[own] == 0] = 1
    return np.asarray(shares * (np.bincount(own, row_sums) / np.bincount(own, shares))[own])


def _shapes(space: fem.FunctionSpace) -> tuple[Floats, Floats]:
    """Each cell's volume, and the gradients of its barycentric coordinates."""
    geometry, dimension = space.mesh.geometry, space.mesh.topology.dim
    corners = geometry.x[geometry.dofmaps[0][:, : dimension + 1], :dimension]
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    inverse = np.linalg.inv(edges)
    gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
    volumes = np.abs(np.linalg.det(edges)) * basix.cell.volume(space.mesh.basix_cell())
    return volumes, gradients


def _along_edges(space: fem.FunctionSpace, weights: Floats) -> list[Links]:
    """Share weights[cell, a, b] among the lattice's steps from vertex b towards vertex a."""
    degree, kind = space.element.basix_element.degree, space.mesh.basix_cell()
    even = basix.LagrangeVariant.equispaced
    points = basix.create_element(basix.ElementFamily.P, kind, degree, even).points
    lattice = np.rint(degree * np.column_stack([1 - points.sum(axis=1), points]))
    dofs, unit = space.dofmap.list[: len(weights)], np.eye(lattice.shape[1])
    links = []
    for a, b in itertools.permutations(range(len(unit)), 2):
        i, j = np.nonzero((lattice[:, None] - lattice == unit[a] - unit[b]).all(axis=-1))
        shares = np.repeat(weights[:, a, b] / len(i), len(i))
        links.append((dofs[:, i].ravel(), dofs[:, j].ravel(), shares))
    return links


def _across_facets(
    space: fem.FunctionSpace, neighbours: Neighbours, inflows: Floats
) -> list[Links]:
    degree, dofs = space.element.basix_element.degree, space.dofmap.list
    nodes = fem.functionspace(space.mesh, ("Lagrange", degree)).dofmap.list
    links = []
    for side, beyond in enumerate(neighbours.cell[: neighbours.owned].T):
        cells = np.flatnonzero(beyond >= 0)
        found, i, j = np.nonzero(nodes[cells, :, None] == nodes[beyond[cells], None, :])
        shares = np.abs(inflows[cells[found], side]) / np.bincount(found)[found]
        links.append((dofs[cells[found], i], dofs[beyond[cells[found]], j], shares))
    return links
