"""Work that Newton's last steps can do without."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .callbacks import jacobian_callback, replace_jacobian_callback
from .convergence import ConvergenceTest

_SMALL_STEP = 0.1  # the most that any scaled unknown may have moved since the last assembly
_FAST_CONTRACTION = 0.1
_LOOSEST_TOLERANCE = 0.1
_SAFETY = 0.05


@contextmanager
def taking_shortcuts(
    snes: PETSc.SNES, ksp: PETSc.KSP, test: ConvergenceTest, keep_jacobian: bool, loosen: bool
) -> Iterator[None]:
    """Keep the Jacobian, and so the preconditioner, while steps are small and the residual falls
    fast. Loosen the linear tolerance for a step that convergence needs no more exactly."""
    assemble, tolerance = jacobian_callback(snes), ksp.rtol
    moved = 0.0

    def assemble_if_stale(snes: PETSc.SNES, *given: PETSc.Object) -> None:
        nonlocal moved
        if loosen:
            needed = min(_SAFETY * test.reduction_needed, _LOOSEST_TOLERANCE)
            ksp.setTolerances(rtol=max(tolerance, needed))
        if keep_jacobian and snes.getIterationNumber() > 0:
            moved += snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
            if moved < _SMALL_STEP and test.norms[-1] < _FAST_CONTRACTION * test.norms[-2]:
                return
        assemble(snes, *given)
        moved = 0.0

    replace_jacobian_callback(snes, assemble_if_stale)
    try:
        yield
    finally:
        replace_jacobian_callback(snes, assemble)
        ksp.setTolerances(rtol=tolerance)
