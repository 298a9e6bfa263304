"""Makes the base, which is the mesh that layers and strips are built on.

It gets the wanted cell sizes by meshing its geometry again, or where there is none, by bisection.
"""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.meshes import MeshFile
from ..arrays import FACE_TAG_OFFSET, Floats, MeshArrays
from ..domain import NO_REGION, UNLISTED
from ..frame import Frame
from ..generating.isolation import Progress, run_in_child_process
from ..offsets import SurfaceOffsets
from ..whole import WholeMesh
from .curving import curve_skeleton
from .cutting import cut_apart
from .features import BoundaryRoles, singular_ridges
from .simplices import Skeleton, is_edge_among
from .sizes import limit_size_gradient, vertex_sizes
from .surface import Surface

# gmsh can fail on cells that are large for the shape, so each further attempt has smaller ones.
_MESHING_ATTEMPTS = 3
_RETRY_SIZE_FACTOR = 0.7

# A vertex's size is abrupt if limiting the gradient leaves less than this share of it.
_ABRUPT_SIZE_RATIO = 0.7
_MAX_ABRUPT_SHARE = 0.05  # of the vertices
_MAX_CELL_FACTOR_FOR_EVEN_SIZES = 4

_MAX_EDGE_OVER_SIZE = 2  # bisection leaves edges of up to this many times the wanted size


@dataclass(frozen=True)
class BaseMesh:
    """A mesh, and how far it lies from the true surface if that is known."""

    mesh: WholeMesh
    offsets: SurfaceOffsets | None


@dataclass(frozen=True)
class RemeshableGeometry:
    """A geometry that gmsh can mesh again.

    Attributes:
        tags: The boundary's tag for each face of the geometry.
        regions: The region's tag for each kind of cell, as in `MeshArrays.cell_kinds`.
    """

    source: MeshFile
    frame: Frame
    tags: Mapping[int, int]
    regions: Mapping[int, int]
    progress: Progress | None = None

    def mesh_with_sizes(self, background: WholeMesh, sizes: Floats) -> BaseMesh | None:
        """Mesh the geometry afresh, or return None if gmsh cannot.

        `sizes` has the wanted cell size at each vertex of `background`, in m.
        """
        from ..readers.drawings import remesh_with_sizes  # it loads gmsh's library

        corners = self.frame.points(background.nodes[background.corners])
        for attempt in range(_MESHING_ATTEMPTS):
            size_factor = _RETRY_SIZE_FACTOR**attempt
            size_field = np.dstack([corners, size_factor * sizes[background.corners]])
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    arrays = run_in_child_process(
                        remesh_with_sizes,
                        self.source,
                        self.source.metres_per_unit,
                        Path(scratch),
                        size_field,
                        progress=self.progress,
                    )
                except InputError:
                    continue
            if arrays.cell_type == background.cell_type:
                return BaseMesh(self._tagged_mesh(arrays), arrays.offsets)
        return None

    def _tagged_mesh(self, arrays: MeshArrays) -> WholeMesh:
        """Convert gmsh's mesh, and give it the tags of the case's boundaries and regions."""
        has_all_vertices = (arrays.facet_vertices >= 0).all(axis=1)
        is_on_face = (arrays.facet_tags > FACE_TAG_OFFSET) & has_all_vertices
        faces, face_of_facet = np.unique(
            arrays.facet_tags[is_on_face] - FACE_TAG_OFFSET, return_inverse=True
        )
        face_tags = np.array([self.tags.get(face, UNLISTED) for face in faces])
        kinds, kind_of_cell = np.unique(arrays.cell_kinds, return_inverse=True)
        kind_regions = np.array([self.regions.get(kind, NO_REGION) for kind in kinds])
        return WholeMesh.with_facets(
            arrays.cell_type,
            arrays.degree,
            arrays.nodes[:, self.frame.axes],
            arrays.cells,
            arrays.facet_vertices[is_on_face],
            face_tags[face_of_facet],
            kind_regions[kind_of_cell],
        )


def remesh_if_sizes_jump(base: BaseMesh, shape: RemeshableGeometry) -> BaseMesh:
    """Return a mesh of the `shape` whose sizes vary gently, or `base` if that would not pay.

    gmsh puts small cells on a tight curve, and large ones right beside them. The slivers between
    those are inaccurate, and slow to solve on.
    """
    mesh = base.mesh
    sizes = vertex_sizes(Surface(mesh))
    even_sizes = limit_size_gradient(mesh, sizes)
    abrupt_share = np.mean(even_sizes < _ABRUPT_SIZE_RATIO * sizes)
    # Along a narrow fillet, even sizes would take far more cells than they are worth.
    density_factors = (sizes / even_sizes) ** mesh.dimension
    cell_count_factor = np.mean(density_factors[mesh.corners])
    if abrupt_share > _MAX_ABRUPT_SHARE and cell_count_factor < _MAX_CELL_FACTOR_FOR_EVEN_SIZES:
        return shape.mesh_with_sizes(mesh, even_sizes) or base
    return base


def bisect_to_sizes(mesh: WholeMesh, sizes: Floats, scale: float) -> WholeMesh:
    """Shrink all cells by `scale`, a power of 1/2, and then bisect until they suit the `sizes`.

    `sizes` is by vertex of `mesh`, and is infinite where any size will do.
    """
    for _ in range(round(-np.log2(scale))):
        mesh = halve_edges(mesh, mesh.edges)
    if not np.isfinite(sizes).any():
        return mesh
    while True:
        # New vertices come last, and take their sizes from their neighbours.
        new_vertex_count = len(mesh.vertices) - len(sizes)
        sizes = np.pad(sizes, (0, new_vertex_count), constant_values=np.inf)
        sizes = limit_size_gradient(mesh, sizes)
        finer = bisect_long_edges(mesh, _MAX_EDGE_OVER_SIZE * sizes[mesh.corners].mean(axis=1))
        if finer is mesh:
            return mesh
        mesh = finer


def halve_edges_between_singular_ridges(mesh: WholeMesh, roles: BoundaryRoles) -> WholeMesh:
    """Halve each edge that joins two singular ridges, so that each end can have its strips."""
    cut = cut_apart(mesh, roles.bare)
    ridges = cut.uncut_vertices[singular_ridges(Surface(cut.mesh), roles)]
    edges = mesh.edges[np.isin(mesh.edges, ridges).all(axis=1)]
    if mesh.dimension == 3:  # where the ridges are edges themselves
        edges = edges[~is_edge_among(edges, ridges)]
    return halve_edges(mesh, edges)


def bisect_long_edges(mesh: WholeMesh, max_lengths: Floats) -> WholeMesh:
    """Halve every edge that is longer than one of its cells allows. `max_lengths` is by cell.

    If there is no such edge, the result is `mesh` itself.
    """
    cell_edges = mesh.corners[:, mesh.topology[1]]
    is_long = mesh.lengths(cell_edges) > max_lengths[:, None]
    long_edges = np.unique(np.sort(cell_edges[is_long], axis=1), axis=0)
    return halve_edges(mesh, long_edges)


def halve_edges(mesh: WholeMesh, edges: np.ndarray) -> WholeMesh:
    """Return the mesh with a new vertex in the middle of each edge, given as a pair of vertices.

    The old vertices keep their numbers.
    """
    if not len(edges):
        return mesh
    return curve_skeleton(Skeleton.of(mesh).bisected(edges), mesh)


def longest_edges(mesh: WholeMesh) -> Floats:
    """Return the length of each cell's longest edge."""
    cell_edges = mesh.corners[:, mesh.topology[1]]
    return np.asarray(mesh.lengths(cell_edges).max(axis=1))
