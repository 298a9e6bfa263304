"""Tags that change at each step of a field, so that grading treats the step as a border.

A step in a region then stays between cells, and one on an electrode gets strips as its edges do.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Integers
from ..domain import Domain
from ..whole import INTERIOR, WholeMesh

ZONE = 2**16  # times the number of its zone, is added to the tag of a boundary or a region
_FACET_ZONES = 16  # their tags stay below that of a seam


def with_zones(domain: Domain, facet_zones: Integers, cell_zones: Integers) -> Domain:
    facet_tags = domain.facet_tags.values + ZONE * (facet_zones % _FACET_ZONES)
    cell_tags = domain.cell_regions + ZONE * cell_zones
    return domain.retagged(facet_tags, domain.tags).with_regions(cell_tags, domain.regions)


def without_zones(mesh: WholeMesh) -> WholeMesh:
    sides = np.where(mesh.sides == INTERIOR, INTERIOR, mesh.sides % ZONE)
    return replace(mesh, sides=sides, regions=mesh.regions % ZONE)


def in_every_zone(tag: int) -> range:
    """The tags that a boundary's facets may have."""
    return range(tag, ZONE * _FACET_ZONES, ZONE)
