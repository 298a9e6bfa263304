"""Chooses the eliminated species, the order of the others, and scales that always exist."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..model.case import Case, electrodes_of, ions_of, reactions_of
from ..model.species import Species
from ..model.stoichiometry import Equation
from .characteristics import Characteristics
from .constants import FARADAY, GAS_CONSTANT
from .coupling import equations_of, grouped, typical_rates, with_couples
from .electroneutrality import Electroneutrality

_SCARCE = 1e-4  # of the most abundant ion


@dataclass(frozen=True)
class Scales:
    """The unknowns are concentrations over `concentrations`, and potential over RT/F.

    Each equation is divided by a typical rate in mol/s, so that residuals are comparable.
    """

    eliminated: Species
    kept: tuple[Species, ...]
    groups: tuple[tuple[str, ...], ...]  # the species that reactions couple
    equations: Mapping[str, Equation]
    equation_rates: Mapping[str, float]
    thermal_voltage: float
    concentrations: Mapping[str, float]
    charge_rate: float
    diffusivity: float  # the least
    slowest_rate: float  # of diffusion across the cell, in 1/s
    diffusion_layer: float  # a rough thickness, in m
    limiting_residual: float  # roughly what diffuses to the electrodes, over the whole supply

    @property
    def neutrality(self) -> Electroneutrality:
        ions = (s for s in (*self.kept, self.eliminated) if s.charge)
        return Electroneutrality({ion.name: ion.charge for ion in ions}, self.eliminated.name)


def choose_scales(case: Case, measured: Characteristics, earlier: Scales | None = None) -> Scales:
    """`earlier` are those of a sweep's last point. Their eliminated ion stays while it will do."""
    supplied = {species.name: [species.concentration] for species in case.species}
    for (_, name), value in measured.feed_concentrations.items():
        supplied[name].append(value)
    for name, value in measured.initial.items():
        supplied[name].append(value)
    reacting = reacting_species(case)

    def abundance(ion: Species) -> tuple[float, ...]:
        # The eliminated ion is a difference of the others, so it must not run out anywhere.
        margin = 0.1 if ion.name in reacting else 1.0
        least, most = min(supplied[ion.name]), max(supplied[ion.name])
        return margin * least, margin * most, measured.diffusivities[ion.name], ion.charge

    by_name = sorted(ions_of(case), key=lambda ion: ion.name)
    chosen = [ion for ion in by_name if ion.name == case.discretization.eliminated]
    eliminated = chosen[0] if chosen else max(by_name, key=abundance)
    for ion in by_name if earlier and not chosen else []:
        is_plenty = abundance(ion)[0] >= _SCARCE * abundance(eliminated)[0]
        if earlier and ion.name == earlier.eliminated.name and is_plenty:
            eliminated = ion
    kept = sorted(
        (species for species in case.species if species is not eliminated),
        key=lambda species: (species.name not in reacting, not species.charge, species.name),
    )

    groups = grouped(case, measured, kept, eliminated.name)
    kept = [species for group in groups for species in group]

    concentrations = _concentration_scales(case, {name: max(v) for name, v in supplied.items()})
    diffusivity = min(measured.diffusivities.values())
    volume_rate = measured.open_area * (measured.speed + diffusivity / measured.length)
    layers = {e.name: measured.diffusion_layer(e.name) for e in electrodes_of(case)}
    supply = sum(measured.areas[name] * diffusivity / layer for name, layer in layers.items())
    species_rates = {name: volume_rate * value for name, value in concentrations.items()}
    bulk_rates = typical_rates(case, measured, concentrations)
    equations = equations_of(case, eliminated.name, concentrations, bulk_rates)
    return Scales(
        eliminated=eliminated,
        kept=tuple(kept),
        groups=tuple(
            tuple(species.name for species in group) for group in with_couples(case, groups)
        ),
        equations=equations,
        equation_rates={
            name: sum(abs(weight) * species_rates[k] for k, weight in equation.species.items())
            + measured.volume * sum(abs(w) * bulk_rates[r] for r, w in equation.reactions.items())
            for name, equation in equations.items()
        },
        thermal_voltage=GAS_CONSTANT * case.temperature / FARADAY,
        concentrations=concentrations,
        charge_rate=volume_rate * concentrations[eliminated.name],
        diffusivity=diffusivity,
        slowest_rate=diffusivity / measured.length**2,
        diffusion_layer=min(layers.values(), default=measured.length),
        limiting_residual=supply / volume_rate or math.inf,
    )


def reacting_species(case: Case) -> set[str]:
    return {name for names in _participants(case) for name in names}


def _participants(case: Case) -> list[list[str]]:
    return [r.participants for r in reactions_of(case)] + [
        r.participants for r in case.bulk_reactions
    ]


def _concentration_scales(case: Case, largest: Mapping[str, float]) -> dict[str, float]:
    """A species that no feed holds takes the scale of the scarcest one that it is made from."""
    scales = {}
    for name, value in largest.items():
        partners = [largest[k] for names in _participants(case) if name in names for k in names]
        scales[name] = value or min(filter(None, partners if any(partners) else largest.values()))
    return scales
