"""The preconditioner of one diagonal block: coarse corrections, then line Gauss-Seidel."""

import functools

import numpy as np
from petsc4py import PETSc

from ....control import CONTROL
from ....kernels.gauss_seidel import Sweeper
from ....problem.base import Problem
from ....problem.unknown import Role
from ...lifetime import free_garbage
from ..kernel_problem import KernelJacobian
from .aggregation import Aggregation
from .by_node import ByNodePreconditioner
from .continuous import Continuous
from .diagonal_block import DiagonalBlock
from .low_order import LowOrder

_MAX_FACTORISED_DEGREE_IN_3D = 2
_PROBING_SWEEPS = 3  # on a uniform error, to see how much of it the smoother leaves
_BYTES_PER_MIB = 2**20


class CoarseCorrections:
    """The kinds of coarse correction that a mesh allows. All blocks share them."""

    def __init__(
        self, problem: Problem, jacobian: KernelJacobian, prefers_cheap_setup: bool
    ) -> None:
        # In 3D, incomplete factors among continuous functions pay only for many solves, and above
        # degree 2 never.
        is_3d = problem.mesh.topology.dim == 3
        has_high_degree = problem.geometry.degree > _MAX_FACTORISED_DEGREE_IN_3D
        self._avoids_factors = is_3d and (prefers_cheap_setup or has_high_degree)
        self._space = problem.geometry.space
        self.stopwatch = problem.compiler.stopwatch
        aggregation = Aggregation(problem.compiler)
        cell_regions = problem.geometry.domain.cell_regions.astype(int)
        neighbours = jacobian.operator.neighbours
        self._low_order = LowOrder(self._space, neighbours, cell_regions, aggregation)

    def kinds_for(self, block: DiagonalBlock) -> list[Continuous | LowOrder]:
        """The corrections that a block may get, in the order in which they are added.

        The continuous one usually does alone. But needles, and stacks of thin simplices that are
        cut between ranks, leave jumps that continuous functions cannot correct. On simplices the
        low-order one is too rough for a potential together with other fields.
        """
        if not (self._space.mesh.ufl_cell().is_simplex and self._continuous.suits(block)):
            return [self._low_order]
        if Role.POTENTIAL in block.roles and len(block.fields) > 1:
            return [self._continuous]
        return [self._continuous, self._low_order]

    @functools.cached_property
    def _continuous(self) -> Continuous:
        return Continuous(self._space, self._avoids_factors)


class BlockCycle:
    """The context of a PCPYTHON. A potential's always has a coarse correction. A concentration's
    gets one unless the smoother alone will do: in a fast flow that is nearly exact.

    A set-up lasts over Newton steps, until solves have grown long. That of an unknown that
    reacts also ends when its rate constants have changed.
    """

    def __init__(self, block: DiagonalBlock, coarse_corrections: CoarseCorrections) -> None:
        self.block = block
        self._coarse_corrections = coarse_corrections
        self._smoother = block.smoother
        self._factors = self._smoother.allocate()
        self._sweeper: Sweeper | None = None
        self._corrections: list[ByNodePreconditioner] = []
        self._transposed_corrections: list[ByNodePreconditioner] = []
        self._corrections_wanted = 1 if Role.POTENTIAL in block.roles else 0
        self._residual, self._change = block.matrix.createVecs()
        self._iterations = 0  # of the present solve
        self._longest_solve = 0  # the most iterations since the set-up
        self._longest_fresh_solve = 0  # the most with the Jacobian that was set up
        self._is_fresh = False  # whether the Jacobian is still that one

    @property
    def uses_multigrid(self) -> bool:
        return self._corrections_wanted > 0

    @property
    def smoother_mb(self) -> float:
        """The memory of the smoother's factors on this rank."""
        return self._factors.nbytes / _BYTES_PER_MIB

    def invalidate(self) -> None:
        """Have the next Jacobian set up afresh."""
        self._sweeper = None

    def setUp(self, _pc: PETSc.PC) -> None:
        """PETSc calls this for each new Jacobian. The old set-up stays while it serves."""
        self._is_fresh = False
        if self._sweeper is None or self._solves_have_grown() or self._rates_have_drifted():
            self._renew_set_up()

    def preSolve(self, *_: object) -> None:
        self._iterations = 0

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        """Write an approximate solution to x: each coarse correction, with a sweep after it."""
        if not self._is_fresh and self._solves_have_grown(CONTROL.overdue_iterations):
            self._renew_set_up()
        self._count_iteration()
        self._set_up_corrections()
        if is_transposed:
            self._set_up_transposed_corrections()
        matrix = self.block.oriented_matrix(is_transposed)
        corrections = self._transposed_corrections if is_transposed else self._corrections

        def present_residual() -> PETSc.Vec:
            matrix.mult(x, self._residual)
            self._residual.aypx(-1, b)
            return self._residual

        x.zeroEntries()
        if not corrections:
            self._sweep(b, x, is_transposed)
        # Without a sweep between them, one correction would mistake the rough residual that another
        # leaves for a smooth error.
        for index, correction in enumerate(reversed(corrections)):
            residual = b if index == 0 else present_residual()
            correction.apply(residual, self._change)
            x.axpy(1, self._change)
            self._sweep(present_residual(), x, is_transposed)

    def view(self, _pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Gauss-Seidel over lines of cells\n")
        for correction in self._corrections:
            correction.pc.view(viewer)

    def _count_iteration(self) -> None:
        """Record one more iteration. A slow solve asks for a further coarse correction."""
        self._iterations += 1
        self._longest_solve = max(self._longest_solve, self._iterations)
        if self._is_fresh:
            self._longest_fresh_solve = self._longest_solve
        if self._iterations % CONTROL.slow_block == 0:
            available = len(self._coarse_corrections.kinds_for(self.block))
            self._corrections_wanted = min(self._corrections_wanted + 1, available)

    def _solves_have_grown(self, extra_iterations: int = 0) -> bool:
        """Whether a solve has taken clearly more iterations than any did with a fresh set-up."""
        allowed = CONTROL.stale_iteration_growth * self._longest_fresh_solve + 1 + extra_iterations
        return self._longest_solve > allowed

    def _renew_set_up(self) -> None:
        """Factorise the smoother at the present Jacobian, and drop the coarse corrections."""
        block = self.block
        with self._coarse_corrections.stopwatch.phase("solve.preconditioner"):
            self._sweeper = self._smoother.factorise(
                block.parts(), self._factors, block.advected_place
            )
            self._uniform_product_at_set_up = self._uniform_product() if block.reacts else None
            self._transposed_corrections = []
            self._corrections = []
            self._is_fresh = True
            self._iterations = 0
            self._longest_solve = 0
            self._longest_fresh_solve = 0
            free_garbage(block.matrix.comm)
            if self._corrections_wanted == 0 and self._smoother_leaves_smooth_error():
                self._corrections_wanted = 1

    def _set_up_corrections(self) -> None:
        """Make the coarse corrections that are wanted and missing."""
        for index in range(len(self._corrections), self._corrections_wanted):
            with self._coarse_corrections.stopwatch.phase("solve.preconditioner"):
                kind = self._coarse_corrections.kinds_for(self.block)[index]
                self._corrections.append(self._ready_to_apply(kind.correction(self.block)))
                free_garbage(self.block.matrix.comm)

    def _set_up_transposed_corrections(self) -> None:
        """Make the missing transposes of the coarse corrections, which must be there already."""
        for index in range(len(self._transposed_corrections), self._corrections_wanted):
            kind = self._coarse_corrections.kinds_for(self.block)[index]
            pc = kind.transposed(self.block, self._corrections[index].pc)
            self._transposed_corrections.append(self._ready_to_apply(pc))
            free_garbage(self.block.matrix.comm)

    def _ready_to_apply(self, pc: PETSc.PC) -> ByNodePreconditioner:
        pc.setUp()
        return ByNodePreconditioner(pc, len(self.block.fields), self.block.matrix)

    def _sweep(self, residual: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        """Add to x the smoother's correction for this residual."""
        assert self._sweeper is not None
        self._smoother.sweep(self._sweeper, residual.array_r, x.array_w, is_transposed)

    def _uniform_product(self) -> PETSc.Vec:
        """The block's product with uniform fields, in which boundaries and sinks all show."""
        field_count = len(self.block.fields)
        # Each field has another, irregular value, as the two sides of a reaction would cancel.
        levels = np.cos(np.arange(field_count) ** 1.5)
        uniform = self._change
        uniform.array_w[:] = levels.repeat(uniform.local_size // field_count)
        product = uniform.duplicate()
        self.block.matrix.mult(uniform, product)
        return product

    def _rates_have_drifted(self) -> bool:
        """Whether the smoother, as it was set up, gets uniform fields clearly wrong somewhere."""
        if self._uniform_product_at_set_up is None:
            return False
        error = self._residual
        error.zeroEntries()
        self._sweep(self._uniform_product() - self._uniform_product_at_set_up, error)
        return bool(error.norm(PETSc.NormType.INFINITY) > CONTROL.stale_rate_change)

    def _smoother_leaves_smooth_error(self) -> bool:
        """Whether much of a uniform error outlasts a few sweeps. A solve's own residual would
        hardly show such an error."""
        error = self._change
        error.set(1)
        for _ in range(_PROBING_SWEEPS):
            self.block.matrix.mult(error, self._residual)
            self._residual.scale(-1)
            self._sweep(self._residual, error)
        return bool(error.norm(PETSc.NormType.N1) > CONTROL.smooth_error * error.size)


class TransposedCycle:
    """The context of a PCPYTHON for the transposed block. It shares the set-up of the `cycle`."""

    def __init__(self, cycle: BlockCycle) -> None:
        self._cycle = cycle

    def setUp(self, pc: PETSc.PC) -> None:
        self._cycle.setUp(pc)

    def preSolve(self, *_: object) -> None:
        self._cycle.preSolve()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._cycle.apply(pc, b, x, is_transposed=True)
