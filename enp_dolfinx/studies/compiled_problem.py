"""A problem together with all that is compiled or learnt for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..cell.base import Cell
from ..results.postprocess.outputs.output_set import OutputSet
from ..results.postprocess.solution import Samplers
from ..solvers.nonlinear.steady import SteadySolver
from ..solvers.options import Settings
from .guesses import SweepHistory
from .linearised import LinearisedEquations
from .messages import Messages
from .reporter import Reporter

if TYPE_CHECKING:
    from ..flow.field import FlowField
    from .estimation.estimator import Estimator
_MAX_KEPT_UNKNOWNS = 300_000  # beyond, the time of the set-up hardly counts, and its memory does


class CompiledProblem:
    """A problem with its solver and outputs. It serves all cases whose equations have the same
    structure, and differ only in their numbers.

    Attributes:
        history: The last solutions of a sweep, which predict the next.
        estimator: The error estimator, once one has been needed.
    """

    def __init__(self, problem: Cell, messages: Messages) -> None:
        settings = Settings(problem.case.solver.preset, problem.case.solver.petsc)
        self.problem = problem
        self.samplers = Samplers(problem)
        self.reporter = Reporter(problem, self.samplers.twin)
        problem.queue_balances()
        self.solver = SteadySolver(problem, settings, messages.say)
        self.history = SweepHistory()
        self.estimator: Estimator | None = None
        self._output_sets: dict[tuple[str, ...], OutputSet] = {}

    @property
    def is_worth_keeping(self) -> bool:
        """Whether it would serve another study."""
        if self.solver.has_fallen_back:
            return False
        return self.problem.layout.size <= _MAX_KEPT_UNKNOWNS

    def forget_solutions(self) -> None:
        self.history = SweepHistory()
        self.problem.reset()
        self.solver.reset()

    def output_set(self, paths: Sequence[str], flow: FlowField | None) -> OutputSet:
        """Return the outputs with these paths, which are set up on first use."""
        key = tuple(paths)
        if key not in self._output_sets:
            self._output_sets[key] = OutputSet(
                self.problem, paths, lambda: flow.result if flow else None
            )
        return self._output_sets[key]

    def estimator_for(self, paths: Sequence[str], flow: FlowField | None) -> Estimator:
        """Return an estimator of these outputs' errors. The last one is used again if it is for the
        same outputs and the same linearisation."""
        from .estimation.estimator import Estimator

        equations = LinearisedEquations(self.solver.linearisation(), self.output_set(paths, flow))
        if self.estimator is None or self.estimator.low != equations:
            self.estimator = None  # to make room
            preset = self.problem.case.solver.preset
            prefers_direct = self.solver.has_fallen_back or preset == "direct"
            self.estimator = Estimator(equations, flow, prefers_direct)
        return self.estimator
