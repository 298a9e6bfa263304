"""Flexible GMRES with weighted rows, and a preconditioner that is a Python function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...meshing.arrays import Floats
from .matrices import product

LinearMap = Callable[[Floats], Floats]

MAX_ITERATIONS = 300
_RESTART_LENGTH = 60


class LinearSolution(NamedTuple):
    x: Floats
    iterations: int


class _PythonOperator:
    """The context of a PETSc matrix (`mult`) or preconditioner (`apply`) that maps arrays."""

    def __init__(self, function: LinearMap) -> None:
        self._function = function

    def mult(self, _owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)

    apply = mult


def solve_by_fgmres(
    matrix: PETSc.Mat,
    row_weights: Floats,
    preconditioner: LinearMap,
    weighted_right_side: Floats,
    relative_tolerance: float,
    max_iterations: int = MAX_ITERATIONS,
) -> LinearSolution:
    """Solve `row_weights * (matrix @ x) = weighted_right_side`. Collective.

    A row with the weight 0 is left out. The `preconditioner` is for the unweighted matrix.
    """
    inverse_weights = np.divide(
        1, row_weights, where=row_weights > 0, out=np.zeros_like(row_weights)
    )
    weighted_product = _PythonOperator(lambda x: row_weights * product(matrix, x))
    operator = PETSc.Mat().createPython(matrix.sizes, weighted_product, matrix.comm).setUp()
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(operator)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(_RESTART_LENGTH)
    ksp.setTolerances(rtol=relative_tolerance, atol=0, max_it=max_iterations)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_PythonOperator(lambda b: preconditioner(inverse_weights * b)))

    x, b = operator.createVecs()
    b.array_w[:] = weighted_right_side
    ksp.solve(b, x)
    solution = LinearSolution(np.array(x.array_r), ksp.getIterationNumber())
    for petsc_object in (ksp, operator, x, b):  # at once, while all ranks are here
        petsc_object.destroy()
    return solution
