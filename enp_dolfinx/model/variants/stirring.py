"""What is left of a case in a well-stirred bath, so that one key switches between the models."""

import dataclasses

from ..boundaries import Boundary, Collector, Electrode, Reservoir, Symmetry, Wall, crossing_species
from ..case import Case, is_stirred


def as_modelled(case: Case) -> Case:
    """The case without the parts that its model ignores."""
    if not is_stirred(case):
        return case
    return dataclasses.replace(
        case,
        flow=None,
        bulk_reactions=(),
        species=[dataclasses.replace(s, source=None, initial=None) for s in case.species],
        boundaries=list(map(_for_current_alone, case.boundaries)),
    )


def ignored_parts(case: Case) -> list[str]:
    boundaries = case.boundaries
    parts = {
        "the flow": case.flow,
        "the bulk reactions": case.bulk_reactions,
        "the sources": any(s.source is not None for s in case.species),
        "the initial concentrations": any(s.initial is not None for s in case.species),
        "the boundaries' concentrations and fluxes": any(
            getattr(b, "concentrations", None) or crossing_species(b) for b in boundaries
        ),
    }
    return [name for name, part in parts.items() if part and is_stirred(case)]


def _for_current_alone(boundary: Boundary) -> Boundary:
    if isinstance(boundary, Collector):
        return boundary
    if isinstance(boundary, Electrode):
        return dataclasses.replace(boundary, concentrations={}, transfer_coefficients={}, fluxes={})
    if isinstance(boundary, Reservoir) and boundary.potential is not None:
        return dataclasses.replace(boundary, concentrations={})
    kind = Symmetry if isinstance(boundary, Symmetry) else Wall
    return kind(boundary.name, where=boundary.where, faces=boundary.faces)
