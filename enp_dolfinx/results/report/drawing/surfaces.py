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
from ...postprocess.rasters import Centres, borders, fragments, pixels

_PIXELS = (640, 480)  # twice a panel's, which smooths the lines
_MOST_OUTLINED = 1000  # facets, beyond which their edges would cover the colours
_MOST_SLENDER = 4  # a side of the box is stretched if another is longer than this many of it
_CREASE = np.cos(np.radians(35))  # of the angle between two facets that have a line between them
# The elevation and the azimuth of the eye, in degrees, from the best down.
_EYES = [(25, -55), (25, -125), (50, -55), (50, -125)]


@dataclass(frozen=True)
class SurfaceView:
    """A surface as it is seen from far away.

    Attributes:
        turn: It takes a place to how far that is to the right, upward and toward the eye.
        box: The least and the greatest coordinates of the surface.
        centres: The pixels' places along the first two of those directions.
        facets: By row and column of pixels, the facet that is seen there, or -1.
        places: By row and column, the coordinates of what is seen there.
        is_line: The pixels of the outline, of creases and, on a coarse mesh, of the facets' edges.
    """

    turn: Floats
    box: Floats
    centres: Centres
    facets: Integers
    places: Floats
    is_line: npt.NDArray[np.bool_]


def view_surface(outlines: Floats) -> SurfaceView:
    """`outlines` has each facet's three or four corners, in order round it."""
    box = np.array([outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))])
    extents = box[1] - box[0]
    stretch = np.maximum(extents.max() / (_MOST_SLENDER * extents), 1)
    normals = unit_normals(outlines * stretch)
    turn = _turn_to_face(outlines * stretch) * stretch
    seen = outlines @ turn.T
    low = seen.min(axis=(0, 1))
    high = seen.max(axis=(0, 1))
    margin = 0.02 * np.max(high - low)
    centres = pixels(low[:2] - margin, high[:2] + margin, _PIXELS)
    facets, depths = _nearest_facets(seen, centres)
    if len(outlines) < _MOST_OUTLINED:
        is_line = borders(facets)
    else:
        is_line = borders(facets < 0) | _folds(normals[facets], depths, step=margin)
    places = np.dstack([*np.meshgrid(*centres), depths]) @ np.linalg.inv(turn).T
    return SurfaceView(turn, box, centres, facets, places, is_line)


def unit_normals(outlines: Floats) -> Floats:
    normals = _area_vectors(outlines)
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def draw_surface(panel: Any, view: SurfaceView, colours: Floats, unit: str) -> None:
    """`colours` has each pixel's red, green, blue and opacity."""
    image = np.where(view.facets[..., None] < 0, 0, colours)
    image[view.is_line, :3] *= 0.55
    image[view.is_line, 3] = 1
    across, up = view.centres
    panel.imshow(image, origin="lower", extent=(across[0], across[-1], up[0], up[-1]))
    panel.set_axis_off()
    _draw_rulers(panel, view, unit)


def _area_vectors(outlines: Floats) -> Floats:
    return np.asarray(np.cross(outlines[:, 1] - outlines[:, 0], outlines[:, 2] - outlines[:, 0]))


def _turn_to_face(outlines: Floats) -> Floats:
    """The first view that does not meet the surface edge on."""
    up, around = np.radians(_EYES).T
    eyes = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    seen_areas = np.abs(_area_vectors(outlines) @ eyes.T).sum(axis=0)
    eye = eyes[np.argmax(seen_areas >= 0.7 * seen_areas.max())]
    right = np.cross([0, 0, 1], eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(eye, right), eye])


def _nearest_facets(seen: Floats, centres: Centres) -> tuple[Integers, Floats]:
    """At each pixel, the facet that is nearest to the eye, and its third coordinate."""
    halves = [[0, 1, 2], [0, 2, 3]][: seen.shape[1] - 2]
    triangles = seen[:, halves].reshape(-1, 3, 3)
    shape = len(centres[1]), len(centres[0])
    facets = np.full(shape, -1)
    depths = np.full(shape, -np.inf)
    for rows, columns, owners, values in fragments(triangles, centres):
        np.maximum.at(depths, (rows, columns), values[:, 0])
        is_nearest = values[:, 0] == depths[rows, columns]
        facets[rows[is_nearest], columns[is_nearest]] = owners[is_nearest] // len(halves)
    return facets, np.where(facets < 0, np.nan, depths)


def _folds(normals: Floats, depths: Floats, step: float) -> npt.NDArray[np.bool_]:
    """The pixels at which the surface turns sharply, or passes in front of another part."""
    found = np.zeros(depths.shape, bool)
    for axis in (0, 1):
        cosines = np.abs((normals * np.roll(normals, 1, axis)).sum(axis=-1))
        jumps = np.abs(depths - np.roll(depths, 1, axis))
        found |= np.isfinite(jumps) & ((cosines < _CREASE) | (jumps > step))
    return found


def _draw_rulers(panel: Any, view: SurfaceView, unit: str) -> None:
    """One edge of the surface's box for each axis, with the range of that coordinate."""
    corners = np.array(list(itertools.product(*view.box.T)))
    middle = view.box.mean(axis=0) @ view.turn[:2].T
    for axis, name in enumerate(COORDINATES):
        along = view.turn[:2, axis] / np.linalg.norm(view.turn[:2, axis])
        # The edges that are lowest, or for z leftmost, lie outside the picture of the surface.
        outward = np.array([along[1], -along[0]]) * np.sign(along[0]) if axis < 2 else [-1, 0]
        ends = np.tile(corners[np.argmax((corners @ view.turn[:2].T - middle) @ outward)], (2, 1))
        ends[:, axis] = view.box[:, axis]
        line = ends @ view.turn[:2].T
        panel.plot(*line.T, color="0.3", linewidth=0.8, marker=".", markersize=4, clip_on=False)
        low, high = view.box[:, axis].round(9)
        rightward = -along if along[0] < -1e-9 else along
        panel.annotate(
            f"{name} ({unit})\n{low:z.4g} to {high:z.4g}",
            line.mean(axis=0),
            14 * np.array(outward),
            textcoords="offset points",
            rotation=np.degrees(np.arctan2(rightward[1], rightward[0])),
            rotation_mode="anchor",
            ha="center",
            va="center",
            fontsize="small",
        )
