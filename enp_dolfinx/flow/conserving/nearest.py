"""Finds the velocity without divergence that is nearest to a computed one, on simplices.

In thin cells, a Taylor-Hood velocity has a noisy component across the wall. Balancing that inside
each cell would stir the diffusion layer. The nearest velocity keeps the flow along the wall, and
takes the one across it from continuity. It is found by hybridisation: each cell is solved on its
own, and multipliers on the facets make the fluxes agree.

So each cell has its own copy of the moments on its sides. Every function is collective.
"""

import basix
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ...meshing.arrays import Floats, Integers
from ...meshing.mapping import (
    cell_nodes,
    count_owned_cells,
    facets_of_cells,
    geometry_element,
    jacobians,
)
from ..algebra.inverse import Inverse
from ..algebra.krylov import solve_by_fgmres
from ..algebra.matrices import diagonal_of, matrix_from_rows, product
from ..algebra.nodes import Mask
from .moments import (
    inner_moments,
    outflow_per_flux_moment,
    reference_divergence,
    to_reference_orientation,
    with_speed_floor,
)

_CELLS_PER_BATCH = 500  # whose small dense matrices are in the processor's cache together
_MULTIPLIER_TOLERANCE = 1e-4  # the cells are balanced exactly afterwards
_RANK_TOLERANCE = 1e-10  # of the largest singular value
# Of the diagonal, to which it is added. With no open facet, the multipliers' level would be free.
_DIAGONAL_SHIFT = 1e-12


def nearest_solenoidal(velocity: fem.Function, is_fixed: Mask) -> Floats:
    """Return the owned moments of the velocity without divergence that is nearest to this one.

    `is_fixed` is by owned moment. Those that are fixed stay, and the other outer facets are open.
    """
    space = velocity.function_space
    cells = _CellProblems(velocity)
    facets = _Facets(space, cells.on_sides)
    cell_dofs = space.dofmap.list[: cells.count]

    # The multipliers close the jump between two copies, or between a copy and its fixed value.
    is_open = (facets.copy_counts < 2) & ~is_fixed[facets.dofs]
    is_used = facets.copies_of(~is_open)
    system = _MultiplierSystem(facets)
    misfits = cells.signs * velocity.x.array[cell_dofs[:, cells.on_sides]]
    for batch in cells.batches:
        free_outflows, responses = cells.outflows(batch)
        misfits[batch] -= free_outflows
        system.add(batch, responses * is_used[batch, :, None] * is_used[batch, None, :])
    multipliers = facets.copies_of(system.solve(facets.sums_of(misfits * is_used), is_open))

    cell_moments = np.empty(cell_dofs.shape)
    for batch in cells.batches:
        cell_moments[batch] = cells.moments(batch, multipliers[batch])
    moments = np.zeros(len(is_fixed))
    moments[facets.dofs] = facets.sums_of(cell_moments[:, cells.on_sides]) / facets.copy_counts
    inner = inner_moments(space.element.basix_element)
    moments[cell_dofs[:, inner]] = cell_moments[:, inner]
    return np.where(is_fixed, velocity.x.array[: len(is_fixed)], moments)


class _CellProblems:
    """Projects the velocity in each owned cell, in the L2 norm, onto those without divergence.

    A change counts for more where the flow is slow, so the flow beside a wall keeps its shape.
    The cells' matrices would fill much memory, so each use works them out for a batch of cells.

    Attributes:
        on_sides: The local numbers of the moments on a cell's sides.
        signs: By cell and such moment, 1 if it counts outward, and -1 if inward.
    """

    def __init__(self, velocity: fem.Function) -> None:
        space = velocity.function_space
        mesh = space.mesh
        element = space.element.basix_element
        self.count = count_owned_cells(mesh)
        starts = range(0, self.count, _CELLS_PER_BATCH)
        self.batches = [slice(start, start + _CELLS_PER_BATCH) for start in starts]
        self.on_sides = np.ravel(element.entity_dofs[-2])
        moments_per_side = len(element.entity_dofs[-2][0])
        self.signs = np.sign(outflow_per_flux_moment(space)).repeat(moments_per_side, axis=1)
        solenoidal = _solenoidal_basis(element)

        # A cell's mass matrix is the sum over two axes of metric[a, b] * reference_mass[a, b].
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        basis_values = element.tabulate(0, points)[0]
        reference_mass = np.einsum("p,pia,pjb->abij", weights, basis_values, basis_values)
        nodes = cell_nodes(mesh, slice(self.count))
        J = jacobians(geometry_element(mesh), nodes, points.mean(axis=0))
        volumes = np.abs(np.linalg.det(J))
        self._metrics = J.transpose(0, 2, 1) @ J / volumes[:, None, None]
        self._solenoidal_mass = solenoidal.T @ reference_mass @ solenoidal

        # The loads are the mass matrix times the moments, so they give the mean square speed too.
        cell_dofs = space.dofmap.list[: self.count]
        old_moments = to_reference_orientation(space, velocity.x.array[cell_dofs])
        loads = np.zeros(old_moments.shape)
        for a, b in np.ndindex(reference_mass.shape[:2]):
            loads += self._metrics[:, a, b, None] * (old_moments @ reference_mass[a, b].T)
        speeds = np.sqrt(np.abs((loads * old_moments).sum(axis=1)) / volumes)
        self._speeds = with_speed_floor(speeds, mesh.comm)
        self._loads = loads @ solenoidal

        # Orienting the identity gives the matrix from shared moments to reference ones.
        permutations = mesh.topology.get_cell_permutation_info()[: self.count]
        _, examples, self._orientations = np.unique(
            permutations, return_index=True, return_inverse=True
        )
        identities = np.tile(np.eye(element.dim), (len(examples), 1, 1))
        to_reference = to_reference_orientation(space, identities, examples)
        self._bases = to_reference.transpose(0, 2, 1) @ solenoidal  # by orientation

    def outflows(self, batch: slice) -> tuple[Floats, Floats]:
        """Return the outward moments on each cell's sides with all multipliers at 0, and their
        change for each unit of each multiplier."""
        outward = self._outward_basis(batch)
        loads = np.concatenate([self._loads[batch, None], outward], axis=1).transpose(0, 2, 1)
        outflows = outward @ np.linalg.solve(self._masses(batch), loads)
        return outflows[..., 0], self._speeds[batch, None, None] * outflows[..., 1:]

    def moments(self, batch: slice, multipliers: Floats) -> Floats:
        """Return each cell's moments, given the `multipliers` on its sides."""
        forces = (self._speeds[batch, None] * multipliers)[:, None] @ self._outward_basis(batch)
        loads = self._loads[batch] + forces[:, 0]
        coefficients = np.linalg.solve(self._masses(batch), loads[..., None])
        return np.asarray(self._bases[self._orientations[batch]] @ coefficients)[..., 0]

    def _masses(self, batch: slice) -> Floats:
        return np.tensordot(self._metrics[batch], self._solenoidal_mass)

    def _outward_basis(self, batch: slice) -> Floats:
        on_sides = self._bases[:, self.on_sides][self._orientations[batch]]
        return np.asarray(self.signs[batch, :, None] * on_sides)


class _Facets:
    """Numbers the moments on the facets, facet by facet. An array "by facet" has the owned ones.

    Attributes:
        of_cells: By owned cell and side, the facet's global number.
        dofs: By facet, each moment's number in the velocity's space.
        copy_counts: By facet, how many cells have each moment.
    """

    def __init__(self, space: fem.FunctionSpace, on_sides: Integers) -> None:
        mesh = space.mesh
        self.comm = mesh.comm
        numbering = mesh.topology.index_map(mesh.topology.dim - 1)
        local = facets_of_cells(mesh)
        self.count = numbering.size_local
        self.width = len(on_sides) // local.shape[1]
        dofs = np.zeros((self.count + numbering.num_ghosts, self.width), np.int64)
        dofs[local] = space.dofmap.list[:, on_sides].reshape(*local.shape, self.width)
        self.dofs = dofs[: self.count].ravel()

        owned = local[: count_owned_cells(mesh)]
        self.of_cells = numbering.local_to_global(owned.ravel()).reshape(owned.shape)
        self._shape = len(owned), len(on_sides)
        columns = np.add.outer(self.width * self.of_cells, np.arange(self.width)).reshape(-1, 1)
        self._to_copies = matrix_from_rows(
            columns, np.ones(len(columns)), len(self.dofs), mesh.comm
        )
        self.copy_counts = self.sums_of(np.ones(self._shape))

    def copies_of(self, by_facet: Floats | Mask) -> Floats:
        """Return each owned cell's copies of the values on its sides."""
        return product(self._to_copies, by_facet.astype(float)).reshape(self._shape)

    def sums_of(self, copies: Floats) -> Floats:
        return product(self._to_copies, copies.ravel(), transposed=True)


class _MultiplierSystem:
    """The equations that make the cells' moments agree. Each facet has a block of them.

    The preconditioner corrects the facets' means, which are their first moments. Then it applies
    incomplete factors, which follow thin cells.
    """

    def __init__(self, facets: _Facets) -> None:
        self._facets = facets
        side_count = facets.of_cells.shape[1]
        links = 2 * side_count - 1  # the facets of a facet's two cells
        rows = (facets.width * facets.count, None)
        means = (facets.count, None)
        comm = facets.comm
        self._matrix = PETSc.Mat().createBAIJ(
            [rows] * 2, facets.width, nnz=(links, links), comm=comm
        )
        self._by_means = PETSc.Mat().createAIJ([rows, means], nnz=(links, links), comm=comm)
        self._among_means = PETSc.Mat().createAIJ([means] * 2, nnz=(links, links), comm=comm)
        self._dimension = side_count - 1

    def add(self, batch: slice, responses: Floats) -> None:
        """Add the matrices of some cells, which are by cell and by two moments on its sides."""
        width = self._facets.width
        facets = self._facets.of_cells[batch].astype(PETSc.IntType)
        rows = np.add.outer(width * facets, np.arange(width, dtype=PETSc.IntType))
        moments = np.arange(responses.shape[1])
        responses[:, moments, moments] *= 1 + _DIAGONAL_SHIFT

        def by_cell(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values).reshape(len(facets), -1)

        by_means = responses[:, :, ::width]
        self._matrix.setValuesBlockedRCV(facets, facets, by_cell(responses), addv=True)
        self._by_means.setValuesRCV(by_cell(rows), facets, by_cell(by_means), addv=True)
        self._among_means.setValuesRCV(facets, facets, by_cell(by_means[:, ::width]), addv=True)

    def solve(self, jumps: Floats, is_unused: Mask) -> Floats:
        """Return the multipliers that close the `jumps`, with 0 for those whose rows are empty."""
        width = self._facets.width
        matrix = self._matrix
        self._by_means.assemble()
        for square, is_empty in ((matrix, is_unused), (self._among_means, is_unused[::width])):
            square.assemble()
            diagonal = square.createVecLeft()
            diagonal.array_w[:] = is_empty
            square.setDiagonal(diagonal, addv=True)
        coarse_solver = Inverse.of_laplacian(self._among_means, self._dimension, is_symmetric=True)
        pc_type = "asm" if matrix.comm.size > 1 else "bjacobi"
        smoother = Inverse.of(matrix, pc_type, fill_levels=0)

        def two_level_cycle(b: Floats) -> Floats:
            means = coarse_solver(b[::width])
            x = smoother(b - product(self._by_means, means))
            x[::width] += means
            return x

        weights = ~is_unused / np.sqrt(diagonal_of(matrix))
        return solve_by_fgmres(
            matrix, weights, two_level_cycle, weights * jumps, _MULTIPLIER_TOLERANCE
        ).x


def _solenoidal_basis(element: basix.finite_element.FiniteElement) -> Floats:
    """Return a basis of the reference velocities with no divergence, as columns of moments."""
    _, singular_values, right_vectors = np.linalg.svd(reference_divergence(element))
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * singular_values[0])
    return np.asarray(right_vectors[rank:].T)
