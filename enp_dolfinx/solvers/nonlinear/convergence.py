"""Decides whether a state is a solution."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ..linear.vectors import blocks_of

_LAST_FOUR_BITS = 16 * np.finfo(np.float64).eps
_REASONS = PETSc.SNES.ConvergedReason


@dataclass(frozen=True)
class Verdict:
    """How near a state is to a solution. `errors` has the relative error of each balance and each
    constraint, by its name."""

    residual_fell: bool
    errors: Mapping[str, float]

    @property
    def worst_name(self) -> str:
        """The name of the largest error. NaN counts as larger than any number."""
        return max(self.errors, key=lambda name: (math.isnan(self.errors[name]), self.errors[name]))

    @property
    def worst_error(self) -> float:
        return self.errors[self.worst_name]

    @property
    def converged(self) -> bool:
        return self.residual_fell and self.worst_error <= CONTROL.balance_tolerance


class ConvergenceTest:
    """Follows one run of the SNES: it limits each step, and says when to stop.

    A solution has a residual that has fallen, and balances that close.

    Args:
        report: Is told each step's number, its residual norm and its worst balance.
        step_tolerance: If it is given, a step shorter than this is enough to end the run.
        is_from_guess: Whether the run starts from a rough guess, far from the solution.
        is_users_iteration: Whether the user chose the iteration, which then runs to its limit.

    Attributes:
        residual_norms: One for each iterate so far.
        passing_verdict: The verdict that ended the run with a solution, if one did.
        reduction_needed: The factor by which the error has still to shrink.
    """

    def __init__(
        self,
        problem: Problem,
        report: Callable[[int, float, float], None],
        step_tolerance: float | None,
        is_from_guess: bool,
        is_users_iteration: bool,
    ) -> None:
        self._problem = problem
        self._comm = problem.mesh.comm
        self._report = report
        self._step_tolerance = step_tolerance
        self._is_from_guess = is_from_guess
        self._is_users_iteration = is_users_iteration
        self._settling_steps = 0  # iterates that have converged, but for a dilute reactant
        self._step_lengths: list[float] = []  # before the steps were limited
        self._residual_goal = 0.0
        self.residual_norms: list[float] = []
        self.passing_verdict: Verdict | None = None
        self.reduction_needed = 0.0

    def limit_step(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Shorten a step in place before the line search, and record its full length. Returns True,
        which tells PETSc that the step has changed."""
        if not math.isfinite(step.norm()):  # a factorisation failed; NaN would outlast this run
            step.zeroEntries()
        values = [block.array_r for block in blocks_of(state)]
        decrements = [block.array for block in blocks_of(step)]
        shortening = self._problem.limit_step(values, decrements, self._is_from_guess)
        step.stateIncrease()
        self._step_lengths.append(shortening * self._step_length(values, decrements))
        return True

    def _step_length(self, values: Sequence[Floats], decrements: Sequence[Floats]) -> float:
        """The largest change of a potential, or of a concentration over its scale or itself.

        Both arguments have a block for each field, and then one for the scalar unknowns if there
        are any. Of the scalars, only the terminals' potentials count. Collective.
        """
        layout = self._problem.layout
        largest_changes = []
        for field, unknown in enumerate(layout):
            scale = unknown.newton_error_scale(values[field] - decrements[field])
            largest_changes.append((np.abs(decrements[field]) / scale).max(initial=0))
        terminal_count = len(self._problem.constraints.terminals)
        for scalars in decrements[len(layout) :]:
            largest_changes.append(np.abs(scalars[:terminal_count]).max(initial=0))
        length: float = self._comm.allreduce(max(largest_changes), MPI.MAX)
        return length

    def __call__(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        """PETSc's reason to stop after this many steps, or ITERATING to go on."""
        _state_norm, _step_norm, residual_norm = norms
        has_stalled = step > 0 and residual_norm > CONTROL.stall_ratio * self.residual_norms[-1]
        self.residual_norms.append(residual_norm)
        linear_solve_failed = has_stalled and snes.ksp.getConvergedReason() < 0

        if self._step_tolerance is None:
            if self._accepts_as_solution(snes, step, residual_norm, has_stalled):
                return int(_REASONS.CONVERGED_FNORM_RELATIVE)
        elif step > 0 and self._step_lengths[-1] < self._step_tolerance and not linear_solve_failed:
            return int(_REASONS.CONVERGED_SNORM_RELATIVE)

        may_give_up = not self._is_users_iteration
        if may_give_up and linear_solve_failed:
            return int(_REASONS.DIVERGED_LINEAR_SOLVE)  # more of those would be slow, and no better
        if step >= snes.max_it or (may_give_up and self._is_hopeless()):
            return int(_REASONS.DIVERGED_MAX_IT)
        return int(_REASONS.ITERATING)

    def judge(self, snes: PETSc.SNES, residual_norm: float, has_stalled: bool) -> Verdict:
        """Judge the state that the unknowns hold, which must be the one with this residual norm.
        A residual that has stalled at round-off counts as fallen."""
        problem = self._problem
        report = problem.balances()
        errors = {f"{name} balance": balance.relative for name, balance in report.balances.items()}
        errors |= problem.constraints.mismatches(problem.least_current(report))

        # At a high voltage the first residual is exponentially large, and a fall from it proves
        # nothing. The turnover is a scale that holds there too, and for a good start.
        scale = problem.turnover(report)
        if self.residual_norms and (self._is_from_guess or math.isinf(scale)):
            scale = min(scale, self.residual_norms[0])
        self._residual_goal = max(snes.rtol * scale, snes.atol)

        residual_fell = residual_norm <= self._residual_goal
        if has_stalled and not residual_fell:
            residual_fell = residual_norm <= self._residual_round_off(snes)
        return Verdict(residual_fell, errors)

    def _accepts_as_solution(
        self, snes: PETSc.SNES, step: int, residual_norm: float, has_stalled: bool
    ) -> bool:
        """Judge and report an iterate. It has to close the balances to the target, unless it has
        stalled within the promised tolerance."""
        verdict = self.judge(snes, residual_norm, has_stalled)
        error = verdict.worst_error
        needed_by_balances = CONTROL.target / max(error, CONTROL.target)
        needed_by_residual = self._residual_goal / residual_norm if residual_norm else 1.0
        self.reduction_needed = min(needed_by_balances, needed_by_residual)
        self._report(step, residual_norm, error)
        if verdict.converged and (error <= CONTROL.target or has_stalled):
            self._settling_steps += 1
            has_waited_enough = self._settling_steps > CONTROL.max_settling_steps
            if has_waited_enough or self._reactants_have_settled(snes, step):
                self.passing_verdict = verdict
        return self.passing_verdict is not None

    def _reactants_have_settled(self, snes: PETSc.SNES, step: int) -> bool:
        """Whether the last step hardly moved any field that reacts. A dilute species hardly shows
        in the residual, so its own steps have to tell. Collective."""
        reacting_fields = []
        for field in range(len(self._problem.layout)):
            equation = self._problem.equation_of(field)
            if equation.reactions or len(equation.weights) > 1:
                reacting_fields.append(field)
        if step == 0:
            have_settled = not reacting_fields
        else:
            # Each call is collective, so none may be skipped.
            by_field = [self._has_settled_on_this_rank(snes, field) for field in reacting_fields]
            have_settled = all(by_field)
        return bool(self._comm.allreduce(have_settled, MPI.LAND))

    def _has_settled_on_this_rank(self, snes: PETSc.SNES, field: int) -> bool:
        """Whether a field's last step was small beside its value, in each cell. Collective."""
        nodes_per_cell = self._problem.layout[field].function_space.dofmap.list.shape[1]

        def largest_by_cell(vector: PETSc.Vec) -> Floats:
            values = blocks_of(vector)[field].array_r
            return np.asarray(np.abs(values).reshape(-1, nodes_per_cell).max(axis=1))

        sizes = largest_by_cell(snes.getSolution())
        changes = largest_by_cell(snes.getSolutionUpdate())
        round_off = CONTROL.trace_level * self._comm.allreduce(sizes.max(initial=1), MPI.MAX)
        return bool(np.all(changes <= CONTROL.settled_step * sizes + round_off))

    def _is_hopeless(self) -> bool:
        """Whether Newton has lost its way. A step that is far too long leads to false solutions if
        to any. Steps that do not shrink may still gain much, as while an electrolyte empties, so
        those end the run only if the residual has stalled too."""
        lengths = self._step_lengths
        if not lengths:
            return False
        if lengths[-1] > self._longest_sound_step():
            return True

        if self._is_from_guess:
            max_fruitless_steps = CONTROL.max_fruitless_steps_from_guess
        else:
            max_fruitless_steps = CONTROL.max_fruitless_steps
        steps_since_shortest = len(lengths) - 1 - int(np.argmin(lengths))
        if steps_since_shortest < max_fruitless_steps:
            return False
        *earlier_norms, last_norm = self.residual_norms
        return last_norm > CONTROL.stall_ratio * min(earlier_norms)

    def _longest_sound_step(self) -> float:
        if self._step_tolerance:
            return CONTROL.potential_step
        if len(self._step_lengths) <= CONTROL.unbounded_first_steps:
            return math.inf  # guesses are rough
        return CONTROL.reach

    def _residual_round_off(self, snes: PETSc.SNES) -> float:
        """How much the residual changes when the last bits of the unknowns do."""
        state = snes.getSolution()
        nudged = state.copy()
        random = np.random.default_rng(snes.comm.rank)
        for block in blocks_of(nudged):
            block.array[:] *= 1 + _LAST_FOUR_BITS * random.uniform(-1, 1, block.local_size)
        # psi near 0 has more bits than the exponentials that it enters.
        for unknown, block in zip(self._problem.layout, blocks_of(nudged), strict=False):
            if not unknown.is_positive:
                block.array[:] += _LAST_FOUR_BITS * random.uniform(-1, 1, block.local_size)

        snes_residual, _callback = snes.getFunction()
        change = snes_residual.duplicate()
        residual = snes_residual.duplicate()
        snes.computeFunction(nudged, change)
        snes.computeFunction(state, residual)  # last, as it also puts the unknowns back
        change.axpy(-1, residual)
        return float(change.norm())
