"""Moves DG functions between a space and a coarser one that it contains."""

import functools

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ...meshing.refinement import parents_and_child_numbers, points_in_parent


class Transfer:
    """`coarse` has a lower degree on the same mesh, or lives on the mesh that `fine`'s refines.

    `prolongation` is the embedding: basix's coarse basis, evaluated at the fine nodes. A cell
    and its parent are on one rank, so neither direction communicates.
    """

    def __init__(self, coarse: fem.FunctionSpace, fine: fem.FunctionSpace) -> None:
        nodes, count = fine.element.basix_element.points, _owned_cells(fine)
        if coarse.mesh is fine.mesh:
            parent, child, nodes = np.arange(count), np.zeros(count, dtype=np.int64), nodes[None]
        else:
            parent, child = parents_and_child_numbers(coarse.mesh, fine.mesh)
            nodes = points_in_parent(fine.mesh.basix_cell(), nodes)
        basis = coarse.element.basix_element
        tables = np.array([basis.tabulate(0, points)[0, :, :, 0] for points in nodes])
        tables[np.abs(tables) < 1e-14] = 0

        self._spaces, self._tables, self._parent, self._child = (
            (coarse, fine),
            tables,
            parent,
            child,
        )
        rows = self._rows = fine.dofmap.list[:count]
        self._coarse_dofs = coarse.dofmap.list[: _owned_cells(coarse)]
        self._family_dofs = np.empty((len(self._coarse_dofs), *tables.shape[:2]), dtype=np.int32)
        self._family_dofs[parent, child] = rows
        self._fit = np.linalg.pinv(tables.reshape(-1, basis.dim)).T

    @functools.cached_property
    def prolongation(self) -> PETSc.Mat:
        columns = self._spaces[0].dofmap.list[self._parent]
        return _matrix(*self._spaces, self._rows, columns, self._tables[self._child])

    def refine(self, coarse: fem.Function, fine: fem.Function) -> None:
        values = np.tensordot(coarse.x.array[self._coarse_dofs], self._tables, axes=(1, 2))
        fine.x.array[self._family_dofs] = values
        fine.x.scatter_forward()

    def coarsen(self, fine: fem.Function, coarse: fem.Function) -> None:
        """Fit each coarse cell's polynomial to the fine nodes in it, by least squares."""
        values = fine.x.array[self._family_dofs].reshape(-1, len(self._fit))
        coarse.x.array[self._coarse_dofs] = values @ self._fit
        coarse.x.scatter_forward()


def _owned_cells(space: fem.FunctionSpace) -> int:
    return int(space.mesh.topology.index_map(space.mesh.topology.dim).size_local)


def _matrix(
    coarse: fem.FunctionSpace,
    fine: fem.FunctionSpace,
    rows: npt.NDArray[np.int32],
    columns: npt.NDArray[np.int32],
    blocks: npt.NDArray[np.float64],
) -> PETSc.Mat:
    """The matrix with one dense block for each fine cell, less its zeros."""
    row_map, column_map = fine.dofmap.index_map, coarse.dofmap.index_map
    values = np.empty((row_map.size_local, columns.shape[1]))
    indices = np.empty(values.shape, dtype=PETSc.IntType)
    values[rows] = blocks
    indices[rows] = columns[:, None].astype(PETSc.IntType) + column_map.local_range[0]
    kept = values != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(PETSc.IntType)
    sizes = [(index_map.size_local, index_map.size_global) for index_map in (row_map, column_map)]
    csr = starts, indices[kept], values[kept]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.mesh.comm)
