"""Newton's method on a CNP system, from whatever state its unknowns hold."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from dolfinx.fem.petsc import NonlinearProblem, assign
from petsc4py import PETSc

from ...problem.base import Problem
from ...problem.layout import State
from ..lifetime import free_garbage, track
from ..linear.base import LinearSolver
from ..options import GUESS, Options, Settings, applied, prefixed
from .bordered import BorderedProblem
from .callbacks import StepLimiter
from .convergence import BALANCE_TOLERANCE, Aim, ConvergenceTest, Verdict
from .forcing import Lagging, adapting_tolerance

_GUESS: Options = {"snes_type": "newtonls", "snes_rtol": 1e-2, "snes_max_it": 20, "snes_stol": 1e-8}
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
class Statistics:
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
    """With a fallback, it gives up on a long linear solve. Work with it inside `options`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        linear: LinearSolver,
        progress: Callable[[str], None] = lambda line: None,
        has_fallback: bool = False,
    ) -> None:
        self.problem, self._settings, self.linear = problem, settings, linear
        self._stopwatch, self.progress = problem.compiler.stopwatch, progress
        self.has_fallback = has_fallback
        self.is_hard_driven = False
        self.statistics, self._limiter = Statistics(), StepLimiter(problem)

    @contextmanager
    def options(self) -> Iterator[list[str]]:
        """Yields a list that, at the end, names the user's options that nothing used."""
        options = _OPTIONS | prefixed(GUESS, _GUESS) | self.linear.options()
        chosen = self._settings.petsc
        with applied(options | _IMPATIENT if self.has_fallback else options, chosen) as unused:
            yield unused

    @functools.cached_property
    def fields_problem(self) -> NonlinearProblem:
        """Without the scalar unknowns. It is made late, so that the guess has its memory."""
        free_garbage(self.problem.mesh.comm)
        nonlinear = self.linear.whole_problem()
        nonlinear.solver.setJacobian(self.linear.linearise, *nonlinear.solver.getJacobian()[:2])
        nonlinear.solver.setFromOptions()
        return nonlinear

    @functools.cached_property
    def nonlinear(self) -> NonlinearProblem | BorderedProblem:
        nonlinear, owners = self.fields_problem, self.linear.owners()
        if self.problem.constraints.size:
            nonlinear = BorderedProblem(nonlinear, self.problem)
            nonlinear.solver.setFromOptions()
            owners = [nonlinear, nonlinear.elimination, *owners]
        track(self.fields_problem, self.linear.spaces(), owners)
        snes, phase = nonlinear.solver, self._stopwatch.phase
        snes.setLineSearchPreCheck(self._limiter)
        vector, (evaluate, args, kargs) = snes.getFunction()
        snes.setFunction(phase("solve.residual")(evaluate), vector, args, kargs)
        A, P, (linearise, _, _) = snes.getJacobian()
        self._lagging = Lagging(phase("solve.jacobian")(linearise))
        snes.setJacobian(self._lagging, A, P)
        return nonlinear

    def solve_for_potential(self) -> None:
        """Roughly, with all else held. If that fails, its last iterate still serves as a guess."""
        nonlinear = self.linear.guess_problem()
        nonlinear.solver.setFromOptions()
        nonlinear.solve()

    def run(self, aim: Aim, report: bool = True) -> Attempt:
        problem, ksp = self.nonlinear, self.fields_problem.solver.ksp
        snes, progress, statistics = problem.solver, self.progress, self.statistics
        counter = problem.elimination if isinstance(problem, BorderedProblem) else None

        def say(step: int, norm: float, balance: float) -> None:
            count = counter.iterations if counter else ksp.getIterationNumber()
            linear = f" {count:4} linear iterations" if step else ""
            if report:
                progress(
                    f"Newton {step:2}: residual {norm:.2e}  worst balance {balance:.1e}{linear}"
                )

        test = ConvergenceTest(self.problem, self._limiter, aim, say)
        self._limiter.is_far = aim is Aim.FAR
        with ExitStack() as stack:
            stack.enter_context(_testing(snes, self._stopwatch.phase("solve.balances")(test)))
            self._tune(stack, test, aim)
            before = counter.total if counter else 0
            with self._stopwatch.phase("solve.linear"):
                problem.solve()
        statistics.residuals += test.norms
        statistics.newton += snes.getIterationNumber()
        statistics.outer += counter.total - before if counter else snes.getLinearSolveIterations()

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

    def invalidate(self) -> None:
        """Keep nothing from the states that an attempt went through."""
        self.linear.invalidate()
        if isinstance(self.nonlinear, BorderedProblem):
            self.nonlinear.elimination.invalidate()

    def take_whole_step(self) -> bool:
        """One step, neither limited nor tested. Returns whether it could be computed."""
        snes = self.nonlinear.solver
        snes.setLineSearchPreCheck(lambda _state, _step: False)
        with searching(snes, "basic"), _testing(snes, lambda _snes, step, _norms: step and _DONE):
            self.nonlinear.solve()
        snes.setLineSearchPreCheck(self._limiter)
        return bool(snes.getConvergedReason() > 0)

    def residual_at(self, state: State) -> float:
        problem = self.nonlinear
        self.problem.state = state
        if isinstance(problem, BorderedProblem):
            problem.load()
        else:
            assign(problem.u, problem.x)
        problem.solver.computeFunction(problem.x, problem.b)
        norm = float(problem.b.norm())
        return norm if math.isfinite(norm) else math.inf

    def _tune(self, stack: ExitStack, test: ConvergenceTest, aim: Aim) -> None:
        snes, ksp = self.nonlinear.solver, self.fields_problem.solver.ksp
        solver = self._settings
        self._lagging.norms = None
        if aim is Aim.CHOSEN:
            return
        is_auto = solver.preset in ("auto", "iterative")
        # Fast kinetics make the residual a poor guide: a good step can raise it a thousandfold.
        if (
            aim is not Aim.FAR
            or self.problem.constraints.size
            or solver.preset in ("auto", "iterative", "direct")
            or self.is_hard_driven
        ):
            stack.enter_context(searching(snes, "basic"))
        if is_auto and not self.linear.has_cheap_jacobian:
            self._lagging.norms = test.norms
        if ksp.type != "preonly" and "ksp_rtol" not in solver.petsc:
            usual = self.problem.usual_residual
            stack.enter_context(adapting_tolerance(ksp, test, usual, may_loosen=is_auto))


@contextmanager
def _testing(snes: PETSc.SNES, test: Callable[..., int]) -> Iterator[None]:
    """The test refers to the solver, so the solver must not keep it."""
    snes.setConvergenceTest(test)
    try:
        yield
    finally:
        snes.setConvergenceTest("default")


@contextmanager
def searching(snes: PETSc.SNES, kind: str) -> Iterator[None]:
    search = snes.getLineSearch()
    usual = search.getType()
    search.setType(kind)
    try:
        yield
    finally:
        search.setType(usual)
