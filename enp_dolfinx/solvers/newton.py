"""Solves a CNP system by Newton's method with backtracking."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ..forms.balances import Ledger
from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from ..forms.survey import Survey
from ..timing import Stopwatch
from . import initial_guess
from .callbacks import time_phases
from .convergence import BALANCE_TOLERANCE, ConvergenceTest, Verdict
from .damping import StepLimiter, trusting_whole_steps
from .lifetime import free_dropped, free_garbage, track
from .linear import Direct, LinearSolver
from .options import Options, applied
from .presets import can_fall_back, choose_linear_solver
from .shortcuts import taking_shortcuts

_OPTIONS: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-6,
    "snes_atol": 0,
    "snes_stol": 0,
    "snes_max_it": 100,
    # A linear solve that runs out of iterations usually still gives a useful direction.
    "snes_max_linear_solve_fail": 5,
}
_IMPATIENT: Options = {"snes_max_linear_solve_fail": 1, "ksp_max_it": 50}
# A user who sets one of these has chosen the iteration, and gets no second attempt.
_CHOSEN_ITERATION = {"snes_type", "snes_linesearch_type", "snes_max_it"}


@dataclass(frozen=True)
class Outcome:
    """`failure` says why the solve did not converge, and is None if it did."""

    problem: NonlinearProblem
    verdict: Verdict
    failure: str | None
    newton_steps: int
    outer_iterations: int
    inner_iterations: dict[str, float]
    linear_solver: str
    unused_options: list[str]


def solve_system(
    system: CNPSystem,
    survey: Survey,
    ledger: Ledger,
    compiler: Compiler,
    progress: Callable[[str], None],
) -> Outcome:
    free_dropped(system.mesh.comm)
    linear = choose_linear_solver(system, compiler)
    solve = functools.partial(_solve_with, system, survey, ledger, compiler.stopwatch, progress)
    if not can_fall_back(system, linear):
        return solve(linear, impatient=False)
    first = solve(linear, impatient=True)
    if first.failure is None:
        return first
    progress("The iterative solver is struggling. Starting again with a direct one")
    steps, iterations = first.newton_steps, first.outer_iterations
    del first, linear  # to make room for the factors
    free_dropped(system.mesh.comm)
    second = solve(Direct(system, compiler), impatient=False)
    return replace(
        second,
        newton_steps=steps + second.newton_steps,
        outer_iterations=iterations + second.outer_iterations,
    )


def _solve_with(
    system: CNPSystem,
    survey: Survey,
    ledger: Ledger,
    stopwatch: Stopwatch,
    progress: Callable[[str], None],
    linear: LinearSolver,
    impatient: bool,
) -> Outcome:
    progress(f"Linear solver: {linear.description}")
    overrides = system.case.solver.petsc
    may_retry = not _CHOSEN_ITERATION & overrides.keys()
    options = _OPTIONS | initial_guess.OPTIONS | linear.options()
    with applied(options | _IMPATIENT if impatient else options, overrides) as unused:
        with stopwatch.phase("solve.guess"):
            initial_guess.start_uniform(system, survey, ledger)
            initial_guess.solve_for_potential(linear)
        free_garbage(system.mesh.comm)
        problem = linear.problem()
        track(problem, linear.spaces(), linear.owners())
        snes = problem.solver
        snes.setFromOptions()
        snes.setLineSearchPreCheck(StepLimiter(system.scales))
        time_phases(snes, stopwatch)

        test = ConvergenceTest(system, ledger, progress, patient=not may_retry)
        with ExitStack() as stack:
            if system.case.solver.preset == "auto" and may_retry:
                keep_jacobian, loosen = not linear.has_cheap_jacobian, "ksp_rtol" not in overrides
                stack.enter_context(taking_shortcuts(snes, test, keep_jacobian, loosen))
                if snes.ksp.type != "preonly":
                    stack.enter_context(trusting_whole_steps(snes, test.norms))
            verdict = _attempt(problem, test, stopwatch)
        steps, iterations = snes.getIterationNumber(), snes.getLinearSolveIterations()

        if may_retry and not impatient and not verdict.converged:
            # With little support, the paper's guess can have a field so strong that Newton sets
            # off the wrong way. With fast kinetics, the residual is a poor guide to the step.
            progress("Starting again from a uniform potential, with error-oriented damping")
            initial_guess.start_uniform(system, survey, ledger)
            linear.forget()
            snes.getLineSearch().setType("nleqerr")
            test = ConvergenceTest(system, ledger, progress, patient=True)
            verdict = _attempt(problem, test, stopwatch)
            steps += snes.getIterationNumber()
            iterations += snes.getLinearSolveIterations()

    return Outcome(
        problem=problem,
        verdict=verdict,
        failure=None if verdict.converged else _explain(snes, steps, verdict),
        newton_steps=steps,
        outer_iterations=iterations,
        inner_iterations=linear.inner_iterations(),
        linear_solver=linear.description,
        unused_options=unused,
    )


def _attempt(problem: NonlinearProblem, test: ConvergenceTest, stopwatch: Stopwatch) -> Verdict:
    snes = problem.solver
    snes.setConvergenceTest(stopwatch.phase("solve.balances")(test))
    with stopwatch.phase("solve.linear"):
        problem.solve()
    if test.passed:
        return test.passed
    # The SNES's own word is not enough: options can change its test, and it gives up at round-off.
    snes.computeFunction(problem.x, problem.b)
    return test.judge(snes, problem.b.norm(), stalled=True)


def _explain(snes: PETSc.SNES, steps: int, verdict: Verdict) -> str:
    reason, reasons = snes.getConvergedReason(), PETSc.SNES.ConvergedReason
    cause = {
        reasons.DIVERGED_MAX_IT: "it reached the limit on steps",
        reasons.DIVERGED_LINE_SEARCH: "no step made progress",
        reasons.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
    }.get(reason, f"PETSc gave reason {reason}")
    name, balance = verdict.worst_balance
    state = (
        "the residual is still too large"
        if balance <= BALANCE_TOLERANCE
        else f"the {name} balance is off by {balance:.1e}, where {BALANCE_TOLERANCE:.0e} is allowed"
    )
    advice = "Try a smaller voltage, or a mesh that is finer at the electrodes"
    if reason == reasons.DIVERGED_LINEAR_SOLVE and snes.ksp.type != "preonly":
        advice = 'Try solver.preset = "direct"'
    return f"Newton stopped after {steps} step(s): {cause}, and {state}. {advice}."
