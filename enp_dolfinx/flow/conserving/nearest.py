"""Finds the velocity without divergence that is nearest to a computed one, on simplices.

In thin cells, a Taylor-Hood velocity has a noisy component across the wall. Balancing that inside
each cell would stir the diffusion layer. The nearest velocity keeps the flow along the wall, and
takes the one across it from continuity. It is found by hybridisation: each cell is solved on its
own, and multipliers on the facets make the fluxes agree.

So each cell has its own copy of the moments on its sides. Every function is collective.
"""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from ...meshing.arrays import Floats
from ...meshing.mapping import cell_nodes, count_owned_cells, geometry_element, jacobians
from ...solvers.linear.multigrid.aggregation import galerkin
from ..algebra.inverse import Inverse
from ..algebra.krylov import solve_by_fgmres
from ..algebra.matrices import diagonal_of, fix_rows, global_rows, matrix_from_rows, product
from ..algebra.nodes import Mask
from .moments import (
    flux_moments,
    inner_moments,
    outflow_per_flux_moment,
    reference_divergence,
    to_reference_orientation,
    with_speed_floor,
)

_CELLS_PER_BATCH = 2000  # whose small dense matrices are in memory together
_MULTIPLIER_TOLERANCE = 1e-6
_RANK_TOLERANCE = 1e-10  # of the largest singular value
# Of the diagonal, to which it is added. With no open facet, the multipliers' level would be free.
_DIAGONAL_SHIFT = 1e-12


class _CellSolutions(NamedTuple):
    """Each owned cell's nearest velocity without divergence, as a function of its multipliers.

    Attributes:
        moments: With all multipliers at 0. The shape is (cells, moments).
        responses: The change per unit of each multiplier, by cell, moment and moment on a side.
    """

    moments: Floats
    responses: Floats


def nearest_solenoidal(velocity: fem.Function, is_fixed: Mask) -> Floats:
    """Return the owned moments of the velocity without divergence that is nearest to this one.

    `is_fixed` is by owned moment. Those that are fixed stay, and the other outer facets are open.
    """
    space = velocity.function_space
    comm = space.mesh.comm
    element = space.element.basix_element
    owned_count = len(is_fixed)
    cell_dofs = space.dofmap.list[: count_owned_cells(space.mesh)]
    on_sides = np.ravel(element.entity_dofs[-2])
    moments_per_side = len(element.entity_dofs[-2][0])
    # By cell and moment on a side: 1 if the moment counts outward, and -1 if inward.
    signs = np.sign(outflow_per_flux_moment(space)).repeat(moments_per_side, axis=1)
    cells = _solve_cells_separately(velocity, on_sides, signs)

    # This matrix gives each cell its copies of the facets' moments, and its transpose sums them.
    global_dofs = space.dofmap.index_map.local_to_global(cell_dofs[:, on_sides].ravel())[:, None]
    to_copies = matrix_from_rows(global_dofs, np.ones(global_dofs.shape), owned_count, comm)
    response_blocks = signs[..., None] * cells.responses[:, on_sides]
    matrix = galerkin(_block_diagonal(response_blocks, comm), to_copies)
    copy_counts = product(to_copies, np.ones(signs.size), transposed=True)

    # The multipliers close the jump between two copies, or between a copy and its fixed value.
    has_no_multiplier = (copy_counts < 2) & ~is_fixed  # inside a cell, or on an open facet
    misfits = signs * (velocity.x.array[cell_dofs] - cells.moments)[:, on_sides]
    jumps = np.where(has_no_multiplier, 0, product(to_copies, misfits.ravel(), transposed=True))
    is_flux = np.isin(np.arange(owned_count), space.dofmap.list[:, flux_moments(element)])
    multipliers = _solve_for_multipliers(
        matrix, jumps, has_no_multiplier, is_flux & ~has_no_multiplier, space.mesh.topology.dim
    )

    cell_multipliers = product(to_copies, multipliers).reshape(*signs.shape, 1)
    cell_moments = cells.moments + (cells.responses @ cell_multipliers)[..., 0]
    sums_of_copies = product(to_copies, cell_moments[:, on_sides].ravel(), transposed=True)
    moments = sums_of_copies / np.maximum(copy_counts, 1)
    inner = inner_moments(element)
    moments[cell_dofs[:, inner]] = cell_moments[:, inner]
    return np.where(is_fixed, velocity.x.array[:owned_count], moments)


def _block_diagonal(blocks: Floats, comm: MPI.Intracomm) -> PETSc.Mat:
    """Return the matrix with this rank's `blocks`, of the shape (blocks, n, n), on its diagonal."""
    block_count, block_size, _ = blocks.shape
    row_count = block_count * block_size
    first_row = comm.exscan(row_count) or 0
    block_columns = first_row + np.arange(row_count).reshape(-1, 1, block_size)
    columns = np.broadcast_to(block_columns, blocks.shape).reshape(row_count, block_size)
    return matrix_from_rows(columns, blocks, row_count, comm)


def _solve_cells_separately(
    velocity: fem.Function, on_sides: np.ndarray, signs: Floats
) -> _CellSolutions:
    """Project the velocity in each owned cell, in the L2 norm, onto those without divergence.

    A change counts for more where the flow is slow, so the flow beside a wall keeps its shape.

    Args:
        on_sides: The local numbers of the moments on a cell's sides.
        signs: By cell and such moment, 1 if it counts outward, and -1 if inward.
    """
    space = velocity.function_space
    mesh = space.mesh
    element = space.element.basix_element
    cells = np.arange(count_owned_cells(mesh))
    solenoidal = _solenoidal_basis(element)

    # A cell's mass matrix is the sum over two axes a and b of metric[a, b] * reference_mass[a, b].
    points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
    basis_values = element.tabulate(0, points)[0]
    reference_mass = np.einsum("p,pia,pjb->abij", weights, basis_values, basis_values)
    J = jacobians(geometry_element(mesh), cell_nodes(mesh, cells), points.mean(axis=0))
    volumes = np.abs(np.linalg.det(J))
    metrics = J.transpose(0, 2, 1) @ J / volumes[:, None, None]

    # The loads are the mass matrix times the moments, so they give the mean square speed too.
    old_moments = to_reference_orientation(space, velocity.x.array[space.dofmap.list[cells]])
    loads = np.einsum("cab,cabi->ci", metrics, np.tensordot(old_moments, reference_mass, (1, 3)))
    speeds = np.sqrt(np.abs((loads * old_moments).sum(axis=1)) / volumes)
    speeds = with_speed_floor(speeds, mesh.comm)

    solenoidal_mass = solenoidal.T @ reference_mass @ solenoidal
    moments = np.empty(old_moments.shape)
    responses = np.empty((*old_moments.shape, len(on_sides)))
    for batch in np.array_split(cells, 1 + len(cells) // _CELLS_PER_BATCH):
        # Orienting the identity gives each cell's matrix from shared moments to reference ones.
        to_reference = to_reference_orientation(
            space, np.tile(np.eye(element.dim), (len(batch), 1, 1)), batch
        )
        basis = to_reference.transpose(0, 2, 1) @ solenoidal
        load_to_moments = basis @ np.linalg.inv(np.tensordot(metrics[batch], solenoidal_mass))
        moments[batch] = (load_to_moments @ (loads[batch] @ solenoidal)[..., None])[..., 0]
        multiplier_loads = speeds[batch, None, None] * signs[batch, :, None] * basis[:, on_sides]
        responses[batch] = load_to_moments @ multiplier_loads.transpose(0, 2, 1)
    return _CellSolutions(moments, responses)


def _solenoidal_basis(element: basix.finite_element.FiniteElement) -> Floats:
    """Return a basis of the reference velocities with no divergence, as columns of moments."""
    _, singular_values, right_vectors = np.linalg.svd(reference_divergence(element))
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0])
    return np.asarray(right_vectors[rank:].T)


def _solve_for_multipliers(
    matrix: PETSc.Mat, jumps: Floats, is_unused: Mask, is_facet_mean: Mask, dimension: int
) -> Floats:
    """Solve `matrix @ multipliers = jumps`, with 0 for the unused ones. The matrix is changed.

    The preconditioner corrects the facets' means, and then applies incomplete factors, which follow
    thin cells. All arrays are by owned moment.
    """
    comm = matrix.comm.tompi4py()
    added_diagonal = matrix.createVecLeft()
    added_diagonal.array_w[:] = is_unused + _DIAGONAL_SHIFT * diagonal_of(matrix)
    shift = PETSc.Mat().createAIJ(matrix.sizes, nnz=1, comm=comm)
    shift.setDiagonal(added_diagonal)
    matrix.axpy(1, shift, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    fix_rows(matrix, is_unused)

    mean_rows = global_rows(matrix, is_facet_mean)[:, None]
    from_means = matrix_from_rows(mean_rows, np.ones(mean_rows.shape), len(jumps), comm).transpose(
        PETSc.Mat()
    )
    coarse_solver = Inverse.of_laplacian(galerkin(matrix, from_means), dimension)
    smoother = Inverse.of(matrix, "asm" if comm.size > 1 else "bjacobi", fill_levels=0)

    def two_level_cycle(b: Floats) -> Floats:
        x = product(from_means, coarse_solver(product(from_means, b, transposed=True)))
        return x + smoother(b - product(matrix, x))

    weights = ~is_unused / np.sqrt(diagonal_of(matrix))
    return solve_by_fgmres(
        matrix, weights, two_level_cycle, weights * jumps, _MULTIPLIER_TOLERANCE
    ).x
