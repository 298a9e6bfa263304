"""A reversible couple at a flat electrode, and its exact currents."""

import dataclasses
import math

import numpy as np
from helpers import FARADAY, THERMAL_VOLTAGE, film

import enp_dolfinx as enp

D = 1e-9
DEEP = enp.BoxMesh(size=[1e-3], cells=[40], growth=[1.25])


def redox(potential, times, capacitance=0.0, **study):
    """A neutral species is oxidised reversibly, with so much salt that it only diffuses."""
    couple = enp.Reaction(
        "couple",
        reduced={"R": 1},
        oxidized={"O": 1},
        electrons=1,
        exchange_current_density=1e6,
        reference_concentrations={"O": 1, "R": 1},
    )
    species = [
        enp.Species("R", charge=0, diffusivity=D, concentration=1),
        enp.Species("O", charge=1, diffusivity=D, concentration=0),
        enp.Species("K", charge=1, diffusivity=2e-9, concentration=1e4),
        enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=1e4),
    ]
    case = film(species, [couple], mesh=DEEP, study=enp.Transient(times, **study))
    electrode = dataclasses.replace(
        case.boundaries[0], potential=potential, capacitance=capacitance
    )
    return dataclasses.replace(case, boundaries=[electrode, case.boundaries[1]])


def currents(result, name="xmin"):
    return np.array([point.electrodes[name].current for point in result.points])


def cottrell(time):
    return FARADAY * np.sqrt(D / (math.pi * np.asarray(time)))


def superposed_currents(potential, times):
    """The current under any waveform that starts far below 0 V. The surface follows Nernst's law,
    and Cottrell's currents of all its small changes add up (Duhamel's principle)."""
    found = []
    for time in times:
        roots = np.linspace(math.sqrt(time), 0, 4001)  # of the age, which removes the singularity
        oxidised = 1 / (1 + np.exp(-potential(time - roots**2) / THERMAL_VOLTAGE))
        found.append(np.diff(oxidised) @ cottrell(((roots[1:] + roots[:-1]) / 2) ** 2))
    return np.array(found)
