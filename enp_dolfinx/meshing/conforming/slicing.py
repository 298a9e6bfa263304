"""Makes intervals, quadrilaterals and hexahedra follow outlines that run along their sheets.

A sheet is the cells that are joined through parallel edges. A slice cuts all those edges at the
same fraction.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...values.conditions import ROUND_OFF
from ..arrays import Floats, Integers, number_equal_rows
from ..grading.tensor.dicing import Slices, axis_edges
from ..whole import WholeMesh
from .edge_curves import EdgeCurves
from .level_sets import LevelSet
from .selections import Selection

_SAMPLES_PER_EDGE = 256  # an edge may cross a curved level set several times
# Of their length, by which the crossings of a cell's parallel edges may differ.
_SAME_CROSSING_TOLERANCE = 1e-6
_SLICE_GROWTH = 3.0  # from a thin slice to those beside it
_MAX_NEW_CELLS = 500_000


class _Cut(NamedTuple):
    """A cut through the sheet of a `cell` across one `axis`, at a `fraction` of the way along."""

    cell: int
    axis: int
    fraction: float


def slice_along_outlines(mesh: WholeMesh, selections: Sequence[Selection]) -> WholeMesh:
    """Slice each sheet of cells that an outline runs along, and grade the cells beside thin slices.

    Other outlines are left as they are. It stops early if there would be too many cells.
    """
    # By cell and axis, the length of the drawn cell that it is a part of.
    drawn_lengths = mesh.lengths(axis_edges(mesh)).mean(axis=2)
    max_cells = len(mesh.cells) + _MAX_NEW_CELLS
    for selection in selections:
        for level_set in selection.level_sets:
            cuts = list(_cuts_along(mesh, selection, level_set))
            if not cuts:
                continue
            ungraded = np.ones((len(mesh.cells), mesh.dimension, 2))
            slices = _slices(mesh, ungraded, cuts)
            if slices.cell_count > max_cells:
                return mesh
            mesh, parents = slices.diced()
            drawn_lengths = drawn_lengths[parents]
    graded, _ = _slices(mesh, _end_fractions_beside_thin_slices(mesh, drawn_lengths), []).diced()
    return graded


def _slices(mesh: WholeMesh, end_fractions: Floats, cuts: Sequence[_Cut]) -> Slices:
    """Plan the `cuts`, and slices that grow from each cell's ends. `end_fractions` is by cell, axis
    and end: the fraction of the cell that the slice there may take."""
    even_divisions = np.ones(len(mesh.cells), int)
    return Slices(mesh, end_fractions, _SLICE_GROWTH, even_divisions, cuts)


def _cuts_along(mesh: WholeMesh, selection: Selection, level_set: LevelSet) -> Iterator[_Cut]:
    """Yield a cut wherever the level set runs right across an element, through parallel edges."""
    elements, vertices = selection.elements_of(mesh)
    crossed = selection.rows_crossed_by(level_set, elements)
    cells = mesh.outer_facets().cells[crossed] if selection.is_on_boundary else crossed
    edges = axis_edges(mesh)[cells]  # by crossed element, axis, edge and end
    # A facet has only those edges of its cell whose ends are both among its vertices.
    is_element_vertex = (edges[..., None] == vertices[crossed, None, None, None]).any(axis=-1)
    is_element_edge = is_element_vertex.all(axis=-1)
    for axis in range(mesh.dimension):
        rows = np.flatnonzero(is_element_edge[:, axis].any(axis=1))
        if not len(rows):
            continue
        parallel_edges = edges[rows, axis][is_element_edge[rows, axis]].reshape(len(rows), -1, 2)
        cut_rows, fractions = _shared_crossings(
            mesh, parallel_edges, level_set, selection.tolerance
        )
        for cell, fraction in zip(cells[rows[cut_rows]], fractions, strict=True):
            yield _Cut(cell, axis, fraction)


def _shared_crossings(
    mesh: WholeMesh, parallel_edges: Integers, level_set: LevelSet, tolerance: float
) -> tuple[Integers, Floats]:
    """Find where the level set crosses all parallel edges of an element at the same fraction.

    `parallel_edges` is by element, edge and end. Returns the element's row and the fraction, for
    each crossing that is further than the distance `tolerance` from both ends.
    """
    # Bracket the crossings of each element's first edge between samples, and then bisect.
    first_edges = EdgeCurves.of(mesh, parallel_edges[:, 0])
    is_plane = not level_set.bound_in_boxes(first_edges.nodes).bends.any()
    sample_count = 2 if is_plane and mesh.degree == 1 else _SAMPLES_PER_EDGE
    samples = np.linspace(0, 1, sample_count)
    is_negative = level_set.values(first_edges.points_at(samples[:, None])) < 0
    brackets, rows = np.nonzero(np.diff(is_negative, axis=0))
    crossed_edges = EdgeCurves(first_edges.nodes[rows])
    fractions = level_set.roots(crossed_edges.points_at, samples[brackets], samples[brackets + 1])

    lengths = mesh.lengths(parallel_edges[rows, 0])
    distances_from_end = np.minimum(fractions, 1 - fractions) * lengths
    is_shared = distances_from_end > max(tolerance, ROUND_OFF * level_set.mesh_scale)
    for edges in parallel_edges[rows].transpose(1, 0, 2):  # one edge of every element in turn
        points = EdgeCurves.of(mesh, edges).points_at(fractions)
        is_shared &= level_set.signs(points, _SAME_CROSSING_TOLERANCE * lengths) == 0
    return rows[is_shared], fractions[is_shared]


def _end_fractions_beside_thin_slices(mesh: WholeMesh, drawn_lengths: Floats) -> Floats:
    """Return, by cell, axis and end, the fraction that a slice there may take, so that sizes do not
    leap. A large cell would not resolve what happens just beyond its thin neighbour.

    `drawn_lengths` has the length of the drawn cell that each is a part of, by cell and axis.
    """
    edges = axis_edges(mesh)  # by cell, axis, edge and end
    lengths = mesh.lengths(edges).mean(axis=2)
    # The same ends of all edges along an axis are the vertices of the facet at that end.
    facet_vertices = edges.transpose(0, 1, 3, 2).reshape(-1, edges.shape[2])
    facets = number_equal_rows(facet_vertices).reshape(*lengths.shape, 2)
    is_thin_slice = lengths < drawn_lengths / _SLICE_GROWTH
    thin_lengths = np.where(is_thin_slice, lengths, np.inf)
    thinnest_at_facet = np.full(facets.max() + 1, np.inf)
    np.minimum.at(thinnest_at_facet, facets, thin_lengths[..., None])
    return np.minimum(_SLICE_GROWTH * thinnest_at_facet[facets] / lengths[..., None], 1)
