"""FGMRES with a block-triangular preconditioner, made of one preconditioner for each block."""

from petsc4py import PETSc

from ....control import CONTROL
from ....problem.base import Problem
from ....problem.unknown import Role
from ...options import GUESS_PREFIX, Options, Settings, prefixed
from ..base import LinearSolver, mean_iterations, use_python_context
from ..vectors import blocks_of


class BlockTriangular(LinearSolver):
    """Each field is a block, and subclasses give its solver. Blocks of one role share their
    options' prefix.

    Attributes:
        role_order: That in which the blocks are solved for.
        outer_options: Those of FGMRES.
    """

    role_order = Role.POTENTIAL, Role.TRANSPORTED
    outer_options: Options

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._ordered_fields = [
            field for role in self.role_order for field in problem.layout.indices(role)
        ]
        self._iteration_counts: dict[str, list[int]] = {role.value: [] for role in Role}

    def options(self) -> Options:
        options: Options = {
            "ksp_type": "fgmres",
            "pc_type": "fieldsplit" if len(self._ordered_fields) > 1 else "python",
            "pc_fieldsplit_type": "multiplicative",
            **self.outer_options,
        }
        for role in Role:
            options |= prefixed(f"fieldsplit_{role.value}_", self._block_options(role))
        for_guess = self._block_options(Role.POTENTIAL) | {
            "ksp_rtol": CONTROL.guess_tolerance,
            "ksp_max_it": CONTROL.max_outer_iterations,
        }
        return options | prefixed(GUESS_PREFIX, for_guess)

    def precondition_guess(self, pc: PETSc.PC) -> None:
        self._precondition_block(pc, self._guess_field)

    def precondition(self, snes: PETSc.SNES) -> None:
        _, P, _ = snes.getJacobian()
        rows_by_field, _columns = P.getNestISs()
        fields = self._ordered_fields
        splits = [(self._role(field).value, rows_by_field[field]) for field in fields]
        pc = snes.ksp.pc
        if len(fields) > 1:
            pc.setType("fieldsplit")
            pc.setFieldSplitIS(*splits)
            block_ksps = pc.getFieldSplitSubKSP()
        else:
            (only_field,) = fields
            block_ksps = [_LoneBlock(pc, self._role(only_field).value).ksp]
        for field, ksp in zip(fields, block_ksps, strict=True):
            counts = self._iteration_counts[self._role(field).value]
            ksp.setPostSolve(_record_iterations, args=(counts,))
            self._precondition_block(ksp.pc, field)

    def inner_iterations(self) -> dict[str, float]:
        return mean_iterations(self._iteration_counts)

    def _role(self, field: int) -> Role:
        return self._problem.layout[field].role

    def _block_options(self, role: Role) -> Options:
        """PETSc's options for the blocks of one role, without their prefix."""
        raise NotImplementedError

    def _precondition_block(self, pc: PETSc.PC, field: int) -> None:
        """Give a block's preconditioner what options cannot."""
        raise NotImplementedError


class _LoneBlock:
    """The context of a PCPYTHON that stands in for fieldsplit, which needs at least two blocks."""

    def __init__(self, pc: PETSc.PC, role_name: str) -> None:
        self.ksp = PETSc.KSP().create(pc.comm)
        self.ksp.setOptionsPrefix(f"{pc.getOptionsPrefix()}fieldsplit_{role_name}_")
        use_python_context(pc, self)

    def setFromOptions(self, _pc: PETSc.PC) -> None:
        self.ksp.setFromOptions()

    def setUp(self, pc: PETSc.PC) -> None:
        A, P = pc.getOperators()
        self.ksp.setOperators(A.getNestSubMatrix(0, 0), P.getNestSubMatrix(0, 0))

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        (rhs,) = blocks_of(b)
        (solution,) = blocks_of(x)
        self.ksp.solve(rhs, solution)
        x.stateIncrease()  # or the nest would keep its old norm


def _record_iterations(
    ksp: PETSc.KSP, _rhs: PETSc.Vec, _solution: PETSc.Vec, counts: list[int]
) -> None:
    counts.append(ksp.getIterationNumber())
