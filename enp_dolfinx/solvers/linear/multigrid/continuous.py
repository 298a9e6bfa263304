"""The coarse correction on simplices: an exact solve among the continuous functions.

The penalty ties each cell to its neighbours, so what a sweep leaves is nearly continuous.
On tetrahedra, such functions have a seventh of the unknowns. Needles, and stacks that are cut
between ranks, leave jumps too, and need multigrid as well.
"""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..base import use_mumps
from .aggregation import galerkin, pruned


def embedding(space: fem.FunctionSpace) -> PETSc.Mat:
    """From the continuous space of the same degree."""
    joined = fem.functionspace(space.mesh, ("Lagrange", space.element.basix_element.degree))
    fine, coarse = space.dofmap.index_map, joined.dofmap.index_map
    columns = np.empty(fine.size_local + fine.num_ghosts, np.int32)
    columns[space.dofmap.list] = joined.dofmap.list
    numbers = coarse.local_to_global(columns[: fine.size_local]).astype(PETSc.IntType)
    csr = np.arange(len(numbers) + 1, dtype=PETSc.IntType), numbers, np.ones(len(numbers))
    sizes = [(each.size_local, each.size_global) for each in (fine, coarse)]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=space.mesh.comm)


class ContinuousCorrection:
    """The context of a PCPYTHON. It corrects what a `first` preconditioner leaves."""

    def __init__(
        self, block: PETSc.Mat, embedding: PETSc.Mat, is_symmetric: bool, first: PETSc.PC | None
    ) -> None:
        self._block, self._first, self._residual = block, first, block.createVecLeft()
        matrix = pruned(galerkin(block, embedding))  # the terms of the facets cancel
        matrix = matrix if is_symmetric else _upwinded(matrix)
        self._embedding, self._factors = embedding, PETSc.PC().create(block.comm)
        self._x, self._b = matrix.createVecs()
        self._factors.setOptionsPrefix("enp_continuous_")
        self._factors.setOperators(matrix)
        self._factors.setType("cholesky" if is_symmetric else "lu")
        use_mumps(self._factors)
        self._factors.setUp()

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.zeroEntries()
        if self._first:
            self._first.apply(b, x)
            self._block.mult(x, self._residual)
            self._residual.aypx(-1, b)
        self._embedding.multTranspose(self._residual if self._first else b, self._b)
        self._factors.apply(self._b, self._x)
        self._embedding.multAdd(self._x, x, x)


def _upwinded(matrix: PETSc.Mat) -> PETSc.Mat:
    """Continuous functions have no jumps to upwind, so each link along which advection outweighs
    diffusion gets diffusion to match."""
    parts, turned = [matrix.copy(), matrix.copy()], matrix.transpose(PETSc.Mat())
    for part, sign in zip(parts, (1, -1), strict=True):
        part.axpy(sign, turned, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    (starts, columns, even), (*_, odd) = (part.getValuesCSR() for part in parts)
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    added = np.maximum(np.abs(odd) - np.abs(even), 0) / 2
    values = (even + odd) / 2 - added
    values[columns == rows + matrix.getOwnershipRange()[0]] += np.bincount(rows, added)
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns, values), comm=matrix.comm)
