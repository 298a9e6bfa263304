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
from ..lifetime import free_garbage, free_when_dropped
from ..linear.base import LinearSolver
from ..linear.tolerances import KrylovConvergenceTest
from ..options import GUESS_PREFIX, Options, Settings, lend_options, prefixed
from .bordered import BorderedProblem
from .convergence import ConvergenceTest, Verdict

# A user who sets one of these has chosen the iteration, which then runs to its limit.
_OPTIONS_THAT_CHOOSE_THE_ITERATION = {"snes_type", "snes_linesearch_type", "snes_max_it"}
_PETSC_UNLIMITED = -3
_NEWTON_OPTIONS: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": CONTROL.target,
    "snes_atol": 0,
    "snes_stol": 0,
    "snes_max_it": CONTROL.max_newton_steps,
    "snes_divergence_tolerance": _PETSC_UNLIMITED,
    # A linear solve that runs out of iterations usually still gives a useful direction.
    "snes_max_linear_solve_fail": CONTROL.max_failed_linear_solves,
    **prefixed(GUESS_PREFIX, {"snes_type": "newtonls", "snes_rtol": CONTROL.guess_tolerance}),
}
_REASONS = PETSc.SNES.ConvergedReason


@dataclass(frozen=True)
class Attempt:
    """How one run of Newton's method ended. `reason` is the SNES's. `verdict` is None for a run
    that only had to reach a short step, as on a continuation's way."""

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
        error = self.verdict.worst_error
        if error <= CONTROL.balance_tolerance:
            return f"{cause}, and the residual is still too large"
        allowed = f"where {CONTROL.balance_tolerance:.0e} is allowed"
        return f"{cause}, and the {self.verdict.worst_name} is off by {error:.1e}, {allowed}"


class Newton:
    """Runs Newton's method with one linear solver. Work with it inside `options`.

    Attributes:
        has_fallback: Whether a direct solver will take over if this one fails.
        is_hard_driven: Whether the guess found kinetics far beyond the limiting current.
        is_users_iteration: Whether the user chose the iteration by PETSc's options.
        counts: Of "newton" steps and of "outer" linear iterations.
        residuals: The norm at each iterate since `begin`.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        linear: LinearSolver,
        progress: Callable[[str], None] = lambda line: None,
        has_fallback: bool = False,
    ) -> None:
        self.problem = problem
        self._settings = settings
        self.linear = linear
        self._stopwatch = problem.compiler.stopwatch
        self.progress = progress
        self.has_fallback = has_fallback
        self.is_hard_driven = False
        self.is_users_iteration = bool(_OPTIONS_THAT_CHOOSE_THE_ITERATION & settings.petsc.keys())
        self.counts: Counter[str] = Counter()
        self.residuals: list[float] = []

    def options(self) -> AbstractContextManager[list[str]]:
        """Put PETSc's options in force. Yields a list that, at the end, names the user's options
        that nothing used."""
        return lend_options(_NEWTON_OPTIONS | self.linear.options(), self._settings.petsc)

    @functools.cached_property
    def fields_problem(self) -> NonlinearProblem:
        """The NonlinearProblem without the scalar unknowns. It is made late, so that the guess has
        its memory."""
        free_garbage(self.problem.mesh.comm)
        nonlinear = self.linear.whole_problem()
        snes = nonlinear.solver
        self.linear.precondition(snes)
        A, P, _callback = snes.getJacobian()
        snes.setJacobian(self.linear.linearise, A, P)
        snes.setFromOptions()
        return nonlinear

    @functools.cached_property
    def nonlinear(self) -> NonlinearProblem | BorderedProblem:
        """The problem that Newton iterates on: the fields, and the scalar unknowns if there are
        any."""
        nonlinear = self.fields_problem
        owners = self.linear.petsc_owners()
        if self.problem.constraints.size:
            nonlinear = BorderedProblem(nonlinear, self.problem)
            nonlinear.solver.setFromOptions()
            owners = [nonlinear, nonlinear.elimination, *owners]
        free_when_dropped(self.fields_problem, self.linear.spaces(), owners)
        self._time_callbacks(nonlinear.solver)
        return nonlinear

    @property
    def is_set_up(self) -> bool:
        """Whether `nonlinear` has been made, which has to be inside `options`."""
        return "nonlinear" in vars(self)

    def _time_callbacks(self, snes: PETSc.SNES) -> None:
        """Have the stopwatch time each residual and each Jacobian."""
        timed = self._stopwatch.phase
        residual, (evaluate, args, kwargs) = snes.getFunction()
        snes.setFunction(timed("solve.residual")(evaluate), residual, args, kwargs)
        A, P, (linearise, _, _) = snes.getJacobian()
        snes.setJacobian(timed("solve.jacobian")(linearise), A, P)

    def begin(self) -> None:
        """Start a point or a time step, which must not depend on how hard earlier ones were."""
        self.residuals = []
        self.linear.is_strengthened = False

    def solve_for_potential(self) -> None:
        """Solve for the potential roughly, with all else held. If that fails, its last iterate
        still serves as a guess."""
        nonlinear = self.linear.guess_problem()
        self.linear.precondition_guess(nonlinear.solver.ksp.pc)
        nonlinear.solver.setFromOptions()
        nonlinear.solve()

    def run(
        self, step_tolerance: float | None = None, is_from_guess: bool = False, report: bool = True
    ) -> Attempt:
        """Iterate to a solution, or with a `step_tolerance`, until a step is shorter than that.

        `is_from_guess` is for a start far from the solution. `report` shows a line for each step.
        """
        snes = self.nonlinear.solver
        ksp = self.fields_problem.solver.ksp
        elimination = None
        if isinstance(self.nonlinear, BorderedProblem):
            elimination = self.nonlinear.elimination

        def report_step(step: int, norm: float, worst_balance: float) -> None:
            if report:
                count = (
                    elimination.last_step_iterations if elimination else ksp.getIterationNumber()
                )
                self.progress(_describe_step(test, step, norm, worst_balance, count))

        test = ConvergenceTest(
            self.problem, report_step, step_tolerance, is_from_guess, self.is_users_iteration
        )
        has_users_tolerance = self.is_users_iteration or "ksp_rtol" in self._settings.petsc
        if ksp.type != "preonly" and not has_users_tolerance:
            forcing_term = functools.partial(self._forcing_term, test, ksp.rtol)
            ksp.setConvergenceTest(KrylovConvergenceTest(forcing_term, self.linear))

        iterations_before = elimination.total_iterations if elimination else 0
        self._solve(test, self._uses_line_search(is_from_guess))
        steps = snes.getIterationNumber()
        reason = snes.getConvergedReason()
        if elimination:
            outer_iterations = elimination.total_iterations - iterations_before
        else:
            outer_iterations = snes.getLinearSolveIterations()
        self.residuals += test.residual_norms
        self.counts.update(newton=steps, outer=outer_iterations)

        if reason == _REASONS.DIVERGED_LINEAR_SOLVE:
            _clear_failure(ksp.pc)
        if step_tolerance is not None:
            return Attempt(reason > 0, steps, reason, None)
        verdict = test.passing_verdict
        if verdict is None:
            # The SNES's word is not enough: options can change its test, and it gives up at
            # round-off.
            verdict = test.judge(snes, self.residual_at(self.problem.state), has_stalled=True)
        return Attempt(verdict.converged, steps, reason, verdict)

    def _uses_line_search(self, is_from_guess: bool) -> bool:
        """Fast kinetics make the residual a poor guide: a good step can raise it a thousandfold.
        So unless the user has chosen, only the paper's solvers backtrack, and only from the paper's
        guess."""
        if self.is_users_iteration:
            return True
        has_scalars = isinstance(self.nonlinear, BorderedProblem)
        is_from_papers_guess = is_from_guess and not self.is_hard_driven and not has_scalars
        return self.linear.follows_paper and is_from_papers_guess

    def _forcing_term(
        self, test: ConvergenceTest, usual_rtol: float, residual_norm: float
    ) -> float:
        """The relative tolerance of one linear solve.

        Where fast kinetics blow the residual up, a few rows hold nearly all of it, and a step to
        the usual tolerance would be wrong in the others. The last step solves what is left to
        gain: no more, and if that saves a further step, no less.
        """
        rtol = usual_rtol * min(1, self.problem.usual_residual / (residual_norm or 1))
        if self.linear.follows_paper:
            return rtol
        rtol_to_finish = CONTROL.last_step_margin * test.reduction_needed
        if rtol_to_finish > CONTROL.tightest_last_step * rtol:
            return rtol_to_finish
        return rtol

    def invalidate(self) -> None:
        """Keep nothing from the states that an attempt went through."""
        self.linear.invalidate()
        if isinstance(self.nonlinear, BorderedProblem):
            self.nonlinear.elimination.invalidate()

    def residual_at(self, state: State) -> float:
        """Put the problem into this state, and return its residual norm, or inf for NaN."""
        nonlinear = self.nonlinear
        self.problem.state = state
        if isinstance(nonlinear, BorderedProblem):
            nonlinear.load_unknowns()
        else:
            assign(nonlinear.u, nonlinear.x)
        nonlinear.solver.computeFunction(nonlinear.x, nonlinear.b)
        norm = float(nonlinear.b.norm())
        return norm if math.isfinite(norm) else math.inf

    def _solve(self, test: ConvergenceTest, uses_line_search: bool) -> None:
        """Run the SNES under `test`. The callbacks refer to this object, so the SNES must not keep
        them afterwards."""
        snes = self.nonlinear.solver
        line_search = snes.getLineSearch()
        usual_type = line_search.getType()
        line_search.setType(usual_type if uses_line_search else "basic")
        snes.setConvergenceTest(self._stopwatch.phase("solve.balances")(test))
        snes.setLineSearchPreCheck(test.limit_step)
        try:
            with self._stopwatch.phase("solve.linear"):
                self.nonlinear.solve()
        finally:
            line_search.setType(usual_type)
            snes.setConvergenceTest("default")
            snes.setLineSearchPreCheck(None)
            self.fields_problem.solver.ksp.setConvergenceTest(None)


def _describe_step(
    test: ConvergenceTest, step: int, norm: float, worst_balance: float, linear_iterations: int
) -> ProgressLine:
    line = f"Newton {step:2}: residual {norm:.2e}  worst balance {worst_balance:.1e}"
    reduction_so_far = 1.0
    if step > 0:
        line += f" {linear_iterations:4} linear iterations"
        first_norm = test.residual_norms[0]
        if first_norm:
            reduction_so_far = norm / first_norm
    return ProgressLine(
        line, "Solving", converged_fraction(reduction_so_far, test.reduction_needed)
    )


def _clear_failure(pc: PETSc.PC) -> None:
    """Make a preconditioner forget that it failed, or every later solve would fail too."""
    pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
    if pc.type == "lu":
        pc.reset()
