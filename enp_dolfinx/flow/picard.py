"""Solves for the flow by Picard's iteration, with Anderson's acceleration.

A relative residual is one over that of the liquid at rest. Everything here is collective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..meshing.arrays import Floats
from ..progress import ProgressLine, converged_fraction
from ..solvers.lifetime import free_garbage
from ..solvers.linear.base import has_mumps
from .algebra.inverse import Inverse
from .algebra.krylov import MAX_ITERATIONS, LinearMap, LinearSolution, solve_by_fgmres
from .algebra.matrices import diagonal_of, fix_rows, product
from .anderson import AndersonAcceleration
from .equations import FlowEquations
from .preconditioner import BlockPreconditioner

# Relative residuals.
TOLERANCE = 1e-6
_DIVERGED_RESIDUAL = 1e6
_ROUGH_STOKES_TOLERANCE = 1e-3  # enough to see whether inertia matters
_FINE_STOKES_TOLERANCE = TOLERANCE / 30  # in a straight duct, that is the answer with inertia too
_SLIGHT_INERTIA_RESIDUAL = 0.1  # below it, inertia may be only that of the solve's own error

_MAX_STEPS = 150
_MAX_STOKES_STEPS = 4
_RELINEARISE_AFTER_CHANGE = 0.15  # of the velocity, over its largest component

_MIN_LINEAR_TOLERANCE_WITH_INERTIA = 0.1
_LINEAR_TOLERANCE_MARGIN = 0.5  # a linear solve aims for this share of the tolerance
# Where a rough solve stalls, the next of Picard's steps gains more than further iterations.
_MAX_ROUGH_ITERATIONS = 60
_MAX_ITERATION_GROWTH = 1.5  # after which the preconditioner follows the velocity too
_MAX_FACTORISED_UNKNOWNS = 2_000_000  # in 2D


@dataclass(frozen=True)
class StoppingRule:
    """A solve ends as soon as its residual is below either of two bounds.

    Attributes:
        tolerance: A share of the residual at rest.
        guess_reduction: A share of the residual of the solve's guess, if it has one.
    """

    tolerance: float = TOLERANCE
    guess_reduction: float = 0.0


@dataclass(frozen=True)
class Convergence:
    """How a solve went. `tolerance` is what its `relative_residual` had to reach."""

    steps: int
    linear_iterations: int
    relative_residual: float
    tolerance: float


def solve_flow(
    equations: FlowEquations,
    at_rest: Floats,
    progress: Callable[[str], None],
    guess: Floats | None,
    stopping_rule: StoppingRule,
) -> Convergence:
    """Solve the equations, and leave the best state that was found in their Functions.

    Args:
        at_rest: The state that has the prescribed velocities, and is 0 elsewhere.
        guess: A state to start from. With None, the first step finds Stokes flow.
    """
    return _PicardIteration(equations, at_rest, stopping_rule).run(guess, progress)


class _PicardIteration:
    """The state of one solve. Its residuals are weighted, and signed as a right-hand side."""

    def __init__(
        self, equations: FlowEquations, at_rest: Floats, stopping_rule: StoppingRule
    ) -> None:
        self._equations = equations
        self._comm = equations.velocity_space.mesh.comm
        self._stopping_rule = stopping_rule
        self._tolerance = stopping_rule.tolerance
        self._velocity_count = equations.dimension * equations.velocity_node_count
        self._weights = _row_weights(equations)
        self._linear_solver = _LinearSolver(equations, self._weights)
        is_rough = stopping_rule.guess_reduction > 0 and equations.has_inertia
        self._max_linear_iterations = _MAX_ROUGH_ITERATIONS if is_rough else MAX_ITERATIONS

        self._x = at_rest
        self._linearised_at = np.zeros_like(at_rest)
        self._residual = self._linear_residual()
        self._norm_at_rest = self._norm(self._residual)
        self._relative_residual = 1.0
        self._best_x = at_rest
        self._best_relative_residual = math.inf

    def run(self, guess: Floats | None, progress: Callable[[str], None]) -> Convergence:
        """Iterate until the residual meets the tolerance, diverges, or the steps run out."""
        equations = self._equations
        has_inertia = equations.has_inertia
        if not self._norm_at_rest:  # nothing drives a flow
            equations.set_state(self._x)
            return Convergence(0, 0, 0.0, self._tolerance)

        if guess is None:
            linear_tolerance = self._linear_tolerance_from_rest()
        else:
            self._start_from(guess)
            linear_tolerance = self._next_linear_tolerance()

        anderson = AndersonAcceleration(self._velocity_count, self._comm)
        max_steps = _MAX_STEPS if has_inertia else _MAX_STOKES_STEPS
        for step in range(1, max_steps + 1):
            update, linear_iterations = self._linear_solver.solve(
                self._residual, linear_tolerance, self._max_linear_iterations
            )
            if has_inertia and step > 1:
                self._move_to(anderson.next_iterate(self._x, update))
            else:
                self._move_to(self._x + update)
            is_rough_stokes_flow = has_inertia and guess is None and step == 1
            if is_rough_stokes_flow and self._relative_residual < _SLIGHT_INERTIA_RESIDUAL:
                self._finish_stokes_flow()
            if self._relative_residual < self._best_relative_residual:
                self._keep_as_best()
            if has_inertia:
                progress(self._progress_line(step))

            is_unfinished = self._tolerance < self._relative_residual < _DIVERGED_RESIDUAL
            if not (linear_iterations and is_unfinished):
                break
            linear_tolerance = self._next_linear_tolerance()
            if has_inertia and self._is_linearisation_stale():
                self._relinearise()
                free_garbage(self._comm)

        equations.set_state(self._best_x)
        return Convergence(
            step,
            self._linear_solver.total_iterations,
            self._best_relative_residual,
            self._tolerance,
        )

    def _start_from(self, guess: Floats) -> None:
        """Take on the guess, except at the fixed unknowns, and set the tolerance that it allows."""
        self._x = np.where(self._weights == 0, self._x, guess)
        self._equations.set_state(self._x)
        if self._equations.has_inertia:
            self._relinearise()
        self._update_residual()
        self._keep_as_best()
        reduced_residual = self._stopping_rule.guess_reduction * self._relative_residual
        self._tolerance = max(self._tolerance, reduced_residual)

    def _finish_stokes_flow(self) -> None:
        """Solve accurately for Stokes flow, whose equations are those linearised at rest."""
        residual = self._linear_residual()
        target_norm = _FINE_STOKES_TOLERANCE * self._norm_at_rest
        # The solve at least halves the residual, even if that is small enough already.
        linear_tolerance = target_norm / max(self._norm(residual), 2 * target_norm)
        update, _ = self._linear_solver.solve(residual, linear_tolerance, MAX_ITERATIONS)
        self._move_to(self._x + update)

    def _move_to(self, x: Floats) -> None:
        self._x = x
        self._equations.set_state(x)
        self._update_residual()

    def _update_residual(self) -> None:
        self._residual = -self._weights * self._equations.residual()
        self._relative_residual = self._norm(self._residual) / self._norm_at_rest

    def _keep_as_best(self) -> None:
        self._best_x = self._x
        self._best_relative_residual = self._relative_residual

    def _relinearise(self) -> None:
        """Linearise the equations about the present state, and tell the linear solver."""
        self._equations.linearise()
        self._linearised_at = self._x
        self._linear_solver.follow_linearisation()

    def _is_linearisation_stale(self) -> bool:
        """Return whether the velocity has changed much since the equations were linearised."""
        change = self._largest_velocity(self._x - self._linearised_at)
        return change > _RELINEARISE_AFTER_CHANGE * self._largest_velocity(self._x)

    def _linear_tolerance_from_rest(self) -> float:
        """Return the factor by which the first solve, for Stokes flow, is to cut the residual."""
        if self._equations.has_inertia:
            return _ROUGH_STOKES_TOLERANCE
        return _LINEAR_TOLERANCE_MARGIN * self._tolerance

    def _next_linear_tolerance(self) -> float:
        """Return the factor by which the next linear solve is to reduce the residual."""
        target = _LINEAR_TOLERANCE_MARGIN * self._tolerance
        factor_to_finish = target / max(self._relative_residual, self._tolerance)
        if self._equations.has_inertia:
            return max(factor_to_finish, _MIN_LINEAR_TOLERANCE_WITH_INERTIA)
        return factor_to_finish

    def _progress_line(self, step: int) -> ProgressLine:
        residual = self._relative_residual
        factor_to_go = self._tolerance / residual if residual else 1
        share_done = converged_fraction(residual, factor_to_go)
        return ProgressLine(f"Flow {step:2}: residual {residual:.2e}", "Flow", share_done)

    def _linear_residual(self) -> Floats:
        """Return the present state's residual in the equations as they were last linearised."""
        return -self._weights * product(self._equations.matrix, self._x)

    def _norm(self, residual: Floats) -> float:
        return math.sqrt(self._comm.allreduce(float(residual @ residual)))

    def _largest_velocity(self, state: Floats) -> float:
        largest_here = np.abs(state[: self._velocity_count]).max(initial=0)
        return float(self._comm.allreduce(largest_here, MPI.MAX))


class _LinearSolver:
    """Solves the linearised equations by FGMRES, and keeps its preconditioner fit for them.

    That is a factorisation where one is affordable, and otherwise the block preconditioner.
    """

    def __init__(self, equations: FlowEquations, row_weights: Floats) -> None:
        self._equations = equations
        self._row_weights = row_weights
        self.total_iterations = 0
        is_large = equations.dimension == 3 or equations.matrix.size[0] > _MAX_FACTORISED_UNKNOWNS
        self._preconditioner: LinearMap
        if is_large or not has_mumps():
            self._preconditioner = BlockPreconditioner(equations)
        else:
            self._preconditioner = _factorise(equations.matrix, row_weights)
        self._iterations_since_set_up: list[int] = []  # of each solve with the present blocks

    def solve(self, residual: Floats, tolerance: float, max_iterations: int) -> LinearSolution:
        """Return the update that reduces the weighted residual by the factor `tolerance`."""
        solution = solve_by_fgmres(
            self._equations.matrix,
            self._row_weights,
            self._preconditioner,
            residual,
            tolerance,
            max_iterations,
        )
        self.total_iterations += solution.iterations
        self._iterations_since_set_up.append(solution.iterations)
        return solution

    def follow_linearisation(self) -> None:
        """Factorise the new matrix. Set the blocks up again only if they are too far behind."""
        if not isinstance(self._preconditioner, BlockPreconditioner):
            self._preconditioner = _factorise(self._equations.matrix, self._row_weights)
        elif not self._preconditioner.has_inertia or self._has_slowed():
            self._preconditioner.update_inertia()
            self._iterations_since_set_up.clear()

    def _has_slowed(self) -> bool:
        """Return whether the latest solve took far longer than the first with these blocks."""
        first = self._iterations_since_set_up[0]
        latest = self._iterations_since_set_up[-1]
        return latest > _MAX_ITERATION_GROWTH * first


def _row_weights(equations: FlowEquations) -> Floats:
    """Return weights with which all rows count by their energy. A row that is left out has 0."""
    momentum_scales = np.sqrt(diagonal_of(equations.momentum))
    continuity_scales = np.sqrt(equations.pressure_volumes() / equations.viscosity)
    has_continuity_row = ~equations.is_pressure_in_still_zone
    if equations.is_closed:  # one balance follows from the others
        has_continuity_row &= ~equations.is_reference_pressure
    momentum_weights = [~is_fixed / momentum_scales for is_fixed in equations.is_fixed_by_axis]
    return np.concatenate([*momentum_weights, has_continuity_row / continuity_scales])


def _factorise(matrix: PETSc.Mat, row_weights: Floats) -> LinearMap:
    """Return the inverse of the nested matrix without the rows and columns whose weight is 0.

    The matrix is scaled by the weights on both sides before it is factorised.
    """
    scaled = matrix.convert("aij", PETSc.Mat())
    scales = scaled.createVecLeft()
    scales.array_w[:] = row_weights
    scaled.diagonalScale(scales, scales)
    scaled_inverse = Inverse.of(fix_rows(scaled, row_weights == 0), "lu")
    return lambda residual: row_weights * scaled_inverse(row_weights * residual)
