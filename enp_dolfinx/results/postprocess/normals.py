"""Samples fields along a line that leaves an electrode at a right angle. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem

from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.frame import global_bounding_box
from ...meshing.mapping import (
    cell_nodes,
    cells_behind,
    facet_middles,
    geometry_element,
    jacobians,
    shared_space,
    side_middles,
)
from ...meshing.search.few_points import locate_points

_SAMPLE_COUNT = 120
# The first sample lies well within the first cell, but within bounds that the line's length sets.
_FIRST_CELL_DIVISIONS = 20
_MIN_FIRST_DISTANCE_SHARE = 1e-7  # of the line's length
_MIN_DISTANCE_RATIO = 300  # of the last sample to the first
# A boundary's centre is taken a little off, by these shares of its extents, so that no facets tie.
_CENTRE_OFFSETS = np.array([1, 2, 3]) * 1e-4 * np.pi


@dataclass(frozen=True)
class Foot:
    """Where a line leaves a boundary.

    Attributes:
        place: The middle of a facet.
        direction: The facet's inward unit normal.
        depth: The extent of the cell behind the facet along that normal, in metres.
    """

    place: Floats
    direction: Floats
    depth: float


class _Candidate(NamedTuple):
    """One rank's foot, and its distance from the boundary's centre."""

    distance: float
    foot: Foot


def central_foot(domain: Domain, boundary: str) -> Foot:
    """Return the foot on the facet that is nearest to the centre of a boundary."""
    mesh = domain.mesh
    element = geometry_element(mesh)
    facets = domain.facets(boundary)
    cells, sides = cells_behind(mesh, facets)
    middles = facet_middles(mesh, facets)
    nodes = cell_nodes(mesh, cells)
    low, high = global_bounding_box(middles, mesh.comm)
    centre = low + (high - low) * (0.5 + _CENTRE_OFFSETS[: len(low)])
    distances = np.linalg.norm(middles - centre, axis=1)

    candidates = []  # a rank that has none of the facets offers none
    if len(distances):
        nearest = np.argsort(distances)[0]
        side = sides[nearest]
        reference_middle = side_middles(element.cell_type)[side]
        [jacobian] = jacobians(element, nodes[[nearest]], reference_middle)
        reference_normal = basix.cell.facet_outward_normals(element.cell_type)[side]
        # This is the gradient of the reference coordinate along the normal, which changes by about
        # 1 across the cell.
        outward = reference_normal @ np.linalg.inv(jacobian)
        depth = float(1 / np.linalg.norm(outward))
        foot = Foot(middles[nearest], -outward * depth, depth)
        candidates.append(_Candidate(distances[nearest], foot))
    all_candidates: list[_Candidate] = mesh.comm.allreduce(candidates)  # the sum joins the lists
    return min(all_candidates, key=lambda candidate: candidate.distance).foot


def along_normal(foot: Foot, fields: Sequence[fem.Function]) -> Floats:
    """Sample the fields at distances from the foot that grow in even ratios, until the line leaves
    the mesh. Each row has the distance, in metres, and then the value of each field."""
    mesh = shared_space(fields).mesh
    low, high = global_bounding_box(mesh.geometry.x[:, : mesh.topology.dim], mesh.comm)
    length = float(np.abs(foot.direction) @ (high - low))  # the box's extent along the line
    first_distance = max(foot.depth / _FIRST_CELL_DIVISIONS, _MIN_FIRST_DISTANCE_SHARE * length)
    first_distance = min(first_distance, length / _MIN_DISTANCE_RATIO)
    distances = np.geomspace(first_distance, length, _SAMPLE_COUNT)
    located = locate_points(mesh, foot.place + distances[:, None] * foot.direction)
    rows = np.column_stack([distances, located.read(fields)])
    has_stayed_inside = np.logical_and.accumulate(located.counts > 0)
    return np.asarray(rows[has_stayed_inside])
