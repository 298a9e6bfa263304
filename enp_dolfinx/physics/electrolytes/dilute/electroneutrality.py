"""Σ z c = 0, by which one ion is eliminated. The potential's equation then conserves charge."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ...concepts.closure import Closure, PotentialFlux
from ...concepts.transport_law import TransportLaw


@dataclass(frozen=True)
class Electroneutrality(Closure):
    eliminated: str

    @property
    def dependent_species(self) -> tuple[str, ...]:
        return (self.eliminated,)

    @property
    def _kept_ions(self) -> list[str]:
        return [ion for ion in self.charges if ion != self.eliminated]

    def completed(self, of_unknowns: Mapping[str, Any], total_charge: Any = 0) -> dict[str, Any]:
        z = self.charges
        of_kept = sum(z[k] * of_unknowns[k] for k in self._kept_ions)
        return {**of_unknowns, self.eliminated: (total_charge - of_kept) / z[self.eliminated]}

    def weights_on_unknowns(self, weights: Mapping[str, float]) -> dict[str, float]:
        per_charge = {ion: weights.get(ion, 0) / z for ion, z in self.charges.items()}
        of_neutral_species = {k: weight for k, weight in weights.items() if k not in self.charges}
        return of_neutral_species | self._on_kept_ions(per_charge)

    def unknowns_behind(self, species: Collection[str]) -> set[str]:
        if self.eliminated in species:
            return {*species, *self._kept_ions}
        return set(species)

    def potential_flux(self, law: TransportLaw) -> PotentialFlux:
        """The current. Each kept ion's gradient drives it by a_k = z_k (D_k - D_eliminated)."""
        return PotentialFlux(law.conductivity, cross=self._on_kept_ions(law.diffusivities))

    def typical_charge_rate(
        self, species_rates: Mapping[str, float], ohmic_rate: float, reacting: Collection[str]
    ) -> float:
        """The scale of the balance of charge: that of the eliminated ion, which it replaces."""
        return species_rates[self.eliminated]

    def dependent_sizes(self, sizes: Mapping[str, float]) -> dict[str, float]:
        z = self.charges
        balanced = [abs(z[k] / z[self.eliminated]) * sizes[k] for k in self._kept_ions]
        return {self.eliminated: max(balanced)}

    def dependent_floors(self, charge_floor: float) -> dict[str, float]:
        """The eliminated ion's flux is what the others leave of the current, with the round-off of
        all of them."""
        return {self.eliminated: charge_floor / abs(self.charges[self.eliminated])}

    def _on_kept_ions(self, factors: Mapping[str, Any]) -> dict[str, Any]:
        """The w for which Σ w c over the kept ions is Σ z factor c over all of them."""
        z = self.charges
        return {k: z[k] * (factors[k] - factors[self.eliminated]) for k in self._kept_ions}
