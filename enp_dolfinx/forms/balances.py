"""Currents, and the balance of charge and of each species, from the scheme's own fluxes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..model.boundaries import Electrode
from .cnp import CNPSystem
from .constants import FARADAY
from .integrals import Integrals, Terms
from .jit import Compiler
from .survey import Survey
from .symbols import Expr

CHARGE = "charge"
# A balance is relative to no less than these fractions of D c area / length, and of the
# through-flow. Below them, round-off would keep a cell at rest from ever closing.
DIFFUSIVE_FLOOR = 1e-4
THROUGH_FLOW_FLOOR = 1e-7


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
    """Integrates every gain and loss in the system's present state."""

    def __init__(self, system: CNPSystem, survey: Survey, compiler: Compiler) -> None:
        terms: Terms = {}
        self._entries: dict[str, list[tuple[Hashable, bool]]] = {}
        dx, ds = system.scheme.dx, system.scheme.ds

        def book(quantity: str, gain: Expr, measure: object, is_made: bool) -> None:
            entries = self._entries.setdefault(quantity, [])
            if not isinstance(gain, int):  # a plain 0 stands for no such term
                key = quantity, len(entries)
                entries.append((key, is_made))
                terms["net", key], terms["gross", key] = (gain, measure), (abs(gain), measure)

        book(CHARGE, system.charge_source(), dx, is_made=True)
        for k in system.c:
            book(k, system.source.get(k, 0), dx, is_made=True)
        for boundary in system.boundaries:
            measure = ds(boundary.name)
            if isinstance(boundary, Electrode):
                for reaction in boundary.reactions:
                    density = system.current_density[boundary.name, reaction.name]
                    terms["current", boundary.name, reaction.name] = density, measure
                    book(CHARGE, density / FARADAY, measure, is_made=True)
                    for k in system.c:
                        book(k, system.production(k, boundary, reaction), measure, is_made=True)
            else:
                book(CHARGE, -system.charge_outflow(boundary), measure, is_made=True)
                for k in system.c:
                    book(k, -system.species_outflow(k, boundary), measure, is_made=False)

        self._integrals = Integrals(system.mesh, terms, compiler)
        self._reactions = list(system.current_density)
        self._system, self.survey = system, survey

    def read(self) -> Statement:
        values, floors = self._integrals.evaluate(), _diffusive_floors(self._system, self.survey)
        return Statement(
            currents={key: values["current", *key] for key in self._reactions},
            balances={name: self._balance(name, values, floor) for name, floor in floors.items()},
        )

    def _balance(self, quantity: str, values: Mapping[Hashable, float], least: float) -> Balance:
        def one_way(keys: list[Hashable]) -> float:
            """The larger of all gains and all losses."""
            net, gross = (sum(values[kind, key] for key in keys) for kind in ("net", "gross"))
            return (gross + abs(net)) / 2

        entries = self._entries[quantity]
        made = [key for key, is_made in entries if is_made]
        turnover = one_way(made)
        through_flow = one_way([key for key, is_made in entries if not is_made])
        floor = max(least, THROUGH_FLOW_FLOOR * through_flow)
        return Balance(
            unaccounted=sum(values["net", key] for key, _ in entries),
            turnover=turnover,
            scale=max(turnover if made else through_flow, floor),
            floor=floor,
        )


def _diffusive_floors(system: CNPSystem, survey: Survey) -> dict[str, float]:
    scales, comm = system.scales, system.mesh.comm
    peaks = np.array([unknown.x.array.max(initial=1) for unknown in system.unknowns[1:]])
    comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    # A dissolving electrode can raise a concentration, and so its round-off, far above its scale.
    gains = {
        k: scales.concentrations[k] * (peak - 1) for k, peak in zip(system.kept, peaks, strict=True)
    }
    charges = [abs(s.charge / scales.eliminated.charge) * gains[s.name] for s in scales.kept]
    gains[system.eliminated] = max(charges)
    conductance = DIFFUSIVE_FLOOR * survey.open_area / survey.length
    floors = {
        s.name: conductance
        * survey.diffusivities[s.name]
        * max(scales.concentrations[s.name], gains[s.name])
        for s in system.case.species
    }
    return {CHARGE: sum(abs(s.charge) * floors[s.name] for s in system.case.species), **floors}
