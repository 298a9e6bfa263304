"""Tells what lies at the ends of each cell's axes: a wall, a singular edge, or neither."""

import numpy as np

from ...arrays import Floats, Integers
from ..simplices import is_edge_among
from ..surface import Mask, Surface
from .dicing import axis_edges


class AxisEnds:
    """The two ends of each axis of each interval, quadrilateral or hexahedron.

    Every method returns an array with the shape (cells, axes, 2 ends).

    Args:
        singular_ridges: The vertices of each singular ridge of the surface.
    """

    def __init__(self, surface: Surface, singular_ridges: Integers) -> None:
        self._mesh = surface.mesh
        self._singular_ridges = singular_ridges
        self._edges = axis_edges(surface.mesh)  # by cell, axis, parallel edge and end

        # A facet lies at an end of an axis if it has that end of all the edges along the axis.
        edges_behind_facets = self._edges[surface.cells, ..., None]
        is_on_facet = (edges_behind_facets == surface.vertices[:, None, None, None]).any(axis=-1)
        self._facets, self._facet_axes, self._facet_ends = np.nonzero(is_on_facet.all(axis=2))
        self._facet_cells = surface.cells[self._facets]

    def is_at_wall(self) -> Mask:
        """Return whether an outer facet lies at each end."""
        is_at_wall = np.zeros((len(self._edges), self._mesh.dimension, 2), bool)
        is_at_wall[self._facet_cells, self._facet_axes, self._facet_ends] = True
        return is_at_wall

    def is_at_singular_edge(self) -> Mask:
        """Return whether each end touches a singular edge that does not run along the axis."""
        is_singular = np.isin(self._edges, self._singular_ridges)
        return np.asarray(self._blank_along_ridges(is_singular, blank=False).any(axis=2))

    def slice_fractions(self, strip_widths: Floats, first_heights: Floats) -> Floats:
        """Return the share of the cell that the slice at each end may take, or infinity.

        Args:
            strip_widths: By vertex, the width of the first strip, or infinity.
            first_heights: By outer facet, the height of the first layer, or infinity.
        """
        lengths = self._mesh.lengths(self._edges)
        strip_fractions = strip_widths[self._edges] / lengths[..., None]
        fractions = self._blank_along_ridges(strip_fractions, blank=np.inf).min(axis=2)

        cell_heights = lengths[self._facet_cells, self._facet_axes].mean(axis=1)
        layer_fractions = first_heights[self._facets] / cell_heights
        wall_ends = (self._facet_cells, self._facet_axes, self._facet_ends)
        np.minimum.at(fractions, wall_ends, layer_fractions)
        return np.asarray(fractions)

    def _blank_along_ridges(self, values: np.ndarray, blank: float) -> np.ndarray:
        """Replace the values on the edges that run along a singular ridge, which needs no slices.

        `values` is by cell, axis, parallel edge and end.
        """
        if self._mesh.dimension < 3:
            return values
        is_along_ridge = is_edge_among(self._edges, self._singular_ridges)
        return np.where(is_along_ridge[..., None], blank, values)
