"""Tags that change at each step of a field, so that grading treats the step as a border.

A zone is a part of a boundary or a region between such steps. A step in a region then stays between
cells, and one on an electrode gets strips as its edges do.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Integers
from ..domain import Domain
from ..whole import INTERIOR, WholeMesh

ZONE = 2**16  # a boundary's or a region's tag has this added, times the number of the zone
_MAX_FACET_ZONES = 16  # so that the facets' tags stay below that of a seam


def with_zones(domain: Domain, facet_zones: Integers, cell_zones: Integers) -> Domain:
    """Return the domain with the number of each tagged facet's and each cell's zone in its tag."""
    facet_tags = domain.facet_tags.values + ZONE * (facet_zones % _MAX_FACET_ZONES)
    cell_tags = domain.cell_regions + ZONE * cell_zones
    return domain.retagged(facet_tags, domain.tags).with_regions(cell_tags, domain.regions)


def without_zones(mesh: WholeMesh) -> WholeMesh:
    """Return the mesh with the plain tags of its boundaries and regions."""
    sides = np.where(mesh.sides == INTERIOR, INTERIOR, mesh.sides % ZONE)
    return replace(mesh, sides=sides, regions=mesh.regions % ZONE)


def in_every_zone(tag: int) -> range:
    """Return all tags that the facets of the boundary with this plain tag may have."""
    return range(tag, ZONE * _MAX_FACET_ZONES, ZONE)
