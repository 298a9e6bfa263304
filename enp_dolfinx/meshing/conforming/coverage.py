"""Measures what a condition takes of each element, by cutting loose copies of the elements up.

The simplices that this makes are called fragments.
"""

import itertools
import math

import numpy as np

from ...values.conditions import HOLDS, UNDECIDED
from ..arrays import Floats, Integers
from ..grading.surface import Mask
from .level_sets import LevelSet
from .selections import Crossing, Elements, Selection

# By a fragment's dimension: the bend up to which the outline counts as straight in it.
_MAX_BEND = {1: 0.5, 2: 0.1, 3: 0.5}
_MAX_FRAGMENTS = 100_000
_MIN_FRAGMENT_DIAMETER = 1e-7  # of the mesh's scale


class Coverage:
    """How much of each of some elements a selection takes.

    The elements have this `dimension`. If it is measured `by_chords`, the outline is taken to run
    straight through each.

    Attributes:
        measures: By element, its length, area or volume.
        covered: By element, how much of that the selection takes.
        is_whole, is_partial: By element, whether that is all of it, or only some.
        fragments: The simplices that it takes of the partial elements. Their origins are rows of
            the elements here.
    """

    def __init__(
        self, selection: Selection, elements: Elements, dimension: int, by_chords: bool = False
    ) -> None:
        self.measures = measures_of(elements.corners, dimension)
        truths = selection.survey(elements).truths
        undecided_rows = np.flatnonzero(truths == UNDECIDED)
        fragments = _cut_along_outline(
            selection,
            _fragments_of(elements, undecided_rows, dimension),
            drawn_origins=elements.origins,
            max_fragments=0 if by_chords else _MAX_FRAGMENTS,
        )
        centres = fragments.corners.mean(axis=1)
        is_taken = selection.holds_at(centres, elements.origins[fragments.origins])

        # Sum the fragments of each element.
        measures = measures_of(fragments.corners, dimension)
        inside = np.bincount(fragments.origins, measures * is_taken, minlength=len(elements))
        outside = np.bincount(fragments.origins, measures * ~is_taken, minlength=len(elements))
        self.is_partial: Mask = (inside > 0) & (outside > 0)
        self.is_whole: Mask = (truths == HOLDS) | ((inside > 0) & (outside == 0))
        self.covered: Floats = np.where(self.is_whole, self.measures, inside)
        self.fragments = fragments[is_taken & self.is_partial[fragments.origins]]

    def leave_out(self, is_left_out: Mask) -> None:
        """Count these elements as not covered at all."""
        self.covered[is_left_out] = 0
        self.is_partial &= ~is_left_out
        self.is_whole &= ~is_left_out
        self.fragments = self.fragments[~is_left_out[self.fragments.origins]]

    @property
    def is_mostly_covered(self) -> Mask:
        """The elements that together come nearest to what the condition selects."""
        return self.covered > self.measures / 2

    @property
    def misplaced(self) -> Floats:
        """The measure of each element that is wrong if the mostly covered ones are taken whole."""
        lesser_parts = np.minimum(self.covered, self.measures - self.covered)
        return np.where(self.is_partial, lesser_parts, 0)


def measures_of(corners: Floats, dimension: int) -> Floats:
    """Return the length, area or volume of straight elements of this `dimension`, and 1 for points.
    `corners` is by element, corner and axis."""
    simplices = _as_simplices(corners, dimension)
    edges = simplices[:, :, 1:] - simplices[:, :, :1]
    if dimension == corners.shape[-1]:
        spanned = np.abs(np.linalg.det(edges))
    elif dimension == 2:
        spanned = np.linalg.norm(np.cross(edges[:, :, 0], edges[:, :, 1]), axis=-1)
    else:
        spanned = np.linalg.norm(edges, axis=-1).prod(axis=-1)  # over one edge, or over none
    return np.asarray(spanned.sum(axis=1) / math.factorial(dimension))


def _as_simplices(corners: Floats, dimension: int) -> Floats:
    """Divide elements into simplices. Returns coordinates by element, simplex, corner and axis."""
    if corners.shape[1] == dimension + 1:
        return corners[:, None]
    # A box has a simplex for each path along edges from its first corner to its last. A step along
    # axis k adds 2**k to the corner's number.
    step_orders = itertools.permutations(2 ** np.arange(dimension))
    return corners[:, [np.cumsum([0, *steps]) for steps in step_orders]]


def _fragments_of(elements: Elements, rows: Integers, dimension: int) -> Elements:
    """Return the simplices that fill these `rows` of the elements, with the rows as origins."""
    simplices = _as_simplices(elements.corners[rows], dimension)
    _, simplices_per_element, corner_count, axis_count = simplices.shape
    corners = simplices.reshape(-1, corner_count, axis_count)
    return Elements(corners, rows.repeat(simplices_per_element))


def _cut_along_outline(
    selection: Selection, fragments: Elements, drawn_origins: Integers, max_fragments: int
) -> Elements:
    """Cut fragments into smaller ones, in each of which the condition holds or fails throughout.

    Args:
        drawn_origins: The drawn element for each value of the fragments' origins.
        max_fragments: A curved outline is resolved only while there are fewer than this.
    """
    straight, crossed_rows = _halve_until_straight(
        selection, fragments, drawn_origins, max_fragments
    )
    pieces = Elements(straight.corners, np.arange(len(straight)))  # origins are rows of `straight`
    for level_set, rows in crossed_rows.items():
        is_crossed = np.isin(pieces.origins, rows)
        cut_pieces = _split_at_level_set(pieces[is_crossed], level_set, selection.tolerance)
        pieces = Elements.joined([pieces[~is_crossed], cut_pieces])
    return Elements(pieces.corners, straight.origins[pieces.origins])


def _halve_until_straight(
    selection: Selection, fragments: Elements, drawn_origins: Integers, max_fragments: int
) -> tuple[Elements, dict[LevelSet, list[int]]]:
    """Halve fragments until the outline is nearly straight in each, or there are `max_fragments`.

    Returns the new fragments, and the rows of those that each level set crosses. `drawn_origins`
    has the drawn element for each value of the fragments' origins.
    """
    finished = [fragments[:0]]
    finished_count = 0
    crossed_rows: dict[LevelSet, list[int]] = {level_set: [] for level_set in selection.level_sets}
    while len(fragments):
        in_drawn_elements = Elements(fragments.corners, drawn_origins[fragments.origins])
        crossings = selection.survey(in_drawn_elements).crossings
        if finished_count + len(fragments) < max_fragments:
            is_finished = ~_is_too_bent(fragments, crossings)
        else:
            is_finished = np.ones(len(fragments), bool)

        final_rows = finished_count + np.cumsum(is_finished) - 1  # valid for the finished ones
        for crossing in crossings:
            finished_rows = crossing.rows[is_finished[crossing.rows]]
            crossed_rows[crossing.level_set] += final_rows[finished_rows].tolist()
        finished.append(fragments[is_finished])
        finished_count += len(finished[-1])
        fragments = _halve_longest_edges(fragments[~is_finished])
    return Elements.joined(finished), crossed_rows


def _is_too_bent(fragments: Elements, crossings: list[Crossing]) -> Mask:
    """Return whether the outline bends much in each fragment that is large enough to be halved."""
    dimension = fragments.corners.shape[1] - 1
    diameters = np.linalg.norm(np.ptp(fragments.corners, axis=1), axis=1)
    is_too_bent = np.zeros(len(fragments), bool)
    for crossing in crossings:
        is_large = diameters[crossing.rows] > _MIN_FRAGMENT_DIAMETER * crossing.level_set.mesh_scale
        is_too_bent[crossing.rows] |= is_large & (crossing.bends > _MAX_BEND[dimension])
    return is_too_bent


def _halve_longest_edges(fragments: Elements) -> Elements:
    """Cut each fragment in two, at the middle of its longest edge."""
    edge_corners = np.array(list(itertools.combinations(range(fragments.corners.shape[1]), 2)))
    ends = fragments.corners[:, edge_corners]  # by fragment, edge, end and axis
    longest = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1).argmax(axis=1)
    rows = np.arange(len(fragments))
    middles = ends[rows, longest].mean(axis=1)
    halves = []
    for replaced_corners in edge_corners[longest].T:  # each half has the middle in place of one end
        corners = fragments.corners[rows]  # a copy
        corners[rows, replaced_corners] = middles
        halves.append(Elements(corners, fragments.origins))
    return Elements.joined(halves)


def _split_at_level_set(fragments: Elements, level_set: LevelSet, tolerance: float) -> Elements:
    """Split fragments, one edge at a time, until none has corners on both sides of the level set.
    A corner within the distance `tolerance` of it is on neither."""
    signs = level_set.signs(fragments.corners, tolerance)
    for edge in itertools.combinations(range(fragments.corners.shape[1]), 2):
        is_cut = signs[:, edge].prod(axis=1) < 0
        crossing_points = _crossing_points(fragments.corners[is_cut][:, edge], level_set)
        batches = [fragments[~is_cut]]
        batch_signs = [signs[~is_cut]]
        for replaced_corner in edge:  # each half has the crossing point in place of one end
            half = fragments[is_cut]  # a copy
            half.corners[:, replaced_corner] = crossing_points
            half_signs = signs[is_cut]
            half_signs[:, replaced_corner] = 0
            batches.append(half)
            batch_signs.append(half_signs)
        fragments = Elements.joined(batches)
        signs = np.concatenate(batch_signs)
    return fragments


def _crossing_points(ends: Floats, level_set: LevelSet) -> Floats:
    """Return the point at which the level set crosses each segment. `ends` is by segment, end and
    axis."""

    def points_at(fractions: Floats) -> Floats:
        return np.asarray(ends[:, 0] + fractions[:, None] * (ends[:, 1] - ends[:, 0]))

    return points_at(level_set.roots(points_at, np.zeros(len(ends)), np.ones(len(ends))))
