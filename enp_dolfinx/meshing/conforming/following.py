"""Cuts a mesh so that the edge of each place lies between its cells, or between its outer facets.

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
from ..frame import bounds
from ..grading.surface import Mask
from ..mapping import owned_cells
from ..whole import INTERIOR, distributed, gathered
from .cutting import conformed
from .places import Fit, Place, fit_places
from .selections import Selection


@dataclass(frozen=True)
class Followed:
    """`taken` has, for each place, which of this rank's outer facets or cells it takes. If the
    domain `is_cut`, it has another mesh than the one that was drawn."""

    domain: Domain
    taken: Mapping[Place, Mask]
    is_cut: bool = False


def follow(
    domain: Domain,
    places: Sequence[Place],
    faces: Integers | None,
    allowance: float,
    why_fixed: str,
    report: Callable[[Sequence[Diagnostic]], object],
) -> Followed:
    """The domain, with the tags of its groups, on a mesh that follows the places. Collective.

    Args:
        faces: The number of each outer facet's face, if the mesh is of a geometry.
        allowance: The share of a place that may be wrong, where it cannot be followed.
        why_fixed: If the mesh may not be cut, why not and what the user can do.
    """
    fits, mistakes = fit_places(domain, places, faces), Mistakes()
    for fit in fits:
        report(fit.diagnostics)
        if fit.place.name and not fit.selection.size:
            mistakes.add(_nowhere(domain, fit.place), fit.place.key)
        elif why_fixed and (fit.misfit > allowance or fit.loses_detail):
            mistakes.add(f"{fit.cuts_through(fit.misfit)} {why_fixed}", fit.place.key)
    mistakes.raise_any()
    if why_fixed or all(fit.is_exact for fit in fits):
        return Followed(domain, {fit.place: fit.taken for fit in fits})
    followed = _cut(domain, fits, allowance)
    drawn_type, cell_type = (each.mesh.topology.cell_name() for each in (domain, followed.domain))
    if cell_type != drawn_type:
        keys = ", ".join(dict.fromkeys(fit.place.key for fit in fits if not fit.is_exact))
        cells = "triangles" if cell_type == "triangle" else "tetrahedra"
        text = f"The mesh is split into {cells}, so that it can follow {keys}."
        report([Diagnostic("split-to-follow", NOTE, text)])
    return followed


def _cut(domain: Domain, fits: Sequence[Fit], allowance: float) -> Followed:
    comm, owned = domain.mesh.comm, owned_cells(domain.mesh)
    # While the mesh is cut, each element's tag is the number of the drawn one that it is a part of.
    facet_tags, cell_tags = domain.facet_tags.values, domain.cell_regions[:owned]
    numbered = domain.retagged(_numbers(len(facet_tags), comm), {})
    cell_numbers = np.pad(_numbers(owned, comm), (0, len(domain.cell_regions) - owned))
    mesh = gathered(numbered.with_regions(cell_numbers, {}))
    selections = [_gathered_selection(fit.selection, owned, comm) for fit in fits]
    labels = _on_first_rank(facet_tags, comm), _on_first_rank(cell_tags, comm)
    taken = [np.zeros(0, bool)] * len(fits)
    facet_origins = cell_origins = np.zeros(0, np.int64)
    with shared_errors(comm):
        if mesh:
            mesh, taken = conformed(mesh, fits, selections, labels, allowance)
            is_outer = mesh.sides != INTERIOR
            facet_origins, cell_origins = mesh.sides[is_outer], mesh.regions
            rows = np.cumsum(is_outer).reshape(is_outer.shape) - 1
            mesh = replace(mesh, sides=np.where(is_outer, rows, INTERIOR))

    cut = distributed(mesh, numbered)
    refuse_tangled(cut.mesh, cut.frame)
    facet_rows, cell_rows = cut.facet_tags.values, cut.mesh.topology.original_cell_index
    cut = cut.retagged(fetch_rows(labels[0][facet_origins], facet_rows, comm), domain.tags)
    if domain.regions:
        cut = cut.with_regions(fetch_rows(labels[1][cell_origins], cell_rows, comm), domain.regions)
    own = {
        fit.place: fetch_rows(mask, facet_rows if fit.place.is_on_boundary else cell_rows, comm)
        for fit, mask in zip(fits, taken, strict=True)
    }
    return Followed(cut, own, is_cut=True)


def _gathered_selection(selection: Selection, owned_cells: int, comm: MPI.Comm) -> Selection:
    own = slice(None if selection.is_on_boundary else owned_cells)
    settled = {key: _on_first_rank(truths[own], comm) for key, truths in selection.settled.items()}
    excluded = _on_first_rank(selection.excluded[own], comm)
    return replace(selection, settled=settled, excluded=excluded)


def _on_first_rank(own: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    return np.concatenate(comm.gather(own) or [own[:0]])


def _numbers(count: int, comm: MPI.Comm) -> Integers:
    """For this rank's rows, among those of all ranks in turn."""
    return np.arange(count) + int(sum(comm.allgather(count)[: comm.rank]))


def _nowhere(domain: Domain, place: Place) -> str:
    low, high = map(domain.frame.points, bounds(domain.mesh.geometry.x, domain.mesh.comm))
    text = (
        f"this holds on no part of the mesh{' that is on its outside' * place.is_on_boundary}. "
        f"Coordinates are in metres, and the mesh has {domain.frame.describe_ranges(low, high)}."
    )
    return text + " Include the face itself, with <= or >= or a margin." * place.is_on_boundary
