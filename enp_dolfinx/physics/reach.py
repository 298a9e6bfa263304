"""Checks that each species can be where a case with regions needs it. A membrane that keeps a
species out cuts the cell into compartments for it."""

import numpy as np

from ..errors import InputError
from ..meshing.checks.pieces import beside, everywhere, pieces_of
from ..meshing.domain import Domain
from ..model.boundaries import Electrode, Feed, Interface, Reservoir, crossing_species
from ..model.case import Case, bulk_of, is_transient, reactors_of, transported_of, zones_of
from ..model.chemistry.reactions import Reaction
from ..model.chemistry.species import Species
from ..model.regions import Membrane, Porous
from .coefficients import site_key
from .survey import Survey


class _Compartments:
    """Those of one species, by number: the ones `in_zones`, and `at` each boundary."""

    def __init__(self, case: Case, domain: Domain, barriers: tuple[int, ...]) -> None:
        zones = domain.cell_regions
        pieces = pieces_of(domain.mesh, ~np.isin(zones, barriers))
        tags = range(len(zones_of(case)))
        self.in_zones = [everywhere(domain, pieces[zones == tag]) - {-1} for tag in tags]
        self.at = {b.name: beside(domain, b.name, pieces) - {-1} for b in case.boundaries}

    def of(self, case: Case, reactor: Electrode | Porous) -> set[int]:
        if isinstance(reactor, Electrode):
            return self.at[reactor.name]
        return self.in_zones[zones_of(case).index(reactor)]


def check_reach(case: Case, domain: Domain, survey: Survey) -> None:
    """Collective."""
    _check_reservoirs(case, survey)
    known = {s.name: (s, _compartments(case, domain, s)) for s in transported_of(case)}
    for reactor in reactors_of(case):
        for reaction in reactor.reactions:
            lacking = [
                [k for k in side if k in known and not _reaches(case, reactor, reaction, *known[k])]
                for side in reaction.branches.values()
            ]
            if lacking and all(lacking):
                names = " and no ".join(side[0] for side in lacking)
                raise InputError(
                    f"'{reaction.name}' cannot run here: no {names} can reach it. Add that to the "
                    "`concentrations` of the region or of its inlet, or let it through the "
                    "membranes with `partition`.",
                    f"{site_key(reactor)}.reactions",
                )
    for species, compartments in () if is_transient(case) else known.values():
        _check_shut_in(case, species, compartments)


def _compartments(case: Case, domain: Domain, species: Species) -> _Compartments:
    barriers = tuple(
        tag
        for tag, zone in enumerate(zones_of(case))
        if isinstance(zone, Membrane) and zone.partition.get(species.name) == 0
    )
    if (key := (_Compartments, barriers)) not in domain.derived:
        domain.derived[key] = _Compartments(case, domain, barriers)
    found: _Compartments = domain.derived[key]
    return found


def _reaches(
    case: Case,
    reactor: Electrode | Porous,
    reaction: Reaction,
    species: Species,
    compartments: _Compartments,
) -> bool:
    name, own = species.name, compartments.of(case, reactor)
    boundaries = [b for b in case.boundaries if compartments.at[b.name] & own]
    feeds = [boundary for boundary in boundaries if isinstance(boundary, Feed)]
    zones = zip(zones_of(case), compartments.in_zones, strict=True)
    in_bulk = any(bulk_of(case, zone)[name] for zone, pieces in zones if pieces & own)
    is_flushed_out = bool(feeds) and all(feed.concentrations.get(name) == 0 for feed in feeds)
    makers = [
        other
        for where in reactors_of(case)
        for other in where.reactions
        if compartments.of(case, where) & own and (where, other) != (reactor, reaction)
    ]
    return bool(own) and (
        (in_bulk and (is_transient(case) or not is_flushed_out))
        or any(feed.concentrations.get(name, 0) != 0 for feed in feeds)
        or any(name in crossing_species(boundary) for boundary in boundaries)
        or any(other.produced(name) for other in makers)
        or any(other.produced(name) for other in case.bulk_reactions)
        or species.source is not None
        or species.initial is not None
    )


def _check_shut_in(case: Case, species: Species, compartments: _Compartments) -> None:
    every = set().union(*compartments.in_zones)
    fed = [
        compartments.at[b.name]
        for b in case.boundaries
        if isinstance(b, Feed) or (isinstance(b, Interface) and species.name in b.concentrations)
    ]
    if len(every) > 1 and every.difference(*fed):
        raise InputError(
            f"a membrane shuts {species.name} into a part of the cell that has no inlet and no "
            "reservoir, so a steady solve cannot tell how much of it is there. Give that part one, "
            "or run a transient.",
            "regions",
        )


def _check_reservoirs(case: Case, survey: Survey) -> None:
    for reservoir in (b for b in case.boundaries if isinstance(b, Reservoir)):
        zones = (zones_of(case)[tag] for tag in survey.touched[reservoir.name])
        varies = not all(isinstance(value, float) for value in reservoir.concentrations.values())
        if varies and any(isinstance(zone, Membrane) for zone in zones):
            raise InputError(
                "on a membrane, these must be plain numbers. To let them vary, draw a thin film of "
                "electrolyte between the two.",
                f"boundaries.{reservoir.name}.concentrations",
            )
