"""Starting points: bulk concentrations, and the potentials that go with them."""

from collections.abc import Callable, Sequence

import numpy as np

from ..control import CONTROL
from ..meshing.arrays import Floats
from ..model.case import bulk_of, conductors_of, has_potential, reactions_of, zones_of
from ..model.donnan import Soaked
from ..model.regions import Membrane, Region, porosity_of
from ..model.wiring import leads_of
from ..problem.balances import BalanceReport
from ..problem.parameters import ORIGIN
from .constants import FARADAY
from .electrolyte import CHARGE
from .equations import CellEquations
from .gauge import has_sink
from .media import at_rest
from .survey import FLOATING
from .thermodynamics import reference_potential


def guess(problem: CellEquations, solve_for_potential: Callable[[], None]) -> bool:
    """The paper's guess, but behind a diffusion layer if an electrode is driven hard.

    Returns whether one is.
    """
    with problem.approximating_schur():
        start_uniform(problem)
        limited = problem.balances().currents
    free = problem.balances().currents
    is_hard_driven = any(abs(free[key]) > CONTROL.hard_driven * abs(limited[key]) for key in free)
    if not has_potential(problem.case):
        return is_hard_driven
    if is_hard_driven or any(e.current is not None for e in conductors_of(problem.case)):
        with problem.approximating_schur():
            solve_for_potential()
    elif not problem.gauge.has_zero_mean:
        start_uniform(problem, near=problem.parameters[ORIGIN])
        solve_for_potential()
    return is_hard_driven


def start_at_rest(problem: CellEquations) -> None:
    """Set a uniform state, and change the problem's data so that it is nearly a solution."""
    e, parameters = problem.electrolyte, problem.parameters
    equilibria = {
        (name, reaction): potential
        for name, electrode in problem.electrodes.items()
        for reaction, potential in electrode.equilibrium_potentials.items()
    }
    with problem.approximating_schur():
        start_uniform(problem)
        if levels := list(problem.measured.reservoir_potentials.values()):
            change = float(np.mean(levels)) - parameters[ORIGIN]
            for name in problem.gauge.controlled:
                problem.terminals[name].potential.value += change
            parameters[ORIGIN] += change
        e.drive.value, e.rest_potential.value = 0, parameters[ORIGIN]
        given = np.array(list(map(float, equilibria.values())))
        slight = np.array(
            [CONTROL.guess_tolerance * _limiting_current(problem, *key) for key in equilibria]
        )

        def currents(offsets: Floats) -> Floats:
            for potential, value in zip(equilibria.values(), given - offsets, strict=True):
                potential.value = value
            read = problem.balances().currents
            return np.array([read[key] for key in equilibria])

        wanted = np.clip(currents(0 * given), -slight, slight)
        thermal = problem.scales.thermal_voltage
        bisect(
            lambda at: currents(at) - wanted,
            0 * given,
            CONTROL.reach * thermal,
            thermal * CONTROL.guess_precision,
        )


def _zones_at_rest(problem: CellEquations) -> list[Soaked]:
    """By its steady state, a closed cell's liquids have mixed, however slowly a membrane leaks."""
    case = problem.case
    zones = zones_of(case)
    if not (problem.conserved and case.regions):
        return [at_rest(case, zone) for zone in zones]
    liquids = [
        (bulk_of(case, zone), porosity_of(zone) * volume)
        for zone, volume in zip(zones, problem.measured.volumes, strict=True)
        if not isinstance(zone, Membrane)
    ]
    total = sum(volume for _, volume in liquids)
    mixed = {
        name: sum(bulk[name] * volume for bulk, volume in liquids) / total
        for name in (bulk_of(case) if total else ())
    }
    return [at_rest(case, zone, mixed) for zone in zones]


def set_bulk(problem: CellEquations) -> None:
    e = problem.electrolyte
    held = [zone.concentrations for zone in _zones_at_rest(problem)]
    for k, unknown in e.unknowns.items():
        nodal = e.given.media.at_nodes([c[k] for c in held], unknown.function_space)
        unknown.x.array[:] = nodal / float(e.typical[k])


def _set_potentials(problem: CellEquations) -> None:
    """The liquid's is 0 but for Donnan's potentials, and a solid that floats is near its rest."""
    e, solid, problem.parameters[ORIGIN] = problem.electrolyte, problem.solid, 0
    steps = [zone.potential for zone in _zones_at_rest(problem)]
    e.psi.x.array[:] = e.given.media.at_nodes(steps, e.psi.function_space)
    if solid and solid.drop is not None:
        rest = [_usual_potential(problem, zone) for zone in zones_of(problem.case)]
        volts = e.given.media.at_nodes(rest, e.psi.function_space) * (solid.by_node == FLOATING)
        solid.drop.x.array[:] = volts / problem.scales.thermal_voltage


def _usual_potential(problem: CellEquations, zone: Region | None) -> float:
    bulk, thermal_voltage = bulk_of(problem.case, zone), problem.scales.thermal_voltage
    reactions = getattr(zone, "reactions", ())
    return float(np.mean([reference_potential(r, bulk, thermal_voltage) for r in reactions] or 0))


def circuit_equilibria(problem: CellEquations) -> dict[str, list[float]]:
    """By each circuit's lead, the equilibrium potentials of all its electrodes' reactions."""
    leads = leads_of(problem.case.boundaries)
    equilibria: dict[str, list[float]] = {lead.name: [] for lead in leads.values()}
    for name, surface in problem.electrodes.items():
        equilibria[leads[name].name] += map(float, surface.equilibrium_potentials.values())
    return equilibria


def start_uniform(problem: CellEquations, near: float | None = None) -> None:
    """Set bulk or past concentrations, and the uniform potential at which no net charge enters. It
    is found sooner if it is `near` that given."""
    set_bulk(problem)
    for unknown, past in zip(problem.layout, problem.past, strict=False):
        unknown.x.array[:] = past.x.array
    _set_potentials(problem)
    if problem.gauge.has_zero_mean:
        return

    controlled, thermal = list(problem.gauge.controlled), problem.scales.thermal_voltage
    terminals, leads = problem.electrodes, leads_of(problem.case.boundaries)
    levels = list(problem.measured.reservoir_potentials.values())
    equilibria = circuit_equilibria(problem)
    for name in equilibria.keys() - controlled:
        levels += [float(terminals[name].potential) - E for E in equilibria[name] or [0]]
    levels = levels if has_potential(problem.case) else [0.0]
    middle = np.array([min(levels) + max(levels)]) / 2
    reach = (max(levels) - min(levels)) / 2 + CONTROL.reach * thermal
    over_electrolyte, precision = np.zeros(len(controlled)), thermal * CONTROL.guess_precision

    def report(level: Floats) -> BalanceReport:
        problem.parameters[ORIGIN] = level[0]
        for name, difference in zip(controlled, over_electrolyte, strict=True):
            terminals[name].potential.value = level[0] + difference
        return problem.balances()

    def currents(differences: Floats) -> Floats:
        over_electrolyte[:] = differences
        found = report(middle)
        return np.array([problem.total_current(found, name) for name in controlled])

    search = middle, reach, precision
    if controlled:
        # Ask for no more than these electrodes can carry, or the others can take back.
        rest = np.array([np.mean(equilibria[k] or 0) for k in controlled])
        limits = [
            CONTROL.most_of_the_limit * currents(rest + way * CONTROL.reach * thermal)
            for way in (-1, 1)
        ]
        constraints = problem.constraints
        wanted = np.clip(constraints.given_currents * constraints.current_scale, *limits)
        if wanted.sum() and not has_sink(problem.case, problem.measured):
            farthest = report(middle + np.sign(wanted.sum()) * reach)
            taken = sum(farthest.current(k) for k in terminals if leads[k].name not in controlled)
            wanted *= min(1, CONTROL.most_of_the_limit * abs(taken / wanted.sum()))
        bisect(lambda at: currents(at) - wanted, rest, CONTROL.reach * thermal, precision)
    if has_potential(problem.case):
        likely = middle if near is None else np.array([near])
        spread = thermal * (CONTROL.potential_step if near is None else 1)
        bisect(
            lambda at: -np.array([report(at).balances[CHARGE].unaccounted]),
            *search,
            trials=(likely - spread, likely + spread),
        )


def bisect(
    excess: Callable[[Floats], Floats],
    middle: Floats,
    reach: float,
    precision: float,
    trials: Sequence[Floats] = (),
) -> Floats:
    """The roots of rising functions, each of its own potential. `excess` sees them last. `trials`
    that lie around the roots spare the first steps, and leave the result as it is."""
    below, above = middle - np.inf, middle + np.inf
    for trial in trials:
        signs = np.sign(np.nan_to_num(excess(trial)))
        below, above = (
            np.where(signs < 0, trial, below),
            np.where(signs > 0, np.minimum(trial, above), above),
        )
    while len(middle):
        signs, is_last = 1.0 * (middle >= above) - (middle <= below), 2 * reach < precision
        if is_last or not signs.all():
            signs = np.sign(np.nan_to_num(excess(middle)))
        if is_last or not signs.any():
            break
        reach /= 2
        middle = middle - signs * reach
    return middle


def _limiting_current(problem: CellEquations, electrode: str, reaction: str) -> float:
    """A rough limiting current, for the scarcest species that takes part."""
    measured = problem.measured
    names = next(r.participants for r in reactions_of(problem.case) if r.name == reaction)
    scales, fields = problem.scales, (k for k in names if k in problem.electrolyte.c)
    supplies = (measured.diffusivities[k] * scales.concentrations[k] for k in fields)
    supply = min(supplies, default=scales.conductivity)
    if electrode not in measured.extents:  # a collector
        return FARADAY * measured.volume * scales.renewal_rate * supply / scales.diffusivity
    return FARADAY * measured.areas[electrode] * supply / measured.diffusion_layer(electrode)
