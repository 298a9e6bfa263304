"""A case with all that has been measured and chosen for it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...model.case import Case
from ..concepts.closure import Closure
from ..concepts.material import Material, RestState
from ..constants import thermal_voltage_at
from .characteristics import Characteristics
from .coupling import Coupling
from .gauge import Gauge
from .scales import Scales, bulk_conductivity


@dataclass(frozen=True)
class Setup:
    """A case with its materials, closure and scales. It holds on any mesh, and at any degree.

    Attributes:
        materials: By their tags.
        conserved: The weights of each sum of amounts that a steady solve has to be told to keep.
            They are known once the terms have said which species can come and go.
    """

    case: Case
    materials: Sequence[Material]
    characteristics: Characteristics
    closure: Closure
    coupling: Coupling
    scales: Scales
    gauge: Gauge
    conserved: Sequence[Mapping[str, float]] = ()

    @property
    def thermal_voltage(self) -> float:
        """RT/F, in V."""
        return thermal_voltage_at(self.case.temperature)

    @functools.cached_property
    def conductivity(self) -> float:
        """The bulk's conductivity, in mol/(m s)."""
        return bulk_conductivity(self.case, self.characteristics)

    @functools.cached_property
    def rest_states(self) -> list[RestState]:
        """Each material's state with no current. By its steady state, a closed cell's solutions
        have mixed, however slowly they leak into each other."""
        solutions = [material for material in self.materials if material.holds_bulk_solution]
        mixed: dict[str, float] = {}
        if self.conserved and self.case.regions:
            mixed = self.mean_composition(solutions)
        return [material.at_rest(mixed) for material in self.materials]

    def mean_composition(self, materials: Sequence[Material]) -> dict[str, float]:
        """The mean over the liquid that these materials hold at rest. It is empty if they have no
        cells."""
        volumes = {m: m.liquid_fraction * self.characteristics.volumes[m.tag] for m in materials}
        total = sum(volumes.values())
        if not total:
            return {}
        means = dict.fromkeys((species.name for species in self.case.species), 0.0)
        for material, volume in volumes.items():
            for name, concentration in material.at_rest().concentrations.items():
                means[name] += concentration * (volume / total)
        return means
