"""The outside of a mesh, and views of it. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.frame import global_bounding_box
from ...meshing.mapping import basis_values_at, cell_nodes, cells_behind, geometry_element
from .rasters import Raster, fragments, pixels, subdivision
from .samples import View as View

EYE = np.array([0.45, -0.72, 0.53])  # it meets no face of a box edge on
_PIXELS = (620, 400)
_FINEST = 20_000  # facets, beyond which a curved one looks flat
# A pixel is one number, so that the nearest is the largest. These are the ranges of its digits.
_DIGITS = _DEPTHS, _LABELS, _SHADES, _FACETS = 2**22, 2**20, 2**8, 2**12


@dataclass(frozen=True)
class Outline:
    """This rank's outer facets as segments or flat triangles, by facet, piece, corner and axis.
    Each facet has a label, such as its boundary's tag, and a vector that points out of the mesh."""

    pieces: Floats
    labels: Integers
    outward: Floats
    comm: MPI.Comm

    @staticmethod
    def of(mesh: Mesh, facets: Integers, labels: Integers) -> "Outline":
        element, dimension = geometry_element(mesh), mesh.topology.dim
        is_curved = element.degree > 1 and mesh.comm.allreduce(len(facets)) < _FINEST
        points, simplices = subdivision(
            dimension - 1, mesh.ufl_cell().is_simplex, 1 + 3 * is_curved
        )
        vertices, ends = basix.geometry(element.cell_type), basix.topology(element.cell_type)[-2]
        frames = vertices[np.array(ends)[:, :dimension]]
        bases = np.array([basis_values_at(element, f[0] + points @ (f[1:] - f[0])) for f in frames])
        cells, sides = cells_behind(mesh, facets)
        nodes = cell_nodes(mesh, cells)
        corners = np.take_along_axis(nodes, np.array(ends)[sides][..., None], axis=1)
        away = corners.mean(axis=1) - nodes[:, : len(vertices)].mean(axis=1)
        if dimension == 3:
            normals = _normals(corners)
            away = normals * np.sign((normals * away).sum(axis=1))[:, None]
        return Outline((bases[sides] @ nodes)[:, simplices], labels, away, mesh.comm)

    @property
    def areas(self) -> Floats:
        """By facet. In 2D they are lengths."""
        pieces = self.pieces
        spans = _normals(pieces) / 2 if pieces.shape[-1] == 3 else pieces[:, :, 1] - pieces[:, :, 0]
        return np.asarray(np.linalg.norm(spans, axis=-1).sum(axis=1))

    def segments(self) -> tuple[Floats, Integers]:
        """In 2D: those of all ranks, and their labels."""
        own = self.pieces.reshape(-1, 2, 2), self.labels.repeat(self.pieces.shape[1])
        ends, labels = (np.concatenate(self.comm.allgather(part)) for part in own)
        return ends, labels


def view(outline: Outline, eye: Sequence[float] | Floats, is_open: bool = False) -> View:
    """In 3D, from far away toward the `eye`, with z upward."""
    right = np.cross([0, 0, 1], eye)
    turn = np.array([right, np.cross(eye, right), eye])
    turn /= np.linalg.norm(turn, axis=1, keepdims=True)
    seen = outline.pieces @ turn.T
    low, high = global_bounding_box(seen.reshape(-1, 3), outline.comm)
    normals = _normals(seen)
    normals *= np.sign(normals @ turn @ outline.outward[:, :, None])
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + np.finfo(float).tiny
    facets, pieces = np.nonzero((normals[..., 2] < 0) == is_open)
    light = np.abs(normals[facets, pieces] @ [-0.3, 0.45, 0.84])
    digits = outline.labels[facets], (light * (_SHADES - 1)).astype(int), facets % _FACETS

    margin = 0.02 * np.max(high - low)
    centres = pixels(low[:2] - margin, high[:2] + margin, _PIXELS)
    image = np.full((len(centres[1]), len(centres[0])), -1, np.int64)
    for row, column, owner, depth in fragments(seen[facets, pieces], centres):
        nearness = ((depth[:, 0] - low[2]) / (high - low)[2] * _DEPTHS).astype(int)
        keys = np.ravel_multi_index([nearness, *(d[owner] for d in digits)], _DIGITS, mode="clip")
        np.maximum.at(image, (row, column), keys)
    outline.comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    found = np.unravel_index(image.ravel().clip(0), _DIGITS)
    _, labels, shades, cells = np.where(image < 0, np.nan, np.reshape(found, (4, *image.shape)))
    raster = Raster(centres, np.array([labels, shades / _SHADES]), cells)
    return View(raster, turn[:2].T, is_open)


def _normals(corners: Floats) -> Floats:
    edges = corners[..., 1:3, :] - corners[..., :1, :]
    return np.asarray(np.cross(edges[..., 0, :], edges[..., 1, :]))
