"""The iterative solver of the preset "auto"."""

from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix, create_matrix
from petsc4py import PETSc

from ...fem.jit import Compiler
from ...kernels.operator import Operator
from ...model.case import reactions_of
from ...physics.system import CNPSystem
from ..options import CONCENTRATION, GUESS, PREFIX, Options, chosen_options
from .fieldsplit import BlockTriangular
from .inner_loops import INNER_RESTART, drop_idle_loops, sweep_back_if_slow, tighten_if_slow
from .kernel_problem import KernelJacobian, KernelProblem
from .multigrid.aggregation import Aggregation
from .multigrid.block_cycle import BlockCycle
from .multigrid.block_models import BlockModel, SimplexModel, TensorModel
from .multigrid.coupled_cycle import CoupledCycle
from .schur import behind_layer, precondition_with

_INNER: Options = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-1,  # at 2e-1, cells with little flow take twice the work
    "ksp_max_it": 30,
    "ksp_gmres_restart": INNER_RESTART,
    "pc_type": "python",
}


class _Cycles(BlockTriangular):
    # At the limiting current, the concentrations take up nearly all of the residual of charge.
    potential_first = False

    def __init__(self, system: CNPSystem, compiler: Compiler, model: BlockModel) -> None:
        super().__init__(system, compiler)
        self.outer = {"ksp_rtol": 5e-3, "ksp_gmres_restart": 50, "ksp_max_it": 200}
        self._groups = [(0,), *system.scales.groups]
        if len(self._groups) == 2:  # a binary salt; nor could PETSc change to this later
            self.outer["pc_fieldsplit_type"] = "symmetric_multiplicative"
        self._chosen = chosen_options(system.case.solver.petsc)
        aggregation = Aggregation(compiler)
        reacting = {name for r in reactions_of(system.case) for name in r.participants}
        reacting |= {name for r in system.case.bulk_reactions for name in r.participants}
        names, shared = [None, *system.kept], (model, aggregation, compiler.stopwatch)
        self._cycles = [
            CoupledCycle(system, group, *shared)
            if len(group) > 1
            else BlockCycle(group[0], names[group[0]] in reacting, *shared)
            for group in self._groups
        ]

    def problem(self) -> NonlinearProblem:
        problem = super().problem()
        if not any(name.startswith((CONCENTRATION, "pc_")) for name in self._chosen):
            drop_idle_loops(problem.solver, [*self._cycles[1:], self._cycles[0]])
            problem.solver.ksp.setMonitor(tighten_if_slow)
        if len(self._cycles) > 2 and not any(name.startswith("pc_") for name in self._chosen):
            problem.solver.ksp.setMonitor(sweep_back_if_slow)
        return problem

    def forget(self) -> None:
        for cycle in self._cycles:
            cycle.forget()

    def _block_options(self, block: int) -> Options:
        return _INNER

    def _attach(self, pc: PETSc.PC, block: int) -> None:
        pc.setType("python")
        pc.setPythonContext(self._cycles[block])


class AssembledAuto(_Cycles):
    description = "FGMRES with fieldsplit; line sweeps; low-order multigrid"

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        super().__init__(system, compiler, SimplexModel(system.space, compiler))

    def _new_problem(self) -> NonlinearProblem:
        problem = super()._new_problem()
        system, form = self._system, self._forms[1][0]
        schur = create_matrix(form)

        def assemble() -> None:
            schur.zeroEntries()
            with behind_layer(system):
                assemble_matrix(schur, form)
            schur.assemble()

        precondition_with(problem.solver, schur, assemble)
        return problem


class MatrixFreeAuto(_Cycles):
    description = "matrix-free FGMRES with fieldsplit; line sweeps; low-order multigrid"
    has_cheap_jacobian = True

    def __init__(self, system: CNPSystem, compiler: Compiler) -> None:
        operator = Operator(system.residual, system.unknowns, compiler, system.past)
        self._jacobian = KernelJacobian(system, operator)
        super().__init__(system, compiler, TensorModel(system.space, self._jacobian, compiler))

    def resample(self) -> None:
        self._jacobian.operator.resample()

    def owners(self) -> list[object]:
        return [self, self._jacobian.scatter]

    def _new_guess_problem(self) -> NonlinearProblem:
        return KernelProblem(
            self._system, self._jacobian, self._compiler, PREFIX + GUESS, potential_only=True
        )

    def _new_problem(self) -> NonlinearProblem:
        problem = KernelProblem(self._system, self._jacobian, self._compiler, PREFIX)
        precondition_with(problem.solver, self._jacobian.schur, update=lambda: None)
        return problem
