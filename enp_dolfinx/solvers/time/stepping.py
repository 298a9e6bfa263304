"""Integrates in time by BDF2 with steps that adapt. Each step is a solve like a steady one.

PETSc's TS would own the SNES, and with it the scalar unknowns, the balances and the fallbacks.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...fem.jit import Compiler
from ...meshing.arrays import Floats
from ...meshing.frame import bounds
from ...meshing.mapping import cells_behind
from ...model.studies import Transient
from ...physics.characteristics import Characteristics
from ...physics.clock import SAME_TIME, Timetable, set_time
from ...physics.conservation import invariants
from ...physics.initial_state import hold, initial_concentrations
from ...physics.system import CNPSystem
from ..nonlinear.newton import Effort
from ..nonlinear.prediction import State, lagrange_weights, predict, recentred
from ..nonlinear.steady import Outcome, SteadySolver, WarmStart
from .step_control import StepControl
from .totals import Totals, volume_shares

_MOST_CUTS = 6  # of one step
_MOST_SETBACKS, _CREEPING = 100, 1e-4  # failures on the way to a stop, and a step's share of it
_STALE = 1.6  # change in the step's length that calls for new preconditioners


@dataclass(frozen=True)
class _Moment:
    """`voltages` are those of the electrodes with a double layer, from the origin of psi."""

    time: float
    state: State
    voltages: Floats
    integrated: list[Floats]
    numbers: Floats


class Stepper:
    def __init__(
        self, system: CNPSystem, solver: SteadySolver, survey: Characteristics, compiler: Compiler
    ) -> None:
        study, domain = system.case.study, system.domain
        assert isinstance(study, Transient) and system.accumulation
        self._system, self._timing, self._solver = system, system.accumulation, solver
        self._survey, self._tolerance = survey, study.tolerance
        shares, species = volume_shares(system, compiler), len(system.kept)
        timetable = Timetable(system.case, bounds(system.mesh.geometry.x, system.mesh.comm))
        self._control = StepControl(timetable, study.tolerance, shares, species, system.mesh.comm)
        self._initial = initial_concentrations(system, compiler)
        self._totals = Totals(system, invariants(system.case), shares)
        self._amounts = self._totals.of(self._initial)
        self._beside = {}  # the nodes of the cells on each double layer
        for name in self._timing.layer_rates:
            cells = cells_behind(system.mesh, domain.facet_tags.find(domain.tags[name]))[0]
            self._beside[name] = system.space.dofmap.list[cells].ravel()
        self._known: list[_Moment] = []  # the last three, since the last corner
        self._corner = self._set_up_rate = self.time = 0.0
        self._effort, self._setbacks = Effort(), 0

    def start(self) -> Outcome:
        """Find the potentials that go with the initial concentrations."""
        hold(self._system, self._initial, self._survey, self._solver.ledger)
        outcome = self._solver.solve(self._survey)
        self._count()
        for unknown, values in zip(self._system.unknowns[1:], self._initial, strict=True):
            unknown.x.array[:] = values  # to the last digit
        self._turn_corner(self._now(0.0))
        return outcome

    def resume(self, time: float, state: State) -> None:
        set_time(self._system.constants, time)
        state.restore(self._system, self._solver.conditions)
        self._turn_corner(self._now(time))

    def advance(self, end: float) -> Outcome:
        """Its effort is that since the last call. After a failure, `time` is where it was tried."""
        failure = None
        while failure is None and self.time < end * (1 - SAME_TIME):
            stop, is_corner = self._control.next_stop(self.time, end)
            if self.time == self._corner:
                self._control.begin(self.time, stop)
            failure = self._take_step(stop)
            self._setbacks *= self.time < stop
            if is_corner and self.time == stop:
                self._turn_corner(self._known[-1])
        effort, self._effort = self._effort, Effort()
        return dataclasses.replace(self._solver.outcome(failure), effort=effort)

    def _take_step(self, stop: float) -> str | None:
        control, last, cuts = self._control, self._known[-1], 0
        shortest = SAME_TIME * max(last.time, stop - last.time)
        while True:
            self.time = time = control.next_time(last.time, stop)
            step = time - last.time
            self._aim_at(time)
            guess = predict([(m.time, m.state) for m in self._known], time)
            is_solved = self._solver.correct(guess)
            self._count()
            if is_solved and (
                self._is_accurate(now := self._now(time), step) or step < 10 * shortest
            ):
                if step < shortest and len(self._known) == 3:
                    return "The time steps have shrunk to round-off. Raise study.tolerance."
                self._keep(now)
                return None
            self._effort.rejected += 1
            if not is_solved:
                cuts, control.step, self._setbacks = cuts + 1, step / 4, self._setbacks + 1
                if self._setbacks > _MOST_SETBACKS and step < _CREEPING * (stop - time):
                    return (
                        "Newton keeps failing, however short the steps. Check the mesh's grading."
                    )
                is_cornered = step < max(
                    0.1 * self._tolerance * (time - self._corner), 1e3 * shortest
                )
                if cuts >= _MOST_CUTS or is_cornered:
                    return self._insist(last)

    def _insist(self, last: _Moment) -> str | None:
        """Shorter steps do not help where a potential jumps, as when a reactant runs out."""
        start = WarmStart([last.state], last.numbers, last.state)
        failure = self._solver.solve(self._survey, start).failure
        self._count()
        if failure is None:
            self._keep(self._now(self.time))
            self._turn_corner(self._known[-1])
        return failure

    def _aim_at(self, time: float) -> None:
        """The derivative at `time` is that of the polynomial through the last two moments."""
        timing, used = self._timing, self._known[-2:]
        slopes = np.array(lagrange_weights([m.time for m in used], time)) / [
            time - m.time for m in used
        ]
        rate = float(sum(1 / (time - m.time) for m in used))
        weights = slopes / slopes.sum()
        past = np.tensordot(weights, [m.state.fields for m in used], 1)
        for function, values in zip(timing.past, past, strict=True):
            function.x.array[:] = values
        for name, voltage in zip(self._beside, weights @ [m.voltages for m in used], strict=True):
            timing.past_voltages[name].value, timing.layer_rates[name].value = voltage, rate
        timing.rate.value, timing.transport.value = rate, 1
        set_time(self._system.constants, time)
        if not 1 / _STALE < self._set_up_rate / rate < _STALE:
            self._solver.linear.forget()
            self._set_up_rate = rate

    def _is_accurate(self, now: _Moment, step: float) -> bool:
        known = self._known
        if len(known) < 3:
            return self._control.accepts_first(step, known[-1].integrated, now.integrated)
        # The step and a parabola through the past err alike, by known multiples.
        weights = lagrange_weights([moment.time for moment in known], now.time)
        share = 1 / (1 + float(self._timing.rate.value) * (now.time - known[0].time))
        errors = [
            share * (value - np.dot(weights, [moment.integrated[row] for moment in known]))
            for row, value in enumerate(now.integrated)
        ]
        return self._control.accepts(step, errors, now.integrated)

    def _now(self, time: float) -> _Moment:
        system, conditions = self._system, self._solver.conditions
        state = recentred(State.of(system, conditions), system)  # or predictions drift the origin
        self._totals.restore(state.fields[1:], self._amounts)
        state.restore(system, conditions)
        volts = [float(system.electrodes.potentials[k].value) - state.origin for k in self._beside]
        layers = [
            voltage / system.scales.thermal_voltage - state.fields[0, nodes]
            for voltage, nodes in zip(volts, self._beside.values(), strict=True)
        ]
        return _Moment(time, state, np.array(volts), [*state.fields[1:], *layers], system.numbers)

    def _keep(self, moment: _Moment) -> None:
        # The solution is not smooth at a corner, so no polynomial goes through that.
        self._known = [*(m for m in self._known[-2:] if m.time > self._corner), moment]
        self._effort.steps += 1

    def _turn_corner(self, moment: _Moment) -> None:
        self._known, self._corner, self.time = [moment], moment.time, moment.time
        self._control.start = self._control.start or [
            *self._initial,
            *moment.integrated[len(self._initial) :],
        ]

    def _count(self) -> None:
        spent, effort = self._solver.effort, self._effort
        effort.newton, effort.outer = effort.newton + spent.newton, effort.outer + spent.outer
        effort.residuals = spent.residuals
