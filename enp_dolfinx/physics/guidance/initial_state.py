"""Where a transient starts. All is collective."""

import numpy as np

from ...control import CONTROL
from ...fem.projection import Projection
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...model.studies import Transient
from ...model.wiring import leads_of
from ...problem.contributions import parts_of_kind
from ...problem.time_derivative import EVOLVE, RATE
from ..constants import FARADAY
from ..electrodes.parts import Capacitor
from ..equations import CellEquations
from .bisection import bisect
from .uniform_start import equilibria_by_lead

_STIFFNESS = 1e5  # of a double layer that is held, over the electrolyte's conductance
# A double layer that is held at some rate charges as in the time 1/rate. That is at most this share
# of the time to the first result.
_HEAD_START = 1e-6
_REST_PRECISION = 1e-13  # V


def hold_initial_state(equations: CellEquations) -> None:
    """Set the initial state, and make the equations keep all that evolves at it. A solve then finds
    the potentials."""
    equations.set_first_guess()
    for unknown in equations.layout:
        if not unknown.evolves:  # so that every double layer starts from its terminal's voltage
            unknown.x.array[:] = 0
    _project_initial_concentrations(equations)
    for unknown in equations.layout:
        unknown.past.x.array[:] = unknown.x.array
    equations.parameters[EVOLVE] = 0
    equations.parameters[RATE] = equations.setup.scales.slowest_rate
    _hold_double_layers(equations)


def _project_initial_concentrations(equations: CellEquations) -> None:
    """Set those that the case gives. A projection keeps each cell's amounts, also beside a jump."""
    context = equations.context
    liquid = equations.liquid
    if not context.given.initial:
        return

    def initial(species: str) -> Expr:
        given = context.given.initial[species]
        at_rest = liquid.bulk[species]
        return context.zones.piecewise(lambda m: given if m.holds_bulk_solution else at_rest)

    scheme = context.scheme
    values = [initial(species) for species in liquid.species_unknowns]
    projection = Projection(
        values, scheme.space, scheme.weight, 2 * scheme.degree + 3, equations.compiler
    )
    for unknown, nodal in zip(liquid.species_unknowns.values(), projection.evaluate(), strict=True):
        unknown.x.array[:] = nodal / float(unknown.scale)


def _hold_double_layers(equations: CellEquations) -> None:
    """Hold each at its open-circuit voltage, by a rate so high that it hardly charges."""
    setup = equations.setup
    study = setup.case.study
    assert isinstance(study, Transient)
    first_time = next(time for time in study.times if time)
    siemens_per_metre = FARADAY / setup.thermal_voltage * setup.scales.conductivity
    conductance = siemens_per_metre / setup.characteristics.length or 1  # for each area
    capacitors = parts_of_kind(equations.parts, Capacitor)
    voltages = _open_circuit_voltages(equations, [capacitor.terminal for capacitor in capacitors])
    for capacitor in capacitors:
        name = capacitor.terminal
        if name in voltages:
            stiff_rate = (
                _STIFFNESS * conductance * setup.characteristics.areas[name] / capacitor.farads()
            )
            rate = max(stiff_rate, 1 / (_HEAD_START * first_time))
            equations.time_derivative.set_capacitor(name, voltages[name], rate)


def _open_circuit_voltages(equations: CellEquations, terminals: list[str]) -> dict[str, float]:
    """The voltage at which each terminal's circuit passes no current, which is 0 if it has no
    reactions. A terminal whose reactions cannot balance is left out."""
    leads = leads_of(equations.case.boundaries)
    equilibria = equilibria_by_lead(equations)
    circuits = list(dict.fromkeys(leads[name].name for name in terminals))
    reacting = [equations.electrodes[lead] for lead in circuits if equilibria[lead]]
    given = np.array([float(electrode.potential) for electrode in reacting])

    def currents_at(potentials: Floats) -> Floats:
        for electrode, potential in zip(reacting, potentials, strict=True):
            electrode.potential.value = potential
        report = equations.balances()
        return np.array([equations.total_current(report, e.name) for e in reacting])

    middle = np.array([np.mean(equilibria[electrode.name]) for electrode in reacting])
    reach = CONTROL.reach * equations.setup.thermal_voltage
    can_balance = (currents_at(middle - reach) < 0) & (currents_at(middle + reach) > 0)
    roots = bisect(currents_at, middle, reach, _REST_PRECISION)
    currents_at(given)  # which puts the potentials back

    by_lead = {lead: 0.0 for lead in circuits if not equilibria[lead]}
    for electrode, root, has_root in zip(reacting, roots, can_balance, strict=True):
        if has_root:
            by_lead[electrode.name] = float(root)
    return {name: by_lead[leads[name].name] for name in terminals if leads[name].name in by_lead}
