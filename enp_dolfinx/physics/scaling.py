"""Chooses the eliminated species, the order of the others, and scales that always exist."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..model.boundaries import crossing_species
from ..model.case import (
    Case,
    bulk_of,
    electrodes_of,
    ions_of,
    is_stirred,
    membranes_of,
    reactions_of,
    solids_of,
    transported_of,
)
from ..model.chemistry.species import Species
from ..model.chemistry.stoichiometry import Equation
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

    eliminated: Species | None  # if ions are among the fields
    kept: tuple[Species, ...]
    groups: tuple[tuple[str, ...], ...]  # the species that reactions couple
    equations: Mapping[str, Equation]
    equation_rates: Mapping[str, float]
    thermal_voltage: float
    concentrations: Mapping[str, float]
    conductivity: float  # of the bulk, in mol/(m s)
    charge_rate: float
    charge_conductivity: float  # the bulk's, or with no ions, one that would carry `charge_rate`
    diffusivity: float  # the least
    slowest_rate: float  # of diffusion across the cell, in 1/s
    length: float  # across the cell
    renewal_rate: float  # of its liquid, by flow and diffusion, in 1/s
    diffusion_layer: float  # a rough thickness, in m
    limiting_residual: float  # roughly what diffuses to the electrodes, over the whole supply

    @property
    def neutrality(self) -> Electroneutrality:
        ions = (s for s in (*self.kept, self.eliminated) if s and s.charge)
        last = self.eliminated.name if self.eliminated else None
        return Electroneutrality({ion.name: ion.charge for ion in ions}, last)


def choose_scales(case: Case, measured: Characteristics, earlier: Scales | None = None) -> Scales:
    """`earlier` are those of a sweep's last point. Their eliminated ion stays while it will do."""
    supplied = {species.name: [species.concentration] for species in case.species}
    for name, value in (item for own in case.regions for item in bulk_of(case, own).items()):
        supplied[name].append(value)
    for (_, name), value in measured.feed_concentrations.items():
        supplied[name].append(value)
    for name, value in measured.initial.items():
        supplied[name].append(value)
    reacting, eliminated = reacting_species(case), _eliminated(case, measured, supplied, earlier)
    last = eliminated.name if eliminated else None
    kept = sorted(
        (species for species in transported_of(case) if species is not eliminated),
        key=lambda species: (species.name not in reacting, not species.charge, species.name),
    )

    groups = grouped(case, measured, kept, last)
    kept = [species for group in groups for species in group]

    diffusivity = measured.least_diffusivity
    volume_rate = measured.open_area * (measured.speed + diffusivity / measured.length)
    largest = {name: max(values) for name, values in supplied.items()}
    if not any(largest.values()):  # so all comes from sources
        largest = {k: abs(measured.sources.get(k, 0)) / volume_rate for k in largest}
    concentrations = _concentration_scales(case, largest)
    thermal_voltage = GAS_CONSTANT * case.temperature / FARADAY
    conductivity = _conductivity(case, measured.diffusivities, thermal_voltage)
    layers = {e.name: measured.diffusion_layer(e.name) for e in electrodes_of(case)}
    supply = sum(measured.areas[name] * diffusivity / layer for name, layer in layers.items())
    supply += volume_rate * any(region.reactions for region in solids_of(case))
    species_rates = {name: volume_rate * value for name, value in concentrations.items()}
    bulk_rates = typical_rates(case, measured, concentrations)
    equations = equations_of(case, last, concentrations, bulk_rates)
    shape_factor = measured.open_area / measured.length
    if last:
        charge_rate = species_rates[last]
    elif conductivity:
        charge_rate = conductivity * shape_factor
    else:  # only a porous solid carries a current, which is that of the reactants' supply
        charge_rate = max(species_rates[k] for k in reacting or species_rates)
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
        thermal_voltage=thermal_voltage,
        concentrations=concentrations,
        conductivity=conductivity,
        charge_rate=charge_rate,
        charge_conductivity=conductivity or charge_rate / shape_factor,
        diffusivity=diffusivity,
        slowest_rate=diffusivity / measured.length**2,
        length=measured.length,
        renewal_rate=volume_rate / measured.volume,
        diffusion_layer=min(layers.values(), default=measured.length),
        limiting_residual=supply / volume_rate or math.inf,
    )


def following_physics(scales: Scales, case: Case, measured: Characteristics) -> Scales:
    """The same scales for a slightly different case, but for those that the equations depend on."""
    thermal_voltage = GAS_CONSTANT * case.temperature / FARADAY
    if not is_stirred(case):
        return replace(scales, thermal_voltage=thermal_voltage)
    # The measured means are rounded.
    uniform = {s.name: s.diffusivity for s in case.species if isinstance(s.diffusivity, float)}
    conductivity = _conductivity(case, {**measured.diffusivities, **uniform}, thermal_voltage)
    return replace(scales, thermal_voltage=thermal_voltage, conductivity=conductivity)


def _conductivity(case: Case, diffusivities: Mapping[str, float], thermal_voltage: float) -> float:
    given = (case.electrolyte.conductivity or 0) * thermal_voltage / FARADAY
    return given or sum(s.charge**2 * diffusivities[s.name] * s.concentration for s in case.species)


def _eliminated(
    case: Case,
    measured: Characteristics,
    supplied: Mapping[str, list[float]],
    earlier: Scales | None,
) -> Species | None:
    reacting = reacting_species(case)
    sides = [side for r in reactions_of(case) for side in (r.reduced, r.oxidized) if side]
    limiting = {min(side, key=lambda k: max(supplied.get(k, [0])) / side[k]) for side in sides}
    limiting |= reacting - {k for side in sides for k in side}

    def abundance(ion: Species) -> tuple[float, ...]:
        # The eliminated ion is a difference of the others, so it must not run out anywhere.
        margin = 0.1 if ion.name in reacting else 1.0
        if case.regions:
            margin = 1.0 if ion.name not in limiting else margin
            # The ion that carries most of the current through a region is slow to solve for.
            margin *= ion.charge**2 * measured.diffusivities[ion.name]
        if any(m.fixed_charge * ion.charge > 0 for m in membranes_of(case)):
            margin *= 0.1
        if any(m.partition.get(ion.name) == 0 for m in membranes_of(case)):
            margin *= 0.1
        least, most = min(supplied[ion.name]), max(supplied[ion.name])
        return margin * least, margin * most, measured.diffusivities[ion.name], ion.charge

    ions = {ion.name: ion for ion in sorted(ions_of(case), key=lambda ion: ion.name)}
    if is_stirred(case) or not ions:
        return None
    if chosen := case.discretization.eliminated:
        return ions[chosen]
    best = max(ions.values(), key=abundance)
    last = ions.get(earlier.eliminated.name) if earlier and earlier.eliminated else None
    return last if last and abundance(last)[0] >= _SCARCE * abundance(best)[0] else best


def reacting_species(case: Case) -> set[str]:
    """The fields that a reaction or a permeable boundary changes."""
    names = {name for names in _participants(case) for name in names}
    names |= {name for boundary in case.boundaries for name in crossing_species(boundary)}
    return names & {species.name for species in transported_of(case)}


def _participants(case: Case) -> list[list[str]]:
    return [r.participants for r in reactions_of(case)] + [
        r.participants for r in case.bulk_reactions
    ]


def _concentration_scales(case: Case, largest: Mapping[str, float]) -> dict[str, float]:
    """A species that no feed holds takes the scale of the scarcest one that it is made from."""
    scales = {}
    for name, value in largest.items():
        partners = [largest[k] for names in _participants(case) if name in names for k in names]
        others = partners if any(partners) else largest.values()
        scales[name] = value or min(filter(None, others), default=1.0)
    return scales
