"""Makes PETSc matrices, and applies them to this rank's arrays. Every function is collective."""

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc

from ...meshing.arrays import Floats, Integers
from ...solvers.linear.multigrid.aggregation import without_round_off
from .nodes import Mask


def product(matrix: PETSc.Mat, x: Floats, transposed: bool = False) -> Floats:
    """Return the product of the matrix, or of its transpose, with `x`."""
    result_sizes, x_sizes = matrix.sizes[::-1] if transposed else matrix.sizes
    result = np.empty(result_sizes[0])
    # These vectors share the arrays' memory.
    source = PETSc.Vec().createWithArray(
        np.require(x, float, ["C", "W"]), x_sizes, comm=matrix.comm
    )
    target = PETSc.Vec().createWithArray(result, result_sizes, comm=matrix.comm)
    multiply = matrix.multTranspose if transposed else matrix.mult
    multiply(source, target)
    source.destroy()
    target.destroy()
    return result


def diagonal_of(matrix: PETSc.Mat) -> Floats:
    return np.array(matrix.getDiagonal().array_r)


def global_rows(matrix: PETSc.Mat, is_chosen: Mask) -> np.ndarray:
    """Return the global numbers of the chosen ones among this rank's rows."""
    first_row, _ = matrix.getOwnershipRange()
    return np.asarray(first_row + np.flatnonzero(is_chosen)).astype(PETSc.IntType)


def fix_rows(matrix: PETSc.Mat, is_fixed: Mask) -> PETSc.Mat:
    """Make these unknowns' rows and columns those of the identity, in place. Returns the matrix."""
    matrix.zeroRowsColumns(global_rows(matrix, is_fixed))
    return matrix


def matrix_of(form: fem.Form) -> PETSc.Mat:
    """Assemble a bilinear form."""
    matrix = assemble_matrix(form)
    matrix.assemble()
    return matrix


def matrix_from_rows(
    columns: Integers, values: Floats, owned_column_count: int, comm: MPI.Comm
) -> PETSc.Mat:
    """Make a matrix from this rank's rows, which all have the same number of entries.

    `columns` has their global column numbers, with the shape (rows, entries). `values` lists the
    entries in the same order.
    """
    row_count, entries_per_row = columns.shape
    row_starts = entries_per_row * np.arange(row_count + 1, dtype=PETSc.IntType)
    return PETSc.Mat().createAIJ(
        [(row_count, None), (owned_column_count, None)],
        csr=(row_starts, columns.ravel().astype(PETSc.IntType), values.ravel()),
        comm=comm,
    )


class SparseAssembler:
    """Assembles forms on the same spaces as `like`, and leaves out the entries that are round-off.

    Where those are most of the entries, DOLFINx's own matrix is far quicker to fill than PETSc's.
    """

    def __init__(self, like: fem.Form) -> None:
        self._full_matrix = fem.create_matrix(like)
        self._comm = like.mesh.comm
        rows = self._full_matrix.index_map(0)
        columns = self._full_matrix.index_map(1)
        self._owned_row_count = rows.size_local
        self._sizes = [
            (rows.size_local, rows.size_global),
            (columns.size_local, columns.size_global),
        ]
        global_columns = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
        self._global_columns = global_columns.astype(PETSc.IntType)

    def assemble(self, form: fem.Form) -> PETSc.Mat:
        """Return a new matrix for the form."""
        full = self._full_matrix
        full.data[:] = 0
        fem.assemble_matrix(full, form).scatter_reverse()
        row_starts = full.indptr[: self._owned_row_count + 1]
        entry_count = row_starts[-1]
        row_starts, columns, values = without_round_off(
            row_starts, full.indices[:entry_count], full.data[:entry_count]
        )
        return PETSc.Mat().createAIJ(
            self._sizes, csr=(row_starts, self._global_columns[columns], values), comm=self._comm
        )
