"""The two ways to solve a study's points: on the mesh as given, or to a tolerance."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from ..fem.jit import Compiler
from ..model.case import Case
from .messages import Messages
from .plan import Plan
from .restart import Restart
from .simulation import Simulation
from .solved import Solved

if TYPE_CHECKING:
    from .adaptation.adaptation import Adaptation


class Run(abc.ABC):
    """Solves the points of a study. Every method is collective.

    Attributes:
        engine: It is given each case, and holds all that is set up for it.
    """

    engine: Simulation | Adaptation

    @property
    @abc.abstractmethod
    def simulation(self) -> Simulation:
        """The simulation that holds the latest solution."""

    @property
    @abc.abstractmethod
    def pass_log(self) -> Sequence[Mapping[str, Any]]:
        """The size and the largest error of each pass toward a tolerance."""

    @abc.abstractmethod
    def case_as_solved(self, case: Case) -> Case:
        """Return a case that gives the result of this `case` on the last mesh, without refining."""

    @abc.abstractmethod
    def steady_point(self, value: float | None, restart: Restart | None) -> Solved:
        """Solve the engine's case, with any errors and derivatives.

        Args:
            value: The value of the swept parameter, if there is one.
            restart: A stored result that gives the first guess.
        """

    @abc.abstractmethod
    def transient_points(
        self, plan: Plan, finished_count: int, resume_from: Restart | None, needs_fields: bool
    ) -> Iterator[tuple[int, Solved]]:
        """Yield the number and the solution of each point after the first `finished_count`.

        Args:
            resume_from: The stored state at the last finished point, if the run can go on from it.
                Otherwise the run starts at t = 0.
            needs_fields: Whether every point has to come with its own fields, or only the last.
        """


class FixedMeshRun(Run):
    """Solves every point on one mesh."""

    engine: Simulation

    def __init__(self, simulation: Simulation) -> None:
        self.engine = simulation

    @property
    def simulation(self) -> Simulation:
        return self.engine

    @property
    def pass_log(self) -> Sequence[Mapping[str, Any]]:
        return []

    def case_as_solved(self, case: Case) -> Case:
        return case

    def steady_point(self, value: float | None, restart: Restart | None) -> Solved:
        guess = (
            self.engine.guess_from_checkpoint(restart.checkpoint, restart.point)
            if restart
            else None
        )
        solved = self.engine.solve(value, guess)
        solved = self.engine.with_errors(solved)
        return self.engine.with_derivatives(solved)

    def transient_points(
        self, plan: Plan, finished_count: int, resume_from: Restart | None, needs_fields: bool
    ) -> Iterator[tuple[int, Solved]]:
        first_number = 1
        if resume_from:
            self.engine.resume(resume_from.checkpoint, resume_from.point)
            first_number = finished_count + 1
        for number in range(first_number, len(plan.values) + 1):
            solved = self.engine.advance()
            if number > finished_count:
                yield number, solved
            del solved  # to make room


class AdaptiveRun(Run):
    """Solves each point on better and better meshes, until its tolerance is met."""

    engine: Adaptation

    def __init__(self, adaptation: Adaptation) -> None:
        self.engine = adaptation

    @property
    def simulation(self) -> Simulation:
        return self.engine.last_pass.simulation

    @property
    def pass_log(self) -> Sequence[Mapping[str, Any]]:
        return self.engine.log

    def case_as_solved(self, case: Case) -> Case:
        return self.engine.last_pass.without_tolerance()

    def steady_point(self, value: float | None, restart: Restart | None) -> Solved:
        return self.engine.solve(value, restart)

    def transient_points(
        self, plan: Plan, finished_count: int, resume_from: Restart | None, needs_fields: bool
    ) -> Iterator[tuple[int, Solved]]:
        # Errors build up over time, so every pass starts at t = 0.
        return self.engine.transient_points(finished_count, needs_fields)


def new_run(case: Case, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> Run:
    """Return the kind of run that the case asks for."""
    if case.discretization.tolerance:
        from .adaptation.adaptation import Adaptation

        return AdaptiveRun(Adaptation(comm, compiler, messages))
    return FixedMeshRun(Simulation(comm, compiler, messages))
