"""Matches the regions of a case with the cells of its mesh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..diagnostics import WARNING, Diagnostic
from ..errors import InputError, Mistakes
from ..model.regions import Region
from ..values.conditions import Condition
from .binding import tags_by_key
from .cell_groups import kinds_of
from .domain import FREE, Domain
from .frame import bounds
from .loading import TaggedMesh
from .mapping import cell_nodes

_INSET = 0.01  # of the way from a cell's nodes to its middle


def bind_regions(
    domain: Domain,
    tagged: TaggedMesh,
    regions: Sequence[Region],
    report: Callable[[list[Diagnostic]], object] = lambda diagnostics: None,
) -> Domain:
    """Tags follow the order of the regions' names."""
    if not regions:
        return domain
    comm, mistakes, tags = domain.mesh.comm, Mistakes(), dict[str, int]()
    nodes = cell_nodes(domain.mesh)
    middles = nodes.mean(axis=1, keepdims=True)
    values = np.full(len(nodes), FREE, np.int32)
    for tag, region in enumerate(sorted(regions, key=lambda region: region.name), start=FREE + 1):
        with mistakes.noting(f"regions.{region.name}"):
            if isinstance(region.where, Condition):
                places = np.concatenate([middles, nodes + _INSET * (middles - nodes)], axis=1)
                holds = _holds(region.where, domain, places)
                taken, is_cut = holds[:, 0], holds.any(axis=1) != holds.all(axis=1)
                if place := domain.frame.describe_first(middles[is_cut, 0], comm):
                    text = _jagged(region.name, place)
                    report([Diagnostic("jagged-region", WARNING, text, subject=region.name)])
            else:
                taken = np.isin(tagged.cell_kinds(), kinds_of(tagged, region))
            if not comm.allreduce(int(taken.sum())):
                raise InputError("this group has no cells on the mesh. Check what it selects.")
            for other, other_tag in tags.items():
                shared = middles[taken & (values == other_tag), 0]
                if place := domain.frame.describe_first(shared, comm):
                    raise InputError(
                        f"it shares cells with '{other}', as at {place}, and a cell cannot be in "
                        "two regions. Remove the overlap."
                    )
            values[taken] = tags[region.name] = tag
    mistakes.raise_any()
    return domain.with_regions(values, tags)


def regions_by_kind(tagged: TaggedMesh, domain: Domain) -> Mapping[int, list[int]]:
    """The tags that the cells of each kind have. Collective."""
    return tags_by_key(tagged.cell_kinds(), domain.cell_regions, domain.mesh.comm)


def _holds(where: Condition, domain: Domain, places: np.ndarray) -> np.ndarray:
    """By cell and place, of which the first is the cell's middle."""
    mesh, frame = domain.mesh, domain.frame
    low, high = map(frame.points, bounds(mesh.geometry.x[:, : domain.dimension], mesh.comm))
    holds = where.holds(frame.points(places), np.abs([low, high]).max())
    if not mesh.comm.allreduce(int(holds[:, 0].sum())):
        raise InputError(
            "no cell has its middle where this holds. Coordinates are in metres, and the mesh has "
            f"{frame.describe_ranges(low, high)}. A thin region needs cells of its own.",
            "where",
        )
    return np.asarray(holds)


def _jagged(name: str, place: str) -> str:
    return (
        f"The edge of '{name}' cuts through cells, as at {place}. Each cell counts by its middle, "
        "so the region's size may be off. Draw it as a part of its own, or put its edge between "
        "cells."
    )
