"""One Newton system for the fields and the scalar unknowns.

The scalars add a border of dense rows and columns to the fields' Jacobian. Each step eliminates the
scalars, by one more solve with the fields' own solver for each. So every preset serves as it is.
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
from ..linear.base import use_python_context
from ..linear.vectors import blocks_of, fill, values_of
from ..options import PREFIX


class _ScalarElimination:
    """The bordered SNES's callbacks, and the context of the PCPYTHON that solves for its steps.

    Attributes:
        last_step_iterations: Those of the fields' linear solver, in the last Newton step.
        total_iterations: The same, in all steps.
    """

    def __init__(self, fields_problem: NonlinearProblem, problem: Problem) -> None:
        self._fields_snes = fields_problem.solver
        self._fields_state = fields_problem.x
        self._fields_residual = fields_problem.b
        self._problem = problem
        self._constraints = problem.constraints
        self._rhs = fields_problem.b.duplicate()
        self._solution = fields_problem.b.duplicate()
        self._border: Border | None = None
        # The fields' solution for each of the border's columns, by scalar and owned entry.
        self._responses = np.zeros(0)
        self._responses_are_stale = True
        self.last_step_iterations = 0
        self.total_iterations = 0

    def invalidate(self) -> None:
        """Have the next responses start from zero."""
        self._responses = np.zeros(0)

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        """Write the residual at the state x to b."""
        self._load_state(x)
        self._fields_snes.computeFunction(self._fields_state, self._fields_residual)
        of_fields = values_of(self._fields_residual) + self._constraints.sources()
        fill(b, of_fields, self._constraints.residual())

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Move the fields' Jacobian and its border to the state x."""
        self._load_state(x)
        A, P, (linearise, _args, _kwargs) = self._fields_snes.getJacobian()
        with self._problem.parameters.at(SHIFT, CONTROL.shift):
            linearise(self._fields_snes, self._fields_state, A, P)
        self._fields_snes.ksp.setOperators(A, P)
        self._border = self._constraints.border()
        self._responses_are_stale = True

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve the bordered system: for the fields with the scalars held, then for the scalars by
        their Schur complement, and last correct the fields for them."""
        fields_rhs, scalars_rhs = self._split(b)
        border = self._border
        assert border is not None
        self.last_step_iterations = 0
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        if self._responses_are_stale:
            self._update_responses(pc, border)

        fields = self._solve_for_fields(pc, fields_rhs)
        schur_rhs = scalars_rhs - global_sum(self._problem.mesh.comm, border.rows @ fields)
        try:
            scalars = np.linalg.solve(self._schur_complement(border), schur_rhs)
        except np.linalg.LinAlgError:
            scalars = np.nan * scalars_rhs
        if not np.isfinite(scalars).all():
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
            scalars = np.zeros(len(scalars))
        fill(x, fields - scalars @ self._responses, scalars)

    def _update_responses(self, pc: PETSc.PC, border: Border) -> None:
        self._responses_are_stale = False
        is_direct = self._fields_snes.ksp.type == "preonly"
        if is_direct:
            self._responses = np.array(
                [self._solve_for_fields(pc, column) for column in border.columns]
            )
            return
        if self._responses.shape != border.columns.shape:
            self._responses = np.zeros_like(border.columns)
        for scalar in range(len(border.columns)):
            self._improve_response(pc, border, scalar)

    def _improve_response(self, pc: PETSc.PC, border: Border, scalar: int) -> None:
        """Near the limiting current, the Schur complement is a small difference. So an iterative
        solver goes on from the last response, until this scalar's column of it has settled."""
        response: Floats = self._responses[scalar]  # a view
        jacobian, _ = self._fields_snes.ksp.getOperators()
        for _ in range(CONTROL.max_response_rounds):
            before = self._schur_complement(border)[:, scalar]
            fill(self._solution, response)
            jacobian.mult(self._solution, self._rhs)
            response += self._solve_for_fields(pc, border.columns[scalar] - values_of(self._rhs))
            after = self._schur_complement(border)[:, scalar]
            if np.linalg.norm(after - before) <= np.linalg.norm(after):
                break

    def _schur_complement(self, border: Border) -> Floats:
        return border.corner - global_sum(self._problem.mesh.comm, border.rows @ self._responses.T)

    def _solve_for_fields(self, pc: PETSc.PC, rhs: Floats) -> Floats:
        """Solve with the fields' Jacobian. A failure gives zeros, and marks `pc` as failed."""
        ksp = self._fields_snes.ksp
        fill(self._rhs, rhs)
        ksp.solve(self._rhs, self._solution)
        self.last_step_iterations += ksp.getIterationNumber()
        self.total_iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            return np.zeros_like(rhs)
        return values_of(self._solution)

    def _load_state(self, x: PETSc.Vec) -> None:
        fields, scalars = self._split(x)
        self._constraints.values = scalars
        fill(self._fields_state, fields)

    def _split(self, vector: PETSc.Vec) -> tuple[Floats, Floats]:
        """This rank's values of the fields, and all the scalars. Collective."""
        *fields, scalars = (block.array_r for block in blocks_of(vector))
        return np.concatenate(fields), self._problem.mesh.comm.bcast(np.array(scalars))


class _Identity:
    """Stands in for the bordered matrix. Only a line search that has failed multiplies by it, to
    tell a local minimum from other failures."""

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)


class BorderedProblem:
    """Like a NonlinearProblem. The last block of its vectors holds the scalars, on rank 0."""

    def __init__(self, fields_problem: NonlinearProblem, problem: Problem) -> None:
        self._problem = problem
        comm = problem.mesh.comm
        owned_scalars = problem.constraints.size if comm.rank == 0 else 0
        local_sizes = [*(unknown.owned for unknown in problem.layout), owned_scalars]
        blocks = [PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=comm) for size in local_sizes]
        self.x = PETSc.Vec().createNest(blocks, comm=comm)
        self.b = self.x.duplicate()
        self.elimination = _ScalarElimination(fields_problem, problem)
        matrix = PETSc.Mat().createPython([self.x.sizes] * 2, _Identity(), comm).setUp()

        snes = PETSc.SNES().create(comm)
        snes.setFunction(self.elimination.residual, self.b)
        snes.setJacobian(self.elimination.jacobian, matrix)
        snes.setOptionsPrefix(PREFIX)
        snes.ksp.setOptionsPrefix(PREFIX + "border_")  # the user's options are for the fields' KSP
        snes.ksp.setType("preonly")
        use_python_context(snes.ksp.pc, self.elimination)
        self.solver = snes

    def load_unknowns(self) -> None:
        """Copy the unknowns to `x`."""
        fields = (unknown.x.array[: unknown.owned] for unknown in self._problem.layout)
        fill(self.x, *fields, self._problem.constraints.values)

    def solve(self) -> None:
        self.load_unknowns()
        self.solver.solve(None, self.x)
        self.solver.computeFunction(self.x, self.b)  # which also sets the unknowns
