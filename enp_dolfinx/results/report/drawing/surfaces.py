"""Shows a surface in space, in the colours of what varies on it.

matplotlib's own 3D axes paint whole facets in the order of their middles, so that rear ones show
through. Here each pixel shows the facet that is nearest at that pixel.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from ....meshing.arrays import Floats, Integers
from ....values.expressions import COORDINATES
from ...postprocess.rasters import Centres, borders, fragments, pixel_centres_in_box

_PIXELS = (640, 480)  # twice a panel's, which smooths the lines
_MAX_OUTLINED_FACETS = 1000  # beyond which their edges would cover the colours
_MAX_ASPECT = 4  # a side of the box is stretched if another is longer than this many of it
_CREASE_COSINE = np.cos(np.radians(35))  # facets at a larger angle have a line between them
_LEAST_SEEN_SHARE = 0.7  # of the area that the best eye sees, for another to be good enough
# The elevation and the azimuth of the eye, in degrees, from the best down.
_EYES = [(25, -55), (25, -125), (50, -55), (50, -125)]


@dataclass(frozen=True)
class SurfaceView:
    """A surface as it is seen from far away.

    Attributes:
        projection: The matrix that takes a place to how far it is right, up and toward the eye.
        box: The least and the greatest coordinates of the surface.
        centres: The pixels' places along the first two of those directions.
        facets: By row and column of pixels, the facet that is seen there, or -1.
        places: By row and column, the coordinates of what is seen there.
        is_line: The pixels of the outline, of creases and, on a coarse mesh, of the facets' edges.
    """

    projection: Floats
    box: Floats
    centres: Centres
    facets: Integers
    places: Floats
    is_line: npt.NDArray[np.bool_]


def view_surface(outlines: Floats) -> SurfaceView:
    """Choose a view of a surface, and find what each pixel shows.

    `outlines` has the shape (facets, 3 or 4, 3), with each facet's corners in order round it.
    """
    box = np.array([outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))])
    extents = box[1] - box[0]
    stretch = np.maximum(extents.max() / (_MAX_ASPECT * extents), 1)
    normals = unit_normals(outlines * stretch)
    projection = _rotation_to_eye(outlines * stretch) * stretch
    projected = outlines @ projection.T

    low = projected.min(axis=(0, 1))
    high = projected.max(axis=(0, 1))
    margin = 0.02 * np.max(high - low)
    centres = pixel_centres_in_box(low[:2] - margin, high[:2] + margin, _PIXELS)
    facets, depths = _nearest_facets(projected, centres)
    if len(outlines) < _MAX_OUTLINED_FACETS:
        is_line = borders(facets)
    else:
        is_silhouette = borders(facets < 0)
        is_line = is_silhouette | _folds(normals[facets], depths, least_jump=margin)
    places = np.dstack([*np.meshgrid(*centres), depths]) @ np.linalg.inv(projection).T
    return SurfaceView(projection, box, centres, facets, places, is_line)


def unit_normals(outlines: Floats) -> Floats:
    normals = _area_vectors(outlines)
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def draw_surface(panel: Any, view: SurfaceView, colours: Floats, unit: str) -> None:
    """Draw a surface with its rulers. `colours` has each pixel's red, green, blue and opacity."""
    image = np.where(view.facets[..., None] < 0, 0, colours)
    image[view.is_line, :3] *= 0.55
    image[view.is_line, 3] = 1
    across, up = view.centres
    panel.imshow(image, origin="lower", extent=(across[0], across[-1], up[0], up[-1]))
    panel.set_axis_off()
    for axis in range(3):
        _draw_ruler(panel, view, axis, unit)


def _area_vectors(outlines: Floats) -> Floats:
    """Return each facet's normal, as long as twice the area within its first three corners."""
    return np.asarray(np.cross(outlines[:, 1] - outlines[:, 0], outlines[:, 2] - outlines[:, 0]))


def _rotation_to_eye(outlines: Floats) -> Floats:
    """Return the directions right, up and toward the eye as rows, for the first of the `_EYES`
    that does not meet the surface edge on."""
    elevations, azimuths = np.radians(_EYES).T
    horizontal = np.cos(elevations)
    eyes = np.column_stack(
        [horizontal * np.cos(azimuths), horizontal * np.sin(azimuths), np.sin(elevations)]
    )
    seen_areas = np.abs(_area_vectors(outlines) @ eyes.T).sum(axis=0)
    sees_enough = seen_areas >= _LEAST_SEEN_SHARE * seen_areas.max()
    eye = eyes[np.argmax(sees_enough)]  # the first that does
    right = np.cross([0, 0, 1], eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(eye, right), eye])


def _nearest_facets(projected: Floats, centres: Centres) -> tuple[Integers, Floats]:
    """Return the facet nearest to the eye at each pixel, and its coordinate toward the eye.

    Where there is no facet, they are -1 and NaN. `projected` has the facets' corners as seen.
    """
    is_quadrilateral = projected.shape[1] == 4
    triangle_corners = [[0, 1, 2], [0, 2, 3]] if is_quadrilateral else [[0, 1, 2]]
    triangles = projected[:, triangle_corners].reshape(-1, 3, 3)
    across, up = centres
    facets = np.full((len(up), len(across)), -1)
    depths = np.full(facets.shape, -np.inf)
    for rows, columns, triangle_numbers, values in fragments(triangles, centres):
        fragment_depths = values[:, 0]
        np.maximum.at(depths, (rows, columns), fragment_depths)  # a pixel may occur many times
        is_nearest = fragment_depths == depths[rows, columns]
        nearest_facets = triangle_numbers[is_nearest] // len(triangle_corners)
        facets[rows[is_nearest], columns[is_nearest]] = nearest_facets
    return facets, np.where(facets < 0, np.nan, depths)


def _folds(normals: Floats, depths: Floats, least_jump: float) -> npt.NDArray[np.bool_]:
    """Mark the pixels at which the surface turns sharply, or passes in front of another part."""
    is_fold = np.zeros(depths.shape, bool)
    for axis in (0, 1):
        # Rolling by one compares each pixel with its neighbour along this axis.
        cosines = np.abs((normals * np.roll(normals, 1, axis)).sum(axis=-1))
        jumps = np.abs(depths - np.roll(depths, 1, axis))
        is_fold |= np.isfinite(jumps) & ((cosines < _CREASE_COSINE) | (jumps > least_jump))
    return is_fold


def _draw_ruler(panel: Any, view: SurfaceView, axis: int, unit: str) -> None:
    """Draw one edge of the surface's box along an axis, with the range of that coordinate."""
    to_picture = view.projection[:2].T
    along = to_picture[axis] / np.linalg.norm(to_picture[axis])
    # The edges that are lowest, or for z leftmost, lie outside the picture of the surface.
    if COORDINATES[axis] == "z":
        outward = np.array([-1, 0])
    else:
        outward = np.array([along[1], -along[0]]) * np.sign(along[0])

    corners = np.array(list(itertools.product(*view.box.T)))
    middle = view.box.mean(axis=0) @ to_picture
    outermost_corner = corners[np.argmax((corners @ to_picture - middle) @ outward)]
    ends = np.tile(outermost_corner, (2, 1))
    ends[:, axis] = view.box[:, axis]
    line = ends @ to_picture
    panel.plot(*line.T, color="0.3", linewidth=0.8, marker=".", markersize=4, clip_on=False)

    low, high = view.box[:, axis].round(9)
    rightward = -along if along[0] < -1e-9 else along  # so that the text is not upside down
    panel.annotate(
        f"{COORDINATES[axis]} ({unit})\n{low:z.4g} to {high:z.4g}",
        line.mean(axis=0),
        14 * outward,
        textcoords="offset points",
        rotation=np.degrees(np.arctan2(rightward[1], rightward[0])),
        rotation_mode="anchor",
        ha="center",
        va="center",
        fontsize="small",
    )
