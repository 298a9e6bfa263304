"""The default iterative solver.

Its block triangle has the concentrations first, then a stand-in for the Schur complement.
"""

from collections.abc import Mapping

from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix, create_matrix
from petsc4py import PETSc

from ...control import CONTROL
from ...problem.base import Problem
from ...problem.layout import Role
from ..options import GUESS, PREFIX, Options, Settings, chosen_options
from .fieldsplit import BlockTriangular, Fields
from .kernel_problem import KernelJacobian, KernelProblem
from .multigrid.aggregation import Aggregation
from .multigrid.block_cycle import BlockCycle
from .multigrid.block_models import BlockModel, TensorModel
from .multigrid.coupled_cycle import CoupledCycle
from .tolerances import Tolerance

_RESTART = CONTROL.inner_iterations + 1  # PETSc would allocate for 10, and most solves need 2


class _Iterative(BlockTriangular):
    # At the limiting current, the concentrations take up nearly all of the residual of charge.
    order = Role.CONCENTRATION, Role.POTENTIAL

    def __init__(self, problem: Problem, settings: Settings, models: list[BlockModel]) -> None:
        super().__init__(problem, settings, problem.layout.blocks)
        self.outer = {"ksp_rtol": CONTROL.outer_tolerance, "ksp_max_it": CONTROL.most_iterations}
        self.outer["ksp_gmres_restart"] = CONTROL.most_iterations // 2
        self._chosen = chosen_options(settings.petsc)  # before the defaults join them
        shared = Aggregation(self._compiler), self._compiler.stopwatch
        self._cycles = {
            block: CoupledCycle(problem, block, models[block[0]], *shared)
            if len(block) > 1
            else BlockCycle(block[0], problem.layout[block[0]], models[block[0]], *shared)
            for block in self._blocks
        }

    def strengthen(self, ksp: PETSc.KSP) -> None:
        self.is_strong = True
        self._configure(ksp)

    def _configure(self, ksp: PETSc.KSP) -> None:
        """A slow solve is a sign of fast kinetics. The concentrations must then follow the
        potential as well, as a binary salt's always does. And an electrode's rows hold nearly all
        of their residual, so that a rough solve would leave the other rows as they are."""
        kinds, tight = PETSc.PC.CompositeType, lambda _residual: CONTROL.tight_tolerance
        goes_back = self.is_strong or len(self._blocks) == 2
        kind = kinds.SYMMETRIC_MULTIPLICATIVE if goes_back else kinds.MULTIPLICATIVE
        if not {"pc_type", "pc_fieldsplit_type"} & self._chosen:
            ksp.pc.setFieldSplitType(kind)
        if any(name.startswith(("fieldsplit_concentration_", "pc_")) for name in self._chosen):
            return
        for block, inner in zip(self._blocks, ksp.pc.getFieldSplitSubKSP(), strict=True):
            # Where the smoother is nearly exact, an inner loop would only confirm it.
            is_idle = self._cycles[block].is_exact and not self.is_strong
            inner.setType("preonly" if is_idle else "fgmres")
            inner.setGMRESRestart(_RESTART)
            is_tight = self.is_strong and self._role(block) is Role.CONCENTRATION
            inner.setConvergenceTest(Tolerance(tight, CONTROL.inner_iterations * is_tight))

    def invalidate(self) -> None:
        for cycle in self._cycles.values():
            cycle.invalidate()

    def _with_schur(
        self, nonlinear: NonlinearProblem, schur: Mapping[int, PETSc.Mat]
    ) -> NonlinearProblem:
        """Build the preconditioner from the Jacobian, but for these diagonal blocks."""
        A = nonlinear.A
        rows = [[A.getNestSubMatrix(i, j) or None for j in self._fields] for i in self._fields]
        for i, block in schur.items():
            rows[i][i] = block
        nonlinear.solver.setJacobian(None, A, PETSc.Mat().createNest(rows, comm=A.comm))
        return nonlinear

    def _block_options(self, role: Role) -> Options:
        return {
            "ksp_type": "fgmres",
            "ksp_rtol": CONTROL.inner_tolerance,
            "ksp_max_it": CONTROL.most_inner_iterations,
            "ksp_gmres_restart": _RESTART,
            "pc_type": "python",
        }

    def _attach(self, pc: PETSc.PC, block: Fields) -> None:
        pc.setType("python")
        pc.setPythonContext(self._cycles[block])


class AssembledIterative(_Iterative):
    description = "FGMRES with fieldsplit; line sweeps; low-order multigrid"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        spaces = {u.discretisation: u.function_space for u in problem.layout}
        models = {key: BlockModel(space, problem.compiler) for key, space in spaces.items()}
        super().__init__(problem, settings, [models[u.discretisation] for u in problem.layout])

    def whole_problem(self) -> NonlinearProblem:
        nonlinear = super().whole_problem()
        potentials = self._problem.layout.indices(Role.POTENTIAL)
        self._schur = {i: create_matrix(self._forms[1 + i][i]) for i in potentials}
        return self._with_schur(nonlinear, self._schur)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._configure(snes.ksp)
        super().linearise(snes, x, A, P)
        for i, block in self._schur.items():
            block.zeroEntries()
            with self._problem.approximating_schur():
                assemble_matrix(block, self._forms[1 + i][i])
        P.assemble()


class MatrixFreeIterative(_Iterative):
    description = "matrix-free FGMRES with fieldsplit; line sweeps; low-order multigrid"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._jacobian = KernelJacobian(problem)
        super().__init__(
            problem, settings, [TensorModel(problem, self._jacobian)] * len(problem.layout)
        )

    def resample(self) -> None:
        self._jacobian.operator.resample()

    def owners(self) -> list[object]:
        return [self, self._jacobian.scatter]

    def guess_problem(self) -> NonlinearProblem:
        return KernelProblem(self._problem, self._jacobian, PREFIX + GUESS, only=self._lead)

    def whole_problem(self) -> NonlinearProblem:
        nonlinear = KernelProblem(self._problem, self._jacobian, PREFIX)
        return self._with_schur(nonlinear, self._jacobian.schur)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._configure(snes.ksp)
        self._jacobian.linearise(snes, x, A, P, self._problem.layout)
        P.assemble()  # tells PETSc that it has changed
