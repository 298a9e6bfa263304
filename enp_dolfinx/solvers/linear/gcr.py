"""A flexible Krylov method that gives its residual for nothing: generalised conjugate residuals.

PETSc's own spends a product on the first residual, and allocates all its vectors at once. Most
solves here take a single iteration, so that would double their time and memory.
"""

import math

from petsc4py import PETSc

_REASONS = PETSc.KSP.ConvergedReason


class Gcr:
    """The context of a KSPPYTHON. It starts from zero, and restarts after `depth` directions.
    Solvers that run in turn can share one, with its vectors."""

    def __init__(self, like: PETSc.Mat, depth: int) -> None:
        (self.x, self.b), self.residual, self._depth = (
            like.createVecs(),
            like.createVecLeft(),
            depth,
        )
        self._pairs: list[tuple[PETSc.Vec, PETSc.Vec]] = []  # directions and their products

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix, residual, iteration = ksp.getOperators()[0], self.residual, 0
        b.copy(residual)
        squares: list[float] = []
        while not self._is_done(ksp, iteration, residual.norm()):
            if (count := iteration % self._depth) == len(self._pairs):
                self._pairs.append((b.duplicate(), b.duplicate()))
            direction, product = self._pairs[count]
            ksp.pc.apply(residual, direction)
            matrix.mult(direction, product)
            if count:
                directions, products = zip(*self._pairs[:count], strict=True)
                shares = -product.mDot(products) / squares[:count]
                product.maxpy(shares, products)
                direction.maxpy(shares, directions)
            square, along = product.mDot([product, residual])
            if not (0 < square < math.inf and math.isfinite(along)):  # x and its residual are sound
                ksp.setConvergedReason(_REASONS.DIVERGED_BREAKDOWN)
                return
            squares[count:] = [square]
            x.axpy(along / squares[count], direction)
            residual.axpy(-along / squares[count], product)
            iteration += 1

    def _is_done(self, ksp: PETSc.KSP, iteration: int, norm: float) -> bool:
        ksp.setIterationNumber(iteration)
        ksp.monitor(iteration, norm)
        reason = ksp.callConvergenceTest(iteration, norm)
        if not reason and iteration >= ksp.max_it:
            reason = _REASONS.DIVERGED_MAX_IT
        ksp.setConvergedReason(reason)
        return bool(reason)
