"""Starting points: bulk concentrations, and the potentials that go with them."""

from collections.abc import Callable

import numpy as np

from ..meshing.arrays import Floats
from ..model.case import electrodes_of
from ..solvers.linear.base import LinearSolver
from ..solvers.linear.schur import behind_layer
from ..solvers.options import GUESS, Options, prefixed
from .balances import CHARGE, Ledger, Statement
from .characteristics import Characteristics
from .constants import FARADAY
from .system import CNPSystem

OPTIONS: Options = prefixed(
    GUESS, {"snes_type": "newtonls", "snes_rtol": 1e-2, "snes_max_it": 20, "snes_stol": 1e-8}
)
_MARGIN = 40  # how far a uniform potential may lie beyond all that are given, in RT/F
_REACH = 200  # how far an overpotential may lie from where its reaction is at rest, in RT/F
_PRECISION = 0.1  # in RT/F
# Beyond this many times the limiting current, kinetics alone are no guide to the potential.
_HARD_DRIVEN = 10
_SLIGHT = 0.01  # of the limiting current
_MOST_OF_THE_LIMIT = 0.8


def guess(system: CNPSystem, survey: Characteristics, ledger: Ledger, linear: LinearSolver) -> bool:
    """The paper's guess, but behind a diffusion layer if an electrode is driven hard.

    Returns whether one is.
    """
    with behind_layer(system):
        start_uniform(system, survey, ledger)
        limited = ledger.read().currents
    free = ledger.read().currents
    is_hard_driven = any(abs(free[key]) > _HARD_DRIVEN * abs(limited[key]) for key in free)
    if system.given_currents or is_hard_driven:
        with behind_layer(system):
            _solve_for_potential(linear)
    elif not system.closure.has_zero_mean:
        start_uniform(system, survey, ledger)
        _solve_for_potential(linear)
    return is_hard_driven


def start_at_rest(system: CNPSystem, survey: Characteristics, ledger: Ledger) -> None:
    """Set a uniform state, and change the system's numbers so that it is nearly a solution."""
    equilibria = system.electrodes.equilibrium_potentials
    with behind_layer(system):
        start_uniform(system, survey, ledger)
        if levels := list(survey.reservoir_potentials.values()):
            change = np.mean(levels) - system.reference_potential.value
            for name in system.closure.controlled:
                system.electrodes.potentials[name].value += change
            system.reference_potential.value += change
        system.drive.value, system.rest_potential.value = 0, system.reference_potential.value
        given = np.array([float(potential.value) for potential in equilibria.values()])
        slight = np.array([_SLIGHT * _limiting_current(system, survey, *key) for key in equilibria])

        def currents(offsets: Floats) -> Floats:
            for potential, value in zip(equilibria.values(), given - offsets, strict=True):
                potential.value = value
            read = ledger.read().currents
            return np.array([read[key] for key in equilibria])

        wanted = np.clip(currents(0 * given), -slight, slight)
        reach = _REACH * system.scales.thermal_voltage
        _bisect(system, lambda offsets: currents(offsets) - wanted, 0 * given, reach)


def set_bulk(system: CNPSystem) -> None:
    for species, unknown in zip(system.scales.kept, system.unknowns[1:], strict=True):
        unknown.x.array[:] = species.concentration / system.scales.concentrations[species.name]


def start_uniform(system: CNPSystem, survey: Characteristics, ledger: Ledger) -> None:
    """Set bulk or past concentrations, and the uniform potential at which no net charge enters."""
    set_bulk(system)
    for unknown, past in zip(system.unknowns, system.past, strict=False):
        unknown.x.array[:] = past.x.array
    system.psi.x.array[:] = 0
    system.reference_potential.value = 0
    if system.closure.has_zero_mean:
        return

    controlled, thermal = system.closure.controlled, system.scales.thermal_voltage
    levels = list(survey.reservoir_potentials.values())
    for electrode in (e for e in electrodes_of(system.case) if e.name not in controlled):
        potential = float(system.electrodes.potentials[electrode.name].value)
        levels += [potential - r.equilibrium_potential for r in electrode.reactions] or [potential]
    middle = np.array([min(levels) + max(levels)]) / 2
    reach = (max(levels) - min(levels)) / 2 + _MARGIN * thermal
    potentials = [system.electrodes.potentials[name] for name in controlled]
    over_electrolyte = np.zeros(len(controlled))

    def statement(level: Floats) -> Statement:
        system.reference_potential.value = level[0]
        for potential, difference in zip(potentials, over_electrolyte, strict=True):
            potential.value = level[0] + difference
        return ledger.read()

    def currents(differences: Floats) -> Floats:
        over_electrolyte[:] = differences
        return np.array(list(map(statement(middle).current, controlled)))

    if controlled:
        # Ask for no more than these electrodes can carry, or the others can take back.
        reactions = {e.name: e.reactions for e in electrodes_of(system.case)}
        rest = np.array(
            [np.mean([r.equilibrium_potential for r in reactions[k]] or 0) for k in controlled]
        )
        own_limits = [
            _MOST_OF_THE_LIMIT * currents(rest + way * _REACH * thermal) for way in (-1, 1)
        ]
        wanted = np.clip([float(system.given_currents[k].value) for k in controlled], *own_limits)
        if wanted.sum() and not survey.reservoir_potentials:
            farthest = statement(middle + np.sign(wanted.sum()) * reach)
            taken = sum(farthest.current(k) for k in reactions if k not in controlled)
            wanted *= min(1, _MOST_OF_THE_LIMIT * abs(taken / wanted.sum()))
        _bisect(system, lambda at: currents(at) - wanted, rest, _REACH * thermal)
    _bisect(
        system, lambda at: -np.array([statement(at).balances[CHARGE].unaccounted]), middle, reach
    )


def _bisect(
    system: CNPSystem, excess: Callable[[Floats], Floats], middle: Floats, reach: float
) -> None:
    """Leave the system near the roots of rising functions, each of its own potential."""
    while len(middle):
        signs = np.sign(np.nan_to_num(excess(middle)))
        if not signs.any() or 2 * reach < _PRECISION * system.scales.thermal_voltage:
            return
        reach /= 2
        middle = middle - signs * reach


def _solve_for_potential(linear: LinearSolver) -> None:
    """Solve the charge equation alone, roughly. If that fails, its last iterate still serves."""
    problem = linear.guess_problem()
    problem.solver.setFromOptions()
    problem.solve()


def _limiting_current(
    system: CNPSystem, survey: Characteristics, electrode: str, reaction: str
) -> float:
    """Roughly, for the scarcest species that takes part."""
    reactions = next(e.reactions for e in electrodes_of(system.case) if e.name == electrode)
    names = next(r.participants for r in reactions if r.name == reaction)
    supply = min(survey.diffusivities[k] * system.scales.concentrations[k] for k in names)
    layer = survey.diffusion_layer(electrode)
    return FARADAY * survey.areas[electrode] * supply / layer
