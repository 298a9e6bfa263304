"""Newton's method on a problem, from whatever state its unknowns hold."""

import functools
import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from dolfinx.fem.petsc import NonlinearProblem, assign
from petsc4py import PETSc

from ...control import CONTROL
from ...problem.base import Problem
from ...problem.layout import State
from ...progress import ProgressLine, converged_fraction
from ..lifetime import free_garbage, track
from ..linear.base import LinearSolver
from ..linear.tolerances import Tolerance
from ..options import GUESS, Options, Settings, applied, prefixed
from .bordered import BorderedProblem
from .convergence import ConvergenceTest, Verdict

# A user who sets one of these has chosen the iteration, which then runs to its limit.
_CHOSEN_ITERATION = {"snes_type", "snes_linesearch_type", "snes_max_it"}
_OPTIONS: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": CONTROL.target,
    "snes_atol": 0,
    "snes_stol": 0,
    "snes_max_it": CONTROL.most_iterations,
    "snes_divergence_tolerance": -3,  # none
    # A linear solve that runs out of iterations usually still gives a useful direction.
    "snes_max_linear_solve_fail": CONTROL.patience,
    **prefixed(GUESS, {"snes_type": "newtonls", "snes_rtol": CONTROL.guess_tolerance}),
}
_REASONS = PETSc.SNES.ConvergedReason


@dataclass(frozen=True)
class Attempt:
    """`verdict` is None for a point on the way."""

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
        name, error = self.verdict.worst
        if error <= CONTROL.balance_tolerance:
            return f"{cause}, and the residual is still too large"
        allowed = f"where {CONTROL.balance_tolerance:.0e} is allowed"
        return f"{cause}, and the {name} is off by {error:.1e}, {allowed}"


class Newton:
    """Work with it inside `options`."""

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
        self.has_fallback, self.is_hard_driven = has_fallback, False
        self.is_chosen = bool(_CHOSEN_ITERATION & settings.petsc.keys())
        self.counts: Counter[str] = Counter()  # of "newton" steps and of "outer" iterations
        self.residuals: list[float] = []

    def options(self) -> AbstractContextManager[list[str]]:
        """Yields a list that, at the end, names the user's options that nothing used."""
        return applied(_OPTIONS | self.linear.options(), self._settings.petsc)

    @functools.cached_property
    def fields_problem(self) -> NonlinearProblem:
        """The NonlinearProblem without the scalar unknowns. It is made late, so that the guess has
        its memory."""
        free_garbage(self.problem.mesh.comm)
        nonlinear = self.linear.whole_problem()
        self.linear.precondition(nonlinear.solver)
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
        vector, (evaluate, args, kargs) = snes.getFunction()
        snes.setFunction(phase("solve.residual")(evaluate), vector, args, kargs)
        A, P, (linearise, _, _) = snes.getJacobian()
        snes.setJacobian(phase("solve.jacobian")(linearise), A, P)
        return nonlinear

    def begin(self) -> None:
        """Start a point or a time step, which must not depend on how hard earlier ones were."""
        self.residuals, self.linear.is_strong = [], False

    def solve_for_potential(self) -> None:
        """Solve for the potential roughly, with all else held. If that fails, its last iterate
        still serves as a guess."""
        nonlinear = self.linear.guess_problem()
        self.linear.precondition_guess(nonlinear.solver.ksp.pc)
        nonlinear.solver.setFromOptions()
        nonlinear.solve()

    def run(
        self, tolerance: float | None = None, is_far: bool = False, report: bool = True
    ) -> Attempt:
        """To a solution, or with a `tolerance`, until a step is shorter than that."""
        snes, ksp = self.nonlinear.solver, self.fields_problem.solver.ksp
        border = self.nonlinear.elimination if isinstance(self.nonlinear, BorderedProblem) else None

        def say(step: int, norm: float, balance: float) -> None:
            count = border.iterations if border else ksp.getIterationNumber()
            line = f"Newton {step:2}: residual {norm:.2e}  worst balance {balance:.1e}"
            line += f" {count:4} linear iterations" * (step > 0)
            if report:
                gained = norm / test.norms[0] if step and test.norms[0] else 1
                self.progress(
                    ProgressLine(line, "Solving", converged_fraction(gained, test.reduction_needed))
                )

        test = ConvergenceTest(self.problem, say, tolerance, is_far, self.is_chosen)
        # Fast kinetics make the residual a poor guide: a good step can raise it a thousandfold.
        # So only the paper's solvers backtrack, and only from the paper's guess.
        backtracks = self.linear.is_papers and is_far and not (self.is_hard_driven or border)
        if not (ksp.type == "preonly" or self.is_chosen or "ksp_rtol" in self._settings.petsc):
            forcing = functools.partial(self._forcing_term, test, ksp.rtol)
            ksp.setConvergenceTest(Tolerance(forcing, self.linear))
        before = border.total if border else 0
        self._solve(test, test.limit, searches=backtracks or self.is_chosen)
        steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
        self.residuals += test.norms
        outer = border.total - before if border else snes.getLinearSolveIterations()
        self.counts.update(newton=steps, outer=outer)

        if reason == _REASONS.DIVERGED_LINEAR_SOLVE:  # or every later solve would fail too
            ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            if ksp.pc.type == "lu":
                ksp.pc.reset()
        if tolerance is not None:
            return Attempt(reason > 0, steps, reason, None)
        if (verdict := test.passed) is None:
            # The SNES's word is not enough: options can change its test, and it gives up at
            # round-off.
            verdict = test.judge(snes, self.residual_at(self.problem.state), stalled=True)
        return Attempt(verdict.converged, steps, reason, verdict)

    def _forcing_term(self, test: ConvergenceTest, usual: float, residual: float) -> float:
        """The relative tolerance of one linear solve.

        Where fast kinetics blow the residual up, a few rows hold nearly all of it, and a step to
        the usual tolerance would be wrong in the others. The last step solves what is left to
        gain: no more, and if that saves a further step, no less.
        """
        usual *= min(1, self.problem.usual_residual / (residual or 1))
        enough = 0 if self.linear.is_papers else CONTROL.last_step * test.reduction_needed
        return enough if enough > CONTROL.within_reach * usual else usual

    def invalidate(self) -> None:
        """Keep nothing from the states that an attempt went through."""
        self.linear.invalidate()
        if isinstance(self.nonlinear, BorderedProblem):
            self.nonlinear.elimination.invalidate()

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

    def _solve(self, test: Callable[..., int], limit: Callable[..., bool], searches: bool) -> None:
        """The callbacks refer to this object, so the SNES must not keep them."""
        snes = self.nonlinear.solver
        search, usual = snes.getLineSearch(), snes.getLineSearch().getType()
        search.setType(usual if searches else "basic")
        snes.setConvergenceTest(self._stopwatch.phase("solve.balances")(test))
        snes.setLineSearchPreCheck(limit)
        try:
            with self._stopwatch.phase("solve.linear"):
                self.nonlinear.solve()
        finally:
            search.setType(usual)
            snes.setConvergenceTest("default")
            snes.setLineSearchPreCheck(None)
            self.fields_problem.solver.ksp.setConvergenceTest(None)
