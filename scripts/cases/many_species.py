"""Films with many species, and their exact limiting currents."""

import dataclasses

import numpy as np
from scipy.optimize import brentq

import enp_dolfinx as enp

FARADAY = 96485.33212
THICKNESS = 1e-4
SILVER = enp.Species("Ag", charge=1, diffusivity=1e-9, concentration=10)
OXYGEN = enp.Species("O2", charge=0, diffusivity=2e-9, concentration=0.25)
_CHARGES = 1, -1, 2, -2, 1


def mixture(count: int) -> list[enp.Species]:
    """Silver, and inert ions of four charges. Each has its own diffusivity."""
    species = [SILVER]
    for index in range(count - 2):
        ion = enp.Species(
            f"M{index}",
            charge=_CHARGES[index % len(_CHARGES)],
            diffusivity=1e-9 * (1 + 0.03 * index),
            concentration=1 + index % 3 / 2,
        )
        species.append(ion)
    return [*species, _counter_ion("X", species)]


def _counter_ion(name: str, others: list[enp.Species]) -> enp.Species:
    excess = sum(species.charge * species.concentration for species in others)
    return enp.Species(name, charge=-1, diffusivity=2e-9, concentration=excess)


def _film(species: list[enp.Species], reaction: enp.Reaction, dimension: int) -> enp.Case:
    """A still film on a cathode that is far along its plateau."""
    return enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS] * dimension, cells=[16, 2, 2][:dimension]),
        species=species,
        boundaries=[
            enp.Electrode("xmin", reactions=[reaction], potential=-0.8),
            enp.Reservoir("xmax", potential=0),
        ],
        discretization=enp.Discretization(tolerance=None),
    )


def silver_film(count: int, dimension: int = 1) -> enp.Case:
    plating = enp.Reaction("silver", oxidized={"Ag": 1}, electrons=1, exchange_current_density=10)
    return _film(mixture(count), plating, dimension)


def silver_limit(count: int) -> float:
    """In A/m². The inert ions follow Boltzmann's law, and are neutral among themselves where the
    silver runs out. Migration cancels in the sum of all fluxes over their diffusivities, so the sum
    of all concentrations is linear."""
    inert = mixture(count)[1:]
    charges = np.array([ion.charge for ion in inert])
    bulk = np.array([ion.concentration for ion in inert])
    potential = brentq(lambda psi: charges @ (bulk * np.exp(-charges * psi)), -10, 10)
    fall = SILVER.concentration + bulk.sum() - bulk @ np.exp(-charges * potential)
    return float(-FARADAY * SILVER.diffusivity * fall / THICKNESS)


def sea_water_film(has_equilibria: bool, dimension: int = 1) -> enp.Case:
    """Oxygen is reduced in sea water of pH 8, whose composition is rounded."""
    ions = {  # charge, diffusivity in 1e-9 m²/s, and concentration in mol/m³
        "Na": (1, 1.33, 470),
        "Mg": (2, 0.71, 53),
        "Ca": (2, 0.79, 10),
        "K": (1, 1.96, 10),
        "SO4": (-2, 1.07, 28),
        "HCO3": (-1, 1.19, 2),
        "CO3": (-2, 0.92, 0.2),
        "H": (1, 9.31, 1e-5),
        "OH": (-1, 5.27, 1e-3),
    }
    species = [
        enp.Species(name, charge=charge, diffusivity=1e-9 * diffusivity, concentration=bulk)
        for name, (charge, diffusivity, bulk) in ions.items()
    ]
    reduction = enp.Reaction(
        "oxygen",
        oxidized={"O2": 1},
        reduced={"OH": 4},
        electrons=4,
        kinetics="cathodic-tafel",
        exchange_current_density=1e-3,
    )
    case = _film([*species, _counter_ion("Cl", species), OXYGEN], reduction, dimension)
    equilibria = [  # each holds in the bulk
        enp.BulkReaction("water", products={"H": 1, "OH": 1}, forward=1.4, backward=1.4e8),
        enp.BulkReaction(
            "carbonate",
            reactants={"HCO3": 1, "OH": 1},
            products={"CO3": 1},
            forward=6e6,
            backward=6e4,
        ),
    ]
    return dataclasses.replace(case, bulk_reactions=equilibria * has_equilibria)


OXYGEN_LIMIT = -4 * FARADAY * OXYGEN.diffusivity * OXYGEN.concentration / THICKNESS  # by Fick's law
