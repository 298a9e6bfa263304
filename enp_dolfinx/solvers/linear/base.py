"""What every preset has in common: compiled forms, and the problems that are made from them."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_jacobian
from petsc4py import PETSc

from ...control import CONTROL
from ...diagnostics import Diagnostic
from ...errors import InputError
from ...fem.integrals import assemble_owned_entries
from ...problem.base import Problem
from ...problem.unknown import Role, Unknown
from ..lifetime import DroppableProblem
from ..options import GUESS_PREFIX, PREFIX, Options, Settings, prefixed
from .vectors import blocks_of, set_unknowns

# MUMPS's controls, ICNTL, go by number.
_ICNTL_ORDERING = 7
_APPROXIMATE_MINIMUM_FILL = 2
_ICNTL_PIVOTING_ROOM = 14
_PIVOTING_ROOM = 100  # for the fill that pivoting adds, in per cent
# Pivoting can multiply the fill of a small problem many times over, and room costs little. So a
# direct solve gets this many per cent more, divided by its number of unknowns.
_SMALL_PROBLEM_ROOM = 2_000_000

MUMPS: Options = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": _PIVOTING_ROOM,
}


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_mumps() -> None:
    if not has_mumps():
        raise InputError('this preset needs MUMPS, which PETSc lacks. Use "auto".', "solver.preset")


def use_python_context(pc: PETSc.PC, context: object) -> None:
    """Make `pc` a PCPYTHON, which calls the methods of `context`."""
    pc.setType("python")
    pc.setPythonContext(context)


def mean_iterations(counts: Mapping[str, Sequence[int]]) -> dict[str, float]:
    """The mean of each list of iteration counts that is not empty."""
    return {name: sum(solves) / len(solves) for name, solves in counts.items() if solves}


class _CompiledForms(NamedTuple):
    residual: list[fem.Form]  # by field
    jacobian: list[list[fem.Form]]  # by row and column


def _assemble_residual(
    _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, unknowns: list[Unknown], forms: list[fem.Form]
) -> None:
    """Write the residual at x to b. DOLFINx's own callback spends half of its time on Dirichlet
    values, of which DG has none."""
    set_unknowns(x, unknowns)
    for block, form in zip(blocks_of(b), forms, strict=True):
        block.array_w[:] = assemble_owned_entries(form)
    b.stateIncrease()


class LinearSolver:
    """A preset's linear solver. It makes the NonlinearProblems, as it decides how their Jacobians
    are stored.

    Attributes:
        notes: On why it was chosen.
        is_strengthened: Whether it has changed to its costlier preconditioner; see `strengthen`.
        is_costly_to_strengthen: Whether setting that up would take longer than a slow solve.
        is_on_trial: Whether it is to be strengthened as soon as a solve starts slowly.
        follows_paper: Whether Newton, too, is to work as in the paper.
    """

    description: str
    notes: tuple[Diagnostic, ...] = ()
    is_strengthened = False
    is_costly_to_strengthen = False
    is_on_trial = False
    follows_paper = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem = problem
        self._settings = settings
        self._compiler = problem.compiler
        self._fields = range(len(problem.layout))
        # The first guess solves for this field, if it is a potential.
        potentials = problem.layout.indices(Role.POTENTIAL)
        self._guess_field = potentials[0] if potentials else 0

    def options(self) -> Options:
        """PETSc's options for the whole system, and under GUESS_PREFIX for the potential alone."""
        raise NotImplementedError

    def whole_problem(self) -> NonlinearProblem:
        """The problem of all fields. Its SNES has to call `linearise` for a Jacobian."""
        residual, jacobian = self._forms
        unknowns = list(self._problem.layout)
        whole = DroppableProblem(
            residual, unknowns, J=jacobian, kind="nest", petsc_options_prefix=PREFIX
        )
        whole.solver.setFunction(_assemble_residual, whole.b, args=(unknowns, residual))
        return whole

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        """Move the Jacobian, and what its preconditioner is built from, to the state x."""
        assemble_jacobian(snes, x, A, P, self._problem.layout, self._forms.jacobian, None, [])

    def guess_problem(self) -> NonlinearProblem:
        """The problem of the potential's equation alone, for the first guess."""
        field = self._guess_field
        return DroppableProblem(
            self._forms.residual[field],
            self._problem.layout[field],
            J=self._forms.jacobian[field][field],
            petsc_options_prefix=PREFIX + GUESS_PREFIX,
        )

    def precondition(self, snes: PETSc.SNES) -> None:
        """Give the whole problem's solver what options cannot."""

    def precondition_guess(self, pc: PETSc.PC) -> None:
        """Give the first guess's preconditioner what options cannot."""

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        """Write to y the product of x with the whole problem's Jacobian, or with its transpose."""
        jacobian, _, _ = snes.getJacobian()
        if is_transposed:
            jacobian.multTranspose(x, y)
        else:
            jacobian.mult(x, y)

    def solve(
        self, snes: PETSc.SNES, b: PETSc.Vec, x: PETSc.Vec, rtol: float, is_transposed: bool
    ) -> bool:
        """Solve with that Jacobian outside of Newton's method. Returns whether this succeeded."""
        if is_transposed:
            snes.ksp.solveTranspose(b, x)
        else:
            snes.ksp.solve(b, x)
        return bool(snes.ksp.getConvergedReason() > 0)

    def inner_iterations(self) -> dict[str, float]:
        """The mean iterations of a solve with each kind of block."""
        return {}

    def spaces(self) -> list[fem.FunctionSpace]:
        """All the spaces in which this solver makes vectors."""
        return [unknown.function_space for unknown in self._problem.layout]

    def petsc_owners(self) -> list[object]:
        """The Python objects that hold PETSc objects, in the order in which to let go of them. The
        PETSc objects of each may hold the next."""
        return [self]

    def strengthen(self, is_stuck: bool) -> None:
        """Change to a preconditioner that costs more and takes fewer iterations, while it
        `is_strengthened`. If a solve `is_stuck` with that too, change to another."""

    def resample(self) -> None:
        """Read the user's Functions again."""

    def invalidate(self) -> None:
        """Keep nothing that was set up at an earlier state."""

    def reset(self) -> None:
        """Forget what earlier solves have taught it, which `invalidate` keeps."""

    @functools.cached_property
    def _forms(self) -> _CompiledForms:
        fields = self._fields
        blocks = [self._assembled_block(row, column) for row in fields for column in fields]
        # All are compiled in one batch, and then handed out in the same order.
        compiled = iter(self._compiler.forms([*self._problem.residual, *blocks]))
        residual = [next(compiled) for _ in fields]
        jacobian = [[next(compiled) for _column in fields] for _row in fields]
        return _CompiledForms(residual, jacobian)

    def _assembled_block(self, row: int, column: int) -> ufl.Form | None:
        """The form of one block of the matrix that is assembled, or None if that is empty."""
        return self._problem.jacobian_block(row, column)


class Direct(LinearSolver):
    description = "MUMPS"

    def options(self) -> Options:
        require_mumps()
        room = _PIVOTING_ROOM + _SMALL_PROBLEM_ROOM // self._problem.layout.size
        options = {"ksp_type": "preonly", **MUMPS, "mat_mumps_icntl_14": room}
        return options | prefixed(GUESS_PREFIX, options)


def can_factorise(rows: int, dimension: int) -> bool:
    """Whether a scalar problem of continuous functions is best solved exactly."""
    return has_mumps() and rows <= CONTROL.max_factorised_scalar_unknowns.in_dimension(dimension)


def use_mumps(pc: PETSc.PC) -> None:
    """Have MUMPS do the factorisation of `pc`, whose type and matrix must be set."""
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factors = pc.getFactorMatrix()
    factors.setMumpsIcntl(_ICNTL_PIVOTING_ROOM, _PIVOTING_ROOM)
    if factors.size[0] <= CONTROL.least_dissected_rows:
        factors.setMumpsIcntl(_ICNTL_ORDERING, _APPROXIMATE_MINIMUM_FILL)
