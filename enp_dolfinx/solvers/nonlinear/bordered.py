"""One Newton system for the fields and the scalar unknowns.

Each step eliminates the scalars, by one more solve with the fields' own solver for each. So every
preset serves as it is.
"""

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...physics.system import CNPSystem
from ...problem.constraints import Border, Conditions
from ..callbacks import jacobian_callback
from ..options import PREFIX

# Of the slowest diffusion's rate. Newton's error falls by about this with each step.
_SHIFT = 1e-4
_MOST_REFINEMENTS = 3
_SETTLED = 1.0  # a change this large, relatively, leaves an error near the solver's tolerance


class _Elimination:
    """The SNES's callbacks, and the context of its PCPYTHON."""

    def __init__(self, fields: NonlinearProblem, system: CNPSystem, conditions: Conditions) -> None:
        self._snes, self._x, self._b = fields.solver, fields.x, fields.b
        self._system, self._conditions = system, conditions
        self._rhs, self._solution = fields.b.duplicate(), fields.b.duplicate()
        self._border: Border | None = None
        self._responses = np.zeros(0)  # of the fields, to each scalar
        self._are_stale = True
        self.iterations = self.total = 0  # of the fields' solver: in the last step, and in all

    def forget(self) -> None:
        self._responses = np.zeros(0)

    def take(self, x: PETSc.Vec) -> None:
        _fill(self._x, _field_values(x))
        self._conditions.values = _scalars(x)

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        self.take(x)
        self._snes.computeFunction(self._x, self._b)
        values = _field_values(self._b, len(self._system.unknowns))
        self._conditions.add_sources(list(values))
        _fill(b, values, self._conditions.residual())

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        self.take(x)
        matrices = self._snes.getJacobian()[:2]
        self._system.shift.value = _SHIFT * self._system.scales.slowest_rate
        jacobian_callback(self._snes)(self._snes, self._x, *matrices)
        self._system.shift.value = 0
        self._snes.ksp.setOperators(*matrices)
        self._border, self._are_stale = self._conditions.border(), True

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        border, comm = self._border, self._system.mesh.comm
        assert border is not None
        self.iterations = 0
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        if self._are_stale:
            self._update_responses(pc, border)
        fields = self._solve(pc, _field_values(b))
        rows, schur = border.rows.reshape(len(border.rows), -1), self._schur(border)
        try:
            scalars = np.linalg.solve(schur, _scalars(b) - global_sum(comm, rows @ fields.ravel()))
        except np.linalg.LinAlgError:
            scalars = np.full(len(schur), np.nan)
        if not np.isfinite(scalars).all():
            pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT)
            scalars = np.zeros(len(schur))
        _fill(x, fields - np.tensordot(scalars, self._responses, 1), scalars)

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
            for _ in range(_MOST_REFINEMENTS):
                before = self._schur(border)[:, index]
                _fill(self._solution, response)
                self._snes.ksp.getOperators()[0].mult(self._solution, self._rhs)
                response += self._solve(pc, column - _field_values(self._rhs, len(column)))
                after = self._schur(border)[:, index]
                if np.linalg.norm(after - before) <= _SETTLED * np.linalg.norm(after):
                    break

    def _schur(self, border: Border) -> Floats:
        rows = border.rows.reshape(len(border.rows), -1)
        local = rows @ self._responses.reshape(rows.shape).T
        return border.corner - global_sum(self._system.mesh.comm, local)

    def _solve(self, pc: PETSc.PC, rhs: Floats) -> Floats:
        ksp = self._snes.ksp
        _fill(self._rhs, rhs)
        ksp.solve(self._rhs, self._solution)
        self.iterations += ksp.getIterationNumber()
        self.total += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            return np.zeros_like(rhs)
        return _field_values(self._solution, len(rhs))


class _Identity:
    """Stands in for the bordered matrix, which nothing multiplies by."""


class BorderedProblem:
    """Like a NonlinearProblem. The last block of its vectors holds the scalars, on rank 0."""

    def __init__(self, fields: NonlinearProblem, system: CNPSystem, conditions: Conditions) -> None:
        self._system, self._conditions = system, conditions
        comm = system.mesh.comm
        local = [system.space.dofmap.index_map.size_local] * len(system.unknowns)
        local.append(conditions.size if comm.rank == 0 else 0)
        self.x, self.b = (
            PETSc.Vec().createNest(
                [PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=comm) for size in local],
                comm=comm,
            )
            for _ in range(2)
        )
        self.elimination = elimination = _Elimination(fields, system, conditions)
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
        owned = self._system.space.dofmap.index_map.size_local
        values = np.array([unknown.x.array[:owned] for unknown in self._system.unknowns])
        _fill(self.x, values, self._conditions.values)

    def solve(self) -> None:
        self.load()
        self.solver.solve(None, self.x)
        self.solver.computeFunction(self.x, self.b)  # which also sets the unknowns


def _field_values(vector: PETSc.Vec, count: int = -1) -> Floats:
    return np.array([block.array_r for block in vector.getNestSubVecs()[:count]])


def _scalars(vector: PETSc.Vec) -> Floats:
    block = vector.getNestSubVecs()[-1]
    return np.array(block.comm.tompi4py().bcast(np.array(block.array_r)))


def _fill(vector: PETSc.Vec, fields: Floats, scalars: Floats | None = None) -> None:
    blocks = vector.getNestSubVecs()
    for block, values in zip(blocks, fields, strict=False):
        block.array_w[:] = values
    if scalars is not None:
        blocks[-1].array_w[:] = scalars[: blocks[-1].local_size]
    vector.stateIncrease()  # or the nest would keep its old norm
