"""Samples fields along a line that leaves an electrode at a right angle. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    side_middles,
)
from ...meshing.search.few_points import locate_points

_POINTS = 120


@dataclass(frozen=True)
class Foot:
    """The middle of a facet, its inward normal, and the `depth` of the cell behind it."""

    place: Floats
    direction: Floats
    depth: float


def central_foot(domain: Domain, boundary: str) -> Foot:
    mesh, element = domain.mesh, geometry_element(domain.mesh)
    facets = domain.facets(boundary)
    (cells, sides), places = cells_behind(mesh, facets), facet_middles(mesh, facets)
    nodes, middles = cell_nodes(mesh, cells), side_middles(element.cell_type)
    low, high = global_bounding_box(places, mesh.comm)
    # A little off centre, so that no two facets tie.
    centre = low + (high - low) * (0.5 + np.array([1, 2, 3])[: len(low)] * 1e-4 * np.pi)
    distances, own = np.linalg.norm(places - centre, axis=1), []
    for facet in np.argsort(distances)[:1]:
        inverse = np.linalg.inv(jacobians(element, nodes[[facet]], middles[sides[facet]])[0])
        outward = basix.cell.facet_outward_normals(element.cell_type)[sides[facet]] @ inverse
        depth = float(1 / np.linalg.norm(outward))
        own.append((distances[facet], Foot(places[facet], -outward * depth, depth)))
    nearest: Foot = min(mesh.comm.allreduce(own), key=lambda pair: pair[0])[1]
    return nearest


def along_normal(foot: Foot, fields: Sequence[fem.Function]) -> Floats:
    """Rows of the distance and each field, in even ratios, until the line leaves the mesh."""
    mesh = fields[0].function_space.mesh
    low, high = global_bounding_box(mesh.geometry.x[:, : mesh.topology.dim], mesh.comm)
    reach = float(np.abs(foot.direction) @ (high - low))
    distances = np.geomspace(min(max(foot.depth / 20, 1e-7 * reach), reach / 300), reach, _POINTS)
    places = locate_points(mesh, foot.place + distances[:, None] * foot.direction)
    rows = np.column_stack([distances, places.read(fields)])
    return np.asarray(rows[np.cumprod(places.counts > 0) > 0])
