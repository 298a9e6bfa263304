"""The moments of a Raviart-Thomas velocity, as each cell sees them."""

import basix
import numpy as np
from dolfinx import fem

from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import cell_nodes, geometry_element, jacobians, owned_cells

SLOWEST = 1e-4  # of the largest speed: a slower flow is changed as readily as this one


def reference_divergence(element: basix.finite_element.FiniteElement) -> Floats:
    """The divergence of each basis function, at quadrature points, times their weights and their
    number."""
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree - 2)
    slopes = element.tabulate(1, points)[1:]
    return np.asarray(np.einsum("apfa->pf", slopes) * (len(weights) * weights)[:, None])


def as_in_reference(
    space: fem.FunctionSpace, values: Floats, cells: Integers | None = None
) -> Floats:
    """Neighbours share a facet's moments, and each has to turn them to its own orientation.
    `values` are by cell and moment, and are of the first cells unless `cells` are given."""
    space.mesh.topology.create_entity_permutations()
    turned, turns = np.array(values), space.mesh.topology.get_cell_permutation_info()
    turns = turns[: len(values)] if cells is None else turns[cells]
    space.element.Tt_apply(turned.reshape(-1), turns, int(np.prod(values.shape[2:])))
    return turned


def outflows_of(space: fem.FunctionSpace) -> Floats:
    """By owned cell and side, what leaves for each unit of the facet's first moment."""
    element, mesh = space.element.basix_element, space.mesh
    fluxes, nodes = (
        [dofs[0] for dofs in element.entity_dofs[-2]],
        cell_nodes(mesh, slice(owned_cells(mesh))),
    )
    marks = np.zeros((len(nodes), element.dim))
    marks[:, fluxes] = 1
    middle = basix.geometry(element.cell_type).mean(axis=0)
    senses = np.sign(np.linalg.det(jacobians(geometry_element(mesh), nodes, middle)))
    net = as_in_reference(space, marks) * reference_divergence(element).mean(axis=0)
    return np.asarray(net[:, fluxes] * senses[:, None])
