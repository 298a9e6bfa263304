"""A state at rest, from which continuation raises the drive."""

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...model.case import reactions_of
from ...problem.parameters import ORIGIN
from ..constants import FARADAY
from ..equations import CellEquations
from .bisection import bisect
from .uniform_start import start_uniform


def start_at_rest(equations: CellEquations) -> None:
    """Set a uniform state, and change the problem's constants so that it is nearly a solution. The
    sources and the feeds are switched off, and each equilibrium potential is moved until its
    reaction hardly runs. Collective."""
    with equations.approximating_schur():
        start_uniform(equations)
        _move_to_reservoirs(equations)
        equations.context.drive.value = 0
        equations.context.rest_potential.value = equations.parameters[ORIGIN]
        _calm_reactions(equations)


def _move_to_reservoirs(equations: CellEquations) -> None:
    """Shift all unknown potentials alike, until the liquid's is the mean of the reservoirs'."""
    levels = list(equations.setup.characteristics.reservoir_potentials.values())
    if not levels:
        return
    shift = float(np.mean(levels)) - equations.parameters[ORIGIN]
    for name in equations.setup.gauge.controlled:
        equations.terminals[name].potential.value += shift
    equations.parameters[ORIGIN] += shift


def _calm_reactions(equations: CellEquations) -> None:
    """Move each equilibrium potential until its reaction runs at a small share of its limit."""
    equilibria = {}
    for name, electrode in equations.electrodes.items():
        for reaction, potential in electrode.equilibrium_potentials.items():
            equilibria[name, reaction] = potential
    true_values = np.array([float(potential) for potential in equilibria.values()])

    def currents_at(lowerings: Floats) -> Floats:
        for potential, value in zip(equilibria.values(), true_values - lowerings, strict=True):
            potential.value = value
        currents = equations.balances().currents
        return np.array([currents[key] for key in equilibria])

    limits = np.array([_rough_limit(equations, name, reaction) for name, reaction in equilibria])
    slight = CONTROL.slight_current * limits
    unmoved = np.zeros(len(equilibria))
    wanted = np.clip(currents_at(unmoved), -slight, slight)
    thermal_voltage = equations.setup.thermal_voltage
    bisect(
        lambda lowerings: currents_at(lowerings) - wanted,
        unmoved,
        reach=CONTROL.reach * thermal_voltage,
        precision=CONTROL.guess_precision * thermal_voltage,
    )


def _rough_limit(equations: CellEquations, electrode: str, reaction: str) -> float:
    """A rough limiting current, for the scarcest species that takes part."""
    characteristics = equations.setup.characteristics
    scales = equations.setup.scales
    participants = next(r.participants for r in reactions_of(equations.case) if r.name == reaction)
    fields = [name for name in participants if name in equations.liquid.concentrations]
    supplies = [
        characteristics.diffusivities[name] * scales.concentrations[name] for name in fields
    ]
    supply = min(supplies, default=scales.conductivity)
    if electrode not in equations.surfaces:  # it reacts throughout a volume
        return FARADAY * characteristics.volume * scales.renewal_rate * supply / scales.diffusivity
    return (
        FARADAY
        * characteristics.areas[electrode]
        * supply
        / characteristics.rough_diffusion_layer(electrode)
    )
