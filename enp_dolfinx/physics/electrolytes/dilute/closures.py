"""Chooses the closure of a dilute solution, and the ion that electroneutrality eliminates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....model.case import Case, ions_of, reactions_of
from ....model.chemistry.species import Species
from ...concepts.closure import Closure
from ...concepts.material import Material
from ...setup.characteristics import Characteristics
from ...setup.coupling import reacting_species
from ...setup.scales import supplied_concentrations
from .electroneutrality import Electroneutrality

_SCARCE = 1e-4  # of the most abundant ion; a sweep keeps its eliminated ion down to this
_MAY_RUN_OUT = 0.1  # the factor on an ion's abundance, for each way in which it may be depleted


@dataclass(frozen=True)
class NoIons(Closure):
    """Every species is neutral, so the liquid's potential is 0 everywhere."""

    has_potential = False

    def typical_charge_rate(
        self, species_rates: Mapping[str, float], ohmic_rate: float, reacting: Collection[str]
    ) -> float:
        """The scale of the balance of charge: the current that the reactants' supply can carry."""
        return max(species_rates[name] for name in reacting or species_rates)


def choose_closure(
    case: Case,
    materials: Sequence[Material],
    characteristics: Characteristics,
    earlier: Closure | None,
) -> Closure:
    """The eliminated ion is a difference of the others, so it is one that runs out nowhere. That of
    the `earlier` closure stays while it will do, so that a sweep's curve has no jump."""
    species = tuple(one.name for one in case.species)
    charges = {ion.name: ion.charge for ion in sorted(ions_of(case), key=lambda ion: ion.name)}
    if not charges:
        return NoIons(species, charges)
    if case.discretization.eliminated:
        return Electroneutrality(species, charges, case.discretization.eliminated)

    abundances = _abundances(case, materials, characteristics)
    eliminated = max(charges, key=abundances.__getitem__)
    if isinstance(earlier, Electroneutrality) and earlier.eliminated in charges:
        is_plentiful = (
            abundances[earlier.eliminated].least >= _SCARCE * abundances[eliminated].least
        )
        if is_plentiful:
            eliminated = earlier.eliminated
    return Electroneutrality(species, charges, eliminated)


class _Abundance(NamedTuple):
    """How well an ion suits being eliminated. The later entries settle ties."""

    least: float
    greatest: float
    diffusivity: float
    charge: float


def _abundances(
    case: Case, materials: Sequence[Material], characteristics: Characteristics
) -> dict[str, _Abundance]:
    supplied = supplied_concentrations(case, materials, characteristics)
    # With regions, currents are mostly limited by an ohmic drop, and few reactants run out.
    depletable = _limiting_reactants(case, supplied) if case.regions else reacting_species(case)
    abundances = {}
    for ion in ions_of(case):
        diffusivity = characteristics.diffusivities[ion.name]
        weight = _MAY_RUN_OUT if ion.name in depletable else 1.0
        if case.regions:  # the ion that carries most of their current is slow to solve for
            weight *= ion.charge**2 * diffusivity
        weight *= _share_admitted(ion, materials)
        concentrations = supplied[ion.name]
        abundances[ion.name] = _Abundance(
            weight * min(concentrations), weight * max(concentrations), diffusivity, ion.charge
        )
    return abundances


def _limiting_reactants(case: Case, supplied: Mapping[str, list[float]]) -> set[str]:
    """The species on each side of an electrode reaction that runs out first, and all that change in
    other ways."""
    sides = [side for r in reactions_of(case) for side in (r.reduced, r.oxidized) if side]
    limiting = reacting_species(case) - {name for side in sides for name in side}
    for side in sides:
        equivalents = {name: max(supplied.get(name, [0])) / side[name] for name in side}
        limiting.add(min(equivalents, key=equivalents.__getitem__))
    return limiting


def _share_admitted(ion: Species, materials: Sequence[Material]) -> float:
    """A factor below 1 if some material repels an ion, or keeps it out."""
    share = 1.0
    if any(material.fixed_charge * ion.charge > 0 for material in materials):
        share *= _MAY_RUN_OUT
    if any(material.partition(ion.name) == 0 for material in materials):
        share *= _MAY_RUN_OUT
    return share
