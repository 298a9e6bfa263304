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
from .by_node import ByNode
from .continuous import Continuous
from .diagonal_block import DiagonalBlock
from .low_order import LowOrder


class Corrections:
    """The kinds of coarse correction that a mesh allows. All blocks share them."""

    def __init__(self, problem: Problem, jacobian: KernelJacobian, is_rough: bool) -> None:
        # In 3D, incomplete factors among continuous functions pay only for many solves, and above
        # degree 2 never.
        is_3d = problem.mesh.topology.dim == 3
        self._avoids_factors = is_3d and (is_rough or problem.geometry.degree > 2)
        self._space, self.stopwatch = problem.geometry.space, problem.compiler.stopwatch
        aggregation = Aggregation(problem.compiler)
        cells = jacobian.operator.neighbours, problem.geometry.domain.cell_regions.astype(int)
        self._low_order = LowOrder(self._space, *cells, aggregation)

    def of(self, block: DiagonalBlock) -> list[Continuous | LowOrder]:
        """The first usually does alone. But needles, and stacks of thin simplices that are cut
        between ranks, leave jumps that continuous functions cannot correct. On simplices the
        second is too rough for a potential together with other fields."""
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

    def __init__(self, block: DiagonalBlock, corrections: Corrections) -> None:
        self.block, self._corrections, self._smoother = block, corrections, block.smoother
        self._factors = self._smoother.allocate()
        self._sweeper: Sweeper | None = None
        self._coarse: list[ByNode] = []
        self._coarse_transposed: list[ByNode] = []
        self._wanted = int(Role.POTENTIAL in block.roles)  # coarse corrections
        self._residual, self._change = block.matrix.createVecs()
        self._iterations = self.longest_solve = 0  # of this solve, and the most since the set-up
        self._fresh = 0  # the longest with the Jacobian that was set up
        self._is_fresh = False

    @property
    def uses_multigrid(self) -> bool:
        return self._wanted > 0

    @property
    def megabytes(self) -> float:
        """Those of its smoother."""
        return self._factors.nbytes / 2**20

    def invalidate(self) -> None:
        """Have the next Jacobian set up afresh."""
        self._sweeper = None

    def setUp(self, _pc: PETSc.PC) -> None:
        self._is_fresh = False
        if self._sweeper is None or self._is_stale() or self._has_drifted():
            self._renew()

    def preSolve(self, *_: object) -> None:
        self._iterations = 0

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        if not self._is_fresh and self._is_stale(CONTROL.overdue):
            self._renew()
        self._iterations += 1
        self.longest_solve = max(self.longest_solve, self._iterations)
        if self._is_fresh:
            self._fresh = self.longest_solve
        if self._iterations % CONTROL.slow_block == 0:
            self._wanted = min(self._wanted + 1, len(self._corrections.of(self.block)))
        self._set_up_corrections(is_transposed)
        matrix = self.block.transposed_matrix if is_transposed else self.block.matrix
        x.zeroEntries()
        corrections = self._coarse_transposed if is_transposed else self._coarse

        def residual() -> PETSc.Vec:
            matrix.mult(x, self._residual)
            self._residual.aypx(-1, b)
            return self._residual

        # One correction would mistake the rough residual that another leaves for a smooth error.
        for index, correction in enumerate(reversed(corrections)):
            correction.apply(residual() if index else b, self._change)
            x.axpy(1, self._change)
            self._sweep(residual(), x, is_transposed)
        if not corrections:
            self._sweep(b, x, is_transposed)

    def view(self, _pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Gauss-Seidel over lines of cells\n")
        for correction in self._coarse:
            correction.pc.view(viewer)

    def _is_stale(self, grace: int = 0) -> bool:
        return self.longest_solve > CONTROL.staleness * self._fresh + 1 + grace

    def _renew(self) -> None:
        with self._corrections.stopwatch.phase("solve.preconditioner"):
            self._sweeper = self._smoother.factorise(
                self.block.parts(), self._factors, self.block.carried
            )
            self._response = self._of_uniform() if self.block.reacts else None
            self._coarse_transposed = []
            self._coarse, self._is_fresh = [], True
            self._fresh = self.longest_solve = self._iterations = 0
            free_garbage(self.block.matrix.comm)
            self._wanted = self._wanted or int(self._leaves_smooth_error())

    def _set_up_corrections(self, is_transposed: bool) -> None:
        while len(self._coarse) < self._wanted:
            with self._corrections.stopwatch.phase("solve.preconditioner"):
                pc = self._corrections.of(self.block)[len(self._coarse)].correction(self.block)
                pc.setUp()
                self._coarse.append(ByNode(pc, len(self.block.fields), self.block.matrix))
                free_garbage(self.block.matrix.comm)
        while is_transposed and (index := len(self._coarse_transposed)) < self._wanted:
            kind = self._corrections.of(self.block)[index]
            pc = kind.transposed(self.block, self._coarse[index].pc)
            pc.setUp()
            self._coarse_transposed.append(ByNode(pc, len(self.block.fields), self.block.matrix))
            free_garbage(self.block.matrix.comm)

    def _sweep(self, residual: PETSc.Vec, x: PETSc.Vec, is_transposed: bool = False) -> None:
        assert self._sweeper is not None
        self._smoother.sweep(self._sweeper, residual.array_r, x.array_w, is_transposed)

    def _of_uniform(self) -> PETSc.Vec:
        """Boundaries and sinks all show in what a block does to constants. Each field has another,
        as the two sides of a reaction would cancel."""
        count = len(self.block.fields)
        self._change.array_w[:] = np.cos(np.arange(count) ** 1.5).repeat(
            self._change.local_size // count
        )
        self.block.matrix.mult(self._change, response := self._change.duplicate())
        return response

    def _has_drifted(self) -> bool:
        """Whether the smoother would now get uniform fields clearly wrong somewhere."""
        if self._response is None:
            return False
        self._residual.zeroEntries()
        self._sweep(self._of_uniform() - self._response, self._residual)
        return bool(self._residual.norm(PETSc.NormType.INFINITY) > CONTROL.staleness - 1)

    def _leaves_smooth_error(self) -> bool:
        """A solve's own residual would hardly show such an error."""
        error = self._change
        error.set(1)
        for _ in range(3):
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
