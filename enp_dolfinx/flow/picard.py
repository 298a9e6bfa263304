"""Solves for the flow by Picard's iteration, with Anderson's acceleration."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..meshing.arrays import Floats
from ..parallel import global_sum
from ..progress import Step, converged_part
from ..solvers.lifetime import free_garbage
from ..solvers.linear.base import has_mumps
from .equations import Equations
from .linear import MOST_ITERATIONS, Inverse, fix_rows, krylov, product
from .preconditioner import BlockPreconditioner

TOLERANCE = 1e-6  # of the first residual
_HOPELESS = 1e6
_STEP_TOLERANCE = 0.1  # of a linear solve, with inertia
_ROUGH_START = 1e-3  # of Stokes flow, which is enough to see whether inertia matters
_STOKES_START = TOLERANCE / 30  # in a straight duct, that is the answer with inertia too
_SLIGHT = 0.1  # a residual below which inertia may be only that of the solve's own error
_MOST_STEPS, _MEMORY = 150, 10
_ROUGH_ITERATIONS = 60
_STALE = 0.15  # change of the velocity, after which the equations are linearised again
_SLOWER = 1.5  # growth in iterations, after which the preconditioner follows too
_LARGEST_DIRECT = 2_000_000  # unknowns in 2D


@dataclass(frozen=True)
class Goal:
    """A solve ends at the share `tolerance` of the residual at rest, or `gain` of its guess's."""

    tolerance: float = TOLERANCE
    gain: float = 0.0


@dataclass(frozen=True)
class FlowEffort:
    """`residual` is relative to the first, and `tolerance` is what it had to reach."""

    steps: int
    iterations: int
    residual: float
    tolerance: float


def solve_flow(
    equations: Equations,
    x: Floats,
    progress: Callable[[str], None],
    guess: Floats | None,
    goal: Goal,
) -> FlowEffort:
    """`x` has the fixed values. The equations' Functions take on the solution."""
    tolerance = goal.tolerance
    # Where a rough solve stalls, the next of Picard's steps gains more than further iterations.
    most = _ROUGH_ITERATIONS if goal.gain and equations.has_inertia else MOST_ITERATIONS
    comm, count = equations.space.mesh.comm, equations.dimension * len(equations.given)
    # With these weights, all rows count by their energy.
    viscous = np.sqrt(equations.momentum.getDiagonal().array_r)
    volumes = np.sqrt(equations.pressure_volumes() / equations.viscosity)
    counts = ~(equations.at_outlet & equations.is_closed)  # one balance follows from the others
    counts &= ~equations.idle
    weights = np.concatenate([*(~fixed / viscous for fixed in equations.fixed), counts / volumes])
    has_inertia, unknowns = equations.has_inertia, equations.matrix.size[0]
    is_large = equations.dimension == 3 or unknowns > _LARGEST_DIRECT or not has_mumps()
    blocks = BlockPreconditioner(equations) if is_large else None
    inverse = blocks or _factorised(equations.matrix, weights)

    def size(residual: Floats) -> float:
        return math.sqrt(comm.allreduce(float(residual @ residual)))

    def finished_stokes(x: Floats) -> tuple[Floats, int]:
        rest = -weights * product(equations.matrix, x)
        of_step = _STOKES_START * first / max(size(rest), 2 * _STOKES_START * first)
        update, spent = krylov(equations.matrix, weights, inverse, rest, of_step)
        return x + update, spent

    residual = -weights * product(equations.matrix, x)
    first, of_step = size(residual), _ROUGH_START if has_inertia else tolerance / 2
    if not first:  # nothing drives it
        equations.take(x)
        return FlowEffort(0, 0, 0.0, tolerance)
    anderson, iterations, linearised_at, best = _Anderson(count, comm), 0, 0 * x, (math.inf, x)
    fresh: int | None = None  # the iterations of the first step with the present preconditioner
    if guess is not None:
        linearised_at = x = np.where(weights == 0, x, guess)
        equations.take(x)
        if has_inertia:
            equations.linearise()
            if blocks:
                blocks.follow()
            inverse, fresh = blocks or _factorised(equations.matrix, weights), 0
        residual = -weights * equations.residual()
        best = size(residual) / first, x
        tolerance = max(tolerance, goal.gain * best[0])
        of_step = max(0.5 * tolerance / max(best[0], tolerance), _STEP_TOLERANCE * has_inertia)
    for step in range(1, 1 + (_MOST_STEPS if has_inertia else 4)):  # from rest, Stokes flow first
        update, spent = krylov(equations.matrix, weights, inverse, residual, of_step, most)
        iterations, fresh = iterations + spent, spent if fresh == 0 else fresh
        x = anderson.next(x, update) if has_inertia and step > 1 else x + update
        equations.take(x)
        residual = -weights * equations.residual()
        left = size(residual) / first
        if has_inertia and guess is None and step == 1 and left < _SLIGHT:
            x, more = finished_stokes(x)
            equations.take(x)
            residual, iterations = -weights * equations.residual(), iterations + more
            left = size(residual) / first
        best = (left, x) if left < best[0] else best
        if has_inertia:
            done = converged_part(left, tolerance / left if left else 1)
            progress(Step(f"Flow {step:2}: residual {left:.2e}", "Flow", done))
        if not (spent and tolerance < left < _HOPELESS):
            break
        of_step = max(0.5 * tolerance / left, _STEP_TOLERANCE * has_inertia)
        moved, speed = (
            comm.allreduce(np.abs(v[:count]).max(initial=0), MPI.MAX)
            for v in (x - linearised_at, x)
        )
        if has_inertia and moved > _STALE * speed:
            equations.linearise()
            linearised_at = x
            if blocks and (fresh is None or spent > _SLOWER * fresh):
                blocks.follow()
                fresh = 0
            inverse = blocks or _factorised(equations.matrix, weights)
            free_garbage(comm)
    equations.take(best[1])
    return FlowEffort(step, iterations, best[0], tolerance)


def _factorised(matrix: PETSc.Mat, weights: Floats) -> Callable[[Floats], Floats]:
    whole = matrix.convert("aij", PETSc.Mat())
    scale = whole.createVecLeft()
    scale.array_w[:] = weights
    whole.diagonalScale(scale, scale)
    factors = Inverse.of(fix_rows(whole, weights == 0), "lu")
    return lambda residual: weights * factors(weights * residual)


class _Anderson:
    """Anderson acceleration. Only the first `count` entries, the velocities, weigh an update."""

    def __init__(self, count: int, comm: MPI.Comm) -> None:
        self._count, self._comm = count, comm
        self._updates: deque[Floats] = deque(maxlen=_MEMORY + 1)
        self._targets: deque[Floats] = deque(maxlen=_MEMORY + 1)

    def next(self, x: Floats, update: Floats) -> Floats:
        """The mean of the recent targets whose mean update is least."""
        self._updates.append(last := update[: self._count])
        self._targets.append(x + update)
        differences = np.array(self._updates)[:-1] - last
        products = global_sum(self._comm, differences @ np.vstack([differences, -last]).T)
        if not np.isfinite(products).all():
            return x + update
        sizes = np.sqrt(np.diag(products)) + np.finfo(float).tiny
        scaled = products[:, :-1] / sizes / sizes[:, None]
        parts = np.linalg.lstsq(scaled, products[:, -1] / sizes, rcond=1e-10)[0] / sizes
        return np.asarray(np.dot([*parts, 1 - parts.sum()], self._targets))
