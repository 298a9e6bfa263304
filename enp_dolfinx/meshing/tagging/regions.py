"""Matches the regions of a case with the cells of its mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, Mistakes
from ...model.regions import Region
from ..arrays import Integers
from ..domain import FREE, Domain
from ..loading import TaggedMesh
from ..mapping import cell_nodes
from .cell_groups import kinds_of


def bind_regions(domain: Domain, tagged: TaggedMesh, regions: Sequence[Region]) -> Domain:
    """Tags follow the order of the regions' names. Those with a `where` have no cells until
    `place_regions` gives them theirs."""
    if not regions:
        return domain
    regions = sorted(regions, key=lambda region: region.name)
    tags = {region.name: tag for tag, region in enumerate(regions, start=FREE + 1)}
    domain = domain.with_regions(domain.cell_regions, tags)
    values, mistakes = domain.cell_regions.astype(np.int64), Mistakes()
    for region in (region for region in regions if region.where is None):
        with mistakes.noting(f"regions.{region.name}"):
            taken = np.isin(tagged.cell_kinds(), kinds_of(tagged, region))
            _claim(domain, values, region.name, taken)
    mistakes.raise_any()
    return domain.with_regions(values, tags)


def place_regions(domain: Domain, taken: Mapping[str, np.ndarray]) -> Domain:
    """`taken` marks the cells of each region that has a `where`."""
    if not taken:
        return domain
    values, mistakes = domain.cell_regions.astype(np.int64), Mistakes()
    for name, own in taken.items():
        with mistakes.noting(f"regions.{name}"):
            _claim(domain, values, name, own)
    mistakes.raise_any()
    return domain.with_regions(values, domain.regions)


def _claim(domain: Domain, values: Integers, name: str, taken: np.ndarray) -> None:
    comm = domain.mesh.comm
    if not comm.allreduce(int(taken.sum())):
        raise InputError("this group has no cells on the mesh. Check what it selects.")
    for other, tag in domain.regions.items():
        shared = cell_nodes(domain.mesh, np.flatnonzero(taken & (values == tag))).mean(axis=1)
        if place := domain.frame.describe_first(shared, comm):
            raise InputError(
                f"it shares cells with '{other}', as at {place}, and a cell cannot be in two "
                "regions. Remove the overlap."
            )
    values[taken] = domain.regions[name]
