"""What every preset has in common: compiled forms, and the problems that are made from them."""

import functools

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...errors import InputError
from ...fem.jit import Compiler
from ...physics.system import CNPSystem
from ..lifetime import Problem
from ..options import GUESS, PREFIX, Options, prefixed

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


class LinearSolver:
    description: str
    has_cheap_jacobian = False

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self._system, self._compiler = system, compiler

    def options(self) -> Options:
        """For the whole system, and under GUESS for the potential alone."""
        raise NotImplementedError

    def guess_problem(self) -> NonlinearProblem:
        """The charge equation alone."""
        return self._new_guess_problem()

    def problem(self) -> NonlinearProblem:
        return self._new_problem()

    def inner_iterations(self) -> dict[str, float]:
        """The mean iterations of a solve with each kind of block."""
        return {}

    def spaces(self) -> list[fem.FunctionSpace]:
        """All in which this solver makes vectors."""
        return [self._system.space]

    def owners(self) -> list[object]:
        """What holds PETSc objects from Python. PETSc objects of each may hold the next."""
        return [self]

    def resample(self) -> None:
        """Read the user's Functions again."""

    def forget(self) -> None:
        """Keep nothing that was set up at an earlier state."""

    def _new_guess_problem(self) -> NonlinearProblem:
        residual, *matrix = self._forms
        return Problem(
            residual[0], self._system.psi, J=matrix[0][0], petsc_options_prefix=PREFIX + GUESS
        )

    def _new_problem(self) -> NonlinearProblem:
        residual, *matrix = self._forms
        return Problem(
            residual, self._system.unknowns, J=matrix, kind="nest", petsc_options_prefix=PREFIX
        )

    @functools.cached_property
    def _forms(self) -> list[list[fem.Form]]:
        """The residual, and then each row of the matrix."""
        size = len(self._system.unknowns)
        blocks = [self._assembled_block(i, j) for i in range(size) for j in range(size)]
        compiled = self._compiler.forms([*self._system.residual, *blocks])
        return [compiled[start : start + size] for start in range(0, len(compiled), size)]

    def _assembled_block(self, row: int, column: int) -> ufl.Form | None:
        return self._system.jacobian_block(row, column)


class Direct(LinearSolver):
    description = "MUMPS"

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        require_mumps()
        super().__init__(system, compiler)

    def options(self) -> Options:
        options = {"ksp_type": "preonly", **MUMPS}
        return options | prefixed(GUESS, options)
