"""The iterative solver's preconditioner: a rough solve with each diagonal block in turn.

It is PETSc's multiplicative fieldsplit, but keeps the whole residual up to date as it goes. The
outer iteration's product with the Jacobian then comes for nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from .base import use_python_context
from .gcr import Gcr
from .kernel_problem import KernelJacobian, views_by_field
from .multigrid.block_cycle import BlockCycle, TransposedCycle
from .vectors import blocks_of

_DOMINANT_SHARE = 0.99  # of the residual's square; a block with more is solved for again


class BlockSolver:
    """Solves roughly with one diagonal block, which is that of its `fields`.

    Args:
        jacobian: The whole Jacobian, or its transpose.
        cycle: The block's preconditioner.
        gcr: The Krylov method, whose vectors this solver borrows.
        prefix: That of its PETSc options.
        iteration_counts: A list that gets the iterations of each solve.
    """

    def __init__(
        self,
        jacobian: KernelJacobian,
        cycle: BlockCycle,
        gcr: Gcr,
        prefix: str,
        max_iterations: int,
        iteration_counts: list[int],
    ) -> None:
        self._jacobian = jacobian
        self._block = cycle.block
        self._iteration_counts = iteration_counts
        self.fields = cycle.block.fields
        self.matrix = cycle.block.oriented_matrix(jacobian.is_transposed)
        self._x = gcr.x
        self._b = gcr.b
        self._residual = gcr.residual
        self.ksp = PETSc.KSP().createPython(gcr, jacobian.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix)
        self.ksp.setPCSide(PETSc.PC.Side.RIGHT)
        self.ksp.setTolerances(rtol=CONTROL.inner_tolerance, max_it=max_iterations)
        use_python_context(self.ksp.pc, TransposedCycle(cycle) if jacobian.is_transposed else cycle)
        self.ksp.setFromOptions()

    @property
    def has_failed(self) -> bool:
        """Whether its last solve stopped short of the tolerance."""
        return bool(self.ksp.getConvergedReason() < 0)

    def correct(self, x: Sequence[Floats], residual: Sequence[Floats], first_norm: float) -> None:
        """Solve for a change of this block's fields, add it to x, and update the whole residual.

        `x` and `residual` have an array for every field. `first_norm` is the whole residual's
        before the sweep: what earlier blocks have added to that does not count as gained.
        """
        self._solve(residual, first_norm)
        # The block's solve leaves its residual, except in rows that had another diffusion.
        solved_rows = [field for field in self.fields if not self._has_scaled_diffusion(field)]
        other_rows = {row: values for row, values in enumerate(residual) if row not in solved_rows}
        block_residual = views_by_field(self.fields, self._residual.array_r)
        for field, change in views_by_field(self.fields, self._x.array_r).items():
            x[field][:] += change
            if field in solved_rows:
                residual[field][:] = block_residual[field]
            if self._block.is_lone_potential:
                self._jacobian.undo_schur(field, change, residual[field])
            self._jacobian.multiply(field, change, other_rows, sign=-1)

    def _has_scaled_diffusion(self, field: int) -> bool:
        return self._block.is_for_schur and self._jacobian.scales_diffusion(field)

    def _solve(self, rhs: Sequence[Floats], first_norm: float) -> None:
        """Solve with this block's rows of `rhs`. That leaves `_x` and its `_residual`."""
        for field, values in views_by_field(self.fields, self._b.array_w).items():
            values[:] = rhs[field]
        self._b.stateIncrease()  # or it would keep its old norm
        usual_rtol = self.ksp.rtol
        self.ksp.rtol = usual_rtol * min(1, first_norm / (self._b.norm() or 1))
        self.ksp.solve(self._b, self._x)
        self.ksp.rtol = usual_rtol
        self._iteration_counts.append(self.ksp.getIterationNumber())
        if self.ksp.type != "python":  # GCR leaves its residual there, but PETSc's methods do not
            self.matrix.mult(self._x, self._residual)
            self._residual.aypx(-1, self._b)


class _Application(NamedTuple):
    """The vectors of one application of the preconditioner."""

    rhs: PETSc.Vec
    solution: PETSc.Vec


class BlockGaussSeidel:
    """The context of a PCPYTHON, and of the shell matrix that stands for the Jacobian beside it.

    Attributes:
        solvers: In the order in which they run.
        is_followed_by_product: Whether the Krylov method multiplies each result as it is.
        may_repeat_block: Whether a block may be solved for a second time.
    """

    solvers: Sequence[BlockSolver] = ()
    is_followed_by_product = False
    may_repeat_block = False

    def attach(self, jacobian: KernelJacobian, template: PETSc.Vec) -> None:
        """Work with this Jacobian, on vectors like `template`."""
        self._jacobian = jacobian
        self._residual = template.duplicate()
        self._last_application: _Application | None = None

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Sweep over the blocks, from x = 0."""
        b.copy(self._residual)
        x.zeroEntries()
        solution = [block.array_w for block in blocks_of(x)]
        residual = [block.array_w for block in blocks_of(self._residual)]
        first_norm = b.norm()
        for solver in self.solvers:
            # A single field's block keeps its usual tolerance.
            solver.correct(solution, residual, first_norm if len(solver.fields) > 1 else math.inf)
        if self.may_repeat_block:
            dominant_solver = self._solver_with_dominant_residual(residual)
            if dominant_solver is not None:
                dominant_solver.correct(solution, residual, first_norm)
        x.stateIncrease()
        self._last_application = _Application(rhs=b, solution=x)

    def _solver_with_dominant_residual(self, residual: Sequence[Floats]) -> BlockSolver | None:
        """The solver of an earlier block that has nearly all of the residual after a sweep.

        A step of the potential upsets a fast electrode's reactant. One sweep mends that, but until
        then it hides the other fields' residuals from the Krylov method.
        """
        squares = global_sum(self._jacobian.comm, [values @ values for values in residual])
        *earlier_solvers, last_solver = self.solvers
        for solver in earlier_solvers:
            if set(solver.fields) & set(last_solver.fields):
                continue
            if squares[list(solver.fields)].sum() > _DOMINANT_SHARE * squares.sum():
                return solver
        return None

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write the Jacobian's product with x to y. If x is the result of the sweep just before,
        that is the sweep's right-hand side less its residual."""
        last = self._last_application
        self._last_application = None
        if self.is_followed_by_product and last is not None and last.solution == x:
            y.waxpy(-1, self._residual, last.rhs)
        else:
            self._jacobian.multiply_all(x, y)

    def view(self, viewed: PETSc.PC | PETSc.Mat, viewer: PETSc.Viewer) -> None:
        if not isinstance(viewed, PETSc.PC):
            return
        for solver in self.solvers:
            viewer.printfASCII(f"  block of fields {solver.fields}\n")
            viewer.pushASCIITab()
            solver.ksp.view(viewer)
            viewer.popASCIITab()
