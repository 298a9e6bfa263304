"""Cuts a whole mesh along the edges of places. Its tags are the drawn elements' numbers."""

from collections.abc import Sequence

import basix
import numpy as np

from ...errors import InputError
from ..arrays import Floats, Integers
from ..grading.surface import Mask
from ..mapping import values_at
from ..tetrahedra import order_for_refinement
from ..whole import WholeMesh
from .places import Fit
from .selections import Selection
from .shares import Shares, sizes_of
from .slicing import sliced, split_into_simplices
from .snapping import Features
from .splitting import split

_AIM = 0.4  # of the allowance, which curved cells are to misplace at most
_SPREAD = 0.5  # of the way from an element's middle to its corners, where it is sampled


def conformed(
    mesh: WholeMesh,
    fits: Sequence[Fit],
    selections: Sequence[Selection],
    tags: tuple[Integers, Integers],
    allowance: float,
) -> tuple[WholeMesh, list[Mask]]:
    """The cut mesh, and the elements that each selection takes of it. Quadrilaterals and hexahedra
    keep their kind, and so the faster solver, if they can."""
    rows = [row for row, fit in enumerate(fits) if not fit.is_exact]
    inexact, by_bends = [selections[row] for row in rows], [0.0] * len(rows)
    if mesh.is_simplex or not (cut := _sliced_if_enough(mesh, inexact)):
        mesh = mesh if mesh.is_simplex else split_into_simplices(mesh)
        cut, by_bends = split(mesh, inexact, _features(selections, *tags), _AIM * allowance)
    if cut.cell_type == "tetrahedron":
        cut = _ordered_for_refinement(cut)
    taken, by_samples = zip(*(_taken(cut, selection) for selection in selections), strict=True)
    for row, by_bend in zip(rows, by_bends, strict=True):
        if (misfit := max(by_bend, by_samples[row])) > allowance:
            raise InputError(
                f"{fits[row].cuts_through(misfit)} It has too much detail for the mesh to follow "
                "so closely. Draw that shape in the geometry, or ask for less accuracy.",
                fits[row].place.key,
            )
    return cut, list(taken)


def _sliced_if_enough(mesh: WholeMesh, selections: Sequence[Selection]) -> WholeMesh | None:
    finer = sliced(mesh, selections)
    is_enough = mesh.dimension == 1 or all(_is_followed(finer, each) for each in selections)
    return finer if is_enough else None


def _ordered_for_refinement(mesh: WholeMesh) -> WholeMesh:
    cells = order_for_refinement(mesh.cells, mesh.nodes[mesh.corners], mesh.element.points)
    behind, sides, facets = mesh.outer_facets()
    tags = mesh.sides[behind, sides], mesh.regions
    return WholeMesh.with_facets(mesh.cell_type, mesh.degree, mesh.nodes, cells, facets, *tags)


def _is_followed(mesh: WholeMesh, selection: Selection) -> bool:
    dimension = mesh.dimension - selection.is_on_boundary
    return not Shares(selection, selection.elements_of(mesh)[0], dimension).is_partial.any()


def _taken(mesh: WholeMesh, selection: Selection) -> tuple[Mask, float]:
    """The elements at whose middles it holds, and about the share of it that they misplace."""
    elements = selection.elements_of(mesh)[0]
    samples = _samples(mesh, selection.is_on_boundary)
    taken, *others = (selection.takes(points, elements.origins) for points in samples)
    sizes = sizes_of(elements.corners, mesh.dimension - selection.is_on_boundary)
    return taken, float(sizes @ np.mean(others != taken, axis=0)) / (selection.size or 1)


def _samples(mesh: WholeMesh, is_on_boundary: bool) -> Floats:
    """By sample and element: the middle, and a point toward each corner."""
    corners = basix.geometry(basix.CellType[mesh.cell_type])
    corners = corners[mesh.topology[-2 if is_on_boundary else -1]]
    middles = corners.mean(axis=1, keepdims=True)
    points = np.concatenate([middles, middles + _SPREAD * (corners - middles)], axis=1)
    basis = values_at(mesh.element, points.reshape(-1, mesh.dimension))
    basis = basis.reshape(*points.shape[:2], -1)
    if not is_on_boundary:
        return np.asarray((basis @ mesh.nodes[mesh.cells]).transpose(1, 0, 2))
    cells, sides, _ = mesh.outer_facets()
    return np.asarray((basis[sides] @ mesh.nodes[mesh.cells[cells]]).transpose(1, 0, 2))


def _features(
    selections: Sequence[Selection], facet_tags: Integers, cell_tags: Integers
) -> Features:
    """The borders of the groups, and those of the elements that a place leaves to another."""
    labels = []
    for is_on_boundary, tags in ((True, facet_tags), (False, cell_tags)):
        own = (each.excluded for each in selections if each.is_on_boundary == is_on_boundary)
        labels.append(np.unique(np.column_stack([tags, *own]), axis=0, return_inverse=True)[1])
    levels = dict.fromkeys(level for each in selections for level in each.levels)
    return Features(list(levels), *labels)
