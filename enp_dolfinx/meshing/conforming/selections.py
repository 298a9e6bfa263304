"""A condition on the cells or on the outer facets of a mesh, which are called its elements here."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...values.conditions import FAILS, HOLDS, UNDECIDED, Condition, Truths
from ...values.expressions import Expression
from ...values.levels import smooth_parts
from ..arrays import Floats, Integers
from ..frame import Frame
from ..grading.surface import Mask, unit
from ..whole import WholeMesh
from .levels import Level, is_mixed

_STRAIGHT = 1e-6  # the bend of a plane, give or take
_ON_WALL = 1e-6  # of a facet's size: CAD programs put their nodes this near to the true surface


@dataclass(frozen=True)
class Elements:
    """The `corners` of each, and in `origins` the drawn element that it is a part of."""

    corners: Floats
    origins: Integers

    def __getitem__(self, chosen: np.ndarray | slice) -> "Elements":
        return Elements(self.corners[chosen], self.origins[chosen])

    def __len__(self) -> int:
        return len(self.origins)

    @staticmethod
    def joined(parts: list["Elements"]) -> "Elements":
        corners = np.concatenate([part.corners for part in parts])
        return Elements(corners, np.concatenate([part.origins for part in parts]))


@dataclass(frozen=True)
class Crossing:
    """The elements in which a `level` may be a selection's edge, and its bend in each."""

    level: Level
    rows: Integers
    bends: Floats


@dataclass(frozen=True)
class Comparison:
    """It holds where its `level` is negative, and unless it `is_strict`, where that is 0. `parts`
    are the smooth surfaces that this level is made of."""

    level: Level
    parts: list[Level]
    is_strict: bool

    @staticmethod
    def of(condition: Condition, frame: Frame, size: float) -> "Comparison":
        difference = Expression("-", condition.sides)
        parts = [Level(part, frame, size) for part in smooth_parts(difference)]
        return Comparison(Level(difference, frame, size), parts, "=" not in condition.head)

    def truth(self, signs: Integers) -> Truths:
        holds = signs < 0 if self.is_strict else signs <= 0
        return np.where(holds, HOLDS, FAILS).astype(np.int8)


@dataclass(frozen=True)
class Selection:
    """A condition, and what has been decided about it on the mesh as drawn.

    Attributes:
        is_on_boundary: Whether its elements are the outer facets, and not the cells.
        excluded: By drawn element, whether it takes no part of that, whatever the condition says.
        settled: For each comparison, by drawn element, its truth in all of that if it is settled.
        size: The length, area or volume that it selects.
        width: Roughly the least extent of what it selects.
        slack: The distance within which a vertex is on its edge.
    """

    condition: Condition
    comparisons: dict[Condition, Comparison]
    is_on_boundary: bool
    excluded: Mask
    settled: dict[Condition, Truths] = field(default_factory=dict)
    size: float = 0.0
    width: float = 0.0
    slack: float = 0.0

    @staticmethod
    def of(
        condition: Condition, frame: Frame, size: float, is_on_boundary: bool, excluded: Mask
    ) -> "Selection":
        comparisons = {each: Comparison.of(each, frame, size) for each in condition.comparisons}
        return Selection(condition, comparisons, is_on_boundary, excluded)

    @property
    def levels(self) -> list[Level]:
        parts = (part for each in self.comparisons.values() for part in each.parts)
        return list(dict.fromkeys(parts))

    def settled_on(self, corners: Floats, is_curved: Mask) -> "Selection":
        """A comparison may describe a curved surface that the mesh already has. Straight lines
        between the `corners` would cross that, so there the corners alone decide."""
        settled = {}
        for condition, comparison in self.comparisons.items():
            level = comparison.level
            rows = np.flatnonzero(level.over(corners)[0] & (is_curved | self.is_on_boundary))
            own = corners[rows]
            sizes = np.linalg.norm(np.ptp(own, axis=1), axis=1)
            is_along = np.zeros(len(rows), bool)
            if self.is_on_boundary and own.shape[1] > 1:
                is_along = level.runs_along(own.mean(axis=1), normals_of(own))
            signs = level.signs(own, _ON_WALL * (sizes * (is_along | is_curved[rows]))[:, None])
            touches = is_curved[rows] & (signs == 0).any(axis=1) & signs.any(axis=1)
            is_settled = (is_along | touches) & ~is_mixed(signs)
            settled[condition] = np.full(len(corners), UNDECIDED, np.int8)
            settled[condition][rows] = is_settled * comparison.truth(signs.sum(axis=1))
        return replace(self, settled=settled)

    def takes(self, points: Floats, origins: Integers) -> Mask:
        """Whether it holds at one point within each element."""
        truth = self.condition.truth(self.truths_at(points, origins))
        return np.asarray((truth == HOLDS) & ~self.excluded[origins])

    def truths_at(self, points: Floats, origins: Integers) -> dict[Condition, Truths]:
        """The truth of each comparison."""
        truths = {}
        for condition, comparison in self.comparisons.items():
            settled = self.settled[condition][origins]
            own = comparison.truth(comparison.level.signs(points))
            truths[condition] = np.where(settled == UNDECIDED, own, settled)
        return truths

    def survey(self, elements: Elements) -> tuple[Truths, list[Crossing]]:
        """Its truth in the whole of each element, and what crosses those that are undecided."""
        truths = self.truths_at(elements.corners.mean(axis=1), elements.origins)
        crossings = []
        for condition, comparison in self.comparisons.items():
            is_open = self.settled[condition][elements.origins] == UNDECIDED
            near = np.flatnonzero(is_open & comparison.level.over(elements.corners)[0])
            for part in comparison.parts if len(near) else ():
                may_meet, bends = part.over(elements.corners[near])
                is_crossed = may_meet & (bends > _STRAIGHT)
                is_crossed |= is_mixed(part.signs(elements.corners[near], self.slack))
                truths[condition][near[is_crossed]] = UNDECIDED
                crossings.append(Crossing(part, near[is_crossed], bends[is_crossed]))
        truth = np.where(self.excluded[elements.origins], FAILS, self.condition.truth(truths))
        matters = ((each, truth[each.rows] == UNDECIDED) for each in crossings)
        return truth, [Crossing(c.level, c.rows[m], c.bends[m]) for c, m in matters if m.any()]

    def crossed_by(self, level: Level, elements: Elements) -> Integers:
        """The rows of the elements in which one of its levels may be its edge."""
        near = np.flatnonzero(level.over(elements.corners)[0])
        rows = (each.rows for each in self.survey(elements[near])[1] if each.level == level)
        return near[np.unique(np.concatenate([near[:0], *rows]))]

    def elements_of(self, mesh: WholeMesh) -> tuple[Elements, Integers]:
        """The elements of a mesh whose tags are the drawn elements' numbers, and their vertices."""
        if not self.is_on_boundary:
            return Elements(mesh.nodes[mesh.corners], mesh.regions), mesh.corners
        cells, sides, vertices = mesh.outer_facets()
        return Elements(mesh.nodes[vertices], mesh.sides[cells, sides]), vertices


def normals_of(corners: Floats) -> Floats:
    """Unit normals of straight facets in 2D or 3D, to either side."""
    along = corners[:, 1] - corners[:, 0]
    if corners.shape[-1] == 2:
        return unit(along[:, ::-1] * [1, -1])
    return unit(np.cross(along, corners[:, 2] - corners[:, 0]))
