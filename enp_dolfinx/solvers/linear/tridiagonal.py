"""The direct solver in 1D, on one rank: all cells make one line, which one sweep solves exactly."""

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...kernels.gauss_seidel import LineGaussSeidel, Part
from ...problem.base import Problem
from ..options import GUESS, PREFIX, Options, Settings, prefixed
from .base import LinearSolver, blocks_of
from .kernel_problem import Fields, KernelJacobian, KernelProblem


class _Elimination:
    """The context of a PCPYTHON."""

    def __init__(self, problem: Problem, jacobian: KernelJacobian, fields: Fields) -> None:
        operator = jacobian.operator
        blocks = {(i, j): (a, b) for i, a in enumerate(fields) for j, b in enumerate(fields)}
        links = [place for place, block in blocks.items() if operator.couples_cells(block)]
        self._line = LineGaussSeidel(operator.neighbours, operator.cell, problem.compiler, links)
        parts = {
            place: Part(1, False, jacobian.block_view(block)) for place, block in blocks.items()
        }
        self._sweeper, self._count = self._line.factorise(parts, self._line.allocate()), len(fields)

    def setUp(self, _pc: PETSc.PC) -> None:
        self._line.refactorise(self._sweeper)

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.apply(pc, b, x, is_transposed=True)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        residual = np.concatenate([block.array_r for block in blocks_of(b)])
        solution = np.zeros_like(residual)
        self._line.sweep(self._sweeper, residual, solution, is_transposed)
        if not np.isfinite(solution).all():
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
        for block, values in zip(blocks_of(x), solution.reshape(self._count, -1), strict=True):
            block.array_w[:] = values
        x.stateIncrease()


class Tridiagonal(LinearSolver):
    description = "block-tridiagonal elimination"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._jacobian = KernelJacobian(problem, has_stand_ins=False)
        self._whole = _Elimination(problem, self._jacobian, tuple(self._fields))
        self._alone = _Elimination(problem, self._jacobian, (self._lead,))

    def options(self) -> Options:
        return {"ksp_type": "preonly"} | prefixed(GUESS, {"ksp_type": "preonly"})

    def guess_problem(self) -> NonlinearProblem:
        return KernelProblem(self._problem, self._jacobian, PREFIX + GUESS, only=self._lead)

    def whole_problem(self) -> NonlinearProblem:
        return KernelProblem(self._problem, self._jacobian, PREFIX)

    def precondition_guess(self, pc: PETSc.PC) -> None:
        pc.setType("python")
        pc.setPythonContext(self._alone)

    def precondition(self, snes: PETSc.SNES) -> None:
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self._whole)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._jacobian.linearise(snes, x, A, P, self._problem.layout)

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        (self._jacobian.transposed() if is_transposed else self._jacobian).multiply_all(x, y)

    def resample(self) -> None:
        self._jacobian.operator.resample()
