"""FGMRES with a block-triangular preconditioner, made of one preconditioner for each block."""

from petsc4py import PETSc

from ....control import CONTROL
from ....problem.base import Problem
from ....problem.unknown import Role
from ...options import GUESS, Options, Settings, prefixed
from ..base import LinearSolver, blocks_of


class BlockTriangular(LinearSolver):
    """Subclasses give the solver of each block. Blocks of one role share their options' prefix."""

    order = Role.POTENTIAL, Role.TRANSPORTED
    outer: Options

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._blocks = [field for role in self.order for field in problem.layout.indices(role)]
        self._counts: dict[str, list[int]] = {role.value: [] for role in Role}

    def options(self) -> Options:
        kind = "fieldsplit" if len(self._blocks) > 1 else "python"
        options: Options = {"ksp_type": "fgmres", "pc_type": kind}
        options |= {"pc_fieldsplit_type": "multiplicative", **self.outer}
        for role in Role:
            options |= prefixed(f"fieldsplit_{role.value}_", self._block_options(role))
        alone = self._block_options(Role.POTENTIAL) | {
            "ksp_rtol": CONTROL.guess_tolerance,
            "ksp_max_it": CONTROL.most_iterations,
        }
        return options | prefixed(GUESS, alone)

    def precondition_guess(self, pc: PETSc.PC) -> None:
        self._attach(pc, self._lead)

    def precondition(self, snes: PETSc.SNES) -> None:
        fields = snes.getJacobian()[1].getNestISs()[0]
        rows = [fields[block] for block in self._blocks]
        names = [self._role(block).value for block in self._blocks]
        pc = snes.ksp.pc
        if len(rows) > 1:
            pc.setType("fieldsplit")
            pc.setFieldSplitIS(*zip(names, rows, strict=True))
            solvers = pc.getFieldSplitSubKSP()
        else:
            solvers = [_LoneBlock(pc, names[0]).ksp]
        for block, name, ksp in zip(self._blocks, names, solvers, strict=True):
            ksp.setPostSolve(_count, args=(self._counts[name],))
            self._attach(ksp.pc, block)

    def inner_iterations(self) -> dict[str, float]:
        return {name: sum(counts) / len(counts) for name, counts in self._counts.items() if counts}

    def _role(self, block: int) -> Role:
        return self._problem.layout[block].role

    def _block_options(self, role: Role) -> Options:
        raise NotImplementedError

    def _attach(self, pc: PETSc.PC, block: int) -> None:
        """Give a block's preconditioner what options cannot."""
        raise NotImplementedError


class _LoneBlock:
    """The context of a PCPYTHON that stands in for fieldsplit, which needs at least two blocks."""

    def __init__(self, pc: PETSc.PC, name: str) -> None:
        self.ksp = PETSc.KSP().create(pc.comm)
        self.ksp.setOptionsPrefix(f"{pc.getOptionsPrefix()}fieldsplit_{name}_")
        pc.setType("python")
        pc.setPythonContext(self)

    def setFromOptions(self, _pc: PETSc.PC) -> None:
        self.ksp.setFromOptions()

    def setUp(self, pc: PETSc.PC) -> None:
        self.ksp.setOperators(*(matrix.getNestSubMatrix(0, 0) for matrix in pc.getOperators()))

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.ksp.solve(*blocks_of(b), *blocks_of(x))
        x.stateIncrease()  # or the nest would keep its old norm


def _count(ksp: PETSc.KSP, _rhs: PETSc.Vec, _solution: PETSc.Vec, counts: list[int]) -> None:
    counts.append(ksp.getIterationNumber())
