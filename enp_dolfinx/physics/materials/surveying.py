"""Finds which zones each boundary touches, and which collectors each porous solid has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from ...errors import InputError
from ...meshing.arrays import Integers
from ...meshing.checks.pieces import (
    cell_values_on_boundary,
    distinct_on_all_ranks,
    label_connected_pieces,
)
from ...meshing.domain import NO_REGION, Domain
from ...model.case import Case, collectors_of, is_transient, zones_of
from ...model.wiring import leads_of
from ..concepts.material import Material
from ..given.survey import Conductor, Survey

FLOATING = 0  # the number, among the survey's conductors, of all solids that touch no collector
NO_SOLID = -1


@dataclass(frozen=True)
class SolidNumbers:
    """Each cell's solid by its place among the survey's conductors, as an array and as UFL."""

    of_cells: Integers
    function: fem.Function


@dataclass
class _Solid:
    """The connected `pieces` of conducting cells that some `collectors` join."""

    collectors: list[str]
    pieces: set[int]


def survey_of(case: Case, materials: Sequence[Material], domain: Domain) -> Survey:
    """Find how the zones and the boundaries touch. Collective."""
    if not case.regions:
        return Survey({boundary.name: (NO_REGION,) for boundary in case.boundaries})
    survey, _ = _surveyed(case, materials, domain)
    _check_collectors(case, materials, survey)
    return survey


def solid_numbers(case: Case, materials: Sequence[Material], domain: Domain) -> SolidNumbers:
    """Number the connected porous solids. Collective."""
    _, numbers = _surveyed(case, materials, domain)
    return numbers


def _surveyed(
    case: Case, materials: Sequence[Material], domain: Domain
) -> tuple[Survey, SolidNumbers]:
    """The domain keeps the result for the other points of a study."""
    conducting = tuple(material.tag for material in materials if material.conducts_electrons)
    collectors = tuple(sorted(collector.name for collector in collectors_of(case)))
    key = Survey, conducting, collectors
    if key not in domain.derived:
        zones = domain.cell_regions
        pieces = label_connected_pieces(domain.mesh, np.isin(zones, conducting))
        solids = _solids_with_collectors(collectors, materials, domain, pieces)
        of_cells = np.where(pieces < 0, NO_SOLID, FLOATING)
        for number, solid in enumerate(solids, start=FLOATING + 1):
            of_cells[np.isin(pieces, list(solid.pieces))] = number
        collectors_by_solid = [(), *(tuple(solid.collectors) for solid in solids)]
        conductors = [
            Conductor(
                names, zones=tuple(sorted(distinct_on_all_ranks(domain, zones[of_cells == number])))
            )
            for number, names in enumerate(collectors_by_solid)
        ]
        touched = {
            b.name: tuple(sorted(cell_values_on_boundary(domain, b.name, zones)))
            for b in case.boundaries
        }
        survey = Survey(touched, _neighbours(domain), tuple(conductors))
        domain.derived[key] = survey, SolidNumbers(of_cells, domain.by_cell(of_cells))
    result: tuple[Survey, SolidNumbers] = domain.derived[key]
    return result


def _solids_with_collectors(
    collectors: Sequence[str], materials: Sequence[Material], domain: Domain, pieces: Integers
) -> list[_Solid]:
    """`pieces` has each cell's piece of conducting material, or -1. Pieces that share a collector
    are one solid, and so are collectors that share a piece."""
    solids: list[_Solid] = []
    for name in collectors:
        joined = _Solid([name], cell_values_on_boundary(domain, name, pieces) - {-1})
        if not joined.pieces:
            raise InputError(_describe_no_solid(materials), f"boundaries.{name}")
        for solid in [solid for solid in solids if solid.pieces & joined.pieces]:
            solids.remove(solid)
            joined = _Solid(
                sorted(solid.collectors + joined.collectors), solid.pieces | joined.pieces
            )
        solids.append(joined)
    return sorted(solids, key=lambda solid: solid.collectors)


def _neighbours(domain: Domain) -> tuple[tuple[int, ...], ...]:
    """The tags of the zones that share facets with each zone."""
    cells_of_facets = domain.mesh.topology.connectivity(domain.dimension - 1, domain.dimension)
    inner_starts = cells_of_facets.offsets[:-1][np.diff(cells_of_facets.offsets) == 2]
    one_side = domain.cell_regions[cells_of_facets.array[inner_starts]]
    other_side = domain.cell_regions[cells_of_facets.array[inner_starts + 1]]
    # Each ordered pair of tags is one number.
    count = len(domain.regions) + 1
    both_ways = np.concatenate([one_side * count + other_side, other_side * count + one_side])
    pairs = distinct_on_all_ranks(domain, both_ways)
    tags = range(count)
    return tuple(tuple(b for b in tags if b != a and a * count + b in pairs) for a in tags)


def _describe_no_solid(materials: Sequence[Material]) -> str:
    solids = ", ".join(
        f"'{material.name}'" for material in materials if material.conducts_electrons
    )
    return (
        f"this collector touches no porous solid. Put it on the outside of {solids}. A region "
        "between the two conducts only if it is porous and has a `solid_conductivity`."
    )


def _check_collectors(case: Case, materials: Sequence[Material], survey: Survey) -> None:
    """Refuse collectors that short each other, and a solid that can pass no current."""
    leads = leads_of(case.boundaries)
    regions = zones_of(case)
    for conductor in survey.conductors:
        if not conductor.collectors:
            continue
        first, *others = conductor.collectors
        for other in others:
            if leads[other].name != leads[first].name:
                raise InputError(
                    f"it touches the same solid as '{first}'. In place of its own potential or "
                    f'current, give it connected_to = "{first}". Or if the two solids should be '
                    "apart, put a separator between them.",
                    f"boundaries.{other}",
                )
        reacts = any(materials[tag].reactions for tag in conductor.zones)
        has_double_layer = any(getattr(regions[tag], "capacitance", 0) for tag in conductor.zones)
        if not (reacts or (has_double_layer and is_transient(case))):
            raise InputError(
                f"its solid, '{materials[conductor.zones[0]].name}', has no reactions and touches "
                "no region that has any, so no current can flow. Give it some, or remove this "
                "collector.",
                f"boundaries.{first}",
            )
