"""A flexible Krylov method that gives its residual for nothing: generalised conjugate residuals.

PETSc's own spends a product on the first residual, and allocates all its vectors at once. Most
solves here take a single iteration, so that would double their time and memory.
"""

import math
from typing import NamedTuple

from petsc4py import PETSc

_REASONS = PETSc.KSP.ConvergedReason


class _SearchDirection(NamedTuple):
    direction: PETSc.Vec
    product: PETSc.Vec  # of the matrix with the direction


class Gcr:
    """The context of a KSPPYTHON. It starts from zero, and restarts after `max_directions`.

    Solvers that run in turn can share one, with its vectors `x`, `b` and `residual`. Those fit the
    matrix `template`.
    """

    def __init__(self, template: PETSc.Mat, max_directions: int) -> None:
        self.x, self.b = template.createVecs()
        self.residual = template.createVecLeft()
        self._max_directions = max_directions
        self._directions: list[_SearchDirection] = []  # allocated as they are needed

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Each iteration preconditions the residual, and minimises it along that direction."""
        matrix, _ = ksp.getOperators()
        residual = self.residual
        b.copy(residual)
        product_squares: list[float] = []  # the squared norms of the products since the restart
        iteration = 0
        while not self._is_done(ksp, iteration, residual.norm()):
            slot = iteration % self._max_directions
            if slot == 0:
                product_squares = []
            if slot == len(self._directions):
                self._directions.append(_SearchDirection(b.duplicate(), b.duplicate()))
            direction, product = self._directions[slot]
            ksp.pc.apply(residual, direction)
            matrix.mult(direction, product)
            if slot > 0:
                self._orthogonalise(slot, product_squares)

            square, overlap = product.mDot([product, residual])
            if not (0 < square < math.inf and math.isfinite(overlap)):
                # x and its residual are still sound.
                ksp.setConvergedReason(_REASONS.DIVERGED_BREAKDOWN)
                return
            product_squares.append(square)
            step_length = overlap / square
            x.axpy(step_length, direction)
            residual.axpy(-step_length, product)
            iteration += 1

    def _orthogonalise(self, slot: int, product_squares: list[float]) -> None:
        """Make the product in `slot` orthogonal to those before it, by Gram-Schmidt, and change its
        direction to match."""
        direction, product = self._directions[slot]
        earlier_directions, earlier_products = zip(*self._directions[:slot], strict=True)
        coefficients = -product.mDot(earlier_products) / product_squares
        product.maxpy(coefficients, earlier_products)
        direction.maxpy(coefficients, earlier_directions)

    def _is_done(self, ksp: PETSc.KSP, iteration: int, norm: float) -> bool:
        """Tell the KSP of this iterate, and return whether it has a reason to stop."""
        ksp.setIterationNumber(iteration)
        ksp.monitor(iteration, norm)
        reason = ksp.callConvergenceTest(iteration, norm)
        if not reason and iteration >= ksp.max_it:
            reason = _REASONS.DIVERGED_MAX_IT
        ksp.setConvergedReason(reason)
        return bool(reason)
