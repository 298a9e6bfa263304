"""Moves DG functions between a space and a coarser one that it contains."""

import functools

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ...meshing.refinement import parents_and_child_numbers, points_in_parent

_BASIS_ROUND_OFF = 1e-14  # a smaller value of a basis function is a zero


class Transfer:
    """`coarse` has a lower degree on the same mesh, or lives on the mesh that `fine`'s refines.

    `prolongation` is the embedding: basix's coarse basis, evaluated at the fine nodes. A cell
    and its parent are on one rank, so neither direction communicates.
    """

    def __init__(self, coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> None:
        fine_nodes = fine.element.basix_element.points
        fine_cell_count = _count_owned_cells(fine)
        # Each fine cell has a parent, and a number among that parent's children.
        if coarse.mesh is fine.mesh:
            parents = np.arange(fine_cell_count)
            child_numbers = np.zeros(fine_cell_count, dtype=np.int64)
            nodes_by_child = fine_nodes[None]
        else:
            parents, child_numbers = parents_and_child_numbers(coarse.mesh, fine.mesh)
            nodes_by_child = points_in_parent(fine.mesh.basix_cell(), fine_nodes)

        element = coarse.element.basix_element
        # By child number, fine node and coarse basis function.
        basis = np.array([element.tabulate(0, nodes)[0, :, :, 0] for nodes in nodes_by_child])
        basis[np.abs(basis) < _BASIS_ROUND_OFF] = 0

        self._coarse_space = coarse
        self._fine_space = fine
        self._basis = basis
        self._parents = parents
        self._child_numbers = child_numbers
        self._fine_dofs = fine.dofmap.list[:fine_cell_count]
        self._coarse_dofs = coarse.dofmap.list[: _count_owned_cells(coarse)]
        # The fine dofs by coarse cell, child number and fine node.
        self._children_dofs = np.empty((len(self._coarse_dofs), *basis.shape[:2]), dtype=np.int32)
        self._children_dofs[parents, child_numbers] = self._fine_dofs
        self._least_squares_fit = np.linalg.pinv(basis.reshape(-1, element.dim)).T

    @functools.cached_property
    def prolongation(self) -> PETSc.Mat:
        return _matrix_of_cell_blocks(
            self._coarse_space,
            self._fine_space,
            rows=self._fine_dofs,
            columns=self._coarse_space.dofmap.list[self._parents],
            blocks=self._basis[self._child_numbers],
        )

    def refine(self, coarse: fem.Function, fine: fem.Function) -> None:
        """Set `fine` to the same function as `coarse`."""
        values = np.tensordot(coarse.x.array[self._coarse_dofs], self._basis, axes=(1, 2))
        fine.x.array[self._children_dofs] = values
        fine.x.scatter_forward()

    def coarsen(self, fine: fem.Function, coarse: fem.Function) -> None:
        """Fit each coarse cell's polynomial to the fine nodes in it, by least squares."""
        values = fine.x.array[self._children_dofs].reshape(-1, len(self._least_squares_fit))
        coarse.x.array[self._coarse_dofs] = values @ self._least_squares_fit
        coarse.x.scatter_forward()


def _count_owned_cells(space: fem.FunctionSpace) -> int:
    return int(space.mesh.topology.index_map(space.mesh.topology.dim).size_local)


def _matrix_of_cell_blocks(
    coarse: fem.FunctionSpace,
    fine: fem.FunctionSpace,
    rows: npt.NDArray[np.int32],
    columns: npt.NDArray[np.int32],
    blocks: npt.NDArray[np.float64],
) -> PETSc.Mat:
    """The matrix with one dense block for each fine cell, less its zeros. `rows` has each cell's
    local fine dofs, `columns` its coarse ones, and `blocks` is by cell, row and column."""
    row_map = fine.dofmap.index_map
    column_map = coarse.dofmap.index_map
    # In DG, each row belongs to one cell, so all rows have the same length.
    values = np.empty((row_map.size_local, columns.shape[1]))
    global_columns = np.empty(values.shape, dtype=PETSc.IntType)
    values[rows] = blocks
    global_columns[rows] = columns[:, None].astype(PETSc.IntType) + column_map.local_range[0]

    is_nonzero = values != 0
    starts = np.concatenate([[0], np.cumsum(is_nonzero.sum(axis=1))]).astype(PETSc.IntType)
    sizes = [(index_map.size_local, index_map.size_global) for index_map in (row_map, column_map)]
    csr = starts, global_columns[is_nonzero], values[is_nonzero]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.mesh.comm)
