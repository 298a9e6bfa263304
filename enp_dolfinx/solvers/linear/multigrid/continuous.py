"""The coarse correction on simplices: a solve among the continuous functions.

The penalty ties each cell to its neighbours, so what a sweep leaves is nearly continuous.
On tetrahedra, such functions have a seventh of the unknowns, and the linear ones a seventh of that.
"""

import copy
import functools
from collections.abc import Callable, Mapping

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from ....control import CONTROL
from ....kernels.pointwise import Block
from ....meshing.arrays import Floats
from ....meshing.mapping import basis_values_at, count_owned_cells
from ..base import can_factorise, has_mumps, use_mumps
from .aggregation import pruned
from .by_node import for_each_field, interleaved
from .diagonal_block import DiagonalBlock

_Product = Callable[[PETSc.Vec, PETSc.Vec], None]


class _Level:
    """The continuous functions of one degree."""

    def __init__(self, fine: fem.FunctionSpace, degree: int) -> None:
        self.space = space = fem.functionspace(fine.mesh, ("Lagrange", degree))
        self.basis = basis_values_at(space.element.basix_element, fine.element.basix_element.points)
        self.size, local = space.dofmap.index_map.size_global, space.dofmap.list
        nodes = space.dofmap.index_map.local_to_global(
            local[: count_owned_cells(fine.mesh)].ravel()
        )
        self.nodes = nodes.reshape(-1, local.shape[1]).astype(PETSc.IntType)

    @functools.cached_property
    def _pattern(self) -> PETSc.Mat:
        sizes, count = (self.space.dofmap.index_map.size_local, self.size), self.nodes.shape[1]
        matrix = PETSc.Mat().createAIJ([sizes] * 2, nnz=0, comm=self.space.mesh.comm)
        matrix.setPreallocationCOO(np.tile(self.nodes, count).ravel(), self.nodes.repeat(count))
        return matrix

    def matrix(self, block: DiagonalBlock, cells: Mapping[Block, Floats]) -> PETSc.Mat:
        """From each part's block in each owned cell, column by column and without its sign."""
        values, pattern = {}, self._pattern
        for place, blocks in cells.items():
            pattern.setValuesCOO((self.basis.T @ blocks @ self.basis).ravel())
            is_carried = block.is_penalised(place) and not block.is_for_schur
            entries = _upwinded(pattern) if is_carried else pattern.getValuesCSR()[2]
            values[place] = block.signs.get(place, 1) * entries
        return interleaved(pattern, values)


class Continuous:
    """They are solved for exactly while that is quick. Beyond it, only the linear ones are. If the
    correction `avoids_factors`, that is always so, and a sweep stands in for the others' ILU."""

    def __init__(self, space: fem.FunctionSpace, avoids_factors: bool) -> None:
        self._avoids_factors = avoids_factors
        self._space, self._dimension = space, space.mesh.topology.dim
        self._levels = [
            _Level(space, p) for p in sorted({space.element.basix_element.degree, 1})[::-1]
        ]

    def suits(self, block: DiagonalBlock) -> bool:
        rows = len(block.fields) * self._levels[-1].size
        return has_mumps() and rows <= CONTROL.largest_continuous

    @functools.cached_property
    def _prolongations(self) -> list[PETSc.Mat]:
        """From each level to the one above."""
        top, fine = self._levels[0], self._space.dofmap.index_map
        columns = np.empty(fine.size_local, PETSc.IntType)
        columns[self._space.dofmap.list[: len(top.nodes)]] = top.nodes
        csr = np.arange(len(columns) + 1, dtype=PETSc.IntType), columns, np.ones(len(columns))
        sizes = [(each.size_local, each.size_global) for each in (fine, top.space.dofmap.index_map)]
        found = [PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._space.mesh.comm)]
        for level in self._levels[1:]:
            embedding = interpolation_matrix(level.space, top.space)
            embedding.assemble()
            found.append(pruned(embedding))
        return found

    def correction(self, block: DiagonalBlock) -> PETSc.PC:
        """Its vectors go node by node."""
        cells = {
            at: block.smoother.cell_matrices(part.source) for at, part in block.parts().items()
        }
        # Factors cost the cube of the fields, and in 3D only the square of the nodes.
        rows = round(len(block.fields) ** 1.5 * self._levels[0].size)
        is_small = can_factorise(rows, self._dimension) and not self._avoids_factors
        matrices = [level.matrix(block, cells) for level in self._levels[: 1 if is_small else 2]]
        transfers = [
            for_each_field(each, len(block.fields)) for each in self._prolongations[: len(matrices)]
        ]
        pc = PETSc.PC().createPython(
            _Cycle(matrices, transfers, block.is_for_schur, self._avoids_factors), block.matrix.comm
        )
        pc.setOperators(block.matrix)
        return pc

    def transposed(self, block: DiagonalBlock, correction: PETSc.PC) -> PETSc.PC:
        """The correction for the transpose of a block that has this one. They share the factors."""
        if block.is_for_schur:
            return correction
        pc = PETSc.PC().createPython(correction.getPythonContext().transposed(), block.matrix.comm)
        pc.setOperators(block.matrix)
        return pc


class _Cycle:
    """The context of a PCPYTHON: an exact solve on the last level, and then ILU on any before."""

    def __init__(
        self,
        matrices: list[PETSc.Mat],
        prolongations: list[PETSc.Mat],
        is_symmetric: bool,
        avoids_factors: bool,
    ) -> None:
        self._prolongations, self._matrices, comm = prolongations, matrices, matrices[0].comm
        self._vectors = [(*matrix.createVecs(), matrix.createVecLeft()) for matrix in matrices]
        self._inverses = [PETSc.PC().create(comm) for _ in matrices]
        self._multiply: list[_Product] = [matrix.mult for matrix in matrices]
        self._invert: list[_Product] = [pc.apply for pc in self._inverses]
        for matrix, pc in zip(matrices, self._inverses, strict=True):
            pc.setOptionsPrefix("enp_continuous_")
            pc.setOperators(matrix)
            if matrix is matrices[-1]:
                pc.setType("cholesky" if is_symmetric else "lu")
                use_mumps(pc)
                pc.setUp()
                continue
            if avoids_factors:
                pc.setType("sor")
                pc.setUp()
                continue
            pc.setType("asm" if comm.size > 1 else "bjacobi")
            pc.setUp()
            (local,) = pc.getASMSubKSP() if comm.size > 1 else pc.getBJacobiSubKSP()
            local.pc.setType("ilu")
            local.pc.setFactorLevels(CONTROL.fill)
            local.pc.setFactorOrdering("rcm")
            local.pc.setFactorPivot(zeropivot=0)
            pc.setUpOnBlocks()

    def transposed(self) -> "_Cycle":
        twin = copy.copy(self)
        twin._multiply = [matrix.multTranspose for matrix in self._matrices]
        twin._invert = list(map(_transposed_inverse, self._inverses))
        return twin

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._correct(0, b, x)

    def _correct(self, level: int, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solution, rhs, work = self._vectors[level]
        self._prolongations[level].multTranspose(b, rhs)
        multiply, invert = self._multiply[level], self._invert[level]
        if level + 1 == len(self._matrices):
            invert(rhs, solution)
        else:
            self._correct(level + 1, rhs, solution)
            multiply(solution, work)
            rhs.axpy(-1, work)
            invert(rhs, work)
            solution.axpy(1, work)
        self._prolongations[level].mult(solution, x)


def _transposed_inverse(pc: PETSc.PC) -> _Product:
    """PETSc transposes factors, but not a sweep."""
    if pc.type != "sor":
        return pc.applyTranspose
    sweep = PETSc.PC().create(pc.comm)
    sweep.setType("sor")
    sweep.setOperators(pc.getOperators()[0].transpose(PETSc.Mat()))
    return sweep.apply


def _upwinded(matrix: PETSc.Mat) -> Floats:
    """Its entries. Continuous functions have no jumps to upwind, so each link along which advection
    outweighs diffusion gets diffusion to match."""
    starts, columns, values = matrix.getValuesCSR()
    turned = matrix.transpose(PETSc.Mat()).getValuesCSR()[2]
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    added = np.maximum(np.abs(values - turned) - np.abs(values + turned), 0) / 2
    values -= added
    values[columns == rows + matrix.getOwnershipRange()[0]] += np.bincount(rows, added)
    return np.asarray(values)
