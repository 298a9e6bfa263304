"""Matches the regions of a case with the cells of its mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, Mistakes, suggest
from ...model.regions import Region
from ...values.text import spellings
from ..arrays import Integers
from ..domain import NO_REGION, Domain
from ..loading import TaggedMesh
from ..mapping import cell_nodes


def bind_regions(domain: Domain, tagged: TaggedMesh, regions: Sequence[Region]) -> Domain:
    """Number the regions in the order of their names, and tag the cells of those that name a group.
    Collective.

    Regions with a `where` have no cells until `place_regions` gives them theirs.
    """
    if not regions:
        return domain
    regions = sorted(regions, key=lambda region: region.name)
    tags = {region.name: tag for tag, region in enumerate(regions, start=NO_REGION + 1)}
    domain = domain.with_regions(domain.cell_regions, tags)
    values = domain.cell_regions.astype(np.int64)
    mistakes = Mistakes()
    for region in regions:
        if region.where is not None:
            continue
        with mistakes.collecting(f"regions.{region.name}"):
            is_taken = np.isin(tagged.cell_kinds(), _kinds_of_group(tagged, region.name))
            _claim_cells(domain, values, region.name, is_taken)
    mistakes.raise_any()
    return domain.with_regions(values, tags)


def place_regions(domain: Domain, taken: Mapping[str, np.ndarray]) -> Domain:
    """Tag the cells of the regions that have a `where`. Collective.

    `taken` has a mask of this rank's cells, ghosts too, for each such region, by its name.
    """
    if not taken:
        return domain
    values = domain.cell_regions.astype(np.int64)
    mistakes = Mistakes()
    for name, is_taken in taken.items():
        with mistakes.collecting(f"regions.{name}"):
            _claim_cells(domain, values, name, is_taken)
    mistakes.raise_any()
    return domain.with_regions(values, domain.regions)


def _claim_cells(domain: Domain, values: Integers, name: str, is_taken: np.ndarray) -> None:
    """Write the tag of the region `name` into `values` where it `is_taken`. Both are by cell.
    Refuses a region that has no cells, or has some of another's. Collective."""
    comm = domain.mesh.comm
    if not comm.allreduce(int(is_taken.sum())):
        raise InputError("this group has no cells on the mesh. Check what it selects.")
    for other_name, other_tag in domain.regions.items():
        shared_cells = np.flatnonzero(is_taken & (values == other_tag))
        centres = cell_nodes(domain.mesh, shared_cells).mean(axis=1)
        if location := domain.frame.describe_first(centres, comm):
            raise InputError(
                f"it shares cells with '{other_name}', as at {location}, and a cell cannot be in "
                "two regions. Remove the overlap."
            )
    values[is_taken] = domain.regions[name]


def _kinds_of_group(tagged: TaggedMesh, name: str) -> Integers:
    """Return the kinds of cell in the mesh's group of cells with this name, in any spelling."""
    matches = spellings(name, tagged.cell_groups)
    if len(matches) > 1:
        raise InputError(
            f"this could be '{matches[0]}' or '{matches[1]}'. Write it as the mesh does."
        )
    if matches:
        return np.array(tagged.cell_groups[matches[0]], np.int64)
    advice = ""
    if spellings(name, tagged.groups):
        advice = "That is a group of facets, and a region is a group of cells."
    elif tagged.cell_groups:
        advice = suggest(name, tagged.cell_groups)
    group_type = {1: "Curve", 2: "Surface", 3: "Volume"}[tagged.mesh.topology.dim]
    message = (
        f"the mesh has no group of cells '{name}'. {advice} Give the region a `where`, its "
        f"`solids` in a CAD file, or in gmsh, a Physical {group_type}."
    )
    raise InputError(message.replace("  ", " "))  # empty advice leaves two spaces
