"""Derivatives of a transient: a tangent for each parameter follows the solution, step by step."""

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from ...flow.field import FlowField
from ...meshing.arrays import Floats, Integers
from ...model.case import Case
from ...model.studies import Transient
from ...model.timetable import timetable_of
from ...problem.time_derivative import RATE
from ...solvers.nonlinear.linearisation import UnsolvedError
from ...solvers.time.history import Step, Stored, backward_past, set_up_step
from ...values.timetable import SAME_TIME
from ..linearised import LinearisedEquations
from .differences import CentralDifference, Side
from .parameters import Parameter
from .reporting import OutputDerivatives
from .steady import LINEAR_SOLVE_TOLERANCE

_NEAR_THE_END = 0.9973  # of the run; no round fraction, at which a breakpoint might lie
_SAME_LANDMARK = 1e3 * SAME_TIME  # the relative gap within which two landmarks count as one

# It makes a side's equations those of one time step, and returns the past of the tallies.
StepSetup = Callable[[LinearisedEquations, Side], Floats]


class Tangents:
    """Follows the time steps with the solution's derivative with respect to each parameter. Every
    method is collective."""

    def __init__(
        self, base: LinearisedEquations, parameters: Sequence[Parameter], flow: FlowField | None
    ) -> None:
        self._base = base
        differences = [CentralDifference(parameter, base, flow) for parameter in parameters]
        self._tangents = [_Tangent(base, difference) for difference in differences]
        self._has_failed = False

    def start(self, now: Stored) -> None:
        self._update_all(lambda tangent: tangent.start(now))

    def step(self, step: Step) -> None:
        self._update_all(lambda tangent: tangent.step(step))

    def derivatives(self) -> OutputDerivatives:
        """Differentiate the outputs at the present time."""
        if self._has_failed:
            raise UnsolvedError
        outputs = self._base.outputs
        outputs.follow_between_nodes()
        gradients = [outputs.gradient(index) for index in range(len(outputs.paths))]
        columns = [tangent.output_derivatives(gradients) for tangent in self._tangents]
        return OutputDerivatives(outputs.values(), np.transpose(columns))

    def _update_all(self, update: Callable[["_Tangent"], None]) -> None:
        """Linearise about the present solution, and update every tangent. A failure is raised only
        when the derivatives are asked for."""
        if self._has_failed:
            return
        with self._base.problem.compiler.stopwatch.phase("derivatives"):
            self._base.linearisation.update()
            try:
                for tangent in self._tangents:
                    update(tangent)
            except UnsolvedError:
                self._has_failed = True


class _Tangent:
    """The derivative of a transient's solution with respect to one parameter.

    Each side of the difference takes the solution's own steps. If the parameter moves a landmark,
    which is a breakpoint or the time of a result, the steps between the landmarks stretch with it.
    A scan rate does so.
    """

    def __init__(self, base: LinearisedEquations, difference: CentralDifference) -> None:
        self._base = base
        self._difference = difference
        self._derivatives_by_time: dict[float, Stored] = {}
        landmarks = _landmarks(base.problem.case)
        distinct = _indices_of_distinct(landmarks)
        self._landmarks = np.append(0, landmarks[distinct])
        self._shifted_landmarks: dict[Side, Floats] = {}
        for side in (difference.below, difference.above):
            shifted = _landmarks(side.case)
            if len(shifted) != len(landmarks):
                raise InputError(
                    f"'{difference.key}' changes how often a given value jumps or turns.",
                    "derivatives.parameters",
                )
            self._shifted_landmarks[side] = np.append(0, shifted[distinct])

    def start(self, now: Stored) -> None:
        """Solve for the tangent at t = 0, where the concentrations are held."""

        def set_up_start(equations: LinearisedEquations, _side: Side) -> Floats:
            problem = equations.problem
            state = problem.state
            problem.set_time(0)
            problem.hold_initial_state()
            problem.state = state
            return now.tallies

        self._solve(set_up_start, now, is_step=False)

    def step(self, step: Step) -> None:
        """Solve for the tangent after a step."""
        derivatives = {
            solution.time: self._derivatives_by_time[solution.time] for solution in step.earlier
        }
        self._derivatives_by_time = derivatives
        now = step.now
        # To first order, a side's past is the solution's, plus its shift times the tangent.
        differences = {}
        for side in self._shifted_landmarks:
            shifted = [
                solution.plus(
                    derivatives[solution.time], side.shift, self._shifted_time(side, solution.time)
                )
                for solution in step.used
            ]
            differences[side] = backward_past(shifted, self._shifted_time(side, now.time))

        def set_up_side(equations: LinearisedEquations, side: Side) -> Floats:
            rate, past = differences[side]
            set_up_step(equations.problem, rate, past, self._shifted_time(side, now.time))
            return past.tallies

        self._solve(set_up_side, now, is_step=True)

    def output_derivatives(self, gradients: Sequence[Floats]) -> Floats:
        """Return each output's derivative, given its gradient with respect to the unknowns."""

        def output_values(equations: LinearisedEquations, side: Side) -> Floats:
            self._set_up_last_step(equations, side)
            equations.problem.tallies = self._tallies + side.shift * self._tally_derivatives
            return equations.outputs.values()

        partials = self._difference.derivative_of(output_values)
        linearisation = self._base.linearisation
        through_solution = [linearisation.dot(gradient, self._tangent) for gradient in gradients]
        return partials + through_solution

    def _shifted_time(self, side: Side, time: float) -> float:
        """Return the time on a side that corresponds to this time of the solution."""
        return float(np.interp(time, self._landmarks, self._shifted_landmarks[side]))

    def _solve(self, set_up: StepSetup, now: Stored, is_step: bool) -> None:
        """Solve (∂R/∂u) du/dp = -∂R/∂p for the tangent, with R the residual of the equations that
        `set_up` makes. Keep it, with the derivatives of the capacitors' voltages and the
        tallies."""
        linearisation = self._base.linearisation
        problem = self._base.problem
        capacitors = list(problem.time_derivative.capacitors)

        def residual_and_potentials(equations: LinearisedEquations, side: Side) -> Floats:
            set_up(equations, side)
            terminals = equations.problem.terminals
            potentials = [float(terminals[name].potential) for name in capacitors]
            return np.concatenate([equations.linearisation.residual(), potentials])

        def tallies_after_step(equations: LinearisedEquations, side: Side) -> Floats:
            past_tallies = set_up(equations, side)
            shifted_problem = equations.problem
            return past_tallies + shifted_problem.tally_rates() / shifted_problem.parameters[RATE]

        partials = self._difference.derivative_of(residual_and_potentials)
        residual_partial, potential_partials = np.split(partials, [linearisation.size])
        self._tangent = linearisation.solve(-residual_partial, LINEAR_SOLVE_TOLERANCE)
        change = linearisation.as_change(self._tangent)
        potential_changes = problem.constraints.potentials_in(change.scalars, capacitors)
        voltage_derivatives = potential_partials + potential_changes

        self._tally_derivatives = 0 * now.tallies
        if is_step and problem.deposits:
            through_solution = problem.tally_changes(change) / problem.parameters[RATE]
            tally_partials = self._difference.derivative_of(tallies_after_step)
            self._tally_derivatives = tally_partials + through_solution

        self._set_up_last_step = set_up
        self._tallies = np.array(now.tallies)
        self._derivatives_by_time[now.time] = Stored(
            time=0,
            values=change.values,
            voltages=voltage_derivatives,
            tallies=self._tally_derivatives,
        )


def _landmarks(case: Case) -> Floats:
    """Return the breakpoints, and then the times of the results. A breakpoint that is about at the
    end of the run may fall on either side of it, and is left out."""
    assert isinstance(case.study, Transient)
    result_times = [time for time in case.study.times if time]
    breakpoints = [
        time for time in timetable_of(case).breakpoints if time < _NEAR_THE_END * result_times[-1]
    ]
    return np.array([*breakpoints, *result_times])


def _indices_of_distinct(times: Floats) -> Integers:
    """Return the indices that put the times in rising order. Of any times that coincide, only the
    first listed is included."""
    order = np.argsort(times)
    starts_group = np.diff(times[order], prepend=0) > _SAME_LANDMARK * times[order]
    return np.minimum.reduceat(order, np.flatnonzero(starts_group))  # the least index of each group
