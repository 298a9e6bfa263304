"""Which fields are unknowns, and the equation of the potential."""

import abc
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from ...control import CONTROL
from ...fem.symbols import Expr
from .transport_law import TransportLaw


@dataclass(frozen=True)
class PotentialFlux:
    """The flux in the potential's equation: -coefficient grad(psi) - Σ cross[k] grad(c[k])."""

    coefficient: Expr
    cross: Mapping[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Closure(abc.ABC):
    """Says which concentrations are unknowns, and which equation fixes the potential.

    By default, every species that is a field is an unknown, and only the potential's own
    gradient drives a current. The methods work alike on numbers, arrays, UFL and quantities.

    Attributes:
        species: The names of the species whose concentrations are fields.
        charges: Those of the ions among them.
        has_potential: Whether the liquid's potential is an unknown.
        largest_potential_step: The most by which a Newton step may change a potential, in RT/F.
    """

    species: tuple[str, ...]
    charges: Mapping[str, Any]

    has_potential: ClassVar[bool] = True
    largest_potential_step: ClassVar[float] = CONTROL.potential_step

    @property
    def dependent_species(self) -> tuple[str, ...]:
        """The species that follow from the others, and are no unknowns."""
        return ()

    def with_charges(self, charges: Mapping[str, Any]) -> Self:
        """The same closure, in terms of these charges, such as constants of the forms."""
        return replace(self, charges=charges)

    def completed(self, of_unknowns: Mapping[str, Any], total_charge: Any = 0) -> dict[str, Any]:
        """A value for every species, such as a concentration or a flux, from those of the unknown
        species. `total_charge` is the sum over the ions of charge times that value."""
        return dict(of_unknowns)

    def weights_on_unknowns(self, weights: Mapping[str, float]) -> dict[str, float]:
        """The weights on the unknown species whose sum changes as one over any species does."""
        return dict(weights)

    def unknowns_behind(self, species: Collection[str]) -> set[str]:
        """These species, and the unknown ones from which any of them follows."""
        return set(species)

    def potential_flux(self, law: TransportLaw) -> PotentialFlux:
        return PotentialFlux(law.conductivity)

    @abc.abstractmethod
    def typical_charge_rate(
        self, species_rates: Mapping[str, float], ohmic_rate: float, reacting: Collection[str]
    ) -> float:
        """A typical current in mol/s, from the rate at which each species is supplied, the current
        that RT/F drives through the bulk, and the names of the species that react."""

    def dependent_sizes(self, sizes: Mapping[str, float]) -> dict[str, float]:
        """How large each dependent species can get, if the unknown ones have these sizes."""
        return {}

    def dependent_floors(self, charge_floor: float) -> dict[str, float]:
        """The round-off in each dependent species' balance, from that in the balance of charge."""
        return {}
