"""Solves for the flow by Picard's iteration, with Anderson's acceleration."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..meshing.arrays import Floats
from ..parallel import global_sum
from ..solvers.lifetime import free_garbage
from ..solvers.linear import has_mumps
from .equations import Equations
from .linear import Inverse, fix_rows, product
from .preconditioner import BlockPreconditioner

TOLERANCE = 1e-6  # of the first residual
_STEP_TOLERANCE = 0.03
_MOST_STEPS, _MEMORY = 80, 10
_STALE = 0.15  # change of the velocity, after which the preconditioner is set up again
_LARGEST_DIRECT = 2_000_000  # unknowns in 2D


@dataclass(frozen=True)
class FlowEffort:
    """`residual` is relative to the first."""

    steps: int
    iterations: int
    residual: float


class _Shell:
    """The context of a PETSc matrix or preconditioner that is a function of arrays."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function

    def mult(self, _owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)

    apply = mult


def solve_flow(equations: Equations, x: Floats, progress: Callable[[str], None]) -> FlowEffort:
    """`x` has the fixed values. The equations' Functions take on the solution."""
    comm, count = equations.space.mesh.comm, equations.dimension * len(equations.given)
    # With these weights, all rows count by their energy.
    viscous = np.sqrt(equations.momentum.getDiagonal().array_r)
    volumes = np.sqrt(equations.load(equations.pressures) / equations.viscosity)
    weights = np.concatenate([*(~fixed / viscous for fixed in equations.fixed), 1 / volumes])
    first = math.nan
    updates: list[Floats] = []
    targets: list[Floats] = []
    iterations, set_up_at, best = 0, 0 * x, (math.inf, x)
    for step in range(_MOST_STEPS + 1):
        if step:  # the first is Stokes flow
            equations.take(x)
        matrix = equations.matrix()
        residual = -weights * product(matrix, x)
        norm = math.sqrt(comm.allreduce(float(residual @ residual)))
        first = first if step else norm
        if step and norm / first < best[0]:
            best = norm / first, x
        if step and equations.has_inertia:
            progress(f"Flow {step:2}: residual {norm / first:.2e}")
        if not TOLERANCE * first < norm < 1e6 * first or step == (
            _MOST_STEPS if equations.has_inertia else 4
        ):
            break
        moved, speed = (
            comm.allreduce(np.abs(v[:count]).max(initial=0), MPI.MAX) for v in (x - set_up_at, x)
        )
        if step == 0 or (equations.has_inertia and (step == 1 or moved > _STALE * speed)):
            inverse, set_up_at = _preconditioner(equations, matrix, weights), x
            free_garbage(comm)
        goal = max(0.5 * TOLERANCE * first / norm, _STEP_TOLERANCE * equations.has_inertia)
        if step == 0 and equations.has_inertia:
            goal = 1e-3
        update, spent = _krylov(matrix, weights, inverse, residual, goal)
        iterations += spent
        if step and equations.has_inertia:
            updates, targets = (
                [*updates[-_MEMORY:], update[:count]],
                [*targets[-_MEMORY:], x + update],
            )
            x = _mixed(updates, targets, comm)
        else:
            x = x + update
    if best[1] is not x:
        equations.take(best[1])
    return FlowEffort(step, iterations, best[0])


def _preconditioner(
    equations: Equations, matrix: PETSc.Mat, weights: Floats
) -> Callable[[Floats], Floats]:
    if equations.dimension == 3 or matrix.size[0] > _LARGEST_DIRECT or not has_mumps():
        return BlockPreconditioner(equations)
    whole = matrix.convert("aij", PETSc.Mat())
    scale = whole.createVecLeft()
    scale.array_w[:] = weights
    whole.diagonalScale(scale, scale)
    factors = Inverse(fix_rows(whole, weights == 0), "lu")
    return lambda residual: weights * factors(weights * residual)


def _krylov(
    matrix: PETSc.Mat,
    weights: Floats,
    inverse: Callable[[Floats], Floats],
    residual: Floats,
    tolerance: float,
) -> tuple[Floats, int]:
    """`residual` is weighted. Returns the update, and the iterations that it took."""
    unweigh = np.divide(1, weights, where=weights > 0, out=np.zeros_like(weights))
    weighted = _Shell(lambda x: weights * product(matrix, x))
    operator = PETSc.Mat().createPython(matrix.sizes, weighted, matrix.comm).setUp()
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(operator)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(60)
    ksp.setTolerances(rtol=tolerance, atol=0, max_it=300)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Shell(lambda b: inverse(unweigh * b)))
    x, b = operator.createVecs()
    b.array_w[:] = residual
    ksp.solve(b, x)
    update, count = np.array(x.array_r), ksp.getIterationNumber()
    for used in (ksp, operator, x, b):  # now, while all ranks are here
        used.destroy()
    return update, count


def _mixed(updates: list[Floats], targets: list[Floats], comm: MPI.Comm) -> Floats:
    """The mean of the targets whose mean update is least."""
    differences = np.array(updates[:-1]).reshape(len(updates) - 1, len(updates[-1])) - updates[-1]
    products = global_sum(comm, differences @ np.vstack([differences, -updates[-1]]).T)
    sizes = np.sqrt(np.diag(products)) + np.finfo(float).tiny
    scaled = products[:, :-1] / sizes / sizes[:, None]
    parts = np.linalg.lstsq(scaled, products[:, -1] / sizes, rcond=1e-10)[0] / sizes
    return np.asarray(np.dot([*parts, 1 - parts.sum()], targets))
