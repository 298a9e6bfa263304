"""One Newton system for the fields and the scalar unknowns.

Each step eliminates the scalars, by one more solve with the fields' own solver for each. So every
preset serves as it is.
"""

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.base import Problem
from ...problem.constraints import Border
from ...problem.parameters import SHIFT
from ..linear.base import blocks_of, fill, values_of
from ..options import PREFIX


class _Elimination:
    """The SNES's callbacks, and the context of its PCPYTHON."""

    def __init__(self, fields: NonlinearProblem, problem: Problem) -> None:
        self._snes, self._x, self._b = fields.solver, fields.x, fields.b
        self._problem, self._constraints = problem, problem.constraints
        self._rhs, self._solution = fields.b.duplicate(), fields.b.duplicate()
        self._border: Border | None = None
        self._responses = np.zeros(0)  # of the fields, to each scalar
        self._are_stale = True
        self.iterations = self.total = 0  # of the fields' solver: in the last step, and in all

    def invalidate(self) -> None:
        self._responses = np.zeros(0)

    def _take(self, x: PETSc.Vec) -> None:
        fields, self._constraints.values = self._parts(x)
        fill(self._x, fields)

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        self._take(x)
        self._snes.computeFunction(self._x, self._b)
        fill(b, values_of(self._b) + self._constraints.sources(), self._constraints.residual())

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self._take(x)
        A, P, (linearise, _, _) = self._snes.getJacobian()
        with self._problem.parameters.at(SHIFT, CONTROL.shift):
            linearise(self._snes, self._x, A, P)
        self._snes.ksp.setOperators(A, P)
        self._border, self._are_stale = self._constraints.border(), True

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        border, (fields, scalars) = self._border, self._parts(b)
        assert border is not None
        self.iterations = 0
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        if self._are_stale:
            self._update_responses(pc, border)
        fields = self._solve(pc, fields)
        remainder = scalars - global_sum(self._problem.mesh.comm, border.rows @ fields)
        try:
            scalars = np.linalg.solve(self._schur(border), remainder)
        except np.linalg.LinAlgError:
            scalars = np.nan * scalars
        if not np.isfinite(scalars).all():
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
            scalars = np.zeros(len(scalars))
        fill(x, fields - scalars @ self._responses, scalars)

    def _update_responses(self, pc: PETSc.PC, border: Border) -> None:
        """Near the limiting current, the Schur complement is a small difference. So an iterative
        solver goes on from the last responses, until it has settled."""
        self._are_stale = False
        if self._snes.ksp.type == "preonly":
            self._responses = np.array([self._solve(pc, column) for column in border.columns])
            return
        if self._responses.shape != border.columns.shape:
            self._responses = np.zeros_like(border.columns)
        for index, column in enumerate(border.columns):
            response: Floats = self._responses[index]
            for _ in range(CONTROL.patience):
                before = self._schur(border)[:, index]
                fill(self._solution, response)
                self._snes.ksp.getOperators()[0].mult(self._solution, self._rhs)
                response += self._solve(pc, column - values_of(self._rhs))
                after = self._schur(border)[:, index]
                if np.linalg.norm(after - before) <= np.linalg.norm(after):
                    break

    def _schur(self, border: Border) -> Floats:
        return border.corner - global_sum(self._problem.mesh.comm, border.rows @ self._responses.T)

    def _solve(self, pc: PETSc.PC, rhs: Floats) -> Floats:
        ksp = self._snes.ksp
        fill(self._rhs, rhs)
        ksp.solve(self._rhs, self._solution)
        self.iterations += ksp.getIterationNumber()
        self.total += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            return np.zeros_like(rhs)
        return values_of(self._solution)

    def _parts(self, vector: PETSc.Vec) -> tuple[Floats, Floats]:
        """This rank's values of the fields, and all the scalars."""
        *fields, scalars = (block.array_r for block in blocks_of(vector))
        return np.concatenate(fields), self._problem.mesh.comm.bcast(np.array(scalars))


class _Identity:
    """Stands in for the bordered matrix. Only a line search that has failed multiplies by it, to
    tell a local minimum from other failures."""

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)


class BorderedProblem:
    """Like a NonlinearProblem. The last block of its vectors holds the scalars, on rank 0."""

    def __init__(self, fields: NonlinearProblem, problem: Problem) -> None:
        self._problem, comm = problem, problem.mesh.comm
        local = [*(u.owned for u in problem.layout), problem.constraints.size * (comm.rank == 0)]
        blocks = [PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=comm) for size in local]
        self.x = PETSc.Vec().createNest(blocks, comm=comm)
        self.b = self.x.duplicate()
        self.elimination = elimination = _Elimination(fields, problem)
        matrix = PETSc.Mat().createPython([self.x.sizes] * 2, _Identity(), comm).setUp()
        self.solver = snes = PETSc.SNES().create(comm)
        snes.setFunction(elimination.residual, self.b)
        snes.setJacobian(elimination.jacobian, matrix)
        snes.setOptionsPrefix(PREFIX)
        snes.ksp.setOptionsPrefix(PREFIX + "border_")  # the user's options are for the fields'
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(elimination)

    def load(self) -> None:
        """Copy the unknowns to `x`."""
        fields = (unknown.x.array[: unknown.owned] for unknown in self._problem.layout)
        fill(self.x, *fields, self._problem.constraints.values)

    def solve(self) -> None:
        self.load()
        self.solver.solve(None, self.x)
        self.solver.computeFunction(self.x, self.b)  # which also sets the unknowns
