"""The outside of a mesh, and views of it. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.frame import global_bounding_box
from ...meshing.mapping import basis_values_at, cell_nodes, cells_behind, geometry_element
from .rasters import Centres, Raster, fragments, pixel_centres_in_box, subdivision
from .samples import View as View

EYE = np.array([0.45, -0.72, 0.53])  # it meets no face of a box edge on
_LIGHT = (-0.3, 0.45, 0.84)  # toward the light: to the right, upward and toward the eye
_MAX_PIXELS = (620, 400)
_MARGIN = 0.02  # around a view, over the mesh's largest extent
_MAX_CURVED_FACETS = 20_000  # beyond so many facets, a curved one looks flat
_CURVED_FACET_DIVISIONS = 4  # along each edge


class _KeyRanges(NamedTuple):
    """A pixel is one integer, its key. These are the ranges of its digits, of which the nearness to
    the eye is the most significant. So the nearest surface has the largest key."""

    nearness: int = 2**22
    label: int = 2**20
    shade: int = 2**8
    facet: int = 2**12


_KEY_RANGES = _KeyRanges()
_BACKGROUND_KEY = -1


@dataclass(frozen=True)
class Outline:
    """This rank's outer facets, each as one or more segments or flat triangles.

    Attributes:
        pieces: Their corners, shape (facets, pieces, corners, dimension).
        labels: A number for each facet, such as its boundary's tag.
        outward: A vector for each facet that points out of the mesh, of any length.
    """

    pieces: Floats
    labels: Integers
    outward: Floats
    comm: MPI.Comm

    @staticmethod
    def of(mesh: Mesh, facets: Integers, labels: Integers) -> "Outline":
        """Return the outline of these outer facets."""
        element = geometry_element(mesh)
        dimension = mesh.topology.dim
        looks_curved = element.degree > 1 and mesh.comm.allreduce(len(facets)) < _MAX_CURVED_FACETS
        divisions = _CURVED_FACET_DIVISIONS if looks_curved else 1
        facet_points, simplices = subdivision(dimension - 1, mesh.ufl_cell().is_simplex, divisions)

        reference_vertices = basix.geometry(element.cell_type)
        vertices_by_side = np.array(basix.topology(element.cell_type)[-2])
        basis_by_side = []  # the geometry's basis at the facet's points, on each side of the cell
        for vertices in reference_vertices[vertices_by_side]:
            origin = vertices[0]
            edges = vertices[1:dimension] - origin
            basis_by_side.append(basis_values_at(element, origin + facet_points @ edges))

        cells, sides = cells_behind(mesh, facets)
        nodes = cell_nodes(mesh, cells)  # a cell's vertices are its first nodes
        corners = np.take_along_axis(nodes, vertices_by_side[sides][..., None], axis=1)
        cell_centres = nodes[:, : len(reference_vertices)].mean(axis=1)
        outward = corners.mean(axis=1) - cell_centres
        if dimension == 3:
            normals = _triangle_normals(corners)
            outward = normals * np.sign((normals * outward).sum(axis=1))[:, None]
        points = np.array(basis_by_side)[sides] @ nodes
        return Outline(points[:, simplices], labels, outward, mesh.comm)

    @property
    def areas(self) -> Floats:
        """The area of each facet, or in 2D its length."""
        dimension = self.pieces.shape[-1]
        if dimension == 3:
            size_vectors = _triangle_normals(self.pieces) / 2
        else:
            size_vectors = self.pieces[:, :, 1] - self.pieces[:, :, 0]
        return np.asarray(np.linalg.norm(size_vectors, axis=-1).sum(axis=1))

    def segments(self) -> tuple[Floats, Integers]:
        """Return the segments of all ranks in 2D, shape (segments, ends, 2), and their labels."""
        pieces_per_facet = self.pieces.shape[1]
        ends = np.concatenate(self.comm.allgather(self.pieces.reshape(-1, 2, 2)))
        labels = np.concatenate(self.comm.allgather(self.labels.repeat(pieces_per_facet)))
        return ends, labels


def view(outline: Outline, eye: Sequence[float] | Floats, is_open: bool = False) -> View:
    """Return a 3D outline as it is seen from far away in the direction `eye`, with z upward. A view
    that `is_open` leaves out the walls that face the eye."""
    rotation = _rotation_toward(eye)
    triangles = outline.pieces @ rotation.T
    low, high = global_bounding_box(triangles.reshape(-1, 3), outline.comm)
    normals = _triangle_normals(triangles)
    normals *= np.sign(normals @ rotation @ outline.outward[:, :, None])  # to point outward
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + np.finfo(float).tiny

    faces_away = normals[..., 2] < 0
    facets, pieces = np.nonzero(faces_away if is_open else ~faces_away)
    brightness = np.abs(normals[facets, pieces] @ _LIGHT)
    labels = outline.labels[facets]
    shades = (brightness * (_KEY_RANGES.shade - 1)).astype(int)
    facet_digits = facets % _KEY_RANGES.facet  # enough to tell a facet from its neighbours

    margin = _MARGIN * np.max(high - low)
    centres = pixel_centres_in_box(low[:2] - margin, high[:2] + margin, _MAX_PIXELS)
    x, y = centres
    image = np.full((len(y), len(x)), _BACKGROUND_KEY, np.int64)
    depth_range = high[2] - low[2]
    for rows, columns, owners, values in fragments(triangles[facets, pieces], centres):
        toward_eye = values[:, 0]  # the third coordinate is all that is interpolated
        nearness = ((toward_eye - low[2]) / depth_range * _KEY_RANGES.nearness).astype(int)
        digits = [nearness, labels[owners], shades[owners], facet_digits[owners]]
        keys = np.ravel_multi_index(digits, _KEY_RANGES, mode="clip")
        np.maximum.at(image, (rows, columns), keys)
    outline.comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    return View(_raster_from_keys(image, centres), rotation[:2].T, is_open)


def _rotation_toward(eye: Sequence[float] | Floats) -> Floats:
    """Return the matrix whose rows are the unit vectors to the right, upward and toward the eye."""
    right = np.cross([0, 0, 1], eye)
    upward = np.cross(eye, right)
    rotation = np.array([right, upward, eye])
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    return rotation


def _raster_from_keys(image: Integers, centres: Centres) -> Raster:
    """Split each pixel's key into its label, its brightness and its facet."""
    digits = np.unravel_index(image.ravel().clip(0), _KEY_RANGES)
    digit_images = np.reshape(digits, (len(_KEY_RANGES), *image.shape))
    _nearness, labels, shades, facets = np.where(image == _BACKGROUND_KEY, np.nan, digit_images)
    return Raster(centres, np.array([labels, shades / _KEY_RANGES.shade]), facets)


def _triangle_normals(corners: Floats) -> Floats:
    """Return the normal of the triangle on each shape's first three corners. Its length is twice
    that triangle's area. `corners` has the shape (..., corners, 3)."""
    edges = corners[..., 1:3, :] - corners[..., :1, :]
    return np.asarray(np.cross(edges[..., 0, :], edges[..., 1, :]))
