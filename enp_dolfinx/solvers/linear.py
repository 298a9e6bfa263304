"""What every preset has in common: compiled forms, and the problems that are made from them."""

from collections.abc import Callable

import ufl
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ..errors import InputError
from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from .lifetime import Problem
from .options import GUESS, PREFIX, Options, prefixed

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


def after_assembly(snes: PETSc.SNES, update: Callable[[], None]) -> None:
    """Call `update` whenever the SNES has moved its Jacobian to a new state."""
    matrix, preconditioner, (assemble, args, kargs) = snes.getJacobian()

    def assemble_and_update(*arguments: object) -> None:
        assemble(*arguments, *args, **kargs)
        update()

    snes.setJacobian(assemble_and_update, matrix, preconditioner)


class LinearSolver:
    description: str

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        self._system = system
        size = len(system.unknowns)
        blocks = [self._assembled_block(i, j) for i in range(size) for j in range(size)]
        compiled = compiler.forms([*system.residual, *blocks])
        self._residual, *self._matrix = (
            compiled[start : start + size] for start in range(0, len(compiled), size)
        )

    def options(self) -> Options:
        """For the whole system, and under GUESS for the potential alone."""
        raise NotImplementedError

    def guess_problem(self) -> NonlinearProblem:
        """The charge equation alone."""
        return Problem(
            self._residual[0],
            self._system.psi,
            J=self._matrix[0][0],
            petsc_options_prefix=PREFIX + GUESS,
        )

    def problem(self) -> NonlinearProblem:
        return Problem(
            self._residual,
            self._system.unknowns,
            J=self._matrix,
            kind="nest",
            petsc_options_prefix=PREFIX,
        )

    def inner_iterations(self) -> dict[str, float]:
        """The mean iterations of a solve with each kind of block."""
        return {}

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
