"""Finds a steady state: by Newton's method if that will do, and otherwise by continuation."""

import enum
import gc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...control import CONTROL
from ...errors import InputError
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
from ..options import Settings
from .continuation import StuckError, follow
from .current_search import LimitError, search_currents
from .linearisation import Linearisation, can_transpose
from .newton import Attempt, Newton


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
    """If it `is_stuck` on the way from rest, the unknowns hold the last solution reached."""

    message: str
    cause: Cause
    is_stuck: bool = False


@dataclass(frozen=True)
class Outcome:
    """`failure` is None if the solve converged."""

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
    """`guesses` for the problem as it is, and if there is one, a `solution` with other `data`."""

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
        self._problem, self._settings, self.progress = problem, settings, progress
        self._use(choose_linear_solver(problem, settings))
        self._unused: list[str] = []
        self._linearisation: Linearisation | None = None
        self.has_fallen_back = False
        self._after_guess: Callable[[], None] = _do_nothing

    @property
    def linear(self) -> LinearSolver:
        return self._newton.linear

    def linearisation(self) -> Linearisation:
        """It shares this solver's set-up, unless the user has chosen how that works."""
        if self._linearisation is None:
            is_shared = can_transpose(self.linear) and not self._settings.petsc
            self._linearisation = (
                Linearisation(self._newton) if is_shared else Linearisation.of(self._problem)
            )
        return self._linearisation

    def resample(self) -> None:
        """Read the user's Functions again."""
        self.linear.resample()
        if self._linearisation and self._linearisation.linear is not self.linear:
            self._linearisation.linear.resample()

    def reset(self) -> None:
        """Have the next solve go as that of a new solver would."""
        self.progress(ProgressLine(f"Linear solver: {self.linear.description}"))
        self._newton.invalidate()
        self.linear.reset()

    def correct(self, guess: State) -> bool:
        """Whether Newton's method alone gets to the solution."""
        self._newton.begin()
        with self._newton.options():
            return self._solve_warm(WarmStart([guess]), report=False)

    def solve(
        self, start: WarmStart | None = None, after_guess: Callable[[], None] = _do_nothing
    ) -> Failure | None:
        """Tries in turn: Newton from `start`, continuation from its solution, Newton from a guess,
        continuation from rest, and then all of these with a direct solver. `after_guess` may look
        at a cold start's guess."""
        self._after_guess = after_guess
        try:
            return self._solve(start)
        finally:
            self._after_guess = _do_nothing  # it would keep its owner alive

    def _solve(self, start: WarmStart | None) -> Failure | None:
        self._newton.begin()
        failure = self._try(start)
        if failure and failure.cause is not Cause.LIMITING_CURRENT and self._newton.has_fallback:
            self.progress("The linear solver may be at fault. Starting again with MUMPS")
            spent = self._newton.counts, self._newton.residuals
            self._linearisation = None
            del self._newton  # to make room for the factors
            free_dropped(self._problem.mesh.comm)
            self._use(Direct(self._problem, self._settings))
            self._newton.counts, self._newton.residuals = spent
            self.has_fallen_back = True
            failure = self._try(start)
        return failure

    def outcome(self, failure: Failure | None) -> Outcome:
        """The outcome of a solve. Its counts are those since the last outcome."""
        newton = self._newton
        counts, newton.counts = {k: newton.counts[k] for k in ("newton", "outer")}, Counter()
        with newton.options():
            solvers = newton.fields_problem, newton.nonlinear.solver
        report, work = self._problem.balances(), (counts, newton.residuals)
        return Outcome(*solvers, report, failure, *work, self.linear, self._unused)

    def _use(self, linear: LinearSolver) -> None:
        self.progress(ProgressLine(f"Linear solver: {linear.description}"))
        may_fail = has_fallback(self._problem, self._settings, linear)
        self._newton = Newton(self._problem, self._settings, linear, self.progress, may_fail)

    def _try(self, start: WarmStart | None) -> Failure | None:
        with self._newton.options() as self._unused:
            try:
                self._problem.parameters[REGULARISATION] = 1
                if not (start and self._solve_warm(start)):
                    self._solve_cold()
                self._remove_regularisation()
            except LimitError:
                return Failure("No voltage drives the given currents", Cause.LIMITING_CURRENT)
            except StuckError as stuck:
                return self._failure(stuck)
            finally:
                self._problem.constraints.circuit = None
        return None

    def _solve_cold(self) -> None:
        problem, newton, constraints = self._problem, self._newton, self._problem.constraints
        if (attempt := self._run_from_guess()).succeeded:
            return
        if newton.is_chosen:
            raise StuckError(0, attempt)

        self.progress("Starting again from a cell at rest, by continuation")
        newton.invalidate()
        with problem.compiler.stopwatch.phase("solve.guess"):
            constraints.values = np.zeros(constraints.size)
            at_rest = problem.rest()
        constraints.circuit = Circuit.of_potentials(constraints.potentials)
        with problem.homotopy(at_rest):
            _require(newton.run(CONTROL.corrector_tolerance))
        self._continue_from(at_rest)

    def _run_from_guess(self, tolerance: float | None = None) -> Attempt:
        problem, newton = self._problem, self._newton
        phase = problem.compiler.stopwatch.phase
        with phase("solve.guess"):
            is_near = self._guess_from_coarser_mesh()
        if is_near:
            gc.collect()  # the coarse solver's parts refer to each other
            free_dropped(problem.mesh.comm)
            self._after_guess()
            if (attempt := newton.run(tolerance)).succeeded:
                return attempt
            newton.invalidate()
        with phase("solve.guess"):
            problem.constraints.values = np.zeros(problem.constraints.size)
            newton.is_hard_driven = problem.guess(newton.solve_for_potential)
        self._after_guess()
        return newton.run(tolerance, is_far=True)

    def _guess_from_coarser_mesh(self) -> bool:
        """Solve roughly on the mesh that this one refines. Returns whether that gave a guess."""
        fine, domain = self._problem, self._problem.geometry.domain
        is_free = isinstance(self.linear, Iterative) and not self._newton.is_chosen
        if domain.coarser is None or fine.is_transient or not is_free:
            return False
        try:
            coarse = fine.rediscretised(domain.coarser, fine.geometry.degree)
        except InputError:  # the case holds a user's Function on the fine mesh
            return False
        coarse.take_numbers(fine)
        solver = SteadySolver(coarse, Settings("iterative"))
        with solver._newton.options():
            if not solver._run_from_guess(CONTROL.corrector_tolerance).succeeded:
                return False
        transfer = Transfer(coarse.geometry.space, fine.geometry.space)
        for known, unknown in zip(coarse.layout, fine.layout, strict=True):
            transfer.refine(known, unknown)
        fine.state = replace(coarse.state, layout=fine.layout, values=fine.layout.values)
        return True

    def _solve_warm(self, start: WarmStart, report: bool = True) -> bool:
        problem, (first, *rivals) = self._problem, start.guesses
        problem.state = min(start.guesses, key=self._newton.residual_at) if rivals else first
        attempt = self._newton.run(is_far=self._newton.is_chosen, report=report)
        if attempt.succeeded or self._newton.is_chosen:
            return attempt.succeeded
        self._newton.invalidate()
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
        """Rough points on the way are quick, but one may be no solution: Newton's steps are also
        short where it goes in circles. So a path that fails is followed again, more carefully."""
        start = self._problem.state
        try:
            self._follow_homotopy(data, is_exact=False)
        except StuckError as stuck:
            if stuck.attempt.linear_solve_failed:
                raise
            self.progress("Repeating the continuation, with each point solved in full")
            self._newton.invalidate()
            self._problem.state = start
            self._follow_homotopy(data, is_exact=True)

    def _follow_homotopy(self, data: Floats, is_exact: bool) -> None:
        """Move to the problem's own data at fixed potentials, and then to its currents."""
        constraints = self._problem.constraints
        constraints.circuit = Circuit.of_potentials(constraints.potentials)
        with self._problem.homotopy(data) as move:
            for position in follow(self._newton, move, CONTROL.first_step, 1.0, is_exact):
                line = f"Continuation: {position:.1%} of the way"
                self.progress(ProgressLine(line, "Continuation", position))
        if constraints.terminals:
            search_currents(self._newton)
        else:
            _require(self._newton.run())

    def _remove_regularisation(self) -> None:
        """A few decades at a time, while it still holds a current back."""
        problem, newton = self._problem, self._newton
        if not problem.is_regularised:
            return

        def is_idle() -> bool:
            held = problem.balances().currents
            with problem.parameters.at(REGULARISATION, 0):
                free = problem.balances().currents
            return all(CONTROL.progress * abs(free[key]) <= abs(held[key]) for key in free)

        def move(decades: float) -> None:
            problem.parameters[REGULARISATION] = 10**-decades

        try:
            steps = follow(newton, move, 1.0, CONTROL.reach)
            while not is_idle() and next(steps, None):
                pass
        except StuckError as stuck:
            raise StuckError(0, stuck.attempt) from None
        problem.parameters[REGULARISATION] = 0
        _require(newton.run(report=False))

    def _failure(self, stuck: StuckError) -> Failure:
        where = f"Newton stopped after {self._newton.counts['newton']} step(s)"
        if stuck.position:
            where += f", with continuation {stuck.position:.1%} of the way from a cell at rest"
        is_linear = stuck.attempt.linear_solve_failed and not isinstance(self.linear, Direct)
        cause = Cause.LINEAR_SOLVER if is_linear else Cause.NEWTON
        return Failure(f"{where}: {stuck.attempt.describe_failure()}", cause, bool(stuck.position))


def _require(attempt: Attempt) -> None:
    if not attempt.succeeded:
        raise StuckError(0, attempt)
