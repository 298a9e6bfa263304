"""The direct solver in 1D, on one rank: all cells make one line, which one sweep solves exactly."""

from collections.abc import Mapping

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...kernels.boundary import SparseEntries
from ...kernels.gauss_seidel import LineGaussSeidel, Part, Sweeper
from ...kernels.operator import Operator, Variation
from ...kernels.pointwise import Block
from ...problem.base import Problem
from ..options import GUESS_PREFIX, PREFIX, Options, Settings, prefixed
from .base import LinearSolver, use_python_context
from .kernel_problem import Fields, KernelJacobian, KernelProblem
from .vectors import blocks_of, values_of


def _factorised_line(
    problem: Problem, operator: Operator, fields: Fields, boundary: Mapping[Block, SparseEntries]
) -> tuple[LineGaussSeidel, Sweeper]:
    """The solver for the Jacobian's block of some `fields`, with these entries on the boundary."""
    # The Jacobian's blocks, by the positions of their row and their column in `fields`.
    blocks = {
        (i, j): (row, column) for i, row in enumerate(fields) for j, column in enumerate(fields)
    }
    links = [place for place, block in blocks.items() if operator.couples_cells(block)]
    line = LineGaussSeidel(operator.neighbours, operator.cell, problem.compiler, links)
    parts = {}
    for place, block in blocks.items():
        view = operator.block_view(block, 1, Variation(boundary.get(block)))
        parts[place] = Part(sign=1, is_penalised=False, source=view)
    return line, line.factorise(parts, line.allocate())


class _LineElimination:
    """The context of a PCPYTHON that solves exactly with the Jacobian's block of some `fields`."""

    def __init__(self, problem: Problem, jacobian: KernelJacobian, fields: Fields) -> None:
        operator = jacobian.operator
        self._line, self._sweeper = _factorised_line(problem, operator, fields, operator.boundary)
        self._field_count = len(fields)

    def setUp(self, _pc: PETSc.PC) -> None:
        self._line.refactorise(self._sweeper)

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.apply(pc, b, x, is_transposed=True)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        residual = values_of(b)
        solution = np.zeros_like(residual)
        self._line.sweep(self._sweeper, residual, solution, is_transposed)
        if not np.isfinite(solution).all():
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
        solution_by_field = solution.reshape(self._field_count, -1)
        for block, values in zip(blocks_of(x), solution_by_field, strict=True):
            block.array_w[:] = values
        x.stateIncrease()


class Tridiagonal(LinearSolver):
    description = "block-tridiagonal elimination"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._jacobian = KernelJacobian(problem, has_schur_stand_ins=False)
        self._whole_elimination = _LineElimination(problem, self._jacobian, tuple(self._fields))
        self._guess_elimination = _LineElimination(problem, self._jacobian, (self._guess_field,))

    @property
    def operator(self) -> Operator:
        return self._jacobian.operator

    def line_with(self, boundary: Mapping[Block, SparseEntries]) -> tuple[LineGaussSeidel, Sweeper]:
        """Another solver for the whole Jacobian, which takes these entries on the boundary."""
        return _factorised_line(self._problem, self.operator, tuple(self._fields), boundary)

    def options(self) -> Options:
        return {"ksp_type": "preonly"} | prefixed(GUESS_PREFIX, {"ksp_type": "preonly"})

    def guess_problem(self) -> NonlinearProblem:
        return KernelProblem(
            self._problem, self._jacobian, PREFIX + GUESS_PREFIX, only_field=self._guess_field
        )

    def whole_problem(self) -> NonlinearProblem:
        return KernelProblem(self._problem, self._jacobian, PREFIX)

    def precondition_guess(self, pc: PETSc.PC) -> None:
        use_python_context(pc, self._guess_elimination)

    def precondition(self, snes: PETSc.SNES) -> None:
        use_python_context(snes.ksp.pc, self._whole_elimination)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._jacobian.linearise(snes, x, A, P, self._problem.layout)

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        self._jacobian.oriented(is_transposed).multiply_all(x, y)

    def resample(self) -> None:
        self._jacobian.operator.resample()
