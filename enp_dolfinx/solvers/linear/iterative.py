"""The default iterative solver.

Its block triangle has the concentrations first, then a stand-in for the Schur complement.
"""

import functools
import math
from collections.abc import Collection, Sequence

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
from ..options import GUESS, PREFIX, Options, Settings, chosen_options, prefixed
from .base import LinearSolver
from .block_gauss_seidel import BlockGaussSeidel, BlockSolver
from .gcr import Gcr
from .kernel_problem import Fields, KernelJacobian, KernelProblem
from .multigrid.aggregation import pairing_source
from .multigrid.block_cycle import BlockCycle, Corrections
from .multigrid.diagonal_block import DiagonalBlock
from .tolerances import Tolerance


class Iterative(LinearSolver):
    description = "matrix-free FGMRES with block Gauss-Seidel; line sweeps; low-order multigrid"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        cell = reference_cell(problem.residual, problem.layout)
        queue_kernels([*smoother_sources(cell), pairing_source()], problem.compiler)
        self._jacobian = KernelJacobian(problem)
        self._corrections = Corrections(problem, self._jacobian, settings.is_rough)
        self._chosen = chosen_options(settings.petsc)  # before the defaults join them
        self.is_costly_to_strengthen = problem.mesh.topology.cell_name() == "tetrahedron"
        self._start_loose()
        self._whole, self._sweep = tuple(self._fields), BlockGaussSeidel()
        self._sweep.may_go_back = self.is_costly_to_strengthen  # which it often makes needless
        self._skips_blocks = False
        self._cycles: dict[Fields, BlockCycle] = {}
        self._gcrs: dict[int, Gcr] = {}  # by the number of fields
        self._solvers: dict[tuple[Fields, bool], BlockSolver] = {}  # and whether it is transposed
        self._outer: dict[bool, tuple[PETSc.KSP, BlockGaussSeidel]] = {}  # beside Newton's
        self._counts: dict[str, list[int]] = {role.value: [] for role in Role}

    def reset(self) -> None:
        self._sweep.solvers, self._skips_blocks = (), False
        self._counts = {role.value: [] for role in Role}
        self._start_loose()
        # Each holds the next.
        for clear in (self._outer.clear, self._solvers.clear, self._cycles.clear):
            clear()
            free_garbage(self._problem.mesh.comm)

    def _start_loose(self) -> None:
        """In 3D, a large block's set-up costs more than all the iterations of a rough solve."""
        layout = self._problem.layout
        is_loose = self._settings.is_rough and self._problem.mesh.topology.dim == 3
        self._use(layout.loose_blocks if is_loose else layout.blocks)

    def _use(self, blocks: Sequence[Fields]) -> None:
        # At the limiting current, the concentrations take up nearly all of the residual of charge.
        self._blocks = sorted(blocks, key=lambda fields: self._role(fields) is Role.POTENTIAL)

    def _tightens(self) -> bool:
        """Go on from loose blocks to the full ones, if they differ."""
        blocks = self._problem.layout.blocks
        if set(blocks) == set(self._blocks):
            return False
        self._use(blocks)
        return True

    def options(self) -> Options:
        most = CONTROL.most_iterations
        outer = {"ksp_rtol": CONTROL.outer_tolerance, "ksp_gmres_restart": most // 2}
        alone = {"ksp_rtol": CONTROL.guess_tolerance, "ksp_gmres_restart": CONTROL.inner_directions}
        both = {"ksp_type": "fgmres", "ksp_max_it": most}
        # A user who tunes the blocks' solver means PETSc's.
        is_tuned = any(name.startswith("fieldsplit_") for name in self._chosen)
        inner = {f"fieldsplit_{role.value}_ksp_type": "fgmres" for role in Role if is_tuned}
        return both | outer | inner | prefixed(GUESS, both | alone)

    def guess_problem(self) -> NonlinearProblem:
        return KernelProblem(self._problem, self._jacobian, PREFIX + GUESS, only=self._lead)

    def precondition_guess(self, pc: PETSc.PC) -> None:
        pc.setType("python")
        pc.setPythonContext(self._cycle((self._lead,)))

    def whole_problem(self) -> NonlinearProblem:
        whole = KernelProblem(self._problem, self._jacobian, PREFIX)
        self._sweep.attach(self._jacobian, whole.b)
        operator = (
            PETSc.Mat().createPython(whole.shells.sizes, self._sweep, whole.shells.comm).setUp()
        )
        whole.solver.setJacobian(None, operator, whole.shells)
        return whole

    def precondition(self, snes: PETSc.SNES) -> None:
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self._sweep)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, P: PETSc.Mat) -> None:
        self._jacobian.linearise(snes, x, A, P, self._problem.layout)
        for solver in self._solvers.values():
            solver.matrix.assemble()  # tells PETSc that it has changed
        failed = [solver.fields for solver in self._sweep.solvers if solver.has_failed]
        for fields in failed:
            self._cycles[fields].invalidate()
        if set(failed) & set(self._blocks) and not self._tightens():
            self.is_strong = self._skips_blocks = True
        self._sweep.is_followed_by_product = snes.ksp.type == "fgmres"
        self._arrange()

    def multiply(self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, is_transposed: bool) -> None:
        self._oriented(is_transposed).multiply_all(x, y)

    def solve(
        self, snes: PETSc.SNES, b: PETSc.Vec, x: PETSc.Vec, rtol: float, is_transposed: bool
    ) -> bool:
        if is_transposed not in self._outer:
            self._outer[is_transposed] = self._new_outer_solver(b, is_transposed)
            self._arrange()
        ksp = self._outer[is_transposed][0]
        ksp.setTolerances(rtol=rtol)
        ksp.setConvergenceTest(Tolerance(lambda _: rtol, self))
        try:
            ksp.solve(b, x)
        finally:
            ksp.setConvergenceTest(None)  # it refers to this object
        return bool(ksp.getConvergedReason() > 0)

    def block_of_concentrations(self, fields: Collection[int]) -> Fields | None:
        """The one that has all these fields, if there is one."""
        blocks = (own for own in self._blocks if self._role(own) is Role.TRANSPORTED)
        return next((own for own in blocks if set(fields) <= set(own)), None)

    def solve_block(self, fields: Fields, b: Floats) -> Floats:
        """Roughly, with all other fields held. The vectors have every field."""
        x, residual = np.zeros_like(b), np.array(b)
        count = len(self._fields)
        solver = self._solver(fields, False)
        solver.correct(np.split(x, count), np.split(residual, count), math.inf)
        return x

    def _new_outer_solver(
        self, like: PETSc.Vec, is_transposed: bool
    ) -> tuple[PETSc.KSP, BlockGaussSeidel]:
        sweep = BlockGaussSeidel()
        sweep.attach(self._oriented(is_transposed), like)
        sweep.is_followed_by_product = True
        # A transposed sweep ends with the reactants anyway.
        sweep.may_go_back = self._sweep.may_go_back and not is_transposed
        comm = self._jacobian.comm
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(PETSc.Mat().createPython([like.sizes] * 2, sweep, comm).setUp())
        ksp.setType("fgmres")
        ksp.setTolerances(max_it=CONTROL.most_iterations)
        ksp.setGMRESRestart(CONTROL.most_iterations // 2)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(sweep)
        return ksp, sweep

    def _oriented(self, is_transposed: bool) -> KernelJacobian:
        return self._jacobian.transposed() if is_transposed else self._jacobian

    def strengthen(self, is_stuck: bool) -> None:
        """A slow solve is a sign that fast kinetics, or little support, tie the concentrations
        closely to the potential. A cycle for all fields at once then follows the blocks.

        Where a coarse mesh has negative concentrations, the blocks can undo what that cycle gains.
        So a solve that is stuck goes without them, and then with them again. So does one after a
        block's own solve has failed.
        """
        if not self._tightens():
            self._skips_blocks = self.is_strong and self._skips_blocks != is_stuck
            self.is_strong = True
        self._arrange()

    def _arrange(self) -> None:
        # A binary salt follows the potential closely, so it is solved for again after that.
        is_binary = len(self._fields) == 2 and self._role((self._lead,)) is Role.POTENTIAL
        order = self._blocks + self._blocks[:1] * is_binary
        if self.is_strong and len(self._blocks) > 1 and self._whole_fits:
            order = order * (not self._skips_blocks) + [self._whole]
        self._sweep.solvers = [self._solver(fields, False) for fields in order]
        for is_transposed, (_, sweep) in self._outer.items():
            own_order = order[::-1] if is_transposed else order
            sweep.solvers = [self._solver(fields, is_transposed) for fields in own_order]

    @functools.cached_property
    def _whole_fits(self) -> bool:
        """Its factors and its coarse matrices grow as the square of the number of fields."""
        comm, count = self._problem.mesh.comm, len(self._fields)
        one = self._cycle((self._lead,)).megabytes
        return bool(comm.allreduce(peak_memory_mb() + 2 * count**2 * one) < available_mb(comm))

    def _solver(self, fields: Fields, is_transposed: bool) -> BlockSolver:
        if (fields, is_transposed) not in self._solvers:
            name, is_whole = self._role(fields).value, fields not in self._blocks
            most = CONTROL.whole_iterations if is_whole else CONTROL.most_inner_iterations
            prefix, counts = f"{PREFIX}fieldsplit_{name}_", [] if is_whole else self._counts[name]
            cycle = self._cycle(fields)
            if len(fields) not in self._gcrs:
                self._gcrs[len(fields)] = Gcr(cycle.block.matrix, CONTROL.inner_directions)
            gcr = self._gcrs[len(fields)]
            jacobian = self._oriented(is_transposed)
            solver = BlockSolver(
                jacobian, cycle, gcr, prefix, most, [] if is_transposed else counts
            )
            self._solvers[fields, is_transposed] = solver
            if is_whole:
                solver.ksp.setTolerances(rtol=CONTROL.tight_tolerance)
        return self._solvers[fields, is_transposed]

    def _cycle(self, fields: Fields) -> BlockCycle:
        if fields not in self._cycles:
            block = DiagonalBlock(self._problem, self._jacobian, fields)
            self._cycles[fields] = BlockCycle(block, self._corrections)
        return self._cycles[fields]

    def _role(self, fields: Fields) -> Role:
        return self._problem.layout[fields[0]].role

    def inner_iterations(self) -> dict[str, float]:
        return {name: sum(counts) / len(counts) for name, counts in self._counts.items() if counts}

    def owners(self) -> list[object]:
        return [self, self._gcrs, self._cycles, self._jacobian]

    def resample(self) -> None:
        self._jacobian.operator.resample()

    def invalidate(self) -> None:
        for cycle in self._cycles.values():
            cycle.invalidate()
