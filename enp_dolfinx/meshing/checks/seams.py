"""Refuses a mesh whose inside is not joined.

Cells are neighbours only if they share their nodes. Where bodies overlap, or touch with nodes of
their own, the solver would see two walls. So this looks for electrolyte just beyond each wall.
"""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import geometry
from mpi4py import MPI

from ...errors import InputError
from ..arrays import Floats, Integers
from ..domain import UNLISTED, Domain
from ..frame import bounds
from ..mapping import (
    cell_nodes,
    cells_behind,
    facet_corners,
    facets_of_cells,
    geometry_element,
    owned_cells,
    pull_back,
    side_middles,
    values_at,
)

_GAP = 1e-4  # of a cell; a narrower gap than this is taken for a crack
# So is one that is narrower than both of these: a share of the mesh's length, and of the facet's.
_HAIRLINE, _HAIRLINE_OF_FACET = 5e-5, 1e-2
_NEAR_VERTEX = 1e-4  # of the way from a facet's vertex to its middle
_INSIDE = 1e-8  # of a cell, for round-off
_CHUNK = 100_000  # pairs of a point and a cell
_JOIN = (
    "In gmsh, join the parts before you name the groups: with `BooleanFragments{{ {kind}{{:}}; "
    "Delete; }}{{}}` for OpenCASCADE shapes, or with `Coherence;` where a point or a curve is "
    "drawn twice. In another program, make the bodies meet exactly, and merge them or their "
    "coincident nodes."
)


@dataclass(frozen=True)
class _Hits:
    """For each of some points, whether another cell holds it, and whether it lies there next to
    a boundary that the case names."""

    is_held: np.ndarray
    is_at_named: np.ndarray


def refuse_unjoined(domain: Domain) -> None:
    """A seam may be a wall of zero thickness, if the case names either of its sides."""
    mesh, search = domain.mesh, _Search(domain)
    cell, element = mesh.basix_cell(), geometry_element(mesh)
    cells, sides = cells_behind(mesh, domain.facet_tags.indices)
    join = _JOIN.format(kind=("Curve", "Surface", "Volume")[domain.dimension - 1])

    def mapped(local: Floats, chosen: np.ndarray) -> Floats:
        """`local` has a point for each side."""
        basis = values_at(element, local)[sides[chosen]]
        return np.asarray(np.einsum("fn,fnx->fx", basis, cell_nodes(mesh, cells[chosen])))

    middles, centre = side_middles(cell), basix.geometry(cell).mean(axis=0)
    once = np.unique(cells, return_index=True)[1]
    inside = mapped(np.tile(centre, (len(middles), 1)), once)
    covered = inside[search.find(inside, cells[once]).is_held]
    if place := domain.frame.describe_first(covered, domain.mesh.comm):
        raise InputError(
            f"its inside is not joined: two parts of it overlap at {place}, and would be solved as "
            f"two cells. {join}",
            "mesh",
        )

    def beyond(local: Floats, chosen: np.ndarray) -> _Hits:
        return search.find(mapped(local + _GAP * (middles - centre), chosen), cells[chosen])

    walls = np.flatnonzero(domain.facet_tags.values == UNLISTED)
    hits = beyond(middles, walls)
    # Along a curved seam, a coarse facet may meet the finer side only at its vertices.
    pinned = walls[~hits.is_held]
    for vertices in basix.geometry(cell)[np.array(basix.topology(cell)[-2]).T]:
        near = beyond(vertices + _NEAR_VERTEX * (middles - vertices), pinned)
        pinned = pinned[near.is_held & ~near.is_at_named]
    seam = np.concatenate([walls[hits.is_held & ~hits.is_at_named], pinned])
    if domain.dimension > 1:
        free = walls[~hits.is_held]
        starts = mapped(middles, free)
        outward = starts - mapped(np.tile(centre, (len(middles), 1)), free)
        steps = _across_hairline(domain, domain.facet_tags.indices[free], outward)
        across = search.find(starts + steps, cells[free])
        seam = np.concatenate([seam, free[across.is_held & ~across.is_at_named]])
    if place := domain.frame.describe_first(mapped(middles, seam), domain.mesh.comm):
        raise InputError(
            f"its inside is not joined: there is a seam or a crack at {place}, with electrolyte on "
            f"both sides, and it would act as a wall. {join} If a wall of zero thickness is meant, "
            'list it under [boundaries] with type = "wall", by a group, `faces` or `where`.',
            "mesh",
        )


def _across_hairline(domain: Domain, facets: Integers, outward: Floats) -> Floats:
    """For each facet, the step along its normal that crosses the widest hairline. Collective."""
    low, high = bounds(domain.mesh.geometry.x[:, : domain.dimension], domain.mesh.comm)
    corners = facet_corners(domain.mesh, facets)
    edges = corners[:, 1:] - corners[:, :1]
    if domain.dimension == 2:
        normals = edges[:, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    spans = np.linalg.norm(normals, axis=1)
    widths = spans ** (1 / (domain.dimension - 1))
    lengths = np.minimum(_HAIRLINE * (high - low).max(), _HAIRLINE_OF_FACET * widths)
    signs = np.sign((normals * outward).sum(axis=1))
    return np.asarray(normals * (signs * lengths / spans)[:, None])


class _Search:
    """Finds the cells, on any rank, that hold many points."""

    def __init__(self, domain: Domain) -> None:
        self._mesh = mesh = domain.mesh
        self._element, count = geometry_element(mesh), owned_cells(mesh)
        self._tree = geometry.bb_tree(mesh, domain.dimension, entities=np.arange(count, dtype="i4"))
        x = mesh.geometry.x[:, : domain.dimension]
        self._boxes = mesh.comm.allgather((x.min(0, initial=np.inf), x.max(0, initial=-np.inf)))
        self._is_named = np.zeros(facets_of_cells(mesh).shape, bool)
        named = domain.facet_tags.indices[domain.facet_tags.values != UNLISTED]
        self._is_named[cells_behind(mesh, named)] = True

    def find(self, points: Floats, own_cells: Integers) -> _Hits:
        """Each point comes from one of this rank's cells, which does not count. Collective."""
        comm: MPI.Comm = self._mesh.comm
        sent = [np.flatnonzero(((lo <= points) & (points <= hi)).all(1)) for lo, hi in self._boxes]
        asked = comm.alltoall([points[chosen] for chosen in sent])
        skipped = [np.full(len(some), -1) for some in asked]
        skipped[comm.rank] = own_cells[sent[comm.rank]]
        answers = comm.alltoall(list(map(self._find_here, asked, skipped)))
        found = np.zeros((2, len(points)), bool)
        for chosen, answer in zip(sent, answers, strict=True):
            found[:, chosen] |= answer
        return _Hits(*found)

    def _find_here(self, points: Floats, skipped: Integers) -> np.ndarray:
        found, cell = np.zeros((2, len(points)), bool), self._element.cell_type
        if not len(points):
            return found
        padded = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        boxed = geometry.compute_collisions_points(self._tree, padded)
        which = np.repeat(np.arange(len(points)), np.diff(boxed.offsets))
        pairs = np.column_stack([which, boxed.array])[boxed.array != skipped[which]]
        for start in range(0, len(pairs), _CHUNK):
            which, cells = pairs[start : start + _CHUNK].T
            local, misfits = pull_back(
                self._element, cell_nodes(self._mesh, cells), points[which, None]
            )
            is_held = misfits[:, 0] <= _INSIDE
            offsets = side_middles(cell) - local[is_held]
            nearest = (offsets * basix.cell.facet_outward_normals(cell)).sum(axis=-1).argmin(axis=1)
            found[0, which[is_held]] = True
            found[1, which[is_held][self._is_named[cells[is_held], nearest]]] = True
        return found
