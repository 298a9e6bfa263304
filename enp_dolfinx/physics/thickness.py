"""How thick the diffusion layers are, known before a solve from flow, time, reactions and size."""

import bisect
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..model.boundaries import Electrode, Interface, Reservoir, crossing_species
from ..model.case import Case, interfaces_of, is_stirred, solids_of, zones_of
from ..model.regions import hindrance_of
from ..model.studies import Transient
from ..values.timetable import SAME_TIME
from .characteristics import Characteristics, exchanging_regions, timetable_of
from .coupling import typical_rates
from .junctions import INSIDE_MEMBRANES, recombination_layers
from .scaling import Scales
from .survey import faces_of
from .von_karman import levich_layer

_SWING = 0.05  # of a given value's range; the time that such a change takes leaves a layer
_SHELL = 2  # times the tolerance. The first cell resolves a shell that is far thinner than itself
_THINNEST = 1e-6  # of the cell's length; a thinner reaction layer holds next to nothing


def reactants_of(boundary: Interface) -> list[str]:
    """The species that it makes, uses or lets through."""
    reactions = boundary.reactions if isinstance(boundary, Electrode) else ()
    changed = {k for r in reactions for k in r.participants if r.produced(k)}
    return sorted({*changed, *crossing_species(boundary)})


def diffusion_layer(measured: Characteristics, electrode: str, species: str, time: float) -> float:
    """Nernst's thickness, D c / flux at the limiting current, `time` after the current started."""
    diffusivity = measured.diffusivities[species]
    return min(
        _by_flow(measured, electrode, diffusivity),
        _by_size(measured, electrode),
        math.sqrt(math.pi * diffusivity * time),
    )


def thin_layers(
    case: Case, measured: Characteristics, scales: Scales
) -> dict[str, tuple[float, float]]:
    """The least and the greatest thickness at each boundary whose layer may be far thinner than it
    is wide. Elsewhere, cells of one size in all directions will do."""
    if is_stirred(case):
        return {}
    shortest, longest = time_scales(case)
    reacting = reaction_layers(case, measured, scales)
    layers = {}
    for boundary in case.boundaries:
        if isinstance(boundary, Interface):
            names = reactants_of(boundary) or list(measured.diffusivities)
            thinnest = min(diffusion_layer(measured, boundary.name, k, shortest) for k in names)
            thinnest = min([thinnest, *(reacting[k] for k in names if k in reacting)])
            thickest = max(diffusion_layer(measured, boundary.name, k, longest) for k in names)
            if measured.dimension == 1 or thinnest < _by_size(measured, boundary.name):
                layers[boundary.name] = thinnest, thickest
        elif isinstance(boundary, Reservoir) and (boundary.concentrations or measured.initial):
            least = math.sqrt(math.pi * measured.least_diffusivity * shortest)
            if (thinnest := min([least, *reacting.values()])) < measured.length:
                layers[boundary.name] = thinnest, measured.length
    for name in (faces_of(region.name) for region in exchanging_regions(case)):
        names = list(measured.diffusivities) if name in measured.near_walls else []
        thinnest = min((diffusion_layer(measured, name, k, shortest) for k in names), default=0)
        if thinnest and (measured.dimension == 1 or thinnest < _by_size(measured, name)):
            layers[name] = thinnest, max(diffusion_layer(measured, name, k, longest) for k in names)
    # In 2D and 3D, cells so thin would stall the iterative solver.
    if measured.dimension == 1 and (recombining := recombination_layers(case, measured)):
        thinnest = max(min(recombining.values()), _THINNEST * measured.length)
        layers[INSIDE_MEMBRANES] = thinnest, max(thinnest, *recombining.values())
    return layers


def reacting_shells(case: Case, measured: Characteristics) -> dict[int, tuple[float, float]]:
    """The least and the greatest thickness of the shell in which a porous electrode reacts, by the
    tag of the zone that supplies it.

    Fast kinetics make that shell as thin as they like, and meshes that miss it agree with each
    other. But one that is thin enough adds next to nothing to the resistance of the layer outside.
    """
    tolerance, (shortest, _) = case.discretization.tolerance or 0, time_scales(case)
    shells: dict[int, tuple[float, float]] = {}
    for region in () if is_stirred(case) else solids_of(case):
        faces = faces_of(region.name)
        is_flushed = case.flow is not None and region.permeability is not None
        reactants = {name for reaction in region.reactions for name in reaction.participants}
        if is_flushed or not reactants or faces not in measured.near_walls:
            continue
        outside = min(diffusion_layer(measured, faces, name, shortest) for name in reactants)
        equivalent = hindrance_of(region) * outside  # which resists as much as that layer
        for tag in measured.survey.neighbours[zones_of(case).index(region)]:
            least, most = shells.get(tag, (math.inf, 0))
            shells[tag] = min(least, _SHELL * tolerance * equivalent), max(most, equivalent)
    return shells


def time_scales(case: Case) -> tuple[float, float]:
    """The least time for which a layer has grown when a result is due, and the greatest."""
    if not isinstance(case.study, Transient):
        return math.inf, math.inf
    timetable = timetable_of(case)
    ages = [age_at(time, timetable.breakpoints) for time in case.study.times if time]
    moved = np.interp(
        timetable.variation + _SWING, timetable.variation, timetable.samples, right=np.inf
    )
    swings = (moved - timetable.samples)[moved - timetable.samples > timetable.spacing / 100]
    # A swing between two results has mostly spread by the second.
    least_gap = np.diff([0, *filter(None, case.study.times)]).min()
    return float(min(*ages, max(swings.min(initial=np.inf), least_gap / 10))), case.study.times[-1]


def age_at(time: float, breakpoints: Sequence[float]) -> float:
    """The time since the start, or since a given value last jumped or turned."""
    return time - [0, *breakpoints][bisect.bisect_left(breakpoints, time * (1 - 1e3 * SAME_TIME))]


def _by_flow(measured: Characteristics, electrode: str, diffusivity: float) -> float:
    """Lévêque's mean for a shear, that of penetration for a flow that slips, or Levich's."""
    by_disk = levich_layer(measured.disk, diffusivity) if measured.disk else math.inf
    if measured.dimension == 1:
        return by_disk
    speed, shear, _ = measured.near_walls[electrode]
    if not math.isfinite(shear):  # as at the wall of a power law
        shear = measured.channel_shear
    spread = diffusivity * measured.extents[electrode]
    by_shear = 1.24 * (spread / shear) ** (1 / 3) if shear else math.inf
    return float(min(by_disk, by_shear, 0.89 * math.sqrt(spread / speed) if speed else math.inf))


def _by_size(measured: Characteristics, electrode: str) -> float:
    """That of a disk of the same area, or of a strip, but no more than the cell allows."""
    if measured.dimension == 1:
        return measured.volume * (1 if len(measured.near_walls) < 2 else 0.5)
    return min(
        measured.extents[electrode] * (0.44 if measured.dimension == 3 else 1), measured.length
    )


def reaction_layers(case: Case, measured: Characteristics, scales: Scales) -> dict[str, float]:
    """√(D/k), for the species in reactions that are linked to an electrode's."""
    linked = {k for interface in interfaces_of(case) for k in reactants_of(interface)}
    rates = typical_rates(case, measured, scales.concentrations)
    layers: dict[str, float] = {}
    for reaction in (r for r in case.bulk_reactions if linked & {*r.participants}):
        supplies = (
            measured.diffusivities[k] * scales.concentrations[k] for k in reaction.participants
        )
        thickness = (
            math.sqrt(min(supplies) / rates[reaction.name]) if rates[reaction.name] else math.inf
        )
        for k in reaction.participants:
            layers[k] = min(layers.get(k, math.inf), max(thickness, _THINNEST * measured.length))
    return layers


def are_within(
    thicknesses: Mapping[str, tuple[float, float]], known: Mapping[str, tuple[float, float]]
) -> bool:
    """Whether each layer's range is inside its `known` one, to a factor of 2."""
    return all(
        name in known and least > known[name][0] / 2 and most < 2 * known[name][1]
        for name, (least, most) in thicknesses.items()
    )
