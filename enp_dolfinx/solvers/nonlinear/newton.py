"""Newton's method on a CNP system, from whatever state its unknowns hold."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from dolfinx.fem.petsc import NonlinearProblem, assign
from petsc4py import PETSc

from ...physics import guesses as initial_guess
from ...physics.balances import Ledger
from ...physics.step_limit import StepLimiter, searching
from ...physics.system import CNPSystem
from ...problem.constraints import Conditions
from ...timing import Stopwatch
from ..callbacks import time_phases
from ..lifetime import free_garbage, track
from ..linear.base import LinearSolver
from ..options import Options, applied
from .bordered import BorderedProblem
from .convergence import BALANCE_TOLERANCE, Aim, ConvergenceTest, Verdict
from .forcing import adapting_tolerance, keeping_jacobian
from .prediction import State

_OPTIONS: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-6,
    "snes_atol": 0,
    "snes_stol": 0,
    "snes_max_it": 100,
    "snes_divergence_tolerance": -3,  # none
    # A linear solve that runs out of iterations usually still gives a useful direction.
    "snes_max_linear_solve_fail": 5,
}
_IMPATIENT: Options = {"snes_max_linear_solve_fail": 1, "ksp_max_it": 50}
_REASONS = PETSc.SNES.ConvergedReason
_DONE = _REASONS.CONVERGED_ITS


@dataclass
class Effort:
    newton: int = 0
    outer: int = 0
    steps: int = 0  # in time
    rejected: int = 0
    residuals: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Attempt:
    """`verdict` is None for a stepping stone."""

    succeeded: bool
    steps: int
    reason: int
    verdict: Verdict | None

    @property
    def linear_solve_failed(self) -> bool:
        return not self.succeeded and self.reason == _REASONS.DIVERGED_LINEAR_SOLVE

    def describe_failure(self) -> str:
        cause = {
            _REASONS.DIVERGED_MAX_IT: "it reached the limit on steps",
            _REASONS.DIVERGED_LINE_SEARCH: "no step made progress",
            _REASONS.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
        }.get(self.reason, f"PETSc gave reason {self.reason}")
        if self.verdict is None:
            return cause
        name, error = self.verdict.worst_balance
        if error <= BALANCE_TOLERANCE:
            return f"{cause}, and the residual is still too large"
        allowed = f"where {BALANCE_TOLERANCE:.0e} is allowed"
        return f"{cause}, and the {name} is off by {error:.1e}, {allowed}"


class Newton:
    """An `impatient` one gives up on a long linear solve. Work with it inside `options`."""

    def __init__(
        self,
        system: CNPSystem,
        ledger: Ledger,
        conditions: Conditions,
        linear: LinearSolver,
        stopwatch: Stopwatch,
        progress: Callable[[str], None],
        impatient: bool,
    ) -> None:
        self.system, self.conditions, self.linear = system, conditions, linear
        self._ledger, self._stopwatch, self.progress = ledger, stopwatch, progress
        self.impatient = impatient
        self.is_hard_driven = False
        self.effort, self._limiter = Effort(), StepLimiter(system)

    @contextmanager
    def options(self) -> Iterator[list[str]]:
        """Yields a list that, at the end, names the user's options that nothing used."""
        options = _OPTIONS | initial_guess.OPTIONS | self.linear.options()
        chosen = self.system.case.solver.petsc
        with applied(options | _IMPATIENT if self.impatient else options, chosen) as unused:
            yield unused

    @functools.cached_property
    def fields_problem(self) -> NonlinearProblem:
        """Without the scalar unknowns. It is made late, so that the guess has its memory."""
        free_garbage(self.system.mesh.comm)
        problem = self.linear.problem()
        problem.solver.setFromOptions()
        return problem

    @functools.cached_property
    def problem(self) -> NonlinearProblem | BorderedProblem:
        problem, owners = self.fields_problem, self.linear.owners()
        if self.conditions.size:
            problem = BorderedProblem(problem, self.system, self.conditions)
            problem.solver.setFromOptions()
            owners = [problem, problem.elimination, *owners]
        track(self.fields_problem, self.linear.spaces(), owners)
        problem.solver.setLineSearchPreCheck(self._limiter)
        time_phases(problem.solver, self._stopwatch)
        return problem

    def run(self, aim: Aim, report: bool = True) -> Attempt:
        problem, ksp = self.problem, self.fields_problem.solver.ksp
        snes, progress, effort = problem.solver, self.progress, self.effort
        counter = problem.elimination if isinstance(problem, BorderedProblem) else None

        def say(step: int, norm: float, balance: float) -> None:
            count = counter.iterations if counter else ksp.getIterationNumber()
            linear = f" {count:4} linear iterations" if step else ""
            if report:
                progress(
                    f"Newton {step:2}: residual {norm:.2e}  worst balance {balance:.1e}{linear}"
                )

        test = ConvergenceTest(self.system, self._ledger, self.conditions, self._limiter, aim, say)
        self._limiter.is_far = aim is Aim.FAR
        with ExitStack() as stack:
            stack.enter_context(_testing(snes, self._stopwatch.phase("solve.balances")(test)))
            self._tune(stack, test, aim)
            before = counter.total if counter else 0
            with self._stopwatch.phase("solve.linear"):
                problem.solve()
        effort.residuals += test.norms
        effort.newton += snes.getIterationNumber()
        effort.outer += counter.total - before if counter else snes.getLinearSolveIterations()

        steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
        if reason == _REASONS.DIVERGED_LINEAR_SOLVE:  # or every later solve would fail too
            ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            if ksp.pc.type == "lu":
                ksp.pc.reset()
        if aim.is_on_the_way:
            return Attempt(reason > 0, steps, reason, None)
        verdict = test.passed
        if verdict is None:
            # The SNES's word is not enough: options can change its test, and it gives up at
            # round-off.
            snes.computeFunction(problem.x, problem.b)
            verdict = test.judge(snes, problem.b.norm(), stalled=True)
        return Attempt(verdict.converged, steps, reason, verdict)

    def forget(self) -> None:
        """Keep nothing from the states that an attempt went through."""
        self.linear.forget()
        if isinstance(self.problem, BorderedProblem):
            self.problem.elimination.forget()

    def take_whole_step(self) -> bool:
        """One step, neither limited nor tested. Returns whether it could be computed."""
        snes = self.problem.solver
        snes.setLineSearchPreCheck(lambda _state, _step: False)
        with searching(snes, "basic"), _testing(snes, lambda _snes, step, _norms: step and _DONE):
            self.problem.solve()
        snes.setLineSearchPreCheck(self._limiter)
        return bool(snes.getConvergedReason() > 0)

    def residual_at(self, state: State) -> float:
        problem = self.problem
        state.restore(self.system, self.conditions)
        if isinstance(problem, BorderedProblem):
            problem.load()
        else:
            assign(problem.u, problem.x)
        problem.solver.computeFunction(problem.x, problem.b)
        norm = float(problem.b.norm())
        return norm if math.isfinite(norm) else math.inf

    def _tune(self, stack: ExitStack, test: ConvergenceTest, aim: Aim) -> None:
        snes, ksp = self.problem.solver, self.fields_problem.solver.ksp
        solver = self.system.case.solver
        if aim is Aim.CHOSEN:
            return
        is_auto = solver.preset in ("auto", "iterative")
        # Fast kinetics make the residual a poor guide: a good step can raise it a thousandfold.
        if (
            aim is not Aim.FAR
            or self.conditions.size
            or solver.preset in ("auto", "iterative", "direct")
            or self.is_hard_driven
        ):
            stack.enter_context(searching(snes, "basic"))
        if is_auto and not self.linear.has_cheap_jacobian:
            stack.enter_context(keeping_jacobian(snes, test.norms))
        if ksp.type != "preonly" and "ksp_rtol" not in solver.petsc:
            usual = self.system.scales.limiting_residual
            stack.enter_context(adapting_tolerance(ksp, test, usual, may_loosen=is_auto))


@contextmanager
def _testing(snes: PETSc.SNES, test: Callable[..., int]) -> Iterator[None]:
    """The test refers to the solver, so the solver must not keep it."""
    snes.setConvergenceTest(test)
    try:
        yield
    finally:
        snes.setConvergenceTest("default")
