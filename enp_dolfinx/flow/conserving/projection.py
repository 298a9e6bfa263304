"""Makes a velocity conserve mass exactly, by a small change in a Raviart-Thomas space.

The flux through each facet changes until every cell balances. Then what is left of the divergence
is removed within each cell. Every function is collective.
"""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ...fem.jit import Compiler
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...meshing.mapping import (
    cell_nodes,
    count_owned_cells,
    facets_of_cells,
    geometry_element,
    jacobians,
    side_middles,
)
from ...parallel import global_sum
from ..algebra.inverse import Inverse
from ..algebra.matrices import matrix_from_rows, product
from ..algebra.nodes import Facets, assign, is_node_on, owned_node_count, owned_values
from .moments import (
    flux_moments,
    inner_moments,
    outflow_per_flux_moment,
    reference_divergence,
    to_reference_orientation,
    with_speed_floor,
)
from .nearest import nearest_solenoidal

_DEGREE = 3  # which holds every quadratic velocity
_BALANCING_ROUNDS = 2
_BALANCING_TOLERANCE = 1e-7  # of each round
_DIAGONAL_SHIFT = 1e-13  # of the network's diagonal, which is singular if it has no outlet
_RANK_TOLERANCE = 1e-10  # of the largest singular value


def conserving_space(mesh: Mesh, degree: int = _DEGREE) -> fem.FunctionSpace:
    """Return a Raviart-Thomas space, whose flux is continuous between cells."""
    legendre = basix.LagrangeVariant.legendre  # so that a facet's first moment is its flux
    element = basix.ufl.element(basix.ElementFamily.RT, mesh.basix_cell(), degree, legendre)
    return fem.functionspace(mesh, element)


def project(
    velocity: Expr,
    target: fem.Function,
    closed_facets: Facets,
    inlet_facets: Facets,
    compiler: Compiler,
    is_noisy: bool,
    inlet_velocity: Expr | None = None,
) -> float:
    """Set `target`, in a `conserving_space`, to a field near `velocity` that has no divergence.

    Args:
        closed_facets: Nothing crosses these.
        inlet_facets: These keep their flux.
        is_noisy: Whether to replace the velocity by the nearest without divergence first, as a
            Taylor-Hood velocity on simplices needs.
        inlet_velocity: Give it if `velocity` jumps between cells. The inlets take its flux.

    Returns:
        The sum of the changes of the moments, over the sum of their magnitudes.
    """
    space = target.function_space
    _interpolate(velocity, target, compiler, may_jump=inlet_velocity is not None)
    old_moments = np.array(owned_values(target))
    is_closed = is_node_on(space, closed_facets)
    is_fixed = is_node_on(space, np.union1d(closed_facets, inlet_facets))
    moments = np.where(is_closed, 0, old_moments)
    if inlet_velocity is not None:
        inlet_cells = np.flatnonzero(np.isin(facets_of_cells(space.mesh), inlet_facets).any(axis=1))
        expression = compiler.expression(inlet_velocity, space.element.interpolation_points)
        target.interpolate(expression, inlet_cells.astype(np.int32))
        is_open_inlet = is_node_on(space, inlet_facets) & ~is_closed
        moments[is_open_inlet] = owned_values(target)[is_open_inlet]

    if is_noisy:
        assign(target, moments)
        moments = nearest_solenoidal(target, is_fixed)
        assign(target, moments)

    conductances = _facet_conductances(target)
    conductances[is_fixed] = 0
    _balance_cells(space, moments, conductances)
    assign(target, moments)
    _remove_divergence_within_cells(target)

    change = np.abs(owned_values(target) - old_moments).sum()
    total_change, total_size = global_sum(space.mesh.comm, [change, np.abs(old_moments).sum()])
    return float(total_change / (total_size or 1))


def _interpolate(velocity: Expr, target: fem.Function, compiler: Compiler, may_jump: bool) -> None:
    """Interpolate the velocity. If it `may_jump`, each facet takes the mean of its two sides."""
    space = target.function_space
    expression = compiler.expression(velocity, space.element.interpolation_points)
    target.interpolate(expression)
    if may_jump:
        # A facet takes the flux of the last cell that is visited, so the reverse order gives it
        # that of the other.
        forward_moments = np.array(target.x.array)
        cells_in_reverse = np.arange(len(space.dofmap.list), dtype=np.int32)[::-1].copy()
        target.interpolate(expression, cells_in_reverse)
        target.x.array[:] = (target.x.array + forward_moments) / 2
    target.x.scatter_forward()


def _facet_conductances(velocity: fem.Function) -> Floats:
    """Return how readily each owned moment changes, which is 0 unless it is a facet's flux.

    That is in proportion to the speed, so the slow flow beside a wall keeps its shape. The cells on
    the two sides of a facet act as resistances in series.
    """
    space = velocity.function_space
    mesh = space.mesh
    geometry = geometry_element(mesh)
    nodes = cell_nodes(mesh)
    flux_dofs = space.dofmap.list[:, flux_moments(space.element.basix_element)]  # by cell and side
    reference_normals = basix.cell.facet_outward_normals(geometry.cell_type)
    volumes = np.empty(flux_dofs.shape)
    inverse_heights = np.empty(flux_dofs.shape)  # of the cell over each side
    for side, middle in enumerate(side_middles(geometry.cell_type)):
        J = jacobians(geometry, nodes, middle)
        volumes[:, side] = np.abs(np.linalg.det(J))
        inverse_heights[:, side] = np.linalg.norm(
            reference_normals[side] @ np.linalg.inv(J), axis=1
        )

    # A side's area is the volume over the height, up to a factor.
    side_speeds = np.abs(velocity.x.array[flux_dofs] / (volumes * inverse_heights))
    speeds = with_speed_floor(side_speeds.max(axis=1, keepdims=True), mesh.comm)
    resistances = np.zeros(len(velocity.x.array))
    np.add.at(resistances, flux_dofs, 1 / (speeds * volumes * inverse_heights**2))
    resistances = resistances[: owned_node_count(space)]
    return np.divide(1, resistances, where=resistances > 0, out=np.zeros_like(resistances))


def _balance_cells(space: fem.FunctionSpace, moments: Floats, conductances: Floats) -> None:
    """Change the facets' fluxes among the owned `moments`, in place, until no cell has an outflow.

    The cells form a network with these `conductances`. The change is the flow through it that a
    potential in each cell drives.
    """
    outflow_matrix = _outflow_matrix(space)
    potential_to_flux = outflow_matrix.transpose(PETSc.Mat())
    row_scales = outflow_matrix.createVecRight()
    row_scales.array_w[:] = conductances
    potential_to_flux.diagonalScale(row_scales)

    laplacian = outflow_matrix.matMult(potential_to_flux)
    diagonal = laplacian.getDiagonal()
    is_isolated = diagonal.array == 0  # a cell whose fluxes are all fixed
    diagonal.array[:] = diagonal.array * (1 + _DIAGONAL_SHIFT) + is_isolated
    laplacian.setDiagonal(diagonal)

    inverse = Inverse.of_laplacian(laplacian, space.mesh.topology.dim, is_symmetric=True)
    for _ in range(_BALANCING_ROUNDS):
        potentials = inverse.solve_by_cg(product(outflow_matrix, moments), _BALANCING_TOLERANCE)
        moments -= product(potential_to_flux, potentials)


def _outflow_matrix(space: fem.FunctionSpace) -> PETSc.Mat:
    """Return the matrix that takes a velocity's moments to each cell's net outflow."""
    mesh = space.mesh
    flux_dofs = space.dofmap.list[
        : count_owned_cells(mesh), flux_moments(space.element.basix_element)
    ]
    columns = space.dofmap.index_map.local_to_global(flux_dofs.ravel()).reshape(flux_dofs.shape)
    outflows = outflow_per_flux_moment(space)
    return matrix_from_rows(columns, outflows, owned_node_count(space), mesh.comm)


def _remove_divergence_within_cells(velocity: fem.Function) -> None:
    """Make the least change to each cell's inner moments that cancels its divergence.

    The cells must balance already, as those moments carry nothing through the sides.
    """
    space = velocity.function_space
    element = space.element.basix_element
    inner = inner_moments(element)
    divergence = reference_divergence(element)
    moments_to_correction = np.linalg.pinv(divergence[:, inner], rcond=_RANK_TOLERANCE) @ divergence
    cell_dofs = space.dofmap.list[: count_owned_cells(space.mesh)]
    corrections = (
        to_reference_orientation(space, velocity.x.array[cell_dofs]) @ moments_to_correction.T
    )
    velocity.x.array[cell_dofs[:, inner]] -= corrections
    velocity.x.scatter_forward()
