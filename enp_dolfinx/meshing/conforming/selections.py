"""A condition on the cells or on the outer facets of a mesh, which are called its elements here.

A truth is HOLDS, FAILS, or UNDECIDED for an element in which it may be both.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...values.conditions import FAILS, HOLDS, UNDECIDED, Condition, Truths
from ...values.expressions import Expression
from ...values.levels import smooth_parts
from ..arrays import Floats, Integers
from ..frame import Frame
from ..grading.surface import Mask, unit
from ..whole import WholeMesh
from .level_sets import LevelSet, has_both_signs

_MAX_BEND_OF_PLANE = 1e-6  # the bend of a plane, give or take
# Of an element's size: CAD programs put their nodes this near to the true surface.
_CAD_NODE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Elements:
    """Straight cells or facets, each with its own copy of its corners.

    Attributes:
        corners: The coordinates, by element, corner and axis.
        origins: For each, the number of the larger element that it is a part of. That is a drawn
            element, unless a function says otherwise.
    """

    corners: Floats
    origins: Integers

    def __getitem__(self, rows: np.ndarray | slice) -> "Elements":
        return Elements(self.corners[rows], self.origins[rows])

    def __len__(self) -> int:
        return len(self.origins)

    @staticmethod
    def joined(batches: list["Elements"]) -> "Elements":
        corners = np.concatenate([batch.corners for batch in batches])
        origins = np.concatenate([batch.origins for batch in batches])
        return Elements(corners, origins)


class MeshElements(NamedTuple):
    """The cells or the outer facets of a mesh, and the numbers of their vertices in it."""

    elements: Elements
    vertices: Integers


@dataclass(frozen=True)
class Crossing:
    """The `rows` of the elements in which a level set may be a selection's outline, and its bend in
    each."""

    level_set: LevelSet
    rows: Integers
    bends: Floats


class Survey(NamedTuple):
    """A selection's truth in the whole of each element, and what crosses the undecided ones."""

    truths: Truths
    crossings: list[Crossing]


@dataclass(frozen=True)
class Comparison:
    """One inequality of a condition.

    Attributes:
        level_set: The lesser side minus the greater, which is negative where the inequality holds.
        smooth_parts: The smooth surfaces that this level set is made of.
        is_strict: Whether it fails where the two sides are equal.
    """

    level_set: LevelSet
    smooth_parts: list[LevelSet]
    is_strict: bool

    @staticmethod
    def of(inequality: Condition, frame: Frame, mesh_scale: float) -> "Comparison":
        difference = Expression("-", inequality.sides)
        return Comparison(
            level_set=LevelSet(difference, frame, mesh_scale),
            smooth_parts=[LevelSet(part, frame, mesh_scale) for part in smooth_parts(difference)],
            is_strict="=" not in inequality.head,
        )

    def truths_of_signs(self, signs: Integers) -> Truths:
        """Return its truth where its level set has these signs."""
        holds = signs < 0 if self.is_strict else signs <= 0
        return np.where(holds, HOLDS, FAILS).astype(np.int8)

    def settled_truths(self, corners: Floats, is_curved: Mask, are_facets: bool) -> Truths:
        """Return its truth in the elements that lie along its surface or touch it, and UNDECIDED in
        the others.

        A comparison may describe a curved surface that the mesh already has. Straight lines between
        the `corners` would cross that, so there the corners alone decide. `is_curved` is by
        element.
        """
        truths = np.full(len(corners), UNDECIDED, np.int8)
        may_meet = self.level_set.bound_in_boxes(corners).may_meet
        rows = np.flatnonzero(may_meet & (is_curved | are_facets))
        corners = corners[rows]
        is_curved = is_curved[rows]

        is_parallel = np.zeros(len(rows), bool)
        if are_facets and corners.shape[1] > 1:  # a point has no normal
            is_parallel = self.level_set.is_parallel_to(corners.mean(axis=1), normals_of(corners))
        diameters = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        tolerances = _CAD_NODE_TOLERANCE * (diameters * (is_parallel | is_curved))
        signs = self.level_set.signs(corners, tolerances[:, None])
        touches = is_curved & (signs == 0).any(axis=1) & (signs != 0).any(axis=1)
        is_settled = (is_parallel | touches) & ~has_both_signs(signs)
        truths[rows] = np.where(is_settled, self.truths_of_signs(signs.sum(axis=1)), UNDECIDED)
        return truths


@dataclass(frozen=True)
class Selection:
    """A condition, and what has been decided about it on the mesh as drawn.

    Attributes:
        comparisons: The comparison for each inequality in the condition.
        is_on_boundary: Whether its elements are the outer facets, and not the cells.
        is_excluded: By drawn element, whether it takes no part of that, whatever the condition
            says.
        settled: For each inequality, by drawn element, its truth in all of that if the corners
            settle it, and otherwise UNDECIDED.
        measure: The length, area or volume that it selects.
        width: Roughly the least extent of what it selects.
        tolerance: The distance within which a vertex is on its outline.
    """

    condition: Condition
    comparisons: dict[Condition, Comparison]
    is_on_boundary: bool
    is_excluded: Mask
    settled: dict[Condition, Truths] = field(default_factory=dict)
    measure: float = 0.0
    width: float = 0.0
    tolerance: float = 0.0

    @staticmethod
    def of(
        condition: Condition,
        frame: Frame,
        mesh_scale: float,
        is_on_boundary: bool,
        is_excluded: Mask,
    ) -> "Selection":
        comparisons = {
            inequality: Comparison.of(inequality, frame, mesh_scale)
            for inequality in condition.comparisons
        }
        return Selection(condition, comparisons, is_on_boundary, is_excluded)

    @property
    def level_sets(self) -> list[LevelSet]:
        """The smooth surfaces that its outline is made of, each once."""
        level_sets = []
        for comparison in self.comparisons.values():
            level_sets += comparison.smooth_parts
        return list(dict.fromkeys(level_sets))

    def settled_on(self, corners: Floats, is_curved: Mask) -> "Selection":
        """Return a copy that knows in which drawn elements the `corners` alone decide a comparison.
        `is_curved` is by drawn element."""
        settled = {
            inequality: comparison.settled_truths(corners, is_curved, self.is_on_boundary)
            for inequality, comparison in self.comparisons.items()
        }
        return replace(self, settled=settled)

    def holds_at(self, points: Floats, origins: Integers) -> Mask:
        """Return whether it takes each point. `origins` has the drawn element that each lies in."""
        truths = self.condition.truth(self.comparison_truths_at(points, origins))
        return np.asarray((truths == HOLDS) & ~self.is_excluded[origins])

    def comparison_truths_at(self, points: Floats, origins: Integers) -> dict[Condition, Truths]:
        """Return the truth of each inequality at each point. `origins` has the drawn element that
        each lies in."""
        truths = {}
        for inequality, comparison in self.comparisons.items():
            settled = self.settled[inequality][origins]
            at_points = comparison.truths_of_signs(comparison.level_set.signs(points))
            truths[inequality] = np.where(settled == UNDECIDED, at_points, settled)
        return truths

    def survey(self, elements: Elements) -> Survey:
        """Find its truth in the whole of each element, and what crosses the undecided ones."""
        # An inequality has its truth at an element's centre throughout, unless its surface crosses.
        by_inequality = self.comparison_truths_at(elements.corners.mean(axis=1), elements.origins)
        crossings = []
        for inequality in self.comparisons:
            for crossing in self._crossings_of(inequality, elements):
                by_inequality[inequality][crossing.rows] = UNDECIDED
                crossings.append(crossing)
        is_excluded = self.is_excluded[elements.origins]
        truths = np.where(is_excluded, FAILS, self.condition.truth(by_inequality))

        # A crossing does not matter where the other inequalities decide the condition.
        relevant_crossings = []
        for crossing in crossings:
            matters = truths[crossing.rows] == UNDECIDED
            if matters.any():
                relevant_crossings.append(
                    Crossing(crossing.level_set, crossing.rows[matters], crossing.bends[matters])
                )
        return Survey(truths, relevant_crossings)

    def _crossings_of(self, inequality: Condition, elements: Elements) -> list[Crossing]:
        """Return the elements that each smooth part of an inequality may cross: those with corners
        on both sides of it, and those whose box it may meet while it is curved."""
        comparison = self.comparisons[inequality]
        is_unsettled = self.settled[inequality][elements.origins] == UNDECIDED
        may_meet = comparison.level_set.bound_in_boxes(elements.corners).may_meet
        candidates = np.flatnonzero(is_unsettled & may_meet)
        if not len(candidates):
            return []
        corners = elements.corners[candidates]
        crossings = []
        for level_set in comparison.smooth_parts:
            may_meet, bends = level_set.bound_in_boxes(corners)
            is_crossed = may_meet & (bends > _MAX_BEND_OF_PLANE)
            is_crossed |= has_both_signs(level_set.signs(corners, self.tolerance))
            crossings.append(Crossing(level_set, candidates[is_crossed], bends[is_crossed]))
        return crossings

    def rows_crossed_by(self, level_set: LevelSet, elements: Elements) -> Integers:
        """Return the rows of the elements in which this one of its level sets may be its
        outline."""
        candidates = np.flatnonzero(level_set.bound_in_boxes(elements.corners).may_meet)
        is_crossed = np.zeros(len(candidates), bool)
        for crossing in self.survey(elements[candidates]).crossings:
            if crossing.level_set == level_set:
                is_crossed[crossing.rows] = True
        return candidates[is_crossed]

    def elements_of(self, mesh: WholeMesh) -> MeshElements:
        """Return the cells or the outer facets of a mesh whose tags are the numbers of the drawn
        elements."""
        if not self.is_on_boundary:
            return MeshElements(Elements(mesh.nodes[mesh.corners], mesh.regions), mesh.corners)
        cells, sides, vertices = mesh.outer_facets()
        return MeshElements(Elements(mesh.nodes[vertices], mesh.sides[cells, sides]), vertices)

    def element_dimension(self, mesh: WholeMesh) -> int:
        return mesh.dimension - 1 if self.is_on_boundary else mesh.dimension


def normals_of(corners: Floats) -> Floats:
    """Return unit normals of straight facets in 2D or 3D, to either side. `corners` is by facet,
    corner and axis."""
    first_edges = corners[:, 1] - corners[:, 0]
    if corners.shape[-1] == 2:
        return unit(first_edges[:, ::-1] * [1, -1])  # the edge, turned by a right angle
    return unit(np.cross(first_edges, corners[:, 2] - corners[:, 0]))
