"""Donnan's equilibrium between a solution and a membrane."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .chemistry.species import Species
from .regions import Membrane, Region

_REACH = 100.0  # in units of RT/F, which is beyond any ratio of concentrations


class Soaked(NamedTuple):
    """The pore liquid's `concentrations`, and its `potential` over the solution's, in RT/F."""

    concentrations: Mapping[str, float]
    potential: float


def soaked(region: Region | None, species: Sequence[Species], bath: Mapping[str, float]) -> Soaked:
    """What a region holds beside a solution. Only a membrane differs from that."""
    if not isinstance(region, Membrane):
        return Soaked(bath, 0.0)
    z = np.array([one.charge for one in species])
    admitted = np.array([region.partition.get(s.name, 1) * bath[s.name] for s in species])

    def inside(potential: float) -> np.ndarray:
        return np.asarray(admitted * np.exp(np.minimum(-z * potential, _REACH)))

    potential, reach = 0.0, _REACH
    while reach > np.finfo(float).eps:  # the net charge falls as the potential rises
        reach /= 2
        potential += reach * float(np.sign(z @ inside(potential) + region.fixed_charge))
    names = (one.name for one in species)
    return Soaked(dict(zip(names, inside(potential).tolist(), strict=True)), potential)
