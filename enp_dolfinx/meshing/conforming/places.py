"""Lays the places that a case names on the mesh as drawn, and measures how well they fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import basix
import numpy as np
from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...values.conditions import FAILS, HOLDS, Condition
from ...values.text import percent
from ..arrays import Floats, Integers
from ..checks.axis import is_on_axis
from ..domain import FREE, UNLISTED, Domain
from ..frame import Frame, bounds
from ..grading.surface import Mask
from ..mapping import cell_nodes, cells_behind, facet_corners, geometry_element, owned_cells
from ..whole import is_curved
from .margins import MARGIN, Outside, find_spills
from .selections import Elements, Selection
from .shares import Shares

_SLACK = 1e-5  # of a place's width: an edge this near to the mesh's own is left where that is
_WHOLE = 1 - 1e-4  # of an element, which a place takes if it has that to itself
_WORTH_A_NOTE = 0.005  # of a boundary's area, which a strip would add


@dataclass(frozen=True)
class Place:
    """A condition whose edge the mesh is to follow.

    Attributes:
        key: The key in the case that has it.
        name: That of the boundary or the region. It is empty for the step of a field.
        frame: It gives the condition's coordinates from the mesh's.
        within: The tag of the only boundary on which it matters, if there is one.
    """

    key: str
    name: str
    condition: Condition
    frame: Frame
    is_on_boundary: bool
    within: int | None = None


@dataclass(frozen=True)
class Fit:
    """A place on a mesh. The arrays are by this rank's outer facet, or by its cell with ghosts.

    Attributes:
        taken: The elements that come nearest to the place.
        misfit: How much those elements get wrong, over the size of the place. For a step, that is
            the size of its smaller side.
        is_exact: Whether its edge lies between elements everywhere. The misfit cannot tell, as
            a pinhole is a tiny part of a coating.
        loses_detail: Whether one of its comparisons matters only within elements.
        example: Where its edge cuts through an element, in words.
    """

    place: Place
    selection: Selection
    taken: Mask
    misfit: float = 0.0
    is_exact: bool = True
    loses_detail: bool = False
    example: str = ""
    diagnostics: tuple[Diagnostic, ...] = ()

    def cuts_through(self, misfit: float) -> str:
        """The start of a message that refuses it."""
        edge = "its edge" if self.place.name else "a step in it"
        found = f"{edge} cuts through cells, as near {self.example}"
        if self.loses_detail:
            return f"{found}, where a detail that is smaller than they are would be lost."
        return f"{found}, so {percent(misfit)} of it is misplaced."


def fit_places(domain: Domain, places: Sequence[Place], faces: Integers | None) -> list[Fit]:
    """`domain` has the tags of the mesh's own groups, and `faces` the number of each outer facet's
    face in a geometry. Collective."""
    fits: dict[Place, Fit] = {}
    for is_on_boundary in (True, False):
        if own := [place for place in places if place.is_on_boundary == is_on_boundary]:
            drawn = _Drawn(domain, is_on_boundary, faces)
            fits |= zip(own, drawn.fits(own), strict=True)
    return [fits[place] for place in places]


class _Drawn:
    """This rank's outer facets, or its cells."""

    def __init__(self, domain: Domain, is_on_boundary: bool, faces: Integers | None) -> None:
        mesh, element = domain.mesh, geometry_element(domain.mesh)
        self._domain = domain
        self._comm: MPI.Comm = mesh.comm
        self._faces = faces
        self._is_on_boundary = is_on_boundary
        self._dimension = domain.dimension - is_on_boundary
        self._size = np.abs(domain.frame.points(np.array(bounds(mesh.geometry.x, mesh.comm)))).max()
        if is_on_boundary:
            self._corners = facet_corners(mesh, domain.facet_tags.indices)
            self._tags = domain.facet_tags.values
            behind = cells_behind(mesh, domain.facet_tags.indices)[0]
            self._is_curved = is_curved(element, cell_nodes(mesh, behind))
            self._is_own = np.ones(len(self._tags), bool)
        else:
            nodes = cell_nodes(mesh)
            self._corners = nodes[:, : len(basix.geometry(element.cell_type))]
            self._tags = domain.cell_regions
            self._is_curved = is_curved(element, nodes)
            self._is_own = np.arange(len(nodes)) < owned_cells(mesh)
        self._elements = Elements(self._corners, np.arange(len(self._corners)))

    def fits(self, places: Sequence[Place]) -> list[Fit]:
        selections = [self._selection(place) for place in places]
        shares = [Shares(each, self._elements, self._dimension) for each in selections]
        is_claimed = self._tags > (UNLISTED if self._is_on_boundary else FREE)
        for place, share in zip(places, shares, strict=True):
            is_claimed |= bool(place.name) & (share.inside > _WHOLE * share.sizes)
        fits = []
        for place, selection, share in zip(places, selections, shares, strict=True):
            notes: tuple[Diagnostic, ...] = ()
            if place.name and self._total(share.misfits):
                is_margin, notes = self._margins(place, selection, share, is_claimed)
                share.leave_out(is_margin)
                selection = replace(selection, excluded=selection.excluded | is_margin)
            fits.append(self._fit(place, selection, share, notes))
        return fits

    def _selection(self, place: Place) -> Selection:
        excluded = (self._tags != place.within) & (place.within is not None)
        about = place.condition, place.frame, self._size, self._is_on_boundary
        return Selection.of(*about, excluded).settled_on(self._corners, self._is_curved)

    def _margins(
        self, place: Place, selection: Selection, share: Shares, is_claimed: Mask
    ) -> tuple[Mask, tuple[Diagnostic, ...]]:
        """The elements that only the condition's margin reaches into."""
        total = self._total(share.inside)
        intrudes = share.is_partial & is_claimed & (share.inside <= _WHOLE * share.sizes)
        if not self._is_on_boundary:
            intrudes &= ~share.is_most
            return intrudes & (self._total(share.inside * intrudes) <= MARGIN * total), ()
        chords = Shares(selection, self._elements, self._dimension, by_chords=True).inside
        is_spill, is_small = self._spills(share, chords)
        is_slight = self._total(share.inside * (intrudes & ~is_spill)) <= MARGIN * total
        is_margin = is_small | (intrudes & (is_spill | is_slight))
        notes = []
        for kind, strips, text in (
            ("margin-left-out", is_small & ~intrudes, "That is left out, as a margin."),
            ("strip-taken", is_spill & ~is_margin, "That is a part of the boundary."),
        ):
            if self._total(chords * strips * ~self._on_axis()) > _WORTH_A_NOTE * total:
                found = (
                    f"The `where` of '{place.name}' also holds on a thin strip of the next face, "
                    f"near {self._describe(strips)}. {text}"
                )
                notes.append(Diagnostic(kind, NOTE, found, _ADVICE[kind], place.name))
        return is_margin, tuple(notes)

    def _spills(self, share: Shares, chords: Floats) -> tuple[Mask, Mask]:
        """As `find_spills` gives them, which takes all outer facets on one rank."""
        comm, scraps = self._comm, share.scraps
        counts = comm.allgather(len(self._corners))
        has_area = ~self._on_axis()
        own = self._corners, share.sizes, share.inside * has_area, chords * has_area, share.is_whole
        faces = self._tags if self._faces is None else self._faces
        parts = comm.gather(
            (faces, scraps.corners, scraps.origins + sum(counts[: comm.rank]), *own)
        )
        found = None
        if parts is not None:
            faces, scrap_corners, origins, *rows = map(np.concatenate, zip(*parts, strict=True))
            corners, areas, inside, chords, is_whole = rows
            scraps = Elements(scrap_corners, origins)
            outside = Outside(corners, areas, inside, chords, is_whole, scraps)
            masks = find_spills(outside, None if self._faces is None else faces)
            found = np.split(np.array(masks), np.cumsum(counts)[:-1], axis=1)
        is_spill, is_small = comm.scatter(found) & share.is_partial
        return is_spill, is_small

    def _on_axis(self) -> Mask:
        return is_on_axis(self._domain, self._corners)

    def _fit(
        self, place: Place, selection: Selection, share: Shares, notes: tuple[Diagnostic, ...]
    ) -> Fit:
        size = self._total(share.inside)
        if not place.name:
            size = min(size, self._total((share.sizes - share.inside) * ~selection.excluded))
        if size:
            parts = self._corners[share.is_whole], share.scraps.corners
            points = np.vstack([part.reshape(-1, self._domain.dimension) for part in parts])
            low, high = bounds(points, self._comm)
            width = float(size / np.linalg.norm(high - low) ** max(self._dimension - 1, 0))
            # Two steps may enclose a barrier of any thinness, so these get no slack.
            slack = _SLACK * width if place.name and self._dimension else 0.0
            selection = replace(selection, size=size, width=width, slack=slack)
        fit = Fit(place, selection, share.is_most, diagnostics=notes)
        if not (size and self._total(share.misfits)):
            return fit
        is_cut = Shares(selection, self._elements, self._dimension).is_partial
        return replace(
            fit,
            misfit=self._total(share.misfits) / size,
            is_exact=not self._total(is_cut),
            loses_detail=self._loses_detail(selection, is_cut),
            example=self._describe(is_cut),
        )

    def _loses_detail(self, selection: Selection, is_cut: Mask) -> bool:
        """Whether a comparison that cuts elements could be constant, for all that middles show."""
        middles, origins = self._corners.mean(axis=1), self._elements.origins
        truths = selection.truths_at(middles, origins)
        taken = selection.condition.truth(truths)
        cutting = {each.level for each in selection.survey(self._elements[is_cut])[1]}
        for condition, comparison in selection.comparisons.items():
            if self._comm.allreduce(len(cutting.intersection(comparison.parts))):
                for constant in (HOLDS, FAILS):
                    other = truths | {condition: np.full_like(taken, constant)}
                    if not self._total(selection.condition.truth(other) != taken):
                        return True
        return False

    def _total(self, values: Floats | Mask) -> float:
        """Rounded, so that choices made from it do not depend on the number of ranks."""
        return float(f"{self._comm.allreduce(values[self._is_own].sum()):.9g}")

    def _describe(self, chosen: Mask) -> str:
        return self._domain.frame.describe_first(self._corners[chosen].mean(axis=1), self._comm)


_ADVICE = {
    "margin-left-out": "If it is meant, give it a boundary of its own.",
    "strip-taken": "If it is not meant, make the margin smaller.",
}
