"""What every preset has in common: compiled forms, and the problems that are made from them."""

import functools
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_jacobian
from petsc4py import PETSc

from ...control import CONTROL
from ...diagnostics import Diagnostic
from ...errors import InputError
from ...fem.integrals import assemble_owned_entries
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.unknown import Role, Unknown
from ..lifetime import DroppableProblem
from ..options import GUESS, PREFIX, Options, Settings, prefixed

MUMPS: Options = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # room for the fill that pivoting adds, in per cent
}


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_mumps() -> None:
    if not has_mumps():
        raise InputError('this preset needs MUMPS, which PETSc lacks. Use "auto".', "solver.preset")


def set_unknowns(x: PETSc.Vec, unknowns: Sequence[Unknown]) -> None:
    for block, unknown in zip(blocks_of(x), unknowns, strict=True):
        unknown.x.array[: unknown.owned] = block.array_r
        unknown.x.scatter_forward()


def blocks_of(vector: PETSc.Vec) -> Sequence[PETSc.Vec]:
    return vector.getNestSubVecs() if vector.type == "nest" else [vector]


def values_of(vector: PETSc.Vec) -> Floats:
    """This rank's, of one block after another."""
    return np.concatenate([block.array_r for block in blocks_of(vector)])


def fill(vector: PETSc.Vec, *parts: Floats) -> None:
    """Fill a vector from the parts in turn, as far as the vector goes: only rank 0 has room for the
    scalars."""
    values = np.concatenate(parts)
    for block in blocks_of(vector):
        block.array_w[:], values = values[: block.local_size], values[block.local_size :]
    vector.stateIncrease()  # or the nest would keep its old norm


def _assemble_residual(
    _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, unknowns: list[Unknown], forms: list[fem.Form]
) -> None:
    """DOLFINx's own spends half of its time on Dirichlet values, of which DG has none."""
    set_unknowns(x, unknowns)
    for block, form in zip(blocks_of(b), forms, strict=True):
        block.array_w[:] = assemble_owned_entries(form)
    b.stateIncrease()


class LinearSolver:
    """A preset's linear solver. It makes the NonlinearProblems, as it decides how their Jacobians
    are stored."""

    description: str
    notes: tuple[Diagnostic, ...] = ()  # on why it was chosen
    is_strong = False
    is_costly_to_strengthen = False  # its set-up would take longer than a slow solve
    is_papers = False  # whether Newton, too, is to work as in the paper

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings, self._compiler = problem, settings, problem.compiler
        self._fields = range(len(problem.layout))
        # The first guess solves for it, if it is a potential.
        self._lead = next(iter(problem.layout.indices(Role.POTENTIAL)), 0)

    def options(self) -> Options:
        """PETSc's options for the whole system, and under GUESS for the potential alone."""
        raise NotImplementedError

    def whole_problem(self) -> NonlinearProblem:
        """The problem of all fields. Its SNES has to call `linearise` for a Jacobian."""
        residual, *jacobian = self._forms
        u = list(self._problem.layout)
        whole = DroppableProblem(residual, u, J=jacobian, kind="nest", petsc_options_prefix=PREFIX)
        whole.solver.setFunction(_assemble_residual, whole.b, args=(u, residual))
        return whole

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        """Move the Jacobian, and what its preconditioner is built from, to the state x."""
        assemble_jacobian(snes, x, A, P, self._problem.layout, self._forms[1:], None, [])

    def guess_problem(self) -> NonlinearProblem:
        """The potential's equation alone."""
        (residual, *jacobian), i = self._forms, self._lead
        u, prefix = self._problem.layout[i], PREFIX + GUESS
        return DroppableProblem(residual[i], u, J=jacobian[i][i], petsc_options_prefix=prefix)

    def precondition(self, snes: PETSc.SNES) -> None:
        """Give the whole problem's solver what options cannot."""

    def precondition_guess(self, pc: PETSc.PC) -> None:
        """Give the first guess's preconditioner what options cannot."""

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        """The product with the whole problem's Jacobian, or with its transpose."""
        matrix = snes.getJacobian()[0]
        (matrix.multTranspose if is_transposed else matrix.mult)(x, y)

    def solve(
        self, snes: PETSc.SNES, b: PETSc.Vec, x: PETSc.Vec, rtol: float, is_transposed: bool
    ) -> bool:
        """Solve with that Jacobian outside of Newton's method. Returns whether this succeeded."""
        (snes.ksp.solveTranspose if is_transposed else snes.ksp.solve)(b, x)
        return bool(snes.ksp.getConvergedReason() > 0)

    def inner_iterations(self) -> dict[str, float]:
        """The mean iterations of a solve with each kind of block."""
        return {}

    def spaces(self) -> list[fem.FunctionSpace]:
        """All in which this solver makes vectors."""
        return [unknown.function_space for unknown in self._problem.layout]

    def owners(self) -> list[object]:
        """What holds PETSc objects from Python. PETSc objects of each may hold the next."""
        return [self]

    def strengthen(self, is_stuck: bool) -> None:
        """Change to a preconditioner that costs more and takes fewer iterations, while it
        `is_strong`. If a solve `is_stuck` with that too, change to another."""

    def resample(self) -> None:
        """Read the user's Functions again."""

    def invalidate(self) -> None:
        """Keep nothing that was set up at an earlier state."""

    def reset(self) -> None:
        """Also forget what earlier solves have taught it."""

    @functools.cached_property
    def _forms(self) -> list[list[fem.Form]]:
        """The residual, and then each row of the matrix."""
        size = len(self._fields)
        blocks = [self._assembled_block(i, j) for i in self._fields for j in self._fields]
        compiled = self._compiler.forms([*self._problem.residual, *blocks])
        return [compiled[start : start + size] for start in range(0, len(compiled), size)]

    def _assembled_block(self, row: int, column: int) -> ufl.Form | None:
        return self._problem.jacobian_block(row, column)


class Direct(LinearSolver):
    description = "MUMPS"

    def options(self) -> Options:
        require_mumps()
        # Pivoting can multiply the fill of a small problem many times over, and room costs little.
        room = {"mat_mumps_icntl_14": 100 + 2_000_000 // self._problem.layout.size}
        options = {"ksp_type": "preonly", **MUMPS, **room}
        return options | prefixed(GUESS, options)


def can_factorise(rows: int, dimension: int) -> bool:
    """Whether a scalar problem of continuous functions is best solved exactly."""
    return has_mumps() and (dimension == 1 or rows <= CONTROL.largest_scalar[dimension - 2])


def use_mumps(pc: PETSc.PC) -> None:
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factors = pc.getFactorMatrix()
    factors.setMumpsIcntl(14, 100)  # room for pivoting, in per cent
    if factors.size[0] <= CONTROL.least_dissected:
        factors.setMumpsIcntl(7, 2)  # order by approximate minimum fill
