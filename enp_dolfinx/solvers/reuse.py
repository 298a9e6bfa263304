"""Keeps the Jacobian, and with it the preconditioner, for Newton's last steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from petsc4py import PETSc

_SMALL_STEP = 0.1  # the most that any scaled unknown may have moved since the last assembly
_FAST_CONTRACTION = 0.1


@contextmanager
def reusing_jacobian(snes: PETSc.SNES, norms: Sequence[float]) -> Iterator[None]:
    """Skip assembly while steps are small and the residual, in `norms`, still falls fast."""
    matrix, preconditioner, (assemble, args, kargs) = snes.getJacobian()
    moved = 0.0

    def assemble_if_stale(snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        nonlocal moved
        if snes.getIterationNumber() > 0:
            moved += snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
            if moved < _SMALL_STEP and norms[-1] < _FAST_CONTRACTION * norms[-2]:
                return
        assemble(snes, x, *matrices, *args, **kargs)
        moved = 0.0

    snes.setJacobian(assemble_if_stale, matrix, preconditioner)
    try:
        yield
    finally:
        snes.setJacobian(assemble, matrix, preconditioner, args, kargs)
