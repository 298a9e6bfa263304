"""Silver plates at its limiting current from a well-supported solution, so that the current
density across a slab is F D c over its thickness."""

import dataclasses

from helpers import FARADAY

import enp_dolfinx as enp

SPECIES = [
    enp.Species("Ag", charge=1, diffusivity=1e-9, concentration=1),
    enp.Species("K", charge=1, diffusivity=2e-9, concentration=999),
    enp.Species("NO3", charge=-1, diffusivity=2e-9, concentration=1000),
]
PLATING = enp.Reaction("silver", oxidized={"Ag": 1}, electrons=1, exchange_current_density=100)
# Across 1 mm. Migration adds a quarter of silver's share of the salt (Eucken).
LIMIT = -FARADAY * 1e-9 / 1e-3 * (1 + 1e-3 / 4)


def silver(mesh, *others, cathode="cathode", bulk="bulk", **changes):
    boundaries = [
        enp.Electrode(cathode, reactions=[PLATING], potential=-0.4),
        enp.Reservoir(bulk, potential=0),
    ]
    case = enp.Case(mesh=mesh, species=SPECIES, boundaries=[*boundaries, *others])
    return dataclasses.replace(case, **changes)


def solved(path, *others, unit="mm", **keys):
    return enp.solve(silver(enp.MeshFile(path, unit=unit, **keys), *others))


def cathode_area(path, *others, **options):
    """In mm or mm², from the current, for a mesh whose cathode is 1 mm from its bulk."""
    result = solved(path, *others, **options)
    return result.electrodes["cathode"].current / LIMIT * 1e3 ** (result.mesh.topology.dim - 1)
