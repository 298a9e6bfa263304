"""The least scale of each balance. Below it, round-off would keep a cell at rest from closing."""

import numpy as np
from mpi4py import MPI

from ..model.case import Case, electrodes_of, zones_of
from ..model.rules.chemistry import SOLID
from ..problem.time_derivative import RATE
from .characteristics import Characteristics
from .constants import FARADAY
from .electrolyte import CHARGE, Electrolyte
from .scaling import Scales, reacting_species

DIFFUSIVE_FLOOR = 1e-4  # of D c area / length
PENALTY_FLOOR = 1e-10  # of D c times the boundaries' penalty, which magnifies c's last digit
STORAGE_FLOOR = 1e-9  # of what the cell holds, over the length of a time step


def balance_floors(
    case: Case, measured: Characteristics, scales: Scales, e: Electrolyte, penalty: float
) -> dict[str, float]:
    peaks = np.array([unknown.x.array.max(initial=1) for unknown in e.unknowns.values()])
    e.mesh.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
    # A dissolving electrode can raise a concentration, and so its round-off, far above its scale.
    typical, last = scales.concentrations, scales.eliminated
    rises = {k: typical[k] * (peak - 1) for k, peak in zip(e.unknowns, peaks, strict=True)}
    if last:
        rises[last.name] = max(abs(s.charge / last.charge) * rises[s.name] for s in scales.kept)
    across = measured.open_area / measured.length
    conductance = max(DIFFUSIVE_FLOOR * across, PENALTY_FLOOR * penalty)
    sizes = {k: max(typical[k], rise) for k, rise in rises.items()}
    floors = {k: conductance * measured.diffusivities[k] * size for k, size in sizes.items()}
    floors[CHARGE] = sum(abs(s.charge) * floors[s.name] for s in case.species)
    if last:  # its flux is what the others leave of the current, with the round-off of all
        floors[last.name] = floors[CHARGE] / abs(last.charge)
    for k, size in sizes.items() if e.d_dt else ():
        floors[k] += STORAGE_FLOOR * e.parameters[RATE] * measured.volume * size
    floors[CHARGE] += charging_floor(case, measured, e)
    floors[SOLID] = floors[CHARGE]
    if not last:  # with no ions, the solid's current is that of the neutral species
        floors[SOLID] += sum(floors[k] for k in reacting_species(case) or sizes)
    return floors


def charging_floor(case: Case, measured: Characteristics, e: Electrolyte) -> float:
    """That of charge, from double layers at 1 V."""
    if not e.d_dt:
        return 0.0
    farads = capacitances(case, measured)
    return STORAGE_FLOOR * sum(c * e.d_dt.capacitor_rate(k) for k, c in farads.items()) / FARADAY


def capacitances(case: Case, measured: Characteristics) -> dict[str, float]:
    """The whole of each electrode's, and of each porous solid's by its first collector."""
    farads = {k.name: (k.capacitance or 0) * measured.areas[k.name] for k in electrodes_of(case)}
    zones = zones_of(case)
    for solid, names in enumerate(measured.survey.collectors[1:], start=1):
        farads[names[0]] = sum(
            (own.capacitance or 0) * (own.specific_area or 0) * measured.volumes[zones.index(own)]
            for own in measured.survey.regions_of(case, solid)
        )
    return farads
