"""The preconditioner of one diagonal block: low-order multigrid, then line Gauss-Seidel."""

import numpy as np
from petsc4py import PETSc

from ....control import CONTROL
from ....kernels.compiling import Record
from ....kernels.gauss_seidel import LineGaussSeidel
from ....kernels.pointwise import Block
from ....problem.layout import Role, Unknown
from ....timing import Stopwatch
from ...lifetime import free_garbage
from .aggregation import Aggregation
from .block_models import BlockModel, as_matrix, row_sums
from .continuous import ContinuousCorrection
from .k_cycle import k_cycle


class BlockCycle:
    """The context of a PCPYTHON. The potential's always has multigrid. A concentration's gets it
    unless the smoother alone will do: in a fast flow that is nearly exact.

    A set-up lasts over Newton steps, until solves have grown long. That of an unknown that
    reacts also ends when its rate constants have changed.
    """

    def __init__(
        self,
        field: int,
        unknown: Unknown,
        model: BlockModel,
        aggregation: Aggregation,
        stopwatch: Stopwatch,
        smoother: LineGaussSeidel | None = None,
    ) -> None:
        self._field, self._model, self._aggregation = field, model, aggregation
        self._reacts, self._stopwatch = unknown.reacts, stopwatch
        self._smoother = smoother or model.scalar_smoother
        self._factors = self._smoother.allocate()
        self._sweeper: Record | None = None
        self._multigrid: PETSc.PC | None = None
        self.uses_multigrid = self._is_potential = unknown.role is Role.POTENTIAL
        self._iterations = self.longest_solve = 0  # of this solve, and the most since the set-up
        self._fresh = 0  # the longest with the Jacobian that was set up
        self._is_fresh = self._needs_both = False

    @property
    def is_exact(self) -> bool:
        return not self.uses_multigrid and 0 < self.longest_solve <= 2

    def invalidate(self) -> None:
        """Have the next Jacobian set up afresh."""
        self._sweeper = None

    def setUp(self, pc: PETSc.PC) -> None:
        self._block = pc.getOperators()[1]
        self._is_fresh = False
        if self._sweeper is None or self._is_stale() or (self._reacts and self._has_drifted()):
            self._renew()

    def preSolve(self, *_: object) -> None:
        self._iterations = 0

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if not self._is_fresh and self._is_stale(CONTROL.overdue):
            self._renew()
        self._iterations += 1
        self.longest_solve = max(self.longest_solve, self._iterations)
        if self._is_fresh:
            self._fresh = self.longest_solve
        if self._iterations > CONTROL.slow_block and self._model.embedding and not self._needs_both:
            self._multigrid, self._needs_both = None, True
        if self.uses_multigrid:
            self._correct_coarsely(b, x)
            self._block.mult(x, self._residual)
            self._residual.aypx(-1, b)
            b = self._residual
        else:
            x.zeroEntries()
        self._sweep(b, x)

    def view(self, _pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Gauss-Seidel over lines of cells\n")
        if self._multigrid:
            self._multigrid.view(viewer)

    def _is_stale(self, grace: int = 0) -> bool:
        return self.longest_solve > CONTROL.staleness * self._fresh + 1 + grace

    def _renew(self) -> None:
        with self._stopwatch.phase("solve.preconditioner"):
            self._sweeper = self._smoother.factorise(self._parts(), self._factors)
            self._residual = self._block.createVecLeft()
            self._row_sums = row_sums(self._block) if self._reacts else None
            self._multigrid, self._is_fresh = None, True
            self._fresh = self.longest_solve = self._iterations = 0
            free_garbage(self._block.comm)
            self.uses_multigrid = self.uses_multigrid or self._leaves_smooth_error()

    def _sweep(self, residual: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._sweeper is not None
        self._smoother.sweep(self._sweeper, residual.array_r, x.array_w)

    def _parts(self) -> dict[Block, tuple[int, Record]]:
        return {(0, 0): (1, self._model.source((self._field, self._field), self._block))}

    def _correct_coarsely(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._multigrid_cycle().apply(b, x)

    def _has_drifted(self) -> bool:
        """Whether the smoother would now get a uniform concentration clearly wrong somewhere."""
        self._residual.zeroEntries()
        self._sweep(row_sums(self._block) - self._row_sums, self._residual)
        return bool(self._residual.norm(PETSc.NormType.INFINITY) > CONTROL.staleness - 1)

    def _leaves_smooth_error(self) -> bool:
        """A solve's own residual would hardly show such an error."""
        error = self._block.createVecRight()
        error.set(1)
        for _ in range(3):
            self._block.mult(error, self._residual)
            self._residual.scale(-1)
            self._sweep(self._residual, error)
        return bool(error.norm(PETSc.NormType.N1) > CONTROL.smooth_error * error.size)

    def _multigrid_cycle(self) -> PETSc.PC:
        if self._multigrid is None:
            with self._stopwatch.phase("solve.preconditioner"):
                self._multigrid = self._new_multigrid()
                self._multigrid.setUp()
                free_garbage(self._block.comm)
        return self._multigrid

    def _new_multigrid(self) -> PETSc.PC:
        if not (embedding := self._model.embedding):
            return self._low_order_multigrid()
        first = self._low_order_multigrid() if self._needs_both else None
        correction = ContinuousCorrection(self._block, embedding, self._is_potential, first)
        pc = PETSc.PC().createPython(correction, self._block.comm)
        pc.setOperators(self._block)
        return pc

    def _low_order_multigrid(self) -> PETSc.PC:
        sums = np.maximum(row_sums(self._block).array_r, 0)
        rows = self._model.low_order(self._parts()[0, 0][1], sums)
        matrix = as_matrix(self._model.space, rows, self._block.comm)
        return k_cycle(matrix, self._aggregation, is_symmetric=self._is_potential)
