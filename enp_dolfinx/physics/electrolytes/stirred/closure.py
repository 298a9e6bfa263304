"""No concentration is a field, and the potential's equation conserves charge."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from ....model.case import Case
from ...concepts.closure import Closure
from ...concepts.material import Material
from ...setup.characteristics import Characteristics


@dataclass(frozen=True)
class UniformComposition(Closure):
    largest_potential_step = math.inf  # an ohmic drop is linear, so it may change by any amount

    def typical_charge_rate(
        self, species_rates: Mapping[str, float], ohmic_rate: float, reacting: Collection[str]
    ) -> float:
        return ohmic_rate


def uniform_composition(
    case: Case,
    materials: Sequence[Material],
    characteristics: Characteristics,
    earlier: Closure | None,
) -> Closure:
    return UniformComposition(species=(), charges={})
