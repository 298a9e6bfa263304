"""Measures what a condition takes of each element, by cutting loose copies of the elements up."""

import itertools
import math

import numpy as np

from ...values.conditions import HOLDS, UNDECIDED
from ..arrays import Floats
from ..grading.surface import Mask
from .levels import Level
from .selections import Elements, Selection

# By dimension: the bend up to which a scrap's edge counts as straight.
_MOST_BEND = {1: 0.5, 2: 0.1, 3: 0.5}
_MOST_SCRAPS = 100_000
_SMALLEST = 1e-7  # of the mesh's size


class Shares:
    """How a selection divides some elements, which have this `dimension`. If it is `by_chords`, its
    edge is taken to run straight through each.

    Attributes:
        sizes: By element, its length, area or volume.
        inside: By element, how much of that the condition takes.
        is_whole, is_partial: By element, whether that is all of it, or only some.
        scraps: The simplices that it takes of the partial elements. Their origins are rows here.
    """

    def __init__(
        self, selection: Selection, elements: Elements, dimension: int, by_chords: bool = False
    ) -> None:
        self.sizes = sizes_of(elements.corners, dimension)
        truth = selection.survey(elements)[0]
        rows = np.flatnonzero(truth == UNDECIDED)
        simplices = as_simplices(elements.corners[rows], dimension)
        owners = rows.repeat(simplices.shape[1])
        scraps = Elements(simplices.reshape(-1, *simplices.shape[2:]), owners)
        scraps = _cut_up(selection, scraps, elements.origins, 0 if by_chords else _MOST_SCRAPS)
        is_taken = selection.takes(scraps.corners.mean(axis=1), elements.origins[scraps.origins])
        sizes = sizes_of(scraps.corners, dimension)
        inside = np.bincount(scraps.origins, sizes * is_taken, len(elements))
        outside = np.bincount(scraps.origins, sizes * ~is_taken, len(elements))
        self.is_partial: Mask = (inside > 0) & (outside > 0)
        self.is_whole: Mask = (truth == HOLDS) | ((inside > 0) & (outside == 0))
        self.inside: Floats = np.where(self.is_whole, self.sizes, inside)
        self.scraps = scraps[is_taken & self.is_partial[scraps.origins]]

    def leave_out(self, is_left_out: Mask) -> None:
        self.inside[is_left_out] = 0
        self.is_partial &= ~is_left_out
        self.is_whole &= ~is_left_out
        self.scraps = self.scraps[~is_left_out[self.scraps.origins]]

    @property
    def is_most(self) -> Mask:
        """The elements that come nearest to what the condition selects."""
        return self.inside > self.sizes / 2

    @property
    def misfits(self) -> Floats:
        """By element, how much those get wrong."""
        return np.where(self.is_partial, np.minimum(self.inside, self.sizes - self.inside), 0)


def as_simplices(corners: Floats, dimension: int) -> Floats:
    """By element, simplex, corner and axis."""
    if corners.shape[1] == dimension + 1:
        return corners[:, None]
    orders = itertools.permutations(2 ** np.arange(dimension))
    return corners[:, [np.cumsum([0, *order]) for order in orders]]


def sizes_of(corners: Floats, dimension: int) -> Floats:
    simplices = as_simplices(corners, dimension)
    edges = simplices[:, :, 1:] - simplices[:, :, :1]
    if dimension == corners.shape[-1]:
        spans = np.abs(np.linalg.det(edges))
    elif dimension == 2:
        spans = np.linalg.norm(np.cross(edges[:, :, 0], edges[:, :, 1]), axis=-1)
    else:
        spans = np.linalg.norm(edges, axis=-1).prod(axis=-1)
    return np.asarray(spans.sum(axis=1) / math.factorial(dimension))


def _cut_up(selection: Selection, scraps: Elements, origins: np.ndarray, most: int) -> Elements:
    """Simplices, in each of which the condition holds or fails throughout. Curved edges are
    resolved while there are fewer than `most`."""
    finished = [scraps[:0]]
    crossed: dict[Level, list[int]] = {level: [] for level in selection.levels}
    count = 0
    while len(scraps):
        crossings = selection.survey(Elements(scraps.corners, origins[scraps.origins]))[1]
        lengths = np.linalg.norm(np.ptp(scraps.corners, axis=1), axis=1)
        is_bent = np.zeros(len(scraps), bool)
        for each in crossings if count + len(scraps) < most else ():
            is_large = lengths[each.rows] > _SMALLEST * each.level.size
            is_bent[each.rows] |= is_large & (each.bends > _MOST_BEND[scraps.corners.shape[1] - 1])
        numbers = count + np.cumsum(~is_bent) - 1
        for each in crossings:
            crossed[each.level] += numbers[each.rows[~is_bent[each.rows]]].tolist()
        finished.append(scraps[~is_bent])
        count += len(finished[-1])
        scraps = _halved(scraps[is_bent])
    whole = Elements.joined(finished)
    parts = Elements(whole.corners, np.arange(count))
    for level, rows in crossed.items():
        is_crossed = np.isin(parts.origins, rows)
        parts = Elements.joined(
            [parts[~is_crossed], _parted(parts[is_crossed], level, selection.slack)]
        )
    return Elements(parts.corners, whole.origins[parts.origins])


def _halved(scraps: Elements) -> Elements:
    """Across the longest edge of each."""
    pairs = np.array(list(itertools.combinations(range(scraps.corners.shape[1]), 2)))
    ends, rows = scraps.corners[:, pairs], np.arange(len(scraps))
    longest = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1).argmax(axis=1)
    halves = [scraps[rows], scraps[rows]]
    for half, corners in zip(halves, pairs[longest].T, strict=True):
        half.corners[rows, corners] = ends[rows, longest].mean(axis=1)
    return Elements.joined(halves)


def _parted(scraps: Elements, level: Level, slack: float) -> Elements:
    """Simplices that have no corners on opposite sides of the level."""
    signs = level.signs(scraps.corners, slack)
    for pair in itertools.combinations(range(scraps.corners.shape[1]), 2):
        is_cut = signs[:, pair].prod(axis=1) < 0
        points = _crossing_points(scraps.corners[is_cut][:, pair], level)
        parts, part_signs = [scraps[~is_cut]], [signs[~is_cut]]
        for corner in pair:
            parts.append(scraps[is_cut])
            parts[-1].corners[:, corner] = points
            part_signs.append(signs[is_cut])
            part_signs[-1][:, corner] = 0
        scraps = Elements.joined(parts)
        signs = np.concatenate(part_signs)
    return scraps


def _crossing_points(ends: Floats, level: Level) -> Floats:
    def path(fractions: Floats) -> Floats:
        return np.asarray(ends[:, 0] + fractions[:, None] * (ends[:, 1] - ends[:, 0]))

    return path(level.roots(path, np.zeros(len(ends)), np.ones(len(ends))))
