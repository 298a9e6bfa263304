"""Currents, and the balance of charge and of each species, from the scheme's own fluxes."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..model.boundaries import Electrode, Reservoir
from ..model.checks import DOUBLE_LAYER
from ..model.stoichiometry import Equation
from .characteristics import Characteristics
from .constants import FARADAY
from .system import CNPSystem

CHARGE = "charge"
# A balance is relative to no less than these fractions of D c area / length, and of the
# through-flow. Below them, round-off would keep a cell at rest from ever closing.
DIFFUSIVE_FLOOR = 1e-4
THROUGH_FLOW_FLOOR = 1e-7
PENALTY_FLOOR = 1e-10  # of D c times a reservoir's penalty, which magnifies c's last digit
STORAGE_FLOOR = 1e-9  # of what the cell holds, over the length of a time step
_KINDS = _MADE, _CARRIED, _STORED = "made", "carried", "stored"


@dataclass(frozen=True)
class Balance:
    """In mol/s. `turnover` is what is made or used up, and `scale` the denominator,
    which is at least `floor`."""

    unaccounted: float
    turnover: float
    scale: float
    floor: float

    @property
    def relative(self) -> float:
        return abs(self.unaccounted) / self.scale


@dataclass(frozen=True)
class Statement:
    """The current of each (electrode, reaction), and the balances of charge and the species."""

    currents: Mapping[tuple[str, str], float]
    balances: Mapping[str, Balance]

    def current(self, electrode: str) -> float:
        return sum(value for key, value in self.currents.items() if key[0] == electrode)


class Ledger:
    """Integrates every gain and loss in the system's present state.

    A species in a bulk reaction gets the balance of its equation, in which faster reactions have
    cancelled. Its own would only show their round-off.
    """

    def __init__(self, system: CNPSystem, survey: Characteristics, compiler: Compiler) -> None:
        terms: Terms = {}
        self._entries: dict[tuple[str, str], list[Hashable]] = defaultdict(list)
        dx, ds = system.scheme.dx, system.scheme.ds

        def book(quantity: str, gain: Expr, measure: object, kind: str) -> None:
            if not isinstance(gain, int):  # a plain 0 stands for no such term
                key = quantity, len(terms)
                self._entries[quantity, kind].append(key)
                terms["net", key], terms["gross", key] = (gain, measure), (abs(gain), measure)

        book(CHARGE, system.charge_source(), dx, _MADE)
        for k in system.c:
            book(k, system.source.get(k, 0), dx, _MADE)
            book(k, -system.change.get(k, 0), dx, _STORED)
        for name, rate in system.bulk_rates.items():
            terms["bulk", name] = rate, system.scheme.dx_reactions
            terms["bulk gross", name] = system.bulk_gross[name], system.scheme.dx_reactions
        for boundary in system.boundaries:
            measure = ds(boundary.name)
            if isinstance(boundary, Reservoir):
                terms["penalty", boundary.name] = system.scheme.boundary_penalty, measure
            if isinstance(boundary, Electrode):
                for reaction, density in system.currents_of(boundary.name).items():
                    terms["current", boundary.name, reaction] = density, measure
                    book(CHARGE, density / FARADAY, measure, _MADE)
                    for k in system.c:
                        # The charging current dies away, and is no yardstick for a spectator.
                        kind = _STORED if reaction == DOUBLE_LAYER else _MADE
                        book(k, system.production(k, boundary, reaction), measure, kind)
            else:
                book(CHARGE, -system.charge_outflow(boundary), measure, _MADE)
                for k in system.c:
                    book(k, -system.species_outflow(k, boundary), measure, _CARRIED)

        self._integrals = Integrals(system.mesh, terms, compiler)
        self._system, self.survey = system, survey

    def read(self) -> Statement:
        system, values = self._system, self._integrals.evaluate()
        penalty = sum(values.get(("penalty", b.name), 0) for b in system.boundaries)
        floors = _floors(system, self.survey, penalty)
        equations = {CHARGE: Equation({CHARGE: 1}, {}), **system.scales.equations}
        balances = {name: self._balance(equations[name], values, floors) for name in floors}
        if system.accumulation and not system.accumulation.transport.value:
            for k in system.c:  # no time passes, so these are held, not balanced
                balances[k] = Balance(0.0, 0.0, floors[k], floors[k])
        return Statement({key: values["current", *key] for key in system.current_density}, balances)

    def _balance(
        self, equation: Equation, values: Mapping[Hashable, float], floors: Mapping[str, float]
    ) -> Balance:
        net, gross = dict.fromkeys(_KINDS, 0.0), dict.fromkeys(_KINDS, 0.0)
        for k, weight in equation.species.items():
            for kind in _KINDS:
                for key in self._entries[k, kind]:
                    net[kind] += weight * values["net", key]
                    gross[kind] += abs(weight) * values["gross", key]
        # The larger of all gains and all losses.
        made, carried, stored = ((gross[kind] + abs(net[kind])) / 2 for kind in _KINDS)
        reactions = equation.reactions.items()
        in_bulk = sum(abs(weight) * values["bulk gross", r] for r, weight in reactions)
        least = sum(abs(weight) * floors[k] for k, weight in equation.species.items())
        floor = max(least, THROUGH_FLOW_FLOOR * carried)
        takes_part = any(self._entries[k, _MADE] for k in equation.species)
        return Balance(
            unaccounted=sum(net.values()) + sum(w * values["bulk", r] for r, w in reactions),
            turnover=max(made, stored),
            scale=max(made if takes_part else carried, stored, in_bulk, floor),
            floor=floor,
        )


def _floors(system: CNPSystem, survey: Characteristics, penalty: float) -> dict[str, float]:
    scales, comm = system.scales, system.mesh.comm
    peaks = np.array([unknown.x.array.max(initial=1) for unknown in system.unknowns[1:]])
    comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    # A dissolving electrode can raise a concentration, and so its round-off, far above its scale.
    gains = {
        k: scales.concentrations[k] * (peak - 1) for k, peak in zip(system.kept, peaks, strict=True)
    }
    charges = [abs(s.charge / scales.eliminated.charge) * gains[s.name] for s in scales.kept]
    gains[system.eliminated] = max(charges)
    conductance = max(DIFFUSIVE_FLOOR * survey.open_area / survey.length, PENALTY_FLOOR * penalty)
    sizes = {s.name: max(scales.concentrations[s.name], gains[s.name]) for s in system.case.species}
    floors = {k: conductance * survey.diffusivities[k] * size for k, size in sizes.items()}
    floors = {CHARGE: sum(abs(s.charge) * floors[s.name] for s in system.case.species), **floors}
    # Its flux is what the others leave of the current, and so has the round-off of all.
    floors[system.eliminated] = floors[CHARGE] / abs(scales.eliminated.charge)
    if timing := system.accumulation:
        for k, size in sizes.items():
            floors[k] += STORAGE_FLOOR * float(timing.rate.value) * survey.volume * size
        for name, siemens in timing.conductances().items():  # charged to 1 V
            floors[CHARGE] += STORAGE_FLOOR * siemens * survey.areas[name] / FARADAY
    return floors
