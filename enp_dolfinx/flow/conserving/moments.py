"""The moments of a Raviart-Thomas velocity, as each cell sees them.

The moments are its degrees of freedom. A facet's first moment is, up to a factor, its flux.
"""

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.mapping import cell_nodes, count_owned_cells, geometry_element, jacobians

_SPEED_FLOOR = 1e-4  # of the largest speed: a slower flow is changed as readily as this one


def with_speed_floor(speeds: Floats, comm: MPI.Comm) -> Floats:
    """Return the speeds, raised by a small share of the largest on any rank. Collective."""
    largest = max(comm.allgather(speeds.max(initial=0)))
    return np.asarray(speeds + _SPEED_FLOOR * (largest or 1))


def flux_moments(element: basix.finite_element.FiniteElement) -> list[int]:
    """Return the local number of the first moment on each side of a cell."""
    return [side_moments[0] for side_moments in element.entity_dofs[-2]]


def inner_moments(element: basix.finite_element.FiniteElement) -> list[int]:
    """Return the local numbers of the moments that are on no side of a cell."""
    return list(element.entity_dofs[-1][0])


def reference_divergence(element: basix.finite_element.FiniteElement) -> Floats:
    """Return the divergence of each basis function, with the shape (quadrature points, moments).

    It is multiplied by the points' weights and their number, so a column's mean is its integral.
    """
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree - 2)
    gradients = element.tabulate(1, points)[1:]  # by derivative, point, function and component
    divergence = np.einsum("apfa->pf", gradients)
    return np.asarray(divergence * (len(weights) * weights)[:, None])


def to_reference_orientation(
    space: fem.FunctionSpace, moments: Floats, cells: Integers | None = None
) -> Floats:
    """Return the cells' moments as the reference element counts them.

    Neighbours share a facet's moments, and each has to turn them to its own orientation. `moments`
    has the shape (cells, moments, ...), and is of the first cells unless `cells` are given.
    """
    space.mesh.topology.create_entity_permutations()
    permutations = space.mesh.topology.get_cell_permutation_info()
    permutations = permutations[: len(moments)] if cells is None else permutations[cells]
    oriented = np.array(moments)
    block_size = int(np.prod(moments.shape[2:]))
    space.element.Tt_apply(oriented.reshape(-1), permutations, block_size)
    return oriented


def outflow_per_flux_moment(space: fem.FunctionSpace) -> Floats:
    """Return what leaves a cell per unit of a side's first moment, by owned cell and side."""
    element = space.element.basix_element
    mesh = space.mesh
    fluxes = flux_moments(element)
    nodes = cell_nodes(mesh, slice(count_owned_cells(mesh)))
    unit_fluxes = np.zeros((len(nodes), element.dim))
    unit_fluxes[:, fluxes] = 1
    # A cell that mirrors the reference cell has the opposite outflow.
    middle = basix.geometry(element.cell_type).mean(axis=0)
    orientations = np.sign(np.linalg.det(jacobians(geometry_element(mesh), nodes, middle)))
    reference_outflows = reference_divergence(element).mean(axis=0)
    outflows = to_reference_orientation(space, unit_fluxes) * reference_outflows
    return np.asarray(outflows[:, fluxes] * orientations[:, None])
