"""Cuts a whole mesh along the outlines of places. Its tags are the drawn elements' numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np

from ...errors import InputError
from ..arrays import Floats, Integers
from ..grading.surface import Mask
from ..mapping import basis_values_at
from ..tetrahedra import order_for_refinement
from ..whole import WholeMesh
from .constraints import Constraints
from .coverage import Coverage, measures_of
from .places import Fit
from .selections import Selection
from .slicing import slice_along_outlines
from .splitting import CutMesh, split_along_outlines
from .triangulating import split_into_simplices

_TARGET_SHARE_OF_ALLOWANCE = 0.4  # which curved cells are to misplace at most
_SAMPLE_POSITION = 0.5  # of the way from an element's middle to its corners


class DrawnTags(NamedTuple):
    """The tags that the mesh's own groups give its drawn outer facets, and its drawn cells."""

    facets: Integers
    cells: Integers


def cut_along_outlines(
    mesh: WholeMesh,
    fits: Sequence[Fit],
    selections: Sequence[Selection],
    drawn_tags: DrawnTags,
    allowance: float,
) -> tuple[WholeMesh, list[Mask]]:
    """Return the cut mesh, and a mask of the elements that each selection takes of it.

    Args:
        selections: For each of the `fits`, its selection on the whole mesh.
        allowance: A place is refused if a larger share of it is still misplaced.
    """
    inexact_rows = [row for row, fit in enumerate(fits) if not fit.is_exact]
    inexact = [selections[row] for row in inexact_rows]
    cut, bend_misfits = _slice_or_split(mesh, inexact, selections, drawn_tags, allowance)
    if cut.cell_type == "tetrahedron":
        cut = _ordered_for_refinement(cut)

    sampled = [_sample_selection(cut, selection) for selection in selections]
    for row, bend_misfit in zip(inexact_rows, bend_misfits, strict=True):
        misfit = max(bend_misfit, sampled[row].misfit)
        if misfit > allowance:
            raise InputError(
                f"{fits[row].describe_misfit(misfit)} It has too much detail for the mesh to "
                "follow so closely. Draw that shape in the geometry, or ask for less accuracy.",
                fits[row].place.key,
            )
    return cut, [sample.is_taken for sample in sampled]


def _slice_or_split(
    mesh: WholeMesh,
    inexact: Sequence[Selection],
    all_selections: Sequence[Selection],
    drawn_tags: DrawnTags,
    allowance: float,
) -> CutMesh:
    """Cut the mesh along the `inexact` selections, and keep the outlines of all.

    Quadrilaterals and hexahedra keep their kind, and so the faster solver, if slicing is enough.
    """
    if not mesh.is_simplex:
        sliced = slice_along_outlines(mesh, inexact)
        if mesh.dimension == 1 or all(_is_followed(sliced, selection) for selection in inexact):
            return CutMesh(sliced, misfits=[0.0] * len(inexact))
        del sliced  # it may be large
        mesh = split_into_simplices(mesh)
    constraints = Constraints.of(all_selections, drawn_tags.facets, drawn_tags.cells)
    return split_along_outlines(mesh, inexact, constraints, _TARGET_SHARE_OF_ALLOWANCE * allowance)


def _is_followed(mesh: WholeMesh, selection: Selection) -> bool:
    """Return whether the selection's outline cuts through no element of the mesh."""
    elements = selection.elements_of(mesh).elements
    return not Coverage(selection, elements, selection.element_dimension(mesh)).is_partial.any()


def _ordered_for_refinement(mesh: WholeMesh) -> WholeMesh:
    """Return the same tetrahedra, with their vertices in the order that refines best."""
    cells = order_for_refinement(mesh.cells, mesh.nodes[mesh.corners], mesh.element.points)
    outer = mesh.outer_facets()
    facet_tags = mesh.sides[outer.cells, outer.sides]
    return WholeMesh.with_facets(
        mesh.cell_type, mesh.degree, mesh.nodes, cells, outer.vertices, facet_tags, mesh.regions
    )


class _SampledSelection(NamedTuple):
    """The elements at whose middles a selection holds, and about the share of it that they
    misplace."""

    is_taken: Mask
    misfit: float


def _sample_selection(mesh: WholeMesh, selection: Selection) -> _SampledSelection:
    """Take the elements at whose middles the selection holds. An element counts as misplaced by
    the share of its other samples that disagree with its middle."""
    elements = selection.elements_of(mesh).elements
    middles, *other_samples = _sample_points(mesh, selection.is_on_boundary)
    is_taken = selection.holds_at(middles, elements.origins)
    disagrees = [
        selection.holds_at(points, elements.origins) != is_taken for points in other_samples
    ]
    measures = measures_of(elements.corners, selection.element_dimension(mesh))
    misplaced = float(measures @ np.mean(disagrees, axis=0))
    if not selection.measure:  # a step that lies outside the mesh
        return _SampledSelection(is_taken, misplaced)
    return _SampledSelection(is_taken, misplaced / selection.measure)


def _sample_points(mesh: WholeMesh, is_on_boundary: bool) -> Floats:
    """Return points in each cell or outer facet, by sample, element and axis. The first sample is
    the middle, and the others lie toward each corner. They follow a curved element."""
    # The reference entities are the cell's sides, or the cell alone.
    entity_vertices = mesh.topology[-2] if is_on_boundary else mesh.topology[-1]
    corners = basix.geometry(basix.CellType[mesh.cell_type])[entity_vertices]
    middles = corners.mean(axis=1, keepdims=True)
    toward_corners = middles + _SAMPLE_POSITION * (corners - middles)
    reference_points = np.concatenate([middles, toward_corners], axis=1)
    entity_count, sample_count, _ = reference_points.shape
    basis = basis_values_at(mesh.element, reference_points.reshape(-1, mesh.dimension))
    basis = basis.reshape(entity_count, sample_count, -1)
    if is_on_boundary:
        outer = mesh.outer_facets()
        points = basis[outer.sides] @ mesh.nodes[mesh.cells[outer.cells]]
    else:
        points = basis @ mesh.nodes[mesh.cells]
    return np.asarray(points.transpose(1, 0, 2))
