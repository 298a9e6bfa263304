"""Solves a CNP system by Newton's method with backtracking."""

from collections.abc import Callable
from dataclasses import dataclass

from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from ..errors import InputError
from ..forms.balances import Ledger
from ..forms.cnp import CNPSystem
from ..forms.jit import Compiler
from ..forms.survey import Survey
from . import initial_guess
from .convergence import BALANCE_TOLERANCE, ConvergenceTest, Verdict
from .options import PREFIX, Options, applied
from .presets import choose_linear_solver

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
# PETSc's codes for an unknown type, a value out of range, a wrong one, and the user's input.
_OPTION_ERRORS = (86, 63, 62, 95, 56, 92)


@dataclass(frozen=True)
class Outcome:
    """`failure` says why the solve did not converge, and is None if it did."""

    problem: NonlinearProblem
    verdict: Verdict
    failure: str | None
    newton_steps: int
    outer_iterations: int
    linear_solver: str
    unused_options: list[str]


def solve_system(
    system: CNPSystem,
    survey: Survey,
    ledger: Ledger,
    compiler: Compiler,
    progress: Callable[[str], None],
) -> Outcome:
    linear = choose_linear_solver(system)
    size = len(system.unknowns)
    blocks = [block for row in system.jacobian() for block in row]
    compiled = compiler.forms([*system.residual, *blocks])
    residual, *jacobian = (compiled[i : i + size] for i in range(0, len(compiled), size))
    progress(f"Linear solver: {linear.description}")

    overrides = system.case.solver.petsc
    test = ConvergenceTest(system, ledger, progress)
    try:
        with applied(_OPTIONS | initial_guess.OPTIONS | linear.options(), overrides) as unused:
            initial_guess.start_uniform(system, survey, ledger)
            initial_guess.solve_for_potential(system, residual[0], jacobian[0][0], linear)
            problem = NonlinearProblem(
                residual, system.unknowns, J=jacobian, kind="nest", petsc_options_prefix=PREFIX
            )
            linear.attach(problem)
            snes = problem.solver
            snes.setFromOptions()
            snes.setConvergenceTest(test)
            problem.solve()
    except PETSc.Error as error:
        if not overrides or error.ierr not in _OPTION_ERRORS:
            raise
        reason = str(error).strip().splitlines()[-1].partition("] ")[2]
        given = ", ".join(overrides)
        raise InputError(
            f"PETSc refused an option: {reason} (given: {given})", "solver.petsc"
        ) from None

    # The SNES's own word is not enough: options can change its test, and it gives up at round-off.
    snes.computeFunction(problem.x, problem.b)
    verdict = test.judge(snes, problem.b.norm(), stalled=True)
    return Outcome(
        problem=problem,
        verdict=verdict,
        failure=None if verdict.converged else _explain(snes, verdict),
        newton_steps=snes.getIterationNumber(),
        outer_iterations=snes.getLinearSolveIterations(),
        linear_solver=linear.description,
        unused_options=unused,
    )


def _explain(snes: PETSc.SNES, verdict: Verdict) -> str:
    reasons = PETSc.SNES.ConvergedReason
    cause = {
        reasons.DIVERGED_MAX_IT: "it reached the limit on steps",
        reasons.DIVERGED_LINE_SEARCH: "no step reduced the residual",
        reasons.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
    }.get(snes.getConvergedReason(), f"PETSc gave reason {snes.getConvergedReason()}")
    name, balance = verdict.worst_balance
    state = (
        "the residual is still too large"
        if balance <= BALANCE_TOLERANCE
        else f"the {name} balance is off by {balance:.1e}, where {BALANCE_TOLERANCE:.0e} is allowed"
    )
    advice = "Try a smaller voltage, or a mesh that is finer at the electrodes"
    if snes.getConvergedReason() == reasons.DIVERGED_LINEAR_SOLVE and snes.ksp.type != "preonly":
        advice = 'Try solver.preset = "direct"'
    return (
        f"Newton stopped after {snes.getIterationNumber()} step(s): {cause}, and {state}. {advice}."
    )
