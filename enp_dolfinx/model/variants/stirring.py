"""What is left of a case in a well-stirred bath, so that one key switches between the models."""

import dataclasses

from ..boundaries import Boundary, Collector, Electrode, Reservoir, Symmetry, Wall, crossing_species
from ..case import Case, is_stirred


def as_modelled(case: Case) -> Case:
    """Return the case without the parts that its model ignores."""
    if not is_stirred(case):
        return case
    return dataclasses.replace(
        case,
        flow=None,
        bulk_reactions=(),
        species=[
            dataclasses.replace(species, source=None, initial=None) for species in case.species
        ],
        boundaries=[_without_mass_transport(boundary) for boundary in case.boundaries],
    )


def ignored_parts(case: Case) -> list[str]:
    """Return a phrase for each part that the case has, but that its model ignores."""
    if not is_stirred(case):
        return []
    is_present = {
        "the flow": case.flow is not None,
        "the bulk reactions": bool(case.bulk_reactions),
        "the sources": any(species.source is not None for species in case.species),
        "the initial concentrations": any(species.initial is not None for species in case.species),
        "the boundaries' concentrations and fluxes": any(
            getattr(boundary, "concentrations", None) or crossing_species(boundary)
            for boundary in case.boundaries
        ),
    }
    return [phrase for phrase in is_present if is_present[phrase]]


def _without_mass_transport(boundary: Boundary) -> Boundary:
    """Return the boundary as the current alone sees it. One that passes no current is a wall."""
    if isinstance(boundary, Collector):
        return boundary
    if isinstance(boundary, Electrode):
        return dataclasses.replace(boundary, concentrations={}, transfer_coefficients={}, fluxes={})
    if isinstance(boundary, Reservoir) and boundary.potential is not None:
        return dataclasses.replace(boundary, concentrations={})
    kind = Symmetry if isinstance(boundary, Symmetry) else Wall
    return kind(boundary.name, where=boundary.where, faces=boundary.faces)
