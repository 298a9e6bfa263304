"""Cuts a mesh so that each place's outline lies between its cells, or between its outer facets.

Rank 0 does the cutting, and the ranks share the result out. docs/theory/adaptation.md has the
method.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...errors import Mistakes
from ...parallel import fetch_rows, shared_errors
from ..arrays import Integers
from ..checks.tangles import refuse_tangled
from ..domain import Domain
from ..frame import global_bounding_box
from ..grading.surface import Mask
from ..mapping import count_owned_cells
from ..whole import INTERIOR, WholeMesh, distribute_whole_mesh, gather_whole_mesh
from .cutting import DrawnTags, cut_along_outlines
from .fitting import fit_places
from .places import Fit, Place
from .selections import Selection


@dataclass(frozen=True)
class ConformingDomain:
    """A domain whose mesh follows some places.

    Attributes:
        taken: For each place, a mask of this rank's outer facets, or of its cells with the ghosts.
        is_cut: Whether the domain has another mesh than the one that was drawn.
    """

    domain: Domain
    taken: Mapping[Place, Mask]
    is_cut: bool = False


def conform_to_places(
    domain: Domain,
    places: Sequence[Place],
    faces: Integers | None,
    allowance: float,
    why_fixed: str,
    report: Callable[[Sequence[Diagnostic]], object],
) -> ConformingDomain:
    """Return the domain, with the tags of its groups, on a mesh that follows the places.
    Collective.

    Args:
        faces: The number of each outer facet's face, if the mesh is of a geometry.
        allowance: The share of a place that may be wrong, where it cannot be followed.
        why_fixed: If the mesh may not be cut, why not and what the user can do. Otherwise empty.
        report: It takes the notes for the user.
    """
    fits = fit_places(domain, places, faces)
    mistakes = Mistakes()
    for fit in fits:
        report(fit.diagnostics)
        if not fit.place.is_step and not fit.selection.measure:
            mistakes.add(_holds_nowhere_message(domain, fit.place), fit.place.key)
        elif why_fixed and (fit.misfit > allowance or fit.loses_detail):
            mistakes.add(f"{fit.describe_misfit(fit.misfit)} {why_fixed}", fit.place.key)
    mistakes.raise_any()
    if why_fixed or all(fit.is_exact for fit in fits):
        return ConformingDomain(domain, {fit.place: fit.is_taken for fit in fits})

    conforming = _cut_domain(domain, fits, allowance)
    new_cell_type = conforming.domain.mesh.topology.cell_name()
    if new_cell_type != domain.mesh.topology.cell_name():
        keys = ", ".join(dict.fromkeys(fit.place.key for fit in fits if not fit.is_exact))
        plural = "triangles" if new_cell_type == "triangle" else "tetrahedra"
        text = f"The mesh is split into {plural}, so that it can follow {keys}."
        report([Diagnostic("split-to-follow", NOTE, text)])
    return conforming


def _cut_domain(domain: Domain, fits: Sequence[Fit], allowance: float) -> ConformingDomain:
    """Gather the mesh on rank 0, cut it there, and share it out with its tags. Collective."""
    comm = domain.mesh.comm
    owned_count = count_owned_cells(domain.mesh)
    # While the mesh is cut, each element's tag is the number of the drawn one that it is a part of.
    numbered = _tag_with_numbers(domain)
    whole = gather_whole_mesh(numbered)
    selections = [_gather_selection(fit.selection, owned_count, comm) for fit in fits]
    drawn_tags = DrawnTags(
        facets=_gather_rows(domain.facet_tags.values, comm),
        cells=_gather_rows(domain.cell_regions[:owned_count], comm),
    )

    # These are by outer facet or by cell of the cut mesh, and stay empty except on rank 0.
    masks = [np.zeros(0, bool) for _ in fits]
    facet_origins = np.zeros(0, np.int64)
    cell_origins = np.zeros(0, np.int64)
    with shared_errors(comm):
        if whole is not None:
            whole, masks = cut_along_outlines(whole, fits, selections, drawn_tags, allowance)
            facet_origins = whole.sides[whole.sides != INTERIOR]
            cell_origins = whole.regions
            whole = _tag_outer_facets_with_rows(whole)

    cut = distribute_whole_mesh(whole, like=numbered)
    refuse_tangled(cut.mesh, cut.frame)
    # Where rank 0 has the values for each of this rank's elements.
    facet_rows = cut.facet_tags.values
    cell_rows = cut.mesh.topology.original_cell_index
    cut = cut.retagged(fetch_rows(drawn_tags.facets[facet_origins], facet_rows, comm), domain.tags)
    if domain.regions:
        cell_tags = fetch_rows(drawn_tags.cells[cell_origins], cell_rows, comm)
        cut = cut.with_regions(cell_tags, domain.regions)
    taken = {}
    for fit, mask in zip(fits, masks, strict=True):
        rows = facet_rows if fit.place.is_on_boundary else cell_rows
        taken[fit.place] = fetch_rows(mask, rows, comm)
    return ConformingDomain(cut, taken, is_cut=True)


def _tag_with_numbers(domain: Domain) -> Domain:
    """Return a copy in which the tag of each owned cell and outer facet is its row among those of
    all ranks. Ghost cells get 0. Collective."""
    comm = domain.mesh.comm
    owned_count = count_owned_cells(domain.mesh)
    ghost_count = len(domain.cell_regions) - owned_count
    facet_numbers = _global_rows(len(domain.facet_tags.values), comm)
    numbered = domain.retagged(facet_numbers, {})
    cell_numbers = np.pad(_global_rows(owned_count, comm), (0, ghost_count))
    return numbered.with_regions(cell_numbers, {})


def _tag_outer_facets_with_rows(mesh: WholeMesh) -> WholeMesh:
    """Return a copy in which each outer facet's tag is its row among the outer facets."""
    is_outer = mesh.sides != INTERIOR
    rows = np.cumsum(is_outer).reshape(is_outer.shape) - 1
    return replace(mesh, sides=np.where(is_outer, rows, INTERIOR))


def _gather_selection(selection: Selection, owned_cell_count: int, comm: MPI.Comm) -> Selection:
    """Return a selection whose arrays cover the drawn elements of all ranks on rank 0, and none on
    the others. Collective."""
    owned = slice(None) if selection.is_on_boundary else slice(owned_cell_count)
    settled = {
        inequality: _gather_rows(truths[owned], comm)
        for inequality, truths in selection.settled.items()
    }
    is_excluded = _gather_rows(selection.is_excluded[owned], comm)
    return replace(selection, settled=settled, is_excluded=is_excluded)


def _gather_rows(rows: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return the rows of all ranks in turn on rank 0, and none on the others. Collective."""
    rows_by_rank = comm.gather(rows)
    if rows_by_rank is None:
        return rows[:0].copy()
    return np.concatenate(rows_by_rank)


def _global_rows(count: int, comm: MPI.Comm) -> Integers:
    """Return the numbers of this rank's `count` rows, among those of all ranks in turn.
    Collective."""
    first_row = int(sum(comm.allgather(count)[: comm.rank]))
    return np.arange(count) + first_row


def _holds_nowhere_message(domain: Domain, place: Place) -> str:
    """Explain that a `where` selects nothing. Collective."""
    frame = domain.frame
    low, high = global_bounding_box(domain.mesh.geometry.x, domain.mesh.comm)
    ranges = frame.describe_ranges(frame.points(low), frame.points(high))
    extent = f"Coordinates are in metres, and the mesh has {ranges}."
    if place.is_on_boundary:
        return (
            f"this holds on no part of the mesh that is on its outside. {extent} "
            "Include the face itself, with <= or >= or a margin."
        )
    return f"this holds on no part of the mesh. {extent}"
