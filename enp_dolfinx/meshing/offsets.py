"""How far a mesh lies from the true surface that it was made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Entity = tuple[int, int]  # the dimension and the tag of a curve or a face in gmsh

_FLAT_ENTITY_TYPES = ("Line", "Plane")
_MAX_SAMPLED_FACETS = 1500  # of one face, as each takes several projections
_NEIGHBOUR_COUNT = 8  # the vertices from which an offset is interpolated
_PROJECTION_ERROR = 1e-7  # of a facet's size, which a projection may be off by
_WEIGHT_SOFTENING = 1e-7  # of the reach of the weights; it keeps them positive and finite


@dataclass(frozen=True)
class SurfaceOffsets:
    """The vectors from the surface of a mesh to the true surface.

    Attributes:
        points: The x, y and z of the vertices on the geometry's faces and edges, in m.
        vectors: For each of those, the mean offset of the facets around it, in m.
    """

    points: Floats
    vectors: Floats

    def at(self, places: Floats) -> Floats:
        """Interpolate the offsets at `places`, which has x, y and z by point. The field is
        continuous, and hardly changes across a thin layer."""
        from scipy.spatial import KDTree  # slow to load

        count = min(_NEIGHBOUR_COUNT + 1, len(self.points))
        distances, nearest = KDTree(self.points).query(places, count)
        # The weights of Franke and Little fall to 0 where a point stops being a neighbour.
        reach = distances[:, -1:] * (1 + _WEIGHT_SOFTENING)
        weights = (reach / np.maximum(distances, _WEIGHT_SOFTENING * reach) - 1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("pn,pnx->px", weights, self.vectors[nearest]))


def measure_offsets(gmsh: Any, dimension: int, scale: float) -> SurfaceOffsets | None:
    """Measure the offsets of the mesh of gmsh's current model, whose unit of length is `scale` m.
    Returns None if that mesh has the true shape."""
    model = gmsh.model
    node_numbers, coordinates, _ = model.mesh.getNodes()
    row_count = int(node_numbers.max()) + 1  # the arrays are indexed by gmsh's numbers
    points = np.zeros((row_count, 3))
    points[node_numbers] = coordinates.reshape(-1, 3)
    vectors = np.zeros((row_count, 3))
    is_measured = np.zeros(row_count, bool)
    for entity in _faces_and_edges(model, dimension):
        for element_type in model.mesh.getElementTypes(*entity):
            facet_vertices, facet_offsets = _facet_offsets(model, entity, element_type)
            vertices, vertex_offsets = _average_at_vertices(facet_vertices, facet_offsets)
            if facet_offsets.any():
                vectors[vertices] = vertex_offsets
            is_measured[vertices] = True
    if not vectors.any():
        return None
    return SurfaceOffsets(scale * points[is_measured], scale * vectors[is_measured])


def _faces_and_edges(model: Any, dimension: int) -> list[Entity]:
    """Return the faces and edges of a model of this `dimension`, so that later ones overrule
    earlier ones. Curved edges come last, as a disk's rim moves within a face that is flat."""
    entities = []
    for entity_dimension in range(dimension - 1, 0, -1):
        entities += model.getEntities(entity_dimension)
    return sorted(entities, key=lambda entity: model.getType(*entity) not in _FLAT_ENTITY_TYPES)


def _average_at_vertices(
    facet_vertices: np.ndarray, facet_offsets: Floats
) -> tuple[np.ndarray, Floats]:
    """Return the distinct vertices of some facets, and the mean offset of the facets at each."""
    vertices, rows = np.unique(facet_vertices, return_inverse=True)
    sums = np.zeros((len(vertices), 3))
    np.add.at(sums, rows.reshape(facet_vertices.shape), facet_offsets[:, None])
    return vertices, sums / np.bincount(rows.ravel())[:, None]


def _facet_offsets(model: Any, entity: Entity, element_type: int) -> tuple[np.ndarray, Floats]:
    """Return the vertices of a sample of an entity's facets, and the mean offset of each facet.
    The facets of an edge are its line elements."""
    dimension, tag = entity
    _, _, order, node_count, _, vertex_count = model.mesh.getElementProperties(element_type)
    _, nodes = model.mesh.getElementsByType(element_type, tag)
    vertices = nodes.reshape(-1, node_count)[:, :vertex_count].astype(np.int64)
    facet_count = len(vertices)
    if model.getType(*entity) in _FLAT_ENTITY_TYPES:
        return vertices, np.zeros((facet_count, 3))

    sample = slice(None, None, 1 + facet_count // _MAX_SAMPLED_FACETS)
    reference_points, weights = model.mesh.getIntegrationPoints(element_type, f"Gauss{2 * order}")
    jacobians, _, points = model.mesh.getJacobians(element_type, reference_points, tag)
    points = points.reshape(facet_count, -1, 3)[sample]
    tangents = jacobians.reshape(facet_count, -1, 3, 3)[sample, :, :dimension]
    projections, _ = model.getClosestPoint(dimension, tag, points.ravel())
    if len(projections) != points.size:  # a projection has failed
        return vertices[sample], np.zeros((len(points), 3))
    offsets = projections.reshape(points.shape) - points
    return vertices[sample], _mean_normal_offsets(offsets, tangents, weights)


def _mean_normal_offsets(offsets: Floats, tangents: Floats, weights: Floats) -> Floats:
    """Return each facet's mean offset at right angles to itself. It is 0 where that is only noise,
    or is larger than the facet.

    Args:
        offsets: By facet, quadrature point and axis.
        tangents: By facet, quadrature point, reference axis and axis.
        weights: By quadrature point.
    """
    tangential = (offsets[..., None, :] @ np.linalg.pinv(tangents) @ tangents)[..., 0, :]
    means = weights @ (offsets - tangential) / weights.sum()
    lengths = np.linalg.norm(means, axis=1)
    facet_sizes = np.linalg.norm(tangents, axis=-1).max(axis=(1, 2))
    is_plausible = (lengths > _PROJECTION_ERROR * facet_sizes) & (lengths < facet_sizes)
    return np.asarray(means * is_plausible[:, None])
