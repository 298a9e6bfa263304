"""Refuses a mesh whose inside is not joined.

Cells are neighbours only if they share their nodes. Where bodies overlap, or touch with nodes of
their own, the solver would see two walls. So this looks for electrolyte just beyond each wall.
"""

import basix
import numpy as np

from ...errors import InputError
from ..arrays import Floats, Integers
from ..domain import UNLISTED, Domain
from ..frame import global_bounding_box
from ..mapping import (
    basis_values_at,
    cell_nodes,
    cells_behind,
    facet_corners,
    geometry_element,
    side_middles,
    vertices_of_sides,
)
from ..search.other_cells import Hits, OtherCellSearch

_CRACK_WIDTH = 1e-4  # of a cell; a narrower gap than this is taken for a crack
# So is a hairline: a gap that is narrower than both of these.
_HAIRLINE_OF_MESH = 5e-5  # of the mesh's length
_HAIRLINE_OF_FACET = 1e-2  # of the facet's length
_VERTEX_INSET = 1e-4  # of the way from a facet's vertex to its middle


def refuse_unjoined(domain: Domain) -> None:
    """Refuse a mesh whose parts overlap, or have a seam or a crack between them. Collective.

    A seam may be a wall of zero thickness, if the case names either of its sides.
    """
    comm = domain.mesh.comm
    probes = _SurfaceProbes(domain)
    if location := domain.frame.describe_first(probes.overlapped_centres(), comm):
        raise InputError(
            f"its inside is not joined: two parts of it overlap at {location}, and would be solved "
            f"as two cells. {_advice_to_join(domain.dimension)}",
            "mesh",
        )
    if location := domain.frame.describe_first(probes.seam_middles(), comm):
        raise InputError(
            f"its inside is not joined: there is a seam or a crack at {location}, with electrolyte "
            f"on both sides, and it would act as a wall. {_advice_to_join(domain.dimension)} If a "
            "wall of zero thickness is meant, "
            'list it under [boundaries] with type = "wall", by a group, `faces` or `where`.',
            "mesh",
        )


def _advice_to_join(dimension: int) -> str:
    entity_type = {1: "Curve", 2: "Surface", 3: "Volume"}[dimension]
    command = "BooleanFragments{ " + entity_type + "{:}; Delete; }{}"
    return (
        f"In gmsh, join the parts before you name the groups: with `{command}` for OpenCASCADE "
        "shapes, or with `Coherence;` where a point or a curve is "
        "drawn twice. In another program, make the bodies meet exactly, and merge them or their "
        "coincident nodes."
    )


class _SurfaceProbes:
    """Looks for other cells at points near this rank's outer facets. The `rows` that its methods
    take and return are positions in `domain.facet_tags`."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._search = OtherCellSearch(domain)
        self._element = geometry_element(domain.mesh)
        self._cells, self._sides = cells_behind(domain.mesh, domain.facet_tags.indices)
        # Reference points, with a row for each side of the cell.
        cell = domain.mesh.basix_cell()
        self._side_middles = side_middles(cell)
        self._centres = np.tile(basix.geometry(cell).mean(axis=0), (len(self._side_middles), 1))

    def overlapped_centres(self) -> Floats:
        """Return the centres of the cells at the surface that lie in another cell. Collective."""
        _, one_row_per_cell = np.unique(self._cells, return_index=True)
        centres = self._map_to_cells(self._centres, one_row_per_cell)
        hits = self._search.find(centres, self._cells[one_row_per_cell])
        return centres[hits.is_in_a_cell]

    def seam_middles(self) -> Floats:
        """Return the middles of the unnamed walls that face another such wall. Collective."""
        walls = np.flatnonzero(self._domain.facet_tags.values == UNLISTED)
        hits = self._probe_beyond(self._side_middles, walls)
        seams = [walls[hits.is_across_seam]]
        clear_walls = walls[~hits.is_in_a_cell]
        seams.append(self._touching_at_vertices(clear_walls))
        if self._domain.dimension > 1:
            seams.append(self._facing_across_hairline(clear_walls))
        return self._map_to_cells(self._side_middles, np.concatenate(seams))

    def _touching_at_vertices(self, rows: Integers) -> Integers:
        """Return those of the facets that have a seam just beyond every vertex. Along a curved
        seam, a coarse facet may meet the finer side only at its vertices. Collective."""
        cell = self._domain.mesh.basix_cell()
        # Each turn takes one vertex of every side.
        for vertices in basix.geometry(cell)[vertices_of_sides(cell).T]:
            near_vertices = vertices + _VERTEX_INSET * (self._side_middles - vertices)
            rows = rows[self._probe_beyond(near_vertices, rows).is_across_seam]
        return rows

    def _facing_across_hairline(self, rows: Integers) -> Integers:
        """Return those of the facets that have an unnamed wall a hairline away. Collective."""
        middles = self._map_to_cells(self._side_middles, rows)
        outward = middles - self._map_to_cells(self._centres, rows)
        steps = _steps_across_hairline(self._domain, self._domain.facet_tags.indices[rows], outward)
        return rows[self._search.find(middles + steps, self._cells[rows]).is_across_seam]

    def _probe_beyond(self, reference_points: Floats, rows: Integers) -> Hits:
        """Search one crack's width outside the facets, from a reference point on each side.
        Collective."""
        outside = reference_points + _CRACK_WIDTH * (self._side_middles - self._centres)
        return self._search.find(self._map_to_cells(outside, rows), self._cells[rows])

    def _map_to_cells(self, reference_points: Floats, rows: Integers) -> Floats:
        """Return one point for each facet: the reference point for its side, mapped by its cell."""
        basis = basis_values_at(self._element, reference_points)[self._sides[rows]]
        nodes = cell_nodes(self._domain.mesh, self._cells[rows])
        return np.asarray(np.einsum("fn,fnx->fx", basis, nodes))


def _steps_across_hairline(domain: Domain, facets: Integers, outward: Floats) -> Floats:
    """Return, for each facet, the step along its normal that crosses the widest hairline.
    `outward` has any vector that points out through each facet. Collective."""
    low, high = global_bounding_box(domain.mesh.geometry.x[:, : domain.dimension], domain.mesh.comm)
    corners = facet_corners(domain.mesh, facets)
    edges = corners[:, 1:] - corners[:, :1]
    if domain.dimension == 2:
        normals = edges[:, 0, ::-1] * [1, -1]  # the edge, turned by a right angle
    else:
        normals = np.cross(edges[:, 0], edges[:, 1])
    normal_lengths = np.linalg.norm(normals, axis=1)  # about the facet's length, or its area
    facet_lengths = normal_lengths ** (1 / (domain.dimension - 1))
    widths = np.minimum(_HAIRLINE_OF_MESH * (high - low).max(), _HAIRLINE_OF_FACET * facet_lengths)
    signs = np.sign((normals * outward).sum(axis=1))
    return np.asarray(normals * (signs * widths / normal_lengths)[:, None])
