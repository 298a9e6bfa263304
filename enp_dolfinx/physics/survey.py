"""Which regions each boundary touches, and which collectors each porous solid has."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..errors import InputError
from ..meshing.arrays import Integers
from ..meshing.checks.pieces import beside, everywhere, pieces_of
from ..meshing.domain import FREE, Domain
from ..model.case import Case, collectors_of, electrodes_of, is_transient, solids_of, zones_of
from ..model.chemistry.reactions import Reaction
from ..model.regions import Membrane, Porous, Region, conducts
from ..model.wiring import leads_of

FLOATING = 0  # the number of all solids that touch no collector


class Bed(NamedTuple):
    """The part of a porous region, by its tag, that belongs to one solid, by its number."""

    zone: int
    solid: int


@dataclass(frozen=True)
class Survey:
    """It holds on any mesh of the cell.

    Attributes:
        touched: By boundary, the tags of the zones beside it.
        collectors: By solid, its collectors' names. Pieces that share a collector are one solid.
        neighbours: By zone, the tags of those that share facets with it.
    """

    touched: Mapping[str, tuple[int, ...]]
    collectors: tuple[tuple[str, ...], ...] = ((),)
    beds: tuple[Bed, ...] = ()
    neighbours: tuple[tuple[int, ...], ...] = ((),)

    def liquid_at(self, case: Case, boundary: str) -> Region | None:
        """The zone whose bulk a boundary refers to."""
        zones = (zones_of(case)[tag] for tag in self.touched[boundary])
        return min(zones, key=lambda zone: isinstance(zone, Membrane), default=None)

    def regions_of(self, case: Case, solid: int) -> list[Porous]:
        zones = (zones_of(case)[bed.zone] for bed in self.beds if bed.solid == solid)
        return [zone for zone in zones if isinstance(zone, Porous)]

    def wired_reactions(self, case: Case) -> Iterator[tuple[str | None, Reaction]]:
        """Each reaction, after the lead of its circuit, or None if its solid floats."""
        leads = leads_of(case.boundaries)
        for electrode in electrodes_of(case):
            yield from ((leads[electrode.name].name, r) for r in electrode.reactions)
        for solid, names in enumerate(self.collectors):
            lead = leads[names[0]].name if names else None
            yield from ((lead, r) for own in self.regions_of(case, solid) for r in own.reactions)


class Solids(NamedTuple):
    """The number of each cell's solid, as an array that has -1 where there is none, and as UFL."""

    of_cells: Integers
    numbers: fem.Function


def survey(case: Case, domain: Domain) -> Survey:
    """Collective."""
    if not case.regions:
        return Survey({boundary.name: (FREE,) for boundary in case.boundaries})
    found = _surveyed(case, domain)[0]
    _check_collectors(case, found)
    return found


def faces_of(region: str) -> str:
    """The name by which they are measured, beside the boundaries."""
    return f"regions.{region}"


def solids_on(case: Case, domain: Domain) -> Solids:
    return _surveyed(case, domain)[1]


def _surveyed(case: Case, domain: Domain) -> tuple[Survey, Solids]:
    tags = tuple(tag for tag, zone in enumerate(zones_of(case)) if conducts(zone))
    names = tuple(sorted(collector.name for collector in collectors_of(case)))
    if (key := (Survey, tags, names)) not in domain.derived:
        zones = domain.cell_regions
        pieces = pieces_of(domain.mesh, np.isin(zones, tags))
        groups: list[tuple[tuple[str, ...], set[int]]] = []
        for name in names:
            own, collectors = beside(domain, name, pieces) - {-1}, (name,)
            if not own:
                raise InputError(_no_solid(case), f"boundaries.{name}")
            shared = [group for group in groups if group[1] & own]
            joined = tuple(sorted(sum((group[0] for group in shared), collectors)))
            groups = [group for group in groups if group not in shared]
            groups.append((joined, own.union(*(group[1] for group in shared))))
        groups.sort(key=lambda group: group[0])
        solids = np.where(pieces < 0, -1, FLOATING)
        for number, (_, own) in enumerate(groups, start=FLOATING + 1):
            solids[np.isin(pieces, list(own))] = number
        count = len(groups) + 1
        pairs = sorted(everywhere(domain, (zones * count + solids)[solids >= 0]))
        touched = {b.name: tuple(sorted(beside(domain, b.name, zones))) for b in case.boundaries}
        beds = tuple(Bed(*divmod(pair, count)) for pair in pairs)
        found = Survey(touched, ((), *(group[0] for group in groups)), beds, _neighbours(domain))
        domain.derived[key] = found, Solids(solids, domain.by_cell(solids))
    result: tuple[Survey, Solids] = domain.derived[key]
    return result


def _neighbours(domain: Domain) -> tuple[tuple[int, ...], ...]:
    links, count = (
        domain.mesh.topology.connectivity(domain.dimension - 1, domain.dimension),
        len(domain.regions) + 1,
    )
    inner = links.offsets[:-1][np.diff(links.offsets) == 2]
    one, other = (domain.cell_regions[links.array[inner + side]] for side in (0, 1))
    pairs = everywhere(domain, np.concatenate([one * count + other, other * count + one]))
    tags = range(count)
    return tuple(tuple(b for b in tags if b != a and a * count + b in pairs) for a in tags)


def _no_solid(case: Case) -> str:
    solids = ", ".join(f"'{region.name}'" for region in solids_of(case))
    return (
        f"this collector touches no porous solid. Put it on the outside of {solids}. A region "
        "between the two conducts only if it is porous and has a `solid_conductivity`."
    )


def _check_collectors(case: Case, found: Survey) -> None:
    leads = leads_of(case.boundaries)
    for solid, (first, *others) in enumerate(found.collectors[1:], start=FLOATING + 1):
        for other in (name for name in others if leads[name].name != leads[first].name):
            raise InputError(
                f"it touches the same solid as '{first}'. In place of its own potential or "
                f'current, give it connected_to = "{first}". Or if the two solids should be apart, '
                "put a separator between them.",
                f"boundaries.{other}",
            )
        regions = found.regions_of(case, solid)
        if not any(r.reactions or (r.capacitance and is_transient(case)) for r in regions):
            raise InputError(
                f"its solid, '{regions[0].name}', has no reactions and touches no region that has "
                "any, so no current can flow. Give it some, or remove this collector.",
                f"boundaries.{first}",
            )
