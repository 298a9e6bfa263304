"""Work that Newton's last steps can do without."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .convergence import ConvergenceTest

_SMALL_STEP = 0.1  # the most that any scaled unknown may have moved since the last assembly
_FAST_CONTRACTION = 0.1
_LOOSEST_TOLERANCE = 0.1
_SAFETY = 0.2


@contextmanager
def taking_shortcuts(snes: PETSc.SNES, test: ConvergenceTest) -> Iterator[None]:
    """Keep the Jacobian, and so the preconditioner, while steps are small and the residual falls
    fast. Solve no step more exactly than convergence needs."""
    matrix, preconditioner, (assemble, args, kargs) = snes.getJacobian()
    tolerance = snes.ksp.rtol
    moved = 0.0

    def assemble_if_stale(snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        nonlocal moved
        needed = min(_SAFETY * test.reduction_needed, _LOOSEST_TOLERANCE)
        snes.ksp.setTolerances(rtol=max(tolerance, needed))
        if snes.getIterationNumber() > 0:
            moved += snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
            if moved < _SMALL_STEP and test.norms[-1] < _FAST_CONTRACTION * test.norms[-2]:
                return
        assemble(snes, x, *matrices, *args, **kargs)
        moved = 0.0

    snes.setJacobian(assemble_if_stale, matrix, preconditioner)
    try:
        yield
    finally:
        snes.setJacobian(assemble, matrix, preconditioner, args, kargs)
        snes.ksp.setTolerances(rtol=tolerance)
