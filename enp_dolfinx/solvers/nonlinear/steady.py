"""Finds a steady state: by Newton's method if that will do, and otherwise by continuation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ...fem.jit import Compiler
from ...meshing.arrays import Floats
from ...model.case import feeds_of, is_transient
from ...physics import guesses as initial_guess
from ...physics.balances import Ledger, Statement
from ...physics.characteristics import Characteristics
from ...physics.electrodes import FILM
from ...physics.system import CNPSystem
from ...problem.constraints import Conditions, Control
from ...values.units import CURRENTS
from ..lifetime import free_dropped
from ..linear.base import Direct, LinearSolver
from ..linear.presets import can_fall_back, choose_linear_solver
from .continuation import StuckError, follow
from .convergence import Aim
from .current_search import LimitError, search_currents
from .newton import Attempt, Effort, Newton
from .prediction import State

# A user who sets one of these has chosen the iteration, and gets no continuation.
_CHOSEN_ITERATION = {"snes_type", "snes_linesearch_type", "snes_max_it"}
_FILM_DECADES = 120


@dataclass(frozen=True)
class Outcome:
    """`failure` says why the solve did not converge, and is None if it did."""

    problem: NonlinearProblem
    snes: PETSc.SNES
    statement: Statement
    failure: str | None
    is_stuck: bool  # on the way from a cell at rest
    effort: Effort
    inner_iterations: dict[str, float]
    linear_solver: str
    unused_options: list[str]


@dataclass(frozen=True)
class WarmStart:
    """`guesses` for the present numbers, and if there is one, a solution at other `numbers`."""

    guesses: Sequence[State]
    numbers: Floats | None = None
    solution: State | None = None


class _FailedError(Exception):
    """Its argument is what the user is told."""


class SteadySolver:
    """Solves a system again and again, as its numbers change."""

    def __init__(
        self,
        system: CNPSystem,
        survey: Characteristics,
        compiler: Compiler,
        progress: Callable[[str], None],
    ) -> None:
        free_dropped(system.mesh.comm)
        self._system, self._compiler, self._progress = system, compiler, progress
        self.ledger = Ledger(system, survey, compiler)
        self.conditions = Conditions(system, compiler)
        self._use(choose_linear_solver(system, compiler))
        self._is_stuck = False
        self._unused: list[str] = []

    @property
    def linear(self) -> LinearSolver:
        return self._newton.linear

    @property
    def effort(self) -> Effort:
        """That of the last call."""
        return self._newton.effort

    def correct(self, guess: State) -> bool:
        """Whether Newton's method alone gets to the solution."""
        self._newton.effort = Effort()
        with self._newton.options():
            return self._solve_warm(WarmStart([guess]))

    def solve(self, survey: Characteristics, start: WarmStart | None = None) -> Outcome:
        self._survey, self._numbers = survey, self._system.numbers
        self.ledger.survey = survey
        effort = self._newton.effort = Effort()
        failure, self._unused, may_retry = self._try(start)
        if may_retry and self._newton.impatient:
            self._progress("The iterative solver is struggling. Starting again with a direct one")
            del self._newton  # to make room for the factors
            free_dropped(self._system.mesh.comm)
            self._use(Direct(self._system, self._compiler))
            self._newton.effort = effort
            failure, self._unused, _ = self._try(start)
        return self.outcome(failure)

    def give_up(self, failure: str) -> Outcome:
        """Before any solve, with the bulk composition in the unknowns."""
        initial_guess.set_bulk(self._system)
        with self._newton.options():
            return self.outcome(failure)

    def outcome(self, failure: str | None) -> Outcome:
        return Outcome(
            problem=self._newton.fields_problem,
            snes=self._newton.problem.solver,
            statement=self.ledger.read(),
            failure=failure,
            is_stuck=self._is_stuck,
            effort=self.effort,
            inner_iterations=self.linear.inner_iterations(),
            linear_solver=self.linear.description,
            unused_options=self._unused,
        )

    def _use(self, linear: LinearSolver) -> None:
        self._progress(f"Linear solver: {linear.description}")
        self._newton = Newton(
            self._system,
            self.ledger,
            self.conditions,
            linear,
            self._compiler.stopwatch,
            self._progress,
            impatient=can_fall_back(self._system, linear),
        )

    def _try(self, start: WarmStart | None) -> tuple[str | None, list[str], bool]:
        """The failure, the unused options, and whether another linear solver might help."""
        self._is_stuck = False
        with self._newton.options() as unused:
            try:
                self._system.electrodes.shared_film.value = FILM
                if not (start and self._solve_warm(start)):
                    self._solve_cold()
                self._lift_shared_film()
            except LimitError:
                return self._describe_limit(), unused, False
            except _FailedError as error:
                return str(error), unused, True
            finally:
                self._system.numbers, self.conditions.control = self._numbers, None
        return None, unused, False

    def _solve_cold(self) -> None:
        system, newton = self._system, self._newton
        with self._compiler.stopwatch.phase("solve.guess"):
            self.conditions.values = np.zeros(self.conditions.size)
            newton.is_hard_driven = initial_guess.guess(
                system, self._survey, self.ledger, self.linear
            )
        attempt = newton.run(Aim.CHOSEN if self._is_chosen else Aim.FAR)
        if attempt.succeeded:
            return
        if self._is_chosen:
            raise self._failure(attempt)

        self._progress("Starting again from a cell at rest, by continuation")
        self._newton.forget()
        with self._compiler.stopwatch.phase("solve.guess"):
            self.conditions.values = np.zeros(self.conditions.size)
            initial_guess.start_at_rest(system, self._survey, self.ledger)
        self.conditions.control = Control.of_potentials(self.conditions.potentials)
        if not (attempt := newton.run(Aim.ROUGH)).succeeded:
            raise self._failure(attempt)
        try:
            self._continue_from(system.numbers, first=0.05, least=1e-6)
        except StuckError as stuck:
            self._is_stuck = True
            raise self._failure(stuck.attempt, stuck.position) from None

    def _solve_warm(self, start: WarmStart) -> bool:
        system, conditions = self._system, self.conditions
        first, *rivals = start.guesses
        best = min(start.guesses, key=self._newton.residual_at) if rivals else first
        best.restore(system, conditions)
        attempt = self._newton.run(Aim.CHOSEN if self._is_chosen else Aim.NEAR, report=False)
        if attempt.succeeded or self._is_chosen:
            return attempt.succeeded
        self._newton.forget()
        if start.numbers is None or start.solution is None:
            return False
        system.numbers = start.numbers
        start.solution.restore(system, conditions)
        try:
            self._continue_from(start.numbers, first=0.3, least=0.01)
        except (StuckError, _FailedError):
            system.numbers, conditions.control = self._numbers, None
            return False
        return True

    def _continue_from(self, numbers: Floats, first: float, least: float) -> None:
        """Move to the case's own numbers at fixed potentials, and then to its currents."""
        system, conditions, newton = self._system, self.conditions, self._newton

        def move(position: float) -> None:
            between = numbers + position * (self._numbers - numbers)
            system.numbers = self._numbers if position == 1 else between

        conditions.control = Control.of_potentials(conditions.potentials)
        for position in follow(newton, move, first, 1.0, least):
            self._progress(f"Continuation: {position:.1%} of the way")
        if system.closure.controlled:
            search_currents(newton)
        elif not (attempt := newton.run(Aim.NEAR)).succeeded:
            raise self._failure(attempt)

    def _lift_shared_film(self) -> None:
        """Thin the film away, a few decades at a time where it still holds a rate back."""
        film, newton = self._system.electrodes.shared_film, self._newton
        if not self._system.electrodes.has_shared_species:
            return

        def is_idle() -> bool:
            thickness, held = float(film.value), self.ledger.read().currents
            film.value = 0
            free = self.ledger.read().currents
            film.value = thickness
            return all(abs(free[key]) <= 2 * abs(held[key]) for key in free)

        def move(decades: float) -> None:
            film.value = FILM * 10**-decades

        try:
            steps = follow(newton, move, 2.0, _FILM_DECADES, 0.01)
            while not is_idle() and next(steps, None):
                pass
        except StuckError as stuck:
            raise self._failure(stuck.attempt) from None
        film.value = 0
        if not (attempt := newton.run(Aim.NEAR, report=False)).succeeded:
            raise self._failure(attempt)

    @property
    def _is_chosen(self) -> bool:
        return bool(_CHOSEN_ITERATION & self._system.case.solver.petsc.keys())

    def _failure(self, attempt: Attempt, position: float | None = None) -> _FailedError:
        where = f"Newton stopped after {self._newton.effort.newton} step(s)"
        if position:
            where += f", with continuation {position:.1%} of the way from a cell at rest"
        advice = "Try a mesh that is finer at the electrodes, or a smaller voltage"
        if attempt.linear_solve_failed and not isinstance(self.linear, Direct):
            advice = 'Try solver.preset = "direct"'
        case = self._system.case
        if not (feeds_of(case) or is_transient(case)):
            advice += (
                ". The cell is closed, so if the reactions cannot undo one another, there is no "
                "steady state: add a reservoir, or run a transient"
            )
        return _FailedError(f"{where}: {attempt.describe_failure()}. {advice}.")

    def _describe_limit(self) -> str:
        unit, statement = CURRENTS[self._system.domain.dimension].si_unit, self.ledger.read()
        limits = "; ".join(
            f"'{name}' is given {float(current.value):+.6g} {unit}, but the limiting current is "
            f"{statement.current(name):+.6g} {unit}"
            for name, current in self._system.given_currents.items()
            if float(current.value)
        )
        if not limits:
            return "No potential lets a floating electrode carry zero current. Add a reaction."
        return (
            f"{limits}. No voltage drives more. Ask for less, or add the reaction that would take "
            "over, such as gas evolution."
        )
