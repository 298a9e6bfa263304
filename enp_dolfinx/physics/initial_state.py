"""Where a transient starts."""

import numpy as np

from ..control import CONTROL
from ..fem.projection import Projection
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..model.studies import Transient
from ..model.wiring import leads_of
from ..problem.parameters import ORIGIN
from ..problem.time_derivative import FLOWING, RATE
from .constants import FARADAY
from .equations import CellEquations
from .floors import capacitances
from .guesses import bisect, circuit_equilibria, set_bulk

_STIFFNESS = 1e5  # of a double layer that is held, over the electrolyte's conductance
# A double layer that is held at some rate charges as in the time 1/rate. That is at most this share
# of the time to the first result.
_HEAD_START = 1e-6


def hold(problem: CellEquations) -> Floats:
    """Set the problem up so that a solve finds the potentials, and changes nothing else."""
    scales, measured, d_dt = problem.scales, problem.measured, problem.time_derivative
    assert d_dt is not None
    problem.electrolyte.psi.x.array[:] = problem.parameters[ORIGIN] = 0
    _set_initial_concentrations(problem)
    for unknown in problem.layout:
        unknown.past.x.array[:] = unknown.x.array
    problem.parameters[FLOWING], problem.parameters[RATE] = 0, scales.slowest_rate
    problem.tallies = np.zeros(problem.plating.size)
    conductance = FARADAY / scales.thermal_voltage * scales.conductivity / measured.length
    voltages = _rest_potentials(problem, list(d_dt.capacitors))
    farads = capacitances(problem.case, measured)
    assert isinstance(problem.case.study, Transient)
    first_time = next(filter(None, problem.case.study.times))
    for name in voltages.keys() & d_dt.capacitors.keys():
        rate = _STIFFNESS * (conductance or 1) * measured.areas[name] / farads[name]
        d_dt.set_capacitor(name, voltages[name], max(rate, 1 / (_HEAD_START * first_time)))
    return problem.layout.values


def _set_initial_concentrations(problem: CellEquations) -> None:
    """A projection keeps each cell's amounts, also beside a jump."""
    e = problem.electrolyte
    set_bulk(problem)
    if not e.given.initial:
        return

    def start(k: str) -> Expr:
        return e.given.media.outside_membranes(e.given.initial[k], lambda membrane: e.bulk[k])

    place = e.psi.function_space, e.scheme.weight, 2 * e.scheme.degree + 3
    projection = Projection(list(map(start, e.unknowns)), *place, problem.compiler)
    for unknown, values in zip(e.unknowns.values(), projection.evaluate(), strict=True):
        unknown.x.array[:] = values / float(unknown.scale)


def _rest_potentials(problem: CellEquations, charged: list[str]) -> dict[str, float]:
    """The double layers' voltages at open circuit. It lacks those whose reactions cannot
    balance."""
    leads, surfaces = leads_of(problem.case.boundaries), problem.electrodes
    circuits = circuit_equilibria(problem)
    equilibria = {leads[name].name: circuits[leads[name].name] for name in charged}
    reacting = [surfaces[name] for name, potentials in equilibria.items() if potentials]
    given = np.array([float(electrode.potential) for electrode in reacting])

    def currents(potentials: Floats) -> Floats:
        for electrode, potential in zip(reacting, potentials, strict=True):
            electrode.potential.value = potential
        report = problem.balances()
        return np.array([problem.total_current(report, e.name) for e in reacting])

    middle = np.array([np.mean(equilibria[e.name]) for e in reacting])
    reach = CONTROL.reach * problem.scales.thermal_voltage
    has_rest = (currents(middle - reach) < 0) & (currents(middle + reach) > 0)
    rest = bisect(currents, middle, reach, precision=1e-13)
    currents(given)
    found = {e.name: float(v) for e, v, has in zip(reacting, rest, has_rest, strict=True) if has}
    found |= {name: 0.0 for name, potentials in equilibria.items() if not potentials}
    return {name: found[leads[name].name] for name in charged if leads[name].name in found}
