"""The coarse correction on simplices: a solve among the continuous functions.

The penalty ties each cell to its neighbours, so what a sweep leaves is nearly continuous.
On tetrahedra, such functions have a seventh of the unknowns, and the linear ones a seventh of that.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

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
from .by_node import for_each_field, interleaved, rows_of_entries
from .diagonal_block import DiagonalBlock

_LinearMap = Callable[[PETSc.Vec, PETSc.Vec], None]  # writes the first vector's image to the second
# Factors cost the cube of the fields, and in 3D only the square of the nodes. So several fields
# cost as much as one field with this power of their number times the nodes.
_FIELD_COST_EXPONENT = 1.5


class _Level:
    """The continuous functions of one degree.

    Attributes:
        basis: The values of its basis functions, by the DG space's node and by function.
        size: The number of its nodes on all ranks.
        cell_nodes: The global numbers of each owned cell's nodes.
    """

    def __init__(self, dg_space: fem.FunctionSpace, degree: int) -> None:
        self.space = fem.functionspace(dg_space.mesh, ("Lagrange", degree))
        dg_nodes = dg_space.element.basix_element.points
        self.basis = basis_values_at(self.space.element.basix_element, dg_nodes)
        index_map = self.space.dofmap.index_map
        self.size = index_map.size_global
        local_nodes = self.space.dofmap.list[: count_owned_cells(dg_space.mesh)]
        global_nodes = index_map.local_to_global(local_nodes.ravel())
        self.cell_nodes = global_nodes.reshape(local_nodes.shape).astype(PETSc.IntType)

    @functools.cached_property
    def _pattern(self) -> PETSc.Mat:
        """One field's matrix, whose `setValuesCOO` takes each cell's block column by column."""
        sizes = self.space.dofmap.index_map.size_local, self.size
        matrix = PETSc.Mat().createAIJ([sizes, sizes], nnz=0, comm=self.space.mesh.comm)
        nodes_per_cell = self.cell_nodes.shape[1]
        rows = np.tile(self.cell_nodes, nodes_per_cell).ravel()
        columns = self.cell_nodes.repeat(nodes_per_cell)
        matrix.setPreallocationCOO(rows, columns)
        return matrix

    def matrix(self, block: DiagonalBlock, cell_matrices: Mapping[Block, Floats]) -> PETSc.Mat:
        """The block among these functions. `cell_matrices` has each part's DG matrix in each owned
        cell, column by column and without the part's sign."""
        pattern = self._pattern
        values = {}
        for place, matrices in cell_matrices.items():
            pattern.setValuesCOO((self.basis.T @ matrices @ self.basis).ravel())
            if block.is_penalised(place) and not block.is_lone_potential:
                entries = _upwinded_entries(pattern)
            else:
                entries = pattern.getValuesCSR()[2]
            values[place] = block.diffusion_signs.get(place, 1) * entries
        return interleaved(pattern, values)


class Continuous:
    """Makes corrections among the continuous functions of the DG space's degree.

    They are solved for exactly while that is quick. Beyond it, only the linear ones are, and ILU
    smooths the rest. If it `avoids_factors`, that is always so, and a sweep stands in for ILU.
    """

    def __init__(self, space: fem.FunctionSpace, avoids_factors: bool) -> None:
        self._avoids_factors = avoids_factors
        self._space = space
        degree = space.element.basix_element.degree
        self._full_level = _Level(space, degree)
        self._linear_level = _Level(space, 1) if degree > 1 else self._full_level

    def suits(self, block: DiagonalBlock) -> bool:
        """Whether the block can be factorised among the linear functions."""
        rows = len(block.fields) * self._linear_level.size
        return has_mumps() and rows <= CONTROL.max_factorised_continuous_rows

    @functools.cached_property
    def _prolongations(self) -> dict[_Level, PETSc.Mat]:
        """The embedding of each level in the next larger space."""
        prolongations = {self._full_level: self._embedding_in_dg_space()}
        if self._linear_level is not self._full_level:
            embedding = interpolation_matrix(self._linear_level.space, self._full_level.space)
            embedding.assemble()
            prolongations[self._linear_level] = pruned(embedding)
        return prolongations

    def _embedding_in_dg_space(self) -> PETSc.Mat:
        """Each DG node takes the value of the continuous node in the same place."""
        level = self._full_level
        dg_map = self._space.dofmap.index_map
        continuous_map = level.space.dofmap.index_map
        columns = np.empty(dg_map.size_local, PETSc.IntType)
        columns[self._space.dofmap.list[: len(level.cell_nodes)]] = level.cell_nodes
        starts = np.arange(len(columns) + 1, dtype=PETSc.IntType)
        csr = starts, columns, np.ones(len(columns))
        sizes = [(nodes.size_local, nodes.size_global) for nodes in (dg_map, continuous_map)]
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._space.mesh.comm)

    def _levels_for(self, block: DiagonalBlock) -> list[_Level]:
        """The levels of a block's correction, from fine to coarse."""
        equivalent_rows = round(len(block.fields) ** _FIELD_COST_EXPONENT * self._full_level.size)
        is_quick = can_factorise(equivalent_rows, self._space.mesh.topology.dim)
        if (is_quick and not self._avoids_factors) or self._linear_level is self._full_level:
            return [self._full_level]
        return [self._full_level, self._linear_level]

    def correction(self, block: DiagonalBlock) -> PETSc.PC:
        """A correction for the block at its present state. Its vectors go node by node."""
        cell_matrices = {
            place: block.smoother.cell_matrices(part.source)
            for place, part in block.parts().items()
        }
        levels = self._levels_for(block)
        matrices = [level.matrix(block, cell_matrices) for level in levels]
        prolongations = [
            for_each_field(self._prolongations[level], len(block.fields)) for level in levels
        ]
        cycle = _Cycle(matrices, prolongations, block.is_lone_potential, self._avoids_factors)
        return cycle.as_preconditioner(block.matrix)

    def transposed(self, block: DiagonalBlock, correction: PETSc.PC) -> PETSc.PC:
        """The correction for the transpose of a block, given the block's own `correction`. They
        share the factors."""
        if block.is_lone_potential:
            return correction
        cycle: _Cycle = correction.getPythonContext()
        return cycle.transposed().as_preconditioner(block.matrix)


class _LevelVectors(NamedTuple):
    solution: PETSc.Vec
    rhs: PETSc.Vec
    work: PETSc.Vec

    @classmethod
    def for_matrix(cls, matrix: PETSc.Mat) -> "_LevelVectors":
        solution, rhs = matrix.createVecs()
        return cls(solution, rhs, work=matrix.createVecLeft())


class _Cycle:
    """The context of a PCPYTHON: an exact solve on the last level, and then smoothing on any
    before. The levels go from fine to coarse, and each has a prolongation to the space above it."""

    def __init__(
        self,
        matrices: list[PETSc.Mat],
        prolongations: list[PETSc.Mat],
        is_symmetric: bool,
        avoids_factors: bool,
    ) -> None:
        self._prolongations = prolongations
        self._matrices = matrices
        self._vectors = [_LevelVectors.for_matrix(matrix) for matrix in matrices]
        self._inverses = [PETSc.PC().create(matrix.comm) for matrix in matrices]
        self._multiply: list[_LinearMap] = [matrix.mult for matrix in matrices]
        self._invert: list[_LinearMap] = [pc.apply for pc in self._inverses]
        for matrix, pc in zip(matrices, self._inverses, strict=True):
            pc.setOptionsPrefix("enp_continuous_")
            pc.setOperators(matrix)
            if matrix is matrices[-1]:
                pc.setType("cholesky" if is_symmetric else "lu")
                use_mumps(pc)
                pc.setUp()
            elif avoids_factors:
                pc.setType("sor")
                pc.setUp()
            else:
                _set_up_ilu(pc)

    def transposed(self) -> "_Cycle":
        twin = copy.copy(self)
        twin._multiply = [matrix.multTranspose for matrix in self._matrices]
        twin._invert = [_transposed_inverse(pc) for pc in self._inverses]
        return twin

    def as_preconditioner(self, matrix: PETSc.Mat) -> PETSc.PC:
        pc = PETSc.PC().createPython(self, matrix.comm)
        pc.setOperators(matrix)
        return pc

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._correct(0, b, x)

    def _correct(self, level: int, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Restrict b to a level, solve there, and prolong the solution to x."""
        solution, rhs, work = self._vectors[level]
        multiply = self._multiply[level]
        invert = self._invert[level]
        self._prolongations[level].multTranspose(b, rhs)
        if level + 1 == len(self._matrices):
            invert(rhs, solution)
        else:
            self._correct(level + 1, rhs, solution)
            # Smooth the residual that the coarser level leaves.
            multiply(solution, work)
            rhs.axpy(-1, work)
            invert(rhs, work)
            solution.axpy(1, work)
        self._prolongations[level].mult(solution, x)


def _set_up_ilu(pc: PETSc.PC) -> None:
    """Make `pc` an incomplete factorisation on each rank, with overlap between ranks."""
    is_parallel = pc.comm.size > 1
    pc.setType("asm" if is_parallel else "bjacobi")
    pc.setUp()
    (local_ksp,) = pc.getASMSubKSP() if is_parallel else pc.getBJacobiSubKSP()
    local_ksp.pc.setType("ilu")
    local_ksp.pc.setFactorLevels(CONTROL.ilu_fill)
    local_ksp.pc.setFactorOrdering("rcm")
    local_ksp.pc.setFactorPivot(zeropivot=0)
    pc.setUpOnBlocks()


def _transposed_inverse(pc: PETSc.PC) -> _LinearMap:
    """The transpose of `pc`. PETSc transposes factors, but a sweep needs a transposed matrix."""
    if pc.type != "sor":
        return pc.applyTranspose
    matrix, _ = pc.getOperators()
    sweep = PETSc.PC().create(pc.comm)
    sweep.setType("sor")
    sweep.setOperators(matrix.transpose(PETSc.Mat()))
    return sweep.apply


def _upwinded_entries(matrix: PETSc.Mat) -> Floats:
    """The matrix's entries, with artificial diffusion. Continuous functions have no jumps to
    upwind, so each link along which advection outweighs diffusion gets diffusion to match."""
    starts, columns, values = matrix.getValuesCSR()
    # The pattern is symmetric, so the transpose has each entry's mirror image in the same place.
    mirrored = matrix.transpose(PETSc.Mat()).getValuesCSR()[2]
    # Advection is the antisymmetric part, and diffusion the symmetric one.
    added_diffusion = np.maximum(np.abs(values - mirrored) - np.abs(values + mirrored), 0) / 2
    values -= added_diffusion
    rows = rows_of_entries(starts)
    first_row, _ = matrix.getOwnershipRange()
    values[columns == rows + first_row] += np.bincount(rows, added_diffusion)
    return np.asarray(values)
