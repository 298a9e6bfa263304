"""Junctions, at which two membranes of opposite charge touch.

Ions that recombine in the bulk, as H⁺ and OH⁻ do, can cross a junction only by way of a very thin
reaction layer. A mesh that lacks this layer blocks them, and so does each somewhat finer one.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ....cell.quantities import Integral, Quantity, Reading, Values, total
from ....cell.readouts import MeshCheck
from ....diagnostics import DOUBT, Diagnostic
from ....values.text import format_length
from ...ledger import Ledger
from ...phases.liquid import Liquid
from ...setup.setup import Setup
from ..accounts import RegionAccounts

_BLOCKED = 2e-3  # of the largest flux through a membrane; the estimate of what is missed is rough


class Junction(NamedTuple):
    """The tags of two membranes that touch."""

    anion_exchanger: int
    cation_exchanger: int


def junctions_of(setup: Setup) -> list[Junction]:
    charges = [material.fixed_charge for material in setup.materials]
    return [
        Junction(tag, other)
        for tag, neighbours in enumerate(setup.characteristics.survey.neighbours)
        for other in neighbours
        if charges[tag] > 0 > charges[other]
    ]


def recombination_layers(setup: Setup) -> dict[str, float]:
    """The thickness √(D/k) for each ion that recombines by mass action, if its partners are a
    membrane's counter-ions. It is empty if there is no junction."""
    tags = [tag for junction in junctions_of(setup) for tag in junction]
    if not tags:
        return {}
    counter_ions = max(abs(setup.materials[tag].fixed_charge) for tag in tags)
    charges = setup.closure.charges
    by_mass_action = [r for r in setup.case.bulk_reactions if r.rate is None]
    layers: dict[str, float] = {}
    for rate_constant, side in (side for reaction in by_mass_action for side in reaction.sides):
        ions = [name for name in side if name in charges]
        has_both_signs = len({charges[ion] > 0 for ion in ions}) == 2
        if rate_constant and has_both_signs:
            frequency = rate_constant * counter_ions ** (sum(side.values()) - 1)
            for ion in ions:
                thickness = math.sqrt(setup.characteristics.diffusivities[ion] / frequency)
                layers[ion] = min(layers.get(ion, math.inf), thickness)
    return layers


class JunctionCheck(MeshCheck):
    """Doubts a junction through which its true reaction layer would let a flux that counts. That
    flux grows as the layer gets thinner. `fluxes` are those through its anion exchanger."""

    def __init__(
        self, junction: Junction, fluxes: Mapping[str, Quantity], liquid: Liquid, ledger: Ledger
    ) -> None:
        self._junction = junction
        self._context = liquid.context
        self._fluxes = list(fluxes.values())
        scheme = liquid.scheme
        both = [RegionAccounts(tag, liquid, ledger) for tag in junction]
        anion_side, _ = both
        is_there = abs(anion_side.entering_sign(junction.cation_exchanger))
        # The penalty is the inverse of the thinnest layer that the cells can stand for.
        area = Integral(is_there, scheme.between_regions)
        self._thinnest = Integral(is_there / scheme.penalty, scheme.between_regions) / area
        self._reacted = {k: total(side.production(k) for side in both) for k in liquid.charges}

    def readings(self) -> Sequence[Reading]:
        quantities = [self._thinnest, *self._fluxes, *self._reacted.values()]
        return [reading for quantity in quantities for reading in quantity.readings()]

    def doubts(self, values: Values, age: float) -> list[Diagnostic]:
        setup = self._context.setup
        thinnest = self._thinnest.evaluate(values)
        largest_flux = max(abs(flux.evaluate(values)) for flux in self._fluxes)
        for ion, layer in recombination_layers(setup).items():
            missed = abs(self._reacted[ion].evaluate(values)) * (thinnest / layer - 1)
            if missed > _BLOCKED * largest_flux:
                first, second = (setup.materials[tag].name for tag in self._junction)
                text = (
                    f"Between '{first}' and '{second}', {ion} reacts within about "
                    f"{format_length(layer)}, which the mesh does not resolve. So the current may "
                    "be far too small."
                )
                advice = "Solve the case in 1D, with the default tolerance."
                return [Diagnostic("unresolved-junction", DOUBT, text, advice, first)]
        return []
