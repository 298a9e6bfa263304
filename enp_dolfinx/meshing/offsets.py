"""How far a mesh lies from the true surface that it was made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]

_FLAT = ("Line", "Plane")
_MOST_SAMPLED = 1500  # facets of one face, as each takes several projections
_NEIGHBOURS = 8
_NOISE = 1e-7  # of a facet's size, which a projection may be off by


@dataclass(frozen=True)
class SurfaceOffsets:
    """The vertices on the geometry's faces and edges, and for each the mean of the `vectors` from
    the facets around it to the true surface. Both have x, y and z, in m."""

    points: Floats
    vectors: Floats

    def at(self, places: Floats) -> Floats:
        """A continuous field that has these vectors, and hardly changes across a thin layer."""
        from scipy.spatial import KDTree  # slow to load

        count = min(_NEIGHBOURS + 1, len(self.points))
        distances, nearest = KDTree(self.points).query(places, count)
        # The weights of Franke and Little fall to 0 where a point stops being a neighbour.
        reach = distances[:, -1:] * (1 + _NOISE)
        weights = (reach / np.maximum(distances, _NOISE * reach) - 1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("pn,pnx->px", weights, self.vectors[nearest]))


def measure_offsets(gmsh: Any, dimension: int, scale: float) -> SurfaceOffsets | None:
    """For the mesh of gmsh's current model. It is None if that has the true shape."""
    model = gmsh.model
    numbers, coordinates, _ = model.mesh.getNodes()
    size = int(numbers.max()) + 1
    points = np.zeros((size, 3))
    points[numbers] = coordinates.reshape(-1, 3)
    vectors = np.zeros((size, 3))
    is_known = np.zeros(size, bool)
    # Curved edges come last, as a disk's rim moves within a face that is flat.
    entities = [entity for own in range(dimension - 1, 0, -1) for entity in model.getEntities(own)]
    for entity in sorted(entities, key=lambda entity: model.getType(*entity) not in _FLAT):
        for kind in model.mesh.getElementTypes(*entity):
            vertices, offsets = _facet_offsets(model, entity, kind)
            own, which = np.unique(vertices, return_inverse=True)
            sums = np.zeros((len(own), 3))
            np.add.at(sums, which.reshape(vertices.shape), offsets[:, None])
            if offsets.any():
                vectors[own] = sums / np.bincount(which.ravel())[:, None]
            is_known[own] = True
    if not vectors.any():
        return None
    return SurfaceOffsets(scale * points[is_known], scale * vectors[is_known])


def _facet_offsets(model: Any, entity: tuple[int, int], kind: int) -> tuple[np.ndarray, Floats]:
    """The vertices of some of an entity's elements, and the mean offset of each."""
    dimension, tag = entity
    _, _, order, node_count, _, vertex_count = model.mesh.getElementProperties(kind)
    nodes = model.mesh.getElementsByType(kind, tag)[1].reshape(-1, node_count)
    vertices = nodes[:, :vertex_count].astype(np.int64)
    if model.getType(*entity) in _FLAT:
        return vertices, np.zeros((len(vertices), 3))
    chosen = slice(None, None, 1 + len(vertices) // _MOST_SAMPLED)
    local, weights = model.mesh.getIntegrationPoints(kind, f"Gauss{2 * order}")
    jacobians, _, places = model.mesh.getJacobians(kind, local, tag)
    places = places.reshape(len(vertices), -1, 3)[chosen]
    tangents = jacobians.reshape(len(vertices), -1, 3, 3)[chosen, :, :dimension]
    feet = model.getClosestPoint(dimension, tag, places.ravel())[0]
    if len(feet) != places.size:  # a projection has failed
        return vertices[chosen], np.zeros((len(places), 3))
    offsets = feet.reshape(places.shape) - places
    offsets -= (offsets[..., None, :] @ np.linalg.pinv(tangents) @ tangents)[..., 0, :]
    means = weights @ offsets / weights.sum()
    lengths = np.linalg.norm(means, axis=1)
    sizes = np.linalg.norm(tangents, axis=-1).max(axis=(1, 2))
    is_sound = (lengths > _NOISE * sizes) & (lengths < sizes)
    return vertices[chosen], means * is_sound[:, None]
