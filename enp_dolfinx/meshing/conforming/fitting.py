"""Lays the places that a case names on the mesh as drawn, and measures how well they fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import basix
import numpy as np
from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...values.conditions import FAILS, HOLDS
from ..arrays import Floats, Integers
from ..checks.axis import is_on_axis
from ..domain import NO_REGION, UNLISTED, Domain
from ..frame import global_bounding_box
from ..grading.surface import Mask
from ..mapping import cell_nodes, cells_behind, count_owned_cells, facet_corners, geometry_element
from ..whole import is_curved
from .coverage import Coverage
from .margins import MARGIN_SHARE, CoveredFacets, Strips, find_strips_of_all_ranks
from .places import Fit, Place
from .selections import Elements, Selection

# Of a place's width: an outline this near to the mesh's own edges is left where those are.
_OUTLINE_TOLERANCE = 1e-5
_WHOLE_ELEMENT_SHARE = 1 - 1e-4  # a place that takes more of an element has that to itself
_NOTEWORTHY_STRIP_SHARE = 0.005  # of a boundary's area, which a strip would add


class _StripNote(NamedTuple):
    """The words of a note on a thin strip, which a boundary's `where` takes of the next face."""

    kind: str
    outcome: str
    advice: str


_STRIP_LEFT_OUT = _StripNote(
    kind="margin-left-out",
    outcome="That is left out, as a margin.",
    advice="If it is meant, give it a boundary of its own.",
)
_STRIP_TAKEN = _StripNote(
    kind="strip-taken",
    outcome="That is a part of the boundary.",
    advice="If it is not meant, make the margin smaller.",
)


def fit_places(domain: Domain, places: Sequence[Place], faces: Integers | None) -> list[Fit]:
    """Return the fit of each place on the mesh as drawn. Collective.

    Args:
        domain: It has the tags of the mesh's own groups.
        faces: The number of each outer facet's face, if the mesh is of a geometry.
    """
    fits: dict[Place, Fit] = {}
    for is_on_boundary in (True, False):
        alike_places = [place for place in places if place.is_on_boundary == is_on_boundary]
        if alike_places:
            fitter = _Fitter(domain, is_on_boundary, faces)
            fits.update(zip(alike_places, fitter.fit_all(alike_places), strict=True))
    return [fits[place] for place in places]


class _Fitter:
    """Fits places to this rank's drawn elements: its outer facets, or its cells with the ghosts.
    All its masks and measures are by element. Making one is collective."""

    def __init__(self, domain: Domain, is_on_boundary: bool, faces: Integers | None) -> None:
        mesh = domain.mesh
        element = geometry_element(mesh)
        self._domain = domain
        self._comm: MPI.Comm = mesh.comm
        self._faces = faces
        self._is_on_boundary = is_on_boundary
        drawn_box = domain.frame.points(np.array(global_bounding_box(mesh.geometry.x, mesh.comm)))
        self._mesh_scale = np.abs(drawn_box).max()
        if is_on_boundary:
            facets = domain.facet_tags.indices
            self._dimension = domain.dimension - 1
            self._corners = facet_corners(mesh, facets)
            self._tags = domain.facet_tags.values
            self._is_curved = is_curved(element, cell_nodes(mesh, cells_behind(mesh, facets).cells))
            self._is_owned = np.ones(len(self._tags), bool)
        else:
            nodes = cell_nodes(mesh)
            self._dimension = domain.dimension
            self._corners = nodes[:, : len(basix.geometry(element.cell_type))]
            self._tags = domain.cell_regions
            self._is_curved = is_curved(element, nodes)
            self._is_owned = np.arange(len(nodes)) < count_owned_cells(mesh)
        self._elements = Elements(self._corners, np.arange(len(self._corners)))

    def fit_all(self, places: Sequence[Place]) -> list[Fit]:
        """Return the fit of each place, with its margins left out. Collective."""
        selections = [self._selection_of(place) for place in places]
        coverages = [
            Coverage(selection, self._elements, self._dimension) for selection in selections
        ]
        is_claimed = self._claimed_elements(places, coverages)
        fits = []
        for place, selection, coverage in zip(places, selections, coverages, strict=True):
            notes: list[Diagnostic] = []
            if not place.is_step and self._total(coverage.misplaced):
                if self._is_on_boundary:
                    is_margin, notes = self._margin_facets(place, selection, coverage, is_claimed)
                else:
                    is_margin = self._margin_cells(coverage, is_claimed)
                coverage.leave_out(is_margin)
                selection = replace(selection, is_excluded=selection.is_excluded | is_margin)
            fits.append(self._measure_fit(place, selection, coverage, notes))
        return fits

    def _selection_of(self, place: Place) -> Selection:
        """Return a place's condition on these elements, confined to the boundary it is `within`."""
        if place.within is None:
            is_excluded = np.zeros(len(self._tags), bool)
        else:
            is_excluded = self._tags != place.within
        selection = Selection.of(
            place.condition, place.frame, self._mesh_scale, self._is_on_boundary, is_excluded
        )
        return selection.settled_on(self._corners, self._is_curved)

    def _claimed_elements(self, places: Sequence[Place], coverages: Sequence[Coverage]) -> Mask:
        """Return the elements that a boundary or a region has whole, by a group or by a `where`."""
        untagged = UNLISTED if self._is_on_boundary else NO_REGION
        is_claimed = self._tags > untagged
        for place, coverage in zip(places, coverages, strict=True):
            if not place.is_step:
                is_claimed |= coverage.covered > _WHOLE_ELEMENT_SHARE * coverage.measures
        return np.asarray(is_claimed)

    def _margin_cells(self, coverage: Coverage, is_claimed: Mask) -> Mask:
        """Return the cells of other regions into which a region reaches only by its margin. There
        are none unless all that it takes of them is a small share of itself. Collective."""
        total = self._total(coverage.covered)
        intrudes = _intrudes(coverage, is_claimed) & ~coverage.is_mostly_covered
        is_slight = self._total(coverage.covered * intrudes) <= MARGIN_SHARE * total
        return intrudes & is_slight

    def _margin_facets(
        self, place: Place, selection: Selection, coverage: Coverage, is_claimed: Mask
    ) -> tuple[Mask, list[Diagnostic]]:
        """Return the facets into which a boundary reaches only by its margin, and notes on the
        strips that the user may not expect. Collective.

        A margin is a small strip on the next face. On the facets of another boundary, it is also
        any strip around a sharp edge, and the rest if that is a small share of this boundary.
        """
        total = self._total(coverage.covered)
        intrudes = _intrudes(coverage, is_claimed)
        by_chords = Coverage(selection, self._elements, self._dimension, by_chords=True).covered
        is_spill, is_small = self._find_strips(coverage, by_chords)
        other_intrusions = self._total(coverage.covered * (intrudes & ~is_spill))
        is_slight = other_intrusions <= MARGIN_SHARE * total
        is_margin = is_small | (intrudes & (is_spill | is_slight))

        notes = []
        for words, is_in_strip in (
            (_STRIP_LEFT_OUT, is_small & ~intrudes),
            (_STRIP_TAKEN, is_spill & ~is_margin),
        ):
            strip_area = self._total(by_chords * is_in_strip * self._has_area())
            if strip_area > _NOTEWORTHY_STRIP_SHARE * total:
                text = (
                    f"The `where` of '{place.name}' also holds on a thin strip of the next face, "
                    f"near {self._describe_one(is_in_strip)}. {words.outcome}"
                )
                notes.append(Diagnostic(words.kind, NOTE, text, words.advice, place.name))
        return is_margin, notes

    def _find_strips(self, coverage: Coverage, by_chords: Floats) -> Strips:
        """Return the partly covered facets that are in thin strips. `by_chords` is the covered area
        of each facet if the outline ran straight through it. Collective."""
        has_area = self._has_area()
        facets = CoveredFacets(
            corners=self._corners,
            areas=coverage.measures,
            covered=coverage.covered * has_area,
            covered_by_chords=by_chords * has_area,
            is_whole=coverage.is_whole,
            fragments=coverage.fragments,
            drawn_faces=self._faces,
        )
        is_spill, is_small = find_strips_of_all_ranks(facets, self._comm)
        return Strips(is_spill & coverage.is_partial, is_small & coverage.is_partial)

    def _has_area(self) -> Mask:
        """Return the facets that do not lie on the axis of a round cell. Collective."""
        return ~is_on_axis(self._domain, self._corners)

    def _measure_fit(
        self, place: Place, selection: Selection, coverage: Coverage, notes: Sequence[Diagnostic]
    ) -> Fit:
        """Measure a place, and how much of it the drawn elements misplace. Collective."""
        measure = self._total(coverage.covered)
        if place.is_step:
            uncovered = (coverage.measures - coverage.covered) * ~selection.is_excluded
            measure = min(measure, self._total(uncovered))
        if not measure:
            return Fit(place, selection, coverage.is_mostly_covered, diagnostics=tuple(notes))

        width = self._width(coverage, measure)
        # Two steps may enclose a barrier of any thinness, so these get no tolerance. Nor do points.
        tolerance = 0.0 if place.is_step or self._dimension == 0 else _OUTLINE_TOLERANCE * width
        selection = replace(selection, measure=measure, width=width, tolerance=tolerance)
        fit = Fit(place, selection, coverage.is_mostly_covered, diagnostics=tuple(notes))
        misplaced = self._total(coverage.misplaced)
        if not misplaced:
            return fit
        # With its tolerance, the outline may cut fewer elements than in `coverage`.
        is_cut = Coverage(selection, self._elements, self._dimension).is_partial
        return replace(
            fit,
            misfit=misplaced / measure,
            is_exact=not self._total(is_cut),
            loses_detail=self._loses_detail(selection, is_cut),
            example=self._describe_one(is_cut),
        )

    def _width(self, coverage: Coverage, measure: float) -> float:
        """Estimate the least extent of what is covered, as if it were as long as the diagonal of
        its box in every other direction. Collective."""
        axis_count = self._domain.dimension
        whole_corners = self._corners[coverage.is_whole].reshape(-1, axis_count)
        fragment_corners = coverage.fragments.corners.reshape(-1, axis_count)
        low, high = global_bounding_box(np.vstack([whole_corners, fragment_corners]), self._comm)
        return float(measure / np.linalg.norm(high - low) ** max(self._dimension - 1, 0))

    def _loses_detail(self, selection: Selection, is_cut: Mask) -> bool:
        """Return whether a comparison that cuts elements could be replaced by a constant, without
        changing the condition at any element's centre. Collective."""
        centres = self._corners.mean(axis=1)
        by_inequality = selection.comparison_truths_at(centres, self._elements.origins)
        truths = selection.condition.truth(by_inequality)
        crossings = selection.survey(self._elements[is_cut]).crossings
        cutting_level_sets = {crossing.level_set for crossing in crossings}
        for inequality, comparison in selection.comparisons.items():
            cutting_parts = cutting_level_sets.intersection(comparison.smooth_parts)
            if not self._comm.allreduce(len(cutting_parts)):
                continue
            for constant in (HOLDS, FAILS):
                with_constant = by_inequality | {inequality: np.full_like(truths, constant)}
                if not self._total(selection.condition.truth(with_constant) != truths):
                    return True
        return False

    def _total(self, values: Floats | Mask) -> float:
        """Sum values over the elements of all ranks. The sum is rounded, so that choices made from
        it do not depend on the number of ranks. Collective."""
        total = self._comm.allreduce(values[self._is_owned].sum())
        return float(f"{total:.9g}")

    def _describe_one(self, is_chosen: Mask) -> str:
        """Write the centre of one of the chosen elements of any rank as text. Collective."""
        return self._domain.frame.describe_first(self._corners[is_chosen].mean(axis=1), self._comm)


def _intrudes(coverage: Coverage, is_claimed: Mask) -> Mask:
    """Return the elements that a place takes a part of, although another has them whole."""
    is_claimed_by_other = is_claimed & (
        coverage.covered <= _WHOLE_ELEMENT_SHARE * coverage.measures
    )
    return coverage.is_partial & is_claimed_by_other
