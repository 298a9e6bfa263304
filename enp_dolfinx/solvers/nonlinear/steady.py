"""Finds a steady state: by Newton's method if that will do, and otherwise by continuation."""

import contextlib
import enum
import functools
import gc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...control import CONTROL
from ...errors import InputError
from ...kernels.scalars import UnsupportedError
from ...meshing.arrays import Floats
from ...problem.balances import BalanceReport
from ...problem.base import Problem
from ...problem.circuits import Circuit
from ...problem.layout import State
from ...problem.parameters import REGULARISATION
from ...progress import ProgressLine
from ..lifetime import free_dropped
from ..linear.base import Direct, LinearSolver
from ..linear.iterative import Iterative
from ..linear.presets import choose_linear_solver, has_fallback
from ..linear.transfers import Transfer
from ..linear.tridiagonal import Tridiagonal
from ..options import Settings
from .compiled_newton import CompiledNewton
from .continuation import StuckError, follow_path
from .current_search import LimitingCurrentError, search_currents
from .linearisation import Linearisation, can_transpose
from .newton import Attempt, Newton

_FIRST_REGULARISATION_STEP = 1.0  # in decades


class Cause(enum.Enum):
    """Why a solve failed, as far as that decides what a user should do. Each value is the kind of
    the diagnostic that the user gets."""

    NEWTON = "not-converged"
    LINEAR_SOLVER = "linear-solver-failed"
    LIMITING_CURRENT = "limiting-current"  # which the unknowns then hold
    FLOW = "flow-not-converged"
    STEPS_AT_ROUND_OFF = "time-steps-too-short"


@dataclass(frozen=True)
class Failure:
    """Why a solve failed. If it `is_stuck` on a continuation's way from rest, the unknowns hold the
    last solution reached."""

    message: str
    cause: Cause
    is_stuck: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a solve leaves behind.

    Attributes:
        nonlinear: The problem of the fields, without the scalar unknowns.
        snes: The solver that Newton ran, which has the scalar unknowns too.
        failure: None if the solve converged.
        iterations: Counts of "newton" steps and "outer" linear iterations, and of any time steps.
        residuals: The norm at each iterate.
        unused_options: The user's PETSc options that nothing read.
    """

    nonlinear: NonlinearProblem
    snes: PETSc.SNES
    report: BalanceReport
    failure: Failure | None
    iterations: dict[str, int]
    residuals: list[float]
    linear: LinearSolver
    unused_options: list[str]


@dataclass(frozen=True)
class WarmStart:
    """What a solve can start from.

    Attributes:
        guesses: States near the solution. Newton starts from the one with the least residual.
        data: The problem's given values when it had `solution`.
        solution: An earlier solution, from which continuation starts if Newton fails.
    """

    guesses: Sequence[State]
    data: Floats | None = None
    solution: State | None = None


def _do_nothing() -> None:
    pass


class SteadySolver:
    """Solves a problem again and again, as its data change."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[str], None] = lambda line: None,
    ) -> None:
        free_dropped(problem.mesh.comm)
        self._problem = problem
        self._settings = settings
        self.progress = progress
        self._use_linear_solver(choose_linear_solver(problem, settings))
        self._unused_options: list[str] = []
        self._linearisation: Linearisation | None = None
        self.has_fallen_back = False
        self._after_guess: Callable[[], None] = _do_nothing

    @property
    def linear(self) -> LinearSolver:
        return self._newton.linear

    def linearisation(self) -> Linearisation:
        """The problem's linearised equations. They share this solver's set-up, unless the user has
        chosen how that works or it cannot solve with the transpose."""
        if self._linearisation is None:
            if can_transpose(self.linear) and not self._settings.petsc:
                self._linearisation = Linearisation(self._newton)
            else:
                self._linearisation = Linearisation.of(self._problem)
        return self._linearisation

    def resample(self) -> None:
        """Read the user's Functions again, and the case's other numbers."""
        if compiled := vars(self).get("_compiled_newton"):
            compiled.follow_numbers()
        self.linear.resample()
        if self._linearisation and self._linearisation.linear is not self.linear:
            self._linearisation.linear.resample()

    def reset(self) -> None:
        """Have the next solve go as that of a new solver would."""
        self.progress(ProgressLine(f"Linear solver: {self.linear.description}"))
        self._newton.invalidate()
        self.linear.reset()

    def correct_quickly(self, guess: State) -> bool:
        """Run Newton's method in C from a good guess, if the problem allows that. Returns whether
        this got to the solution."""
        compiled = self._compiled_newton
        if compiled is None or not isinstance(self.linear, Tridiagonal):
            return False
        self._problem.state = guess
        is_solved = compiled.solve()
        self._newton.residuals = compiled.residuals
        self._newton.counts["newton"] += len(compiled.residuals)
        self._newton.counts["outer"] += len(compiled.residuals)
        return is_solved

    @functools.cached_property
    def _compiled_newton(self) -> CompiledNewton | None:
        if isinstance(self.linear, Tridiagonal) and not self._settings.petsc:
            with contextlib.suppress(UnsupportedError):
                return CompiledNewton(self._problem, self.linear)
        return None

    def correct(self, guess: State) -> bool:
        """Run Newton's method alone from a guess, and return whether it got to the solution."""
        self._newton.begin()
        with self._newton.options():
            return self._solve_warm(WarmStart([guess]), report=False)

    def solve(
        self, start: WarmStart | None = None, after_guess: Callable[[], None] = _do_nothing
    ) -> Failure | None:
        """Solve the problem, and return None or why that failed.

        It tries in turn: Newton from `start`, continuation from its solution, Newton from a guess,
        continuation from rest, and then all of these with a direct solver. `after_guess` may look
        at a cold start's guess.
        """
        self._after_guess = after_guess
        try:
            self._newton.begin()
            failure = self._solve_with_present_solver(start)
            may_be_solvable = failure is not None and failure.cause is not Cause.LIMITING_CURRENT
            if may_be_solvable and self._newton.has_fallback:
                self._fall_back_to_direct()
                failure = self._solve_with_present_solver(start)
            return failure
        finally:
            self._after_guess = _do_nothing  # it would keep its owner alive

    def outcome(self, failure: Failure | None, report: BalanceReport | None = None) -> Outcome:
        """The outcome of a solve. Its counts are those since the last outcome. `report` has the
        present balances, if they are known."""
        newton = self._newton
        iterations = {"newton": newton.counts["newton"], "outer": newton.counts["outer"]}
        newton.counts = Counter()
        if not newton.is_set_up:
            with newton.options():
                _ = newton.nonlinear
        return Outcome(
            nonlinear=newton.fields_problem,
            snes=newton.nonlinear.solver,
            report=report or self._problem.balances(),
            failure=failure,
            iterations=iterations,
            residuals=newton.residuals,
            linear=self.linear,
            unused_options=self._unused_options,
        )

    def _use_linear_solver(self, linear: LinearSolver) -> None:
        self.progress(ProgressLine(f"Linear solver: {linear.description}"))
        may_fall_back = has_fallback(self._problem, self._settings, linear)
        self._newton = Newton(self._problem, self._settings, linear, self.progress, may_fall_back)

    def _fall_back_to_direct(self) -> None:
        """Replace the linear solver by MUMPS. The work done so far still counts."""
        self.progress("The linear solver may be at fault. Starting again with MUMPS")
        counts = self._newton.counts
        residuals = self._newton.residuals
        self._linearisation = None
        del self._newton  # to make room for the factors
        free_dropped(self._problem.mesh.comm)
        self._use_linear_solver(Direct(self._problem, self._settings))
        self._newton.counts = counts
        self._newton.residuals = residuals
        self.has_fallen_back = True

    def _solve_with_present_solver(self, start: WarmStart | None) -> Failure | None:
        """Solve the regularised problem, from `start` or else cold, and then the true one."""
        with self._newton.options() as unused_options:
            self._unused_options = unused_options
            try:
                self._problem.parameters[REGULARISATION] = 1
                if start is None or not self._solve_warm(start):
                    self._solve_cold()
                self._remove_regularisation()
            except LimitingCurrentError:
                return Failure("No voltage drives the given currents", Cause.LIMITING_CURRENT)
            except StuckError as stuck:
                return self._failure_from(stuck)
            finally:
                self._problem.constraints.circuit = None
        return None

    def _solve_cold(self) -> None:
        """Solve from a guess, or else by continuation from rest. Raises StuckError if both fail."""
        problem = self._problem
        newton = self._newton
        constraints = problem.constraints
        attempt = self._run_from_guess()
        if attempt.succeeded:
            return
        if newton.is_users_iteration:
            raise StuckError(0, attempt)

        self.progress("Starting again from a cell at rest, by continuation")
        newton.invalidate()
        with problem.compiler.stopwatch.phase("solve.guess"):
            constraints.values = np.zeros(constraints.size)
            data_at_rest = problem.rest()
        constraints.circuit = Circuit.of_potentials(constraints.potentials)
        with problem.homotopy(data_at_rest):
            _require_success(newton.run(CONTROL.corrector_tolerance))
        self._continue_from(data_at_rest)

    def _run_from_guess(self, step_tolerance: float | None = None) -> Attempt:
        """Run Newton's method from a coarser mesh's solution. If there is none, or that fails, run
        it from the problem's own guess."""
        problem = self._problem
        newton = self._newton
        stopwatch = problem.compiler.stopwatch
        with stopwatch.phase("solve.guess"):
            has_coarse_solution = self._guess_from_coarser_mesh()
        if has_coarse_solution:
            gc.collect()  # the coarse solver's parts refer to each other
            free_dropped(problem.mesh.comm)
            self._after_guess()
            attempt = newton.run(step_tolerance)
            if attempt.succeeded:
                return attempt
            newton.invalidate()

        with stopwatch.phase("solve.guess"):
            problem.constraints.values = np.zeros(problem.constraints.size)
            newton.is_hard_driven = problem.guess(newton.solve_for_potential)
        self._after_guess()
        return newton.run(step_tolerance, is_from_guess=True)

    def _guess_from_coarser_mesh(self) -> bool:
        """Solve roughly on the mesh that this one refines. Returns whether that gave a guess."""
        fine = self._problem
        coarser_domain = fine.geometry.domain.coarser
        if coarser_domain is None or fine.is_transient:
            return False
        if not isinstance(self.linear, Iterative) or self._newton.is_users_iteration:
            return False
        try:
            coarse = fine.rediscretised(coarser_domain, fine.geometry.degree)
        except InputError:  # the case holds a user's Function on the fine mesh
            return False
        coarse.take_numbers(fine)
        coarse_solver = SteadySolver(coarse, Settings("iterative"))
        with coarse_solver._newton.options():
            if not coarse_solver._run_from_guess(CONTROL.corrector_tolerance).succeeded:
                return False

        transfer = Transfer(coarse.geometry.space, fine.geometry.space)
        for coarse_unknown, fine_unknown in zip(coarse.layout, fine.layout, strict=True):
            transfer.refine(coarse_unknown, fine_unknown)
        # The scalars and the potentials' origin are the coarse solution's.
        fine.state = replace(coarse.state, layout=fine.layout, values=fine.layout.values)
        return True

    def _solve_warm(self, start: WarmStart, report: bool = True) -> bool:
        """Solve from the best of the guesses, or else by continuation from the earlier solution.
        Returns whether either succeeded."""
        problem = self._problem
        newton = self._newton
        if len(start.guesses) > 1:
            problem.state = min(start.guesses, key=newton.residual_at)
        else:
            (problem.state,) = start.guesses
        attempt = newton.run(is_from_guess=newton.is_users_iteration, report=report)
        if attempt.succeeded or newton.is_users_iteration:
            return attempt.succeeded

        newton.invalidate()
        if start.data is None or start.solution is None:
            return False
        problem.state = start.solution
        try:
            self._continue_from(start.data)
        except StuckError:
            problem.constraints.circuit = None
            return False
        return True

    def _continue_from(self, data: Floats) -> None:
        """Continue from the present state, which solves the problem with the given values `data`.

        Rough points on the way are quick, but one may be no solution: Newton's steps are also short
        where it goes in circles. So a path that fails is followed again, more carefully.
        """
        first_state = self._problem.state
        try:
            self._follow_homotopy(data, is_exact=False)
        except StuckError as stuck:
            if stuck.attempt.linear_solve_failed:
                raise
            self.progress("Repeating the continuation, with each point solved in full")
            self._newton.invalidate()
            self._problem.state = first_state
            self._follow_homotopy(data, is_exact=True)

    def _follow_homotopy(self, data: Floats, is_exact: bool) -> None:
        """Move from `data` to the problem's own at fixed potentials, and then to its currents."""
        constraints = self._problem.constraints
        constraints.circuit = Circuit.of_potentials(constraints.potentials)
        with self._problem.homotopy(data) as move_to:
            for position in follow_path(self._newton, move_to, CONTROL.first_step, 1.0, is_exact):
                line = f"Continuation: {position:.1%} of the way"
                self.progress(ProgressLine(line, "Continuation", position))
        if constraints.terminals:
            search_currents(self._newton)
        else:
            _require_success(self._newton.run())

    def _remove_regularisation(self) -> None:
        """Weaken the regularisation a few decades at a time, while it still holds a current back.
        Then solve without it."""
        problem = self._problem
        if not problem.is_regularised:
            return

        def weaken_by(decades: float) -> None:
            problem.parameters[REGULARISATION] = 10**-decades

        try:
            path = follow_path(
                self._newton,
                weaken_by,
                _FIRST_REGULARISATION_STEP,
                CONTROL.max_regularisation_decades,
            )
            while not self._is_regularisation_idle():
                decades_reached = next(path, None)
                if not decades_reached:
                    break
        except StuckError as stuck:
            # Its position is in decades, and would be reported as a share of the way from rest.
            raise StuckError(0, stuck.attempt) from None
        problem.parameters[REGULARISATION] = 0
        _require_success(self._newton.run(report=False))

    def _is_regularisation_idle(self) -> bool:
        """Whether no current would be much larger without it, at the present state."""
        problem = self._problem
        regularised_currents = problem.balances().currents
        with problem.parameters.at(REGULARISATION, 0):
            free_currents = problem.balances().currents
        return all(
            CONTROL.unhindered_current * abs(free_currents[key]) <= abs(regularised_currents[key])
            for key in free_currents
        )

    def _failure_from(self, stuck: StuckError) -> Failure:
        where = f"Newton stopped after {self._newton.counts['newton']} step(s)"
        if stuck.position:
            where += f", with continuation {stuck.position:.1%} of the way from a cell at rest"
        if stuck.attempt.linear_solve_failed and not isinstance(self.linear, Direct):
            cause = Cause.LINEAR_SOLVER
        else:
            cause = Cause.NEWTON
        message = f"{where}: {stuck.attempt.describe_failure()}"
        return Failure(message, cause, is_stuck=bool(stuck.position))


def _require_success(attempt: Attempt) -> None:
    if not attempt.succeeded:
        raise StuckError(0, attempt)
