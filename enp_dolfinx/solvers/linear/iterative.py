"""The default iterative solver.

Its block triangle has the concentrations first, then the potentials. Each block stands in for its
Schur complement.
"""

import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...control import CONTROL
from ...kernels.compiling import queue_kernels
from ...kernels.gauss_seidel import smoother_sources
from ...kernels.operator import reference_cell
from ...memory import available_mb
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.unknown import Role
from ...timing import peak_memory_mb
from ..lifetime import free_garbage
from ..options import GUESS_PREFIX, PREFIX, Options, Settings, prefixed, users_option_names
from .base import LinearSolver, mean_iterations, use_python_context
from .block_gauss_seidel import BlockGaussSeidel, BlockSolver
from .gcr import Gcr
from .kernel_problem import Fields, KernelJacobian, KernelProblem
from .multigrid.aggregation import pairing_source
from .multigrid.block_cycle import BlockCycle, CoarseCorrections
from .multigrid.diagonal_block import DiagonalBlock
from .tolerances import KrylovConvergenceTest

# The cycle for all fields takes about this many times the memory of one field's smoother, for each
# pair of fields.
_ALL_FIELDS_MEMORY_FACTOR = 2
# Up to this size, compiling a second smoother would take longer than loose blocks could save.
_MOST_UNKNOWNS_IN_FULL_BLOCKS = 200_000


class _OuterSolver(NamedTuple):
    """FGMRES for solves outside of Newton's method, and its preconditioner."""

    ksp: PETSc.KSP
    sweep: BlockGaussSeidel


class Iterative(LinearSolver):
    """FGMRES, preconditioned by a sweep over diagonal blocks. A block is named by its fields."""

    description = "matrix-free FGMRES with block Gauss-Seidel; line sweeps; low-order multigrid"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        cell = reference_cell(problem.residual, problem.layout)
        queue_kernels([*smoother_sources(cell), pairing_source()], problem.compiler)
        self._jacobian = KernelJacobian(problem)
        self._corrections = CoarseCorrections(problem, self._jacobian, settings.prefers_cheap_setup)
        self._users_options = users_option_names(settings.petsc)  # before the defaults join them
        self.is_costly_to_strengthen = problem.mesh.topology.cell_name() == "tetrahedron"
        self._use_first_blocks()
        self._all_fields = tuple(self._fields)
        self._newton_sweep = BlockGaussSeidel()
        # Repeating a block often makes strengthening needless.
        self._newton_sweep.may_repeat_block = self.is_costly_to_strengthen
        self._skips_blocks = False  # and uses the cycle for all fields alone
        self._cycles: dict[Fields, BlockCycle] = {}
        self._gcrs: dict[int, Gcr] = {}  # by the number of fields
        # In these two, the flag in the key says whether the solver is for the transpose.
        self._block_solvers: dict[tuple[Fields, bool], BlockSolver] = {}
        self._outer_solvers: dict[bool, _OuterSolver] = {}
        self._iteration_counts: dict[str, list[int]] = {role.value: [] for role in Role}

    def reset(self) -> None:
        self._newton_sweep.solvers = ()
        self._skips_blocks = False
        self._iteration_counts = {role.value: [] for role in Role}
        self._use_first_blocks()
        # The PETSc objects of each hold the next, so they are freed in this order.
        for cache in (self._outer_solvers, self._block_solvers, self._cycles):
            cache.clear()
            free_garbage(self._problem.mesh.comm)

    def _use_first_blocks(self) -> None:
        """A large or rough solve in 3D starts with the smaller, loose blocks. There, a full
        block's set-up costs more than the iterations that it usually saves."""
        layout = self._problem.layout
        _, node_count = self._jacobian.sizes
        is_large = node_count * len(layout) > _MOST_UNKNOWNS_IN_FULL_BLOCKS
        is_3d = self._problem.mesh.topology.dim == 3
        starts_loose = is_3d and (is_large or self._settings.prefers_cheap_setup)
        self._use_blocks(layout.loose_blocks if starts_loose else layout.blocks)

    def _use_blocks(self, blocks: Sequence[Fields]) -> None:
        """Sweep over these blocks, with the potentials last. At the limiting current, the
        concentrations take up nearly all of the residual of charge."""
        self._blocks = sorted(blocks, key=lambda fields: self._role(fields) is Role.POTENTIAL)
        # A rough solve is short in any case, and needs the memory.
        self.is_on_trial = self._has_loose_blocks() and not self._settings.prefers_cheap_setup

    def _has_loose_blocks(self) -> bool:
        return set(self._blocks) != set(self._problem.layout.blocks)

    def options(self) -> Options:
        fgmres = {"ksp_type": "fgmres", "ksp_max_it": CONTROL.max_outer_iterations}
        for_newton: Options = {
            **fgmres,
            "ksp_rtol": CONTROL.outer_tolerance,
            "ksp_gmres_restart": CONTROL.outer_restart,
        }
        for_guess = {
            **fgmres,
            "ksp_rtol": CONTROL.guess_tolerance,
            "ksp_gmres_restart": CONTROL.inner_directions,
        }
        # A user who tunes the blocks' solver means PETSc's.
        if any(name.startswith("fieldsplit_") for name in self._users_options):
            for role in Role:
                for_newton[f"fieldsplit_{role.value}_ksp_type"] = "fgmres"
        return for_newton | prefixed(GUESS_PREFIX, for_guess)

    def guess_problem(self) -> NonlinearProblem:
        return KernelProblem(
            self._problem, self._jacobian, PREFIX + GUESS_PREFIX, only_field=self._guess_field
        )

    def precondition_guess(self, pc: PETSc.PC) -> None:
        use_python_context(pc, self._cycle((self._guess_field,)))

    def whole_problem(self) -> NonlinearProblem:
        whole = KernelProblem(self._problem, self._jacobian, PREFIX)
        self._newton_sweep.attach(self._jacobian, whole.b)
        # Products go through the sweep, which knows the product with its own last result.
        shell = whole.shell_jacobian
        operator = PETSc.Mat().createPython(shell.sizes, self._newton_sweep, shell.comm).setUp()
        whole.solver.setJacobian(None, operator, shell)
        return whole

    def precondition(self, snes: PETSc.SNES) -> None:
        use_python_context(snes.ksp.pc, self._newton_sweep)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._jacobian.linearise(snes, x, A, P, self._problem.layout)
        for solver in self._block_solvers.values():
            solver.matrix.assemble()  # tells PETSc that it has changed
        self._recover_from_failed_blocks()
        self._newton_sweep.is_followed_by_product = snes.ksp.type == "fgmres"
        self._arrange_sweeps()

    def _recover_from_failed_blocks(self) -> None:
        """Have each block whose last solve failed set up afresh. Loose blocks then give way to the
        full ones, and full ones to the cycle for all fields."""
        failed = [solver.fields for solver in self._newton_sweep.solvers if solver.has_failed]
        for fields in failed:
            self._cycles[fields].invalidate()
        if not set(failed) & set(self._blocks):
            return
        if self._has_loose_blocks():
            self._use_blocks(self._problem.layout.blocks)
        else:
            self.is_strengthened = True
            self._skips_blocks = True

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        self._jacobian.oriented(is_transposed).multiply_all(x, y)

    def solve(
        self, snes: PETSc.SNES, b: PETSc.Vec, x: PETSc.Vec, rtol: float, is_transposed: bool
    ) -> bool:
        if is_transposed not in self._outer_solvers:
            self._outer_solvers[is_transposed] = self._new_outer_solver(b, is_transposed)
            self._arrange_sweeps()
        ksp = self._outer_solvers[is_transposed].ksp
        ksp.setTolerances(rtol=rtol)
        ksp.setConvergenceTest(KrylovConvergenceTest(lambda _first_norm: rtol, self))
        try:
            ksp.solve(b, x)
        finally:
            ksp.setConvergenceTest(None)  # it refers to this object
        return bool(ksp.getConvergedReason() > 0)

    def block_of_concentrations(self, fields: Collection[int]) -> Fields | None:
        """The block of concentrations that has all these fields, if there is one."""
        for block in self._blocks:
            if self._role(block) is Role.TRANSPORTED and set(fields) <= set(block):
                return block
        return None

    def solve_block(self, fields: Fields, b: Floats) -> Floats:
        """Solve roughly for one block, with all other fields held. The vectors have every field."""
        x = np.zeros_like(b)
        residual = np.array(b)
        field_count = len(self._fields)
        solver = self._block_solver(fields, is_transposed=False)
        assert self._jacobian.stand_ins
        with self._jacobian.stand_ins.holding_potentials():
            solver.correct(np.split(x, field_count), np.split(residual, field_count), math.inf)
        return x

    def _new_outer_solver(self, template: PETSc.Vec, is_transposed: bool) -> _OuterSolver:
        sweep = BlockGaussSeidel()
        sweep.attach(self._jacobian.oriented(is_transposed), template)
        sweep.is_followed_by_product = True
        # A transposed sweep ends with the reactants anyway.
        sweep.may_repeat_block = self._newton_sweep.may_repeat_block and not is_transposed
        comm = self._jacobian.comm
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(PETSc.Mat().createPython([template.sizes] * 2, sweep, comm).setUp())
        ksp.setType("fgmres")
        ksp.setTolerances(max_it=CONTROL.max_outer_iterations)
        ksp.setGMRESRestart(CONTROL.outer_restart)
        use_python_context(ksp.pc, sweep)
        return _OuterSolver(ksp, sweep)

    def strengthen(self, is_stuck: bool) -> None:
        """A slow solve is a sign that fast kinetics, or little support, tie the concentrations
        closely to the potential. Loose blocks then give way to the full ones. After that, a cycle
        for all fields at once follows the blocks.

        Where a coarse mesh has negative concentrations, the blocks can undo what that cycle gains.
        So a solve that is stuck goes without them, and then with them again. So does one after a
        block's own solve has failed.
        """
        if self._has_loose_blocks():
            self._use_blocks(self._problem.layout.blocks)
        elif not self.is_strengthened:
            self.is_strengthened = True
            self._skips_blocks = False
        elif is_stuck:
            self._skips_blocks = not self._skips_blocks
        self._arrange_sweeps()

    def _arrange_sweeps(self) -> None:
        """Give each sweep its blocks' solvers. A transposed sweep runs backwards."""
        order = self._sweep_order()
        self._newton_sweep.solvers = [
            self._block_solver(fields, is_transposed=False) for fields in order
        ]
        for is_transposed, outer in self._outer_solvers.items():
            blocks = order[::-1] if is_transposed else order
            outer.sweep.solvers = [self._block_solver(fields, is_transposed) for fields in blocks]

    def _sweep_order(self) -> list[Fields]:
        """The blocks that a sweep solves for, in turn."""
        order = list(self._blocks)
        is_binary_salt = (
            len(self._fields) == 2 and self._role((self._guess_field,)) is Role.POTENTIAL
        )
        if is_binary_salt:
            # It follows the potential closely, so it is solved for again after that.
            salt_block = self._blocks[0]
            order.append(salt_block)
        if self.is_strengthened and len(self._blocks) > 1 and self._has_memory_for_all_fields:
            if self._skips_blocks:
                return [self._all_fields]
            order.append(self._all_fields)
        return order

    @functools.cached_property
    def _has_memory_for_all_fields(self) -> bool:
        """Whether the cycle for all fields fits. Its factors and its coarse matrices grow as the
        square of the number of fields. Collective."""
        comm = self._problem.mesh.comm
        one_field_mb = self._cycle((self._guess_field,)).smoother_mb
        needed_mb = _ALL_FIELDS_MEMORY_FACTOR * len(self._fields) ** 2 * one_field_mb
        return bool(comm.allreduce(peak_memory_mb() + needed_mb) < available_mb(comm))

    def _block_solver(self, fields: Fields, is_transposed: bool) -> BlockSolver:
        key = fields, is_transposed
        if key not in self._block_solvers:
            self._block_solvers[key] = self._new_block_solver(fields, is_transposed)
        return self._block_solvers[key]

    def _new_block_solver(self, fields: Fields, is_transposed: bool) -> BlockSolver:
        role_name = self._role(fields).value
        is_for_all_fields = fields not in self._blocks
        if is_for_all_fields:
            max_iterations = CONTROL.all_fields_iterations
        else:
            max_iterations = CONTROL.max_inner_iterations
        is_reported = not (is_for_all_fields or is_transposed)

        cycle = self._cycle(fields)
        if len(fields) not in self._gcrs:
            self._gcrs[len(fields)] = Gcr(cycle.block.matrix, CONTROL.inner_directions)
        solver = BlockSolver(
            self._jacobian.oriented(is_transposed),
            cycle,
            self._gcrs[len(fields)],
            prefix=f"{PREFIX}fieldsplit_{role_name}_",
            max_iterations=max_iterations,
            iteration_counts=self._iteration_counts[role_name] if is_reported else [],
        )
        if is_for_all_fields:
            solver.ksp.setTolerances(rtol=CONTROL.all_fields_tolerance)
        return solver

    def _cycle(self, fields: Fields) -> BlockCycle:
        """The preconditioner of a block, which is made on first use."""
        if fields not in self._cycles:
            block = DiagonalBlock(self._problem, self._jacobian, fields)
            self._cycles[fields] = BlockCycle(block, self._corrections)
        return self._cycles[fields]

    def _role(self, fields: Fields) -> Role:
        """The role that a block goes by, in the sweep's order and in options: its first field's."""
        return self._problem.layout[fields[0]].role

    def inner_iterations(self) -> dict[str, float]:
        return mean_iterations(self._iteration_counts)

    def petsc_owners(self) -> list[object]:
        return [self, self._gcrs, self._cycles, self._jacobian]

    def resample(self) -> None:
        self._jacobian.operator.resample()

    def invalidate(self) -> None:
        for cycle in self._cycles.values():
            cycle.invalidate()
