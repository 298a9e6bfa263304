"""The iterative solver's preconditioner: a rough solve with each diagonal block in turn.

It is PETSc's multiplicative fieldsplit, but keeps the whole residual up to date as it goes. The
outer iteration's product with the Jacobian then comes for nothing.
"""

import math
from collections.abc import Sequence

from petsc4py import PETSc

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from .base import blocks_of
from .gcr import Gcr
from .kernel_problem import KernelJacobian, by_field
from .multigrid.block_cycle import BlockCycle, TransposedCycle

_NEARLY_ALL = 0.99  # of the residual's square


class BlockSolver:
    """Solves with the diagonal block of some `fields`, in at `most` so many iterations. `counts`
    gets the iterations of each solve. The `jacobian` may be a transposed one."""

    def __init__(
        self,
        jacobian: KernelJacobian,
        cycle: BlockCycle,
        gcr: Gcr,
        prefix: str,
        most: int,
        counts: list[int],
    ) -> None:
        self._jacobian, self._block, self._counts = jacobian, cycle.block, counts
        self.fields = cycle.block.fields
        self.matrix = (
            cycle.block.transposed_matrix if jacobian.is_transposed else cycle.block.matrix
        )
        self._x, self._b, self._residual = gcr.x, gcr.b, gcr.residual
        self.ksp = ksp = PETSc.KSP().createPython(gcr, jacobian.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(self.matrix)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(rtol=CONTROL.inner_tolerance, max_it=most)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(TransposedCycle(cycle) if jacobian.is_transposed else cycle)
        ksp.setFromOptions()

    @property
    def has_failed(self) -> bool:
        """Whether its last solve stopped short of the tolerance."""
        return bool(self.ksp.getConvergedReason() < 0)

    def correct(self, x: Sequence[Floats], residual: Sequence[Floats], first: float) -> None:
        """Add to the fields of x, and update their residual. What earlier blocks have added to the
        `first` norm of the whole residual does not count as gained."""
        jacobian, fields = self._jacobian, self.fields
        for field, values in by_field(fields, self._b.array_w).items():
            values[:] = residual[field]
        self._b.stateIncrease()  # or it would keep its old norm
        usual = self.ksp.rtol
        self.ksp.rtol = usual * min(1, first / (self._b.norm() or 1))
        self.ksp.solve(self._b, self._x)
        self.ksp.rtol = usual
        self._counts.append(self.ksp.getIterationNumber())
        if self.ksp.type != "python":
            self.matrix.mult(self._x, self._residual)
            self._residual.aypx(-1, self._b)
        others = {row: values for row, values in enumerate(residual) if row not in fields}
        left = by_field(fields, self._residual.array_r)
        for field, change in by_field(fields, self._x.array_r).items():
            x[field][:] += change
            residual[field][:] = left[field]
            if self._block.is_for_schur:
                jacobian.undo_schur(field, change, residual[field])
            jacobian.multiply(field, change, others, sign=-1)


class BlockGaussSeidel:
    """The context of a PCPYTHON, and of the shell matrix that stands for `jacobian` beside it.

    Attributes:
        solvers: In the order in which they run.
        is_followed_by_product: Whether the Krylov method multiplies each result as it is.
        may_go_back: Whether a block may be solved for a second time.
    """

    solvers: Sequence[BlockSolver] = ()
    is_followed_by_product = False
    may_go_back = False

    def attach(self, jacobian: KernelJacobian, like: PETSc.Vec) -> None:
        self._jacobian, self._residual = jacobian, like.duplicate()
        self._last: tuple[PETSc.Vec, PETSc.Vec] | None = None

    def apply(self, _pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        b.copy(self._residual)
        x.zeroEntries()
        solution, residual = ([part.array_w for part in blocks_of(v)] for v in (x, self._residual))
        first = b.norm()
        for solver in self.solvers:
            solver.correct(solution, residual, first if len(solver.fields) > 1 else math.inf)
        if self.may_go_back and (again := self._left_behind(residual)):
            again.correct(solution, residual, first)
        x.stateIncrease()
        self._last = b, x

    def _left_behind(self, residual: Sequence[Floats]) -> BlockSolver | None:
        """An earlier block that now has nearly all of the residual.

        A step of the potential upsets a fast electrode's reactant. One sweep mends that, but until
        then it hides the other fields' residuals from the Krylov method.
        """
        squares = global_sum(self._jacobian.comm, [own @ own for own in residual])
        for solver in self.solvers[:-1]:
            is_earlier = not set(solver.fields) & set(self.solvers[-1].fields)
            if is_earlier and squares[list(solver.fields)].sum() > _NEARLY_ALL * squares.sum():
                return solver
        return None

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        last, self._last = self._last, None
        if self.is_followed_by_product and last and last[1] == x:
            y.waxpy(-1, self._residual, last[0])
        else:
            self._jacobian.multiply_all(x, y)

    def view(self, shown: PETSc.PC | PETSc.Mat, viewer: PETSc.Viewer) -> None:
        for solver in self.solvers if isinstance(shown, PETSc.PC) else ():
            viewer.printfASCII(f"  block of fields {solver.fields}\n")
            viewer.pushASCIITab()
            solver.ksp.view(viewer)
            viewer.popASCIITab()
