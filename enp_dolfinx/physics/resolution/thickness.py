"""How thick the diffusion layers are, known before a solve from flow, time, reactions and size."""

import math
from collections.abc import Sequence

from ...cell.layers import Thickness
from ...model.boundaries import Electrode, Interface, Reservoir, crossing_species
from ...model.case import interfaces_of
from ..given.von_karman import levich_layer
from ..setup.characteristics import LEVEQUE, Characteristics
from ..setup.setup import Setup
from .ages import Ages

THINNEST = 1e-6  # of the domain's length; a thinner reaction layer holds next to nothing
_PENETRATION = 0.89  # the mean thickness of a layer of length L in a plug flow, over √(D L / u)
_DISK = 0.44  # the thickness of the layer on a small disk, over the root of its area


def reactants_of(boundary: Interface) -> list[str]:
    """The species that a boundary makes, uses or lets through."""
    reactions = boundary.reactions if isinstance(boundary, Electrode) else ()
    changed = {k for reaction in reactions for k in reaction.participants if reaction.produced(k)}
    return sorted({*changed, *crossing_species(boundary)})


def diffusion_layer(
    characteristics: Characteristics, interface: str, species: str, age: float
) -> float:
    """Nernst's thickness, D c / flux at the limiting current, a time `age` after that started."""
    diffusivity = characteristics.diffusivities[species]
    return min(
        _limit_by_flow(characteristics, interface, diffusivity),
        _limit_by_size(characteristics, interface),
        math.sqrt(math.pi * diffusivity * age),
    )


def layer_on(
    characteristics: Characteristics, interface: str, species: Sequence[str], ages: Ages
) -> Thickness:
    """The range of the diffusion layers of some species on an interface."""
    return Thickness(
        least=min(diffusion_layer(characteristics, interface, k, ages.youngest) for k in species),
        greatest=max(diffusion_layer(characteristics, interface, k, ages.oldest) for k in species),
    )


def is_thin(characteristics: Characteristics, interface: str, layer: Thickness) -> bool:
    """Whether a layer may be far thinner than it is wide. If not, cells of one size in all
    directions will do."""
    return characteristics.dimension == 1 or layer.least < _limit_by_size(
        characteristics, interface
    )


def layers_on_boundaries(setup: Setup, ages: Ages) -> dict[str, Thickness]:
    """The thin layers on the electrodes, the permeable boundaries and the reservoirs."""
    characteristics = setup.characteristics
    of_reactions = reaction_layers(setup)
    layers = {}
    for boundary in setup.case.boundaries:
        if isinstance(boundary, Interface):
            species = reactants_of(boundary) or list(characteristics.diffusivities)
            layer = layer_on(characteristics, boundary.name, species, ages)
            reacting = [of_reactions[k] for k in species if k in of_reactions]
            layer = layer._replace(least=min([layer.least, *reacting]))
            if is_thin(characteristics, boundary.name, layer):
                layers[boundary.name] = layer
        elif isinstance(boundary, Reservoir) and (
            boundary.concentrations or characteristics.initial
        ):
            by_time = math.sqrt(math.pi * characteristics.least_diffusivity * ages.youngest)
            least = min([by_time, *of_reactions.values()])
            if least < characteristics.length:
                layers[boundary.name] = Thickness(least, characteristics.length)
    return layers


def reaction_layers(setup: Setup) -> dict[str, float]:
    """The thickness √(D/k) for each species of the bulk reactions that involve an interface's."""
    characteristics = setup.characteristics
    scales = setup.scales.concentrations
    at_interfaces = {k for interface in interfaces_of(setup.case) for k in reactants_of(interface)}
    layers: dict[str, float] = {}
    for reaction in setup.case.bulk_reactions:
        if at_interfaces.isdisjoint(reaction.participants):
            continue
        rate = setup.coupling.bulk_rates[reaction.name]
        supply = min(characteristics.diffusivities[k] * scales[k] for k in reaction.participants)
        thickness = math.sqrt(supply / rate) if rate else math.inf
        thickness = max(thickness, THINNEST * characteristics.length)
        for k in reaction.participants:
            layers[k] = min(layers.get(k, math.inf), thickness)
    return layers


def _limit_by_flow(characteristics: Characteristics, interface: str, diffusivity: float) -> float:
    """The least of Levich's thickness, Lévêque's for the shear, and that for a flow that slips."""
    by_disk = levich_layer(characteristics.disk, diffusivity) if characteristics.disk else math.inf
    if characteristics.dimension == 1:
        return by_disk
    speed, shear, _ = characteristics.near_walls[interface]
    if not math.isfinite(shear):  # as at the wall of a power law
        shear = characteristics.channel_shear
    spread = diffusivity * characteristics.extents[interface]
    by_shear = LEVEQUE * (spread / shear) ** (1 / 3) if shear else math.inf
    by_slip = _PENETRATION * math.sqrt(spread / speed) if speed else math.inf
    return float(min(by_disk, by_shear, by_slip))


def _limit_by_size(characteristics: Characteristics, interface: str) -> float:
    """The thickness on a disk of the same area, or on a strip, but no more than the cell allows."""
    if characteristics.dimension == 1:  # two interfaces share the cell
        return characteristics.volume * (1 if len(characteristics.near_walls) < 2 else 0.5)
    factor = _DISK if characteristics.dimension == 3 else 1
    return min(characteristics.extents[interface] * factor, characteristics.length)
