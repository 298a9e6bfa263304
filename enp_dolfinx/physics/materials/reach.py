"""Checks that each species can be where a case with regions needs it. A membrane that keeps a
species out cuts the cell into compartments for it."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...meshing.checks.pieces import (
    cell_values_on_boundary,
    distinct_on_all_ranks,
    label_connected_pieces,
)
from ...meshing.domain import Domain
from ...model.boundaries import Electrode, Feed, Interface, Reservoir, crossing_species
from ...model.case import (
    Case,
    all_electrodes_of,
    is_transient,
    key_of,
    transported_species_of,
    zones_of,
)
from ...model.chemistry.reactions import Reaction
from ...model.chemistry.species import Species
from ...model.regions import Porous
from ..concepts.material import Material
from ..given.survey import Survey


class _Compartments:
    """The connected parts that are left of the domain without the zones that are `barriers`.

    Attributes:
        in_zones: By zone, the numbers of the compartments that lie in it.
        at_boundaries: By boundary, the numbers of those that it touches.
    """

    def __init__(self, case: Case, domain: Domain, barriers: tuple[int, ...]) -> None:
        zones = domain.cell_regions
        pieces = label_connected_pieces(domain.mesh, ~np.isin(zones, barriers))
        tags = range(len(zones_of(case)))
        self.in_zones = [distinct_on_all_ranks(domain, pieces[zones == tag]) - {-1} for tag in tags]
        self.at_boundaries = {
            b.name: cell_values_on_boundary(domain, b.name, pieces) - {-1} for b in case.boundaries
        }

    def around(self, case: Case, reactor: Electrode | Porous) -> set[int]:
        if isinstance(reactor, Electrode):
            return self.at_boundaries[reactor.name]
        return self.in_zones[zones_of(case).index(reactor)]


class _Reach:
    """Where one species can get to."""

    def __init__(
        self, case: Case, materials: Sequence[Material], domain: Domain, species: Species
    ) -> None:
        self._case = case
        self._materials = materials
        self._species = species
        barriers = tuple(m.tag for m in materials if m.partition(species.name) == 0)
        key = _Compartments, barriers
        if key not in domain.derived:
            domain.derived[key] = _Compartments(case, domain, barriers)
        self._compartments: _Compartments = domain.derived[key]

    def gets_to(self, reactor: Electrode | Porous, reaction: Reaction) -> bool:
        """Whether anything but that reaction itself puts the species where the reaction runs."""
        case = self._case
        name = self._species.name
        compartments = self._compartments
        here = compartments.around(case, reactor)
        if not here:
            return False
        boundaries = [b for b in case.boundaries if compartments.at_boundaries[b.name] & here]
        feeds = [boundary for boundary in boundaries if isinstance(boundary, Feed)]
        is_in_bulk = any(
            m.bulk[name] for m in self._materials if compartments.in_zones[m.tag] & here
        )
        is_flushed_out = bool(feeds) and all(feed.concentrations.get(name) == 0 for feed in feeds)
        nearby = [
            other for other in all_electrodes_of(case) if compartments.around(case, other) & here
        ]
        other_reactions = [
            other
            for place in nearby
            for other in place.reactions
            if (place, other) != (reactor, reaction)
        ]
        return (
            (is_in_bulk and (is_transient(case) or not is_flushed_out))
            or any(feed.concentrations.get(name, 0) != 0 for feed in feeds)
            or any(name in crossing_species(boundary) for boundary in boundaries)
            or any(other.produced(name) for other in other_reactions)
            or any(in_bulk.produced(name) for in_bulk in case.bulk_reactions)
            or self._species.source is not None
            or self._species.initial is not None
        )

    def refuse_shut_in(self) -> None:
        """Refuse a steady case in which one of several compartments has no supply."""
        name = self._species.name
        compartments = set().union(*self._compartments.in_zones)
        supplied: set[int] = set()
        for boundary in self._case.boundaries:
            holds_it = isinstance(boundary, Interface) and name in boundary.concentrations
            if isinstance(boundary, Feed) or holds_it:
                supplied |= self._compartments.at_boundaries[boundary.name]
        if len(compartments) > 1 and compartments - supplied:
            raise InputError(
                f"a membrane shuts {name} into a part of the cell that has no inlet and no "
                "reservoir, so a steady solve cannot tell how much of it is there. Give that part "
                "one, or run a transient.",
                "regions",
            )


def check_reach(case: Case, materials: Sequence[Material], domain: Domain, survey: Survey) -> None:
    """Refuse a case in which membranes cut a species off from its supply. Collective."""
    if not case.regions:
        return
    _check_reservoirs(case, materials, survey)
    reaches = {s.name: _Reach(case, materials, domain, s) for s in transported_species_of(case)}
    for reactor in all_electrodes_of(case):
        for reaction in reactor.reactions:
            lacking_by_branch = [
                [k for k in side if k in reaches and not reaches[k].gets_to(reactor, reaction)]
                for side in reaction.branches.values()
            ]
            if lacking_by_branch and all(lacking_by_branch):
                names = " and no ".join(lacking[0] for lacking in lacking_by_branch)
                raise InputError(
                    f"'{reaction.name}' cannot run here: no {names} can reach it. Add that to the "
                    "`concentrations` of the region or of its inlet, or let it through the "
                    "membranes with `partition`.",
                    f"{key_of(reactor)}.reactions",
                )
    if not is_transient(case):
        for reach in reaches.values():
            reach.refuse_shut_in()


def _check_reservoirs(case: Case, materials: Sequence[Material], survey: Survey) -> None:
    """Refuse a varying reservoir on a membrane, whose equilibrium with it is worked out only
    once."""
    for reservoir in case.boundaries:
        if not isinstance(reservoir, Reservoir):
            continue
        varies = not all(isinstance(value, float) for value in reservoir.concentrations.values())
        touched = [materials[tag] for tag in survey.touched[reservoir.name]]
        if varies and not all(material.holds_bulk_solution for material in touched):
            raise InputError(
                "on a membrane, these must be plain numbers. To let them vary, draw a thin film of "
                "electrolyte between the two.",
                f"boundaries.{reservoir.name}.concentrations",
            )
