"""Gives the mesh that layers are built on the sizes that are wanted: by meshing its geometry
again, or where there is none, by bisection."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.meshes import MeshFile
from ..arrays import FACES, Floats
from ..domain import FREE, UNLISTED
from ..frame import Frame
from ..generating.isolation import Progress, run_apart
from ..offsets import SurfaceOffsets
from ..whole import WholeMesh
from .curving import curved
from .simplices import Skeleton

_FINER = 0.7  # the sizes of another try, where gmsh fails on cells that are large for the shape


@dataclass(frozen=True)
class Base:
    """A mesh, and how far it lies from the true surface."""

    mesh: WholeMesh
    offsets: SurfaceOffsets | None


@dataclass(frozen=True)
class TrueShape:
    """A geometry, with the boundary's tag for each of its faces, and the region's for each kind of
    its cells."""

    source: MeshFile
    frame: Frame
    tags: Mapping[int, int]
    regions: Mapping[int, int]
    progress: Progress | None = None

    def meshed(self, background: WholeMesh, sizes: Floats) -> Base | None:
        """`sizes` are by vertex. The result is None if gmsh cannot do it."""
        from ..readers.drawings import remeshed  # it loads gmsh's library

        corners = self.frame.points(background.nodes[background.corners])
        for attempt in range(3):
            rows = np.dstack([corners, _FINER**attempt * sizes[background.corners]])
            with tempfile.TemporaryDirectory() as scratch:
                job = self.source, self.source.metres_per_unit, Path(scratch), rows
                try:
                    arrays = run_apart(remeshed, *job, progress=self.progress)
                except InputError:
                    continue
            if arrays.cell_type == background.cell_type:
                is_face = (arrays.facet_tags > FACES) & (arrays.facet_vertices >= 0).all(axis=1)
                faces, which = np.unique(arrays.facet_tags[is_face] - FACES, return_inverse=True)
                tags = np.array([self.tags.get(face, UNLISTED) for face in faces])[which]
                cells = arrays.nodes[:, self.frame.axes], arrays.cells
                kind, facets = (arrays.cell_type, arrays.degree), arrays.facet_vertices[is_face]
                kinds, which = np.unique(arrays.cell_kinds, return_inverse=True)
                regions = np.array([self.regions.get(own, FREE) for own in kinds])[which]
                mesh = WholeMesh.with_facets(*kind, *cells, facets, tags, regions)
                return Base(mesh, arrays.offsets)
        return None


def bisected(mesh: WholeMesh, longest: Floats) -> WholeMesh:
    """Halves every edge that is longer than one of its cells allows."""
    edges = mesh.corners[:, mesh.topology[1]]
    is_long = mesh.lengths(edges) > longest[:, None]
    return halved(mesh, np.unique(np.sort(edges[is_long], axis=1), axis=0))


def halved(mesh: WholeMesh, edges: np.ndarray) -> WholeMesh:
    """The old vertices keep their numbers."""
    return curved(Skeleton.of(mesh).bisected(edges), mesh) if len(edges) else mesh


def longest_edges(mesh: WholeMesh) -> Floats:
    return np.asarray(mesh.lengths(mesh.corners[:, mesh.topology[1]]).max(axis=1))
