"""The typical sizes by which the unknowns and the equations are divided."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...model.case import Case, electrodes_of
from ..concepts.closure import Closure
from ..concepts.material import Material
from ..constants import FARADAY, thermal_voltage_at
from .characteristics import Characteristics
from .coupling import Coupling, participants_by_reaction, reacting_species


@dataclass(frozen=True)
class Scales:
    """No solution depends on these, so a derivative leaves them as they are.

    Attributes:
        concentrations: By species.
        equation_rates: By species, a typical rate in mol/s, which makes residuals comparable.
        charge_rate: The same for charge.
        conductivity: That of the bulk, in mol/(m s).
        charge_conductivity: The same, or with no ions, one that would carry the `charge_rate`.
        diffusivity: The least.
        length: The distance across the cell.
        slowest_rate: That of diffusion across the cell, in 1/s.
        renewal_rate: That at which flow and diffusion replace the cell's liquid, in 1/s.
        diffusion_layer: A rough thickness, of the thinnest on any electrode.
        limiting_residual: Roughly what diffuses to the electrodes, over the whole supply.
    """

    concentrations: Mapping[str, float]
    equation_rates: Mapping[str, float]
    charge_rate: float
    conductivity: float
    charge_conductivity: float
    diffusivity: float
    length: float
    slowest_rate: float
    renewal_rate: float
    diffusion_layer: float
    limiting_residual: float


def supplied_concentrations(
    case: Case, materials: Sequence[Material], characteristics: Characteristics
) -> dict[str, list[float]]:
    """Every concentration at which the case gives each species: in a bulk, a feed or at the
    start."""
    supplied = {s.name: [material.bulk[s.name] for material in materials] for s in case.species}
    for (_, name), concentration in characteristics.feed_concentrations.items():
        supplied[name].append(concentration)
    for name, concentration in characteristics.initial.items():
        supplied[name].append(concentration)
    return supplied


def concentration_scales(
    case: Case, materials: Sequence[Material], characteristics: Characteristics
) -> dict[str, float]:
    """The most that is supplied of each species. One that nothing supplies takes the scale of the
    scarcest one that it is made from."""
    supplied = supplied_concentrations(case, materials, characteristics)
    largest = {name: max(concentrations) for name, concentrations in supplied.items()}
    if not any(largest.values()):  # so all comes from sources
        largest = {
            k: abs(characteristics.sources.get(k, 0)) / _renewal_flow(characteristics)
            for k in largest
        }
    reactions = participants_by_reaction(case)
    scales = {}
    for name, concentration in largest.items():
        partners = [largest[k] for names in reactions if name in names for k in names]
        candidates = partners if any(partners) else largest.values()
        scales[name] = concentration or min(filter(None, candidates), default=1.0)
    return scales


def bulk_conductivity(case: Case, characteristics: Characteristics) -> float:
    """The conductivity in mol/(m s): as it is given, or else that of an ideal solution."""
    if case.electrolyte.conductivity:
        return case.electrolyte.conductivity * thermal_voltage_at(case.temperature) / FARADAY
    conductivity = 0.0
    for species in case.species:
        # The measured mean is rounded, which a derivative would notice.
        diffusivity = species.diffusivity
        if not isinstance(diffusivity, float):
            diffusivity = characteristics.diffusivities[species.name]
        conductivity += species.charge**2 * diffusivity * species.concentration
    return conductivity


def choose_scales(
    case: Case,
    materials: Sequence[Material],
    characteristics: Characteristics,
    closure: Closure,
    coupling: Coupling,
    concentrations: Mapping[str, float],
) -> Scales:
    diffusivity = characteristics.least_diffusivity
    renewal_flow = _renewal_flow(characteristics)
    species_rates = {name: renewal_flow * scale for name, scale in concentrations.items()}
    equation_rates = {}
    for name, equation in coupling.equations.items():
        supplied = sum(abs(w) * species_rates[k] for k, w in equation.species.items())
        reacted = sum(abs(w) * coupling.bulk_rates[r] for r, w in equation.reactions.items())
        equation_rates[name] = supplied + characteristics.volume * reacted

    conductivity = bulk_conductivity(case, characteristics)
    ohmic_rate = conductivity * characteristics.shape_factor
    charge_rate = closure.typical_charge_rate(species_rates, ohmic_rate, reacting_species(case))

    layers = {e.name: characteristics.rough_diffusion_layer(e.name) for e in electrodes_of(case)}
    # The volume of liquid that the electrodes could empty each second.
    emptied_flow = sum(
        characteristics.areas[name] * diffusivity / layer for name, layer in layers.items()
    )
    if any(material.reactions for material in materials):
        emptied_flow += renewal_flow
    return Scales(
        concentrations=concentrations,
        equation_rates=equation_rates,
        charge_rate=charge_rate,
        conductivity=conductivity,
        charge_conductivity=conductivity or charge_rate / characteristics.shape_factor,
        diffusivity=diffusivity,
        length=characteristics.length,
        slowest_rate=diffusivity / characteristics.length**2,
        renewal_rate=renewal_flow / characteristics.volume,
        diffusion_layer=min(layers.values(), default=characteristics.length),
        limiting_residual=emptied_flow / renewal_flow or math.inf,
    )


def _renewal_flow(characteristics: Characteristics) -> float:
    """The volume of liquid that flow and diffusion together replace each second."""
    return characteristics.open_area * (
        characteristics.speed + characteristics.least_diffusivity / characteristics.length
    )
