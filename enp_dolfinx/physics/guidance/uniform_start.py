"""A uniform state from which to start: the bulk, and the potential at which no net charge
enters."""

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...model.wiring import leads_of
from ...problem.balances import BalanceReport
from ...problem.parameters import ORIGIN
from ..constants import CHARGE
from ..equations import CellEquations
from ..setup.gauge import has_current_sink
from .bisection import bisect


def equilibria_by_lead(equations: CellEquations) -> dict[str, list[float]]:
    """The equilibrium potentials of all reactions on each circuit, by the name of its lead."""
    leads = leads_of(equations.case.boundaries)
    equilibria: dict[str, list[float]] = {lead.name: [] for lead in leads.values()}
    for name, electrode in equations.electrodes.items():
        equilibria[leads[name].name] += map(float, electrode.equilibrium_potentials.values())
    return equilibria


def start_uniform(equations: CellEquations, near: float | None = None) -> None:
    """Set each unknown's first guess, or in a transient the past of those that evolve. Then set the
    potentials of the liquid and of the electrodes whose current is given. The liquid's is found
    sooner if it is `near` that given. Collective."""
    equations.set_first_guess()
    if equations.is_transient:
        for unknown in equations.layout:
            if unknown.evolves:
                unknown.x.array[:] = unknown.past.x.array
    if equations.setup.gauge.has_zero_mean:
        return
    search = _LevelSearch(equations)
    if equations.setup.gauge.controlled:
        search.find_driving_voltages()
    if equations.setup.closure.has_potential:
        search.find_liquid_potential(near)


class _LevelSearch:
    """Searches for uniform potentials in V, and leaves the problem at those that it finds."""

    def __init__(self, equations: CellEquations) -> None:
        setup = equations.setup
        self._equations = equations
        self._thermal_voltage = setup.thermal_voltage
        self._precision = setup.thermal_voltage * CONTROL.guess_precision
        self._controlled = list(setup.gauge.controlled)
        self._equilibria = equilibria_by_lead(equations)
        # The potential of each controlled electrode above the liquid's.
        self._voltages = np.zeros(len(self._controlled))

        levels = self._levels_at_equilibrium() if setup.closure.has_potential else [0.0]
        self._middle = np.array([min(levels) + max(levels)]) / 2
        self._reach = (max(levels) - min(levels)) / 2 + CONTROL.reach * setup.thermal_voltage

    def find_driving_voltages(self) -> None:
        """Give each controlled electrode the voltage that drives its current. That is cut to what
        it can carry, and to what the other electrodes can take back."""
        equations = self._equations
        reach = CONTROL.reach * self._thermal_voltage
        at_rest = np.array([np.mean(self._equilibria[name] or 0) for name in self._controlled])
        most_cathodic = CONTROL.guessed_share_of_limit * self._currents_at(at_rest - reach)
        most_anodic = CONTROL.guessed_share_of_limit * self._currents_at(at_rest + reach)
        given = equations.constraints.given_currents * equations.constraints.current_scale
        wanted = np.clip(given, most_cathodic, most_anodic)

        if wanted.sum() and not has_current_sink(equations.case, equations.setup.characteristics):
            farthest = self._report_at(self._middle + np.sign(wanted.sum()) * self._reach)
            leads = leads_of(equations.case.boundaries)
            held = [k for k in equations.electrodes if leads[k].name not in self._controlled]
            taken_back = sum(farthest.current(name) for name in held)
            wanted *= min(1, CONTROL.guessed_share_of_limit * abs(taken_back / wanted.sum()))

        def excess(voltages: Floats) -> Floats:
            return self._currents_at(voltages) - wanted

        bisect(excess, at_rest, reach, self._precision)

    def find_liquid_potential(self, near: float | None) -> None:
        """Give the liquid the potential at which as much charge leaves as enters."""

        def net_outflow(level: Floats) -> Floats:
            return -np.array([self._report_at(level).balances[CHARGE].unaccounted])

        likely = self._middle if near is None else np.array([near])
        spread = self._thermal_voltage * (CONTROL.potential_step if near is None else 1)
        trials = likely - spread, likely + spread
        bisect(net_outflow, self._middle, self._reach, self._precision, trials)

    def _levels_at_equilibrium(self) -> list[float]:
        """Each potential of the liquid at which some reservoir or reaction would pass no
        current."""
        levels = list(self._equations.setup.characteristics.reservoir_potentials.values())
        for name in self._equilibria.keys() - self._controlled:
            metal = float(self._equations.electrodes[name].potential)
            levels += [metal - equilibrium for equilibrium in self._equilibria[name] or [0]]
        return levels

    def _report_at(self, level: Floats) -> BalanceReport:
        """The balances if the liquid has the potential that is the one entry of `level`."""
        equations = self._equations
        equations.parameters[ORIGIN] = level.item()
        for name, voltage in zip(self._controlled, self._voltages, strict=True):
            equations.electrodes[name].potential.value = level.item() + voltage
        return equations.balances()

    def _currents_at(self, voltages: Floats) -> Floats:
        self._voltages[:] = voltages
        report = self._report_at(self._middle)
        return np.array([self._equations.total_current(report, k) for k in self._controlled])
