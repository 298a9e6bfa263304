"""Junctions, at which two membranes of opposite charge touch.

Ions that recombine in the bulk, as H⁺ and OH⁻ do, can cross a junction only by way of a very thin
reaction layer. A mesh that lacks this layer blocks them, and so does each somewhat finer one.
"""

import math

from ..model.case import Case, zones_of
from .characteristics import Characteristics
from .media import fixed_charge_of
from .survey import faces_of

# Beside the names of the boundaries, that of the membranes' own sides of their faces.
INSIDE_MEMBRANES = faces_of("")


def junctions_of(case: Case, measured: Characteristics) -> list[tuple[int, int]]:
    """The tags of each anion-exchange membrane, and of a cation-exchange one that it touches."""
    charges = list(map(fixed_charge_of, zones_of(case)))
    return [
        (zone, other)
        for zone, others in enumerate(measured.survey.neighbours)
        for other in others
        if charges[zone] > 0 > charges[other]
    ]


def recombination_layers(case: Case, measured: Characteristics) -> dict[str, float]:
    """√(D/k) for each ion that recombines by mass action, if its partners are a membrane's
    counter-ions. It is empty if there is no junction."""
    zones = zones_of(case)
    tags = [tag for pair in junctions_of(case, measured) for tag in pair]
    counter_ions = max((abs(fixed_charge_of(zones[tag])) for tag in tags), default=0)
    charges = {species.name: species.charge for species in case.species}
    layers: dict[str, float] = {}
    for reaction in (r for r in case.bulk_reactions if r.rate is None and counter_ions):
        for rate_constant, side in reaction.sides:
            ions = [k for k in side if charges[k]]
            if rate_constant and len({charges[k] > 0 for k in ions}) == 2:
                frequency = rate_constant * counter_ions ** (sum(side.values()) - 1)
                for k in ions:
                    thickness = math.sqrt(measured.diffusivities[k] / frequency)
                    layers[k] = min(layers.get(k, math.inf), thickness)
    return layers
