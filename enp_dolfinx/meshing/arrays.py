"""A mesh as plain arrays, on its way to DOLFINx."""

from dataclasses import dataclass, field, replace

import numpy as np
import numpy.typing as npt

from ..diagnostics import Diagnostic
from .offsets import SurfaceOffsets

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
PERIODIC = -(2**40)  # the tag of the facets that a file pairs with others
FACE_TAG_OFFSET = (
    2**40
)  # plus a face's number, the tag of its facets. Only a true geometry has faces.

# Kinds of diagnostic.
CELLS_LEFT_OUT = "cells-left-out"
SCALED = "scaling-factor"


@dataclass(frozen=True)
class Gap:
    """A thin, empty gap between two solids.

    Attributes:
        faces: The numbers of the two faces at the gap, which would be walls.
        points: One point on each face, in m.
        description: A sentence on it for the user.
    """

    faces: tuple[int, int]
    points: Floats
    description: str


@dataclass(frozen=True)
class MeshArrays:
    """One rank's rows of a mesh.

    Attributes:
        degree: The degree of the cells' geometry.
        nodes: The x, y and z of each node. Nodes are numbered from 0 over all ranks.
        cells: The numbers of each cell's nodes, in DOLFINx's order.
        facet_vertices, facet_tags: A row for each facet and each group that it is in. A vertex
            that no cell has is -1.
        groups: The tags for each name, and each number, of a group of facets.
        cell_groups: The kinds of cell for each name, and each number, of a group of cells.
        cell_kinds: By cell, a number that those of one part of the drawing share, if there are any.
        diagnostics: What was changed or left out.
        stray_middles: By tag, the middles of the facets that have a vertex that no cell has.
        gaps: The gaps between the solids of a CAD file.
        offsets: How far the true surface is, if that is known and the mesh does not lie on it.
    """

    cell_type: str
    degree: int
    nodes: Floats
    cells: Integers
    facet_vertices: Integers
    facet_tags: Integers
    groups: dict[str, tuple[int, ...]]
    cell_groups: dict[str, tuple[int, ...]] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
    cell_kinds: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    stray_middles: dict[int, Floats] = field(default_factory=dict)
    gaps: tuple[Gap, ...] = ()
    offsets: SurfaceOffsets | None = None

    def without_rows(self) -> "MeshArrays":
        """Return a copy with no nodes, cells or facets, for the ranks that hold none yet."""
        return replace(
            self,
            nodes=self.nodes[:0],
            cells=self.cells[:0],
            facet_vertices=self.facet_vertices[:0],
            facet_tags=self.facet_tags[:0],
            cell_kinds=self.cell_kinds[:0],
        )


def number_equal_rows(rows: Integers) -> Integers:
    """Number the rows from 0, so that rows with the same values, in any order, share a number."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    differs_from_previous = np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(differs_from_previous)
    return numbers


def facet_vertex_count(cell_type: str) -> int:
    """Return how many vertices a facet of such a cell has."""
    return 4 if cell_type == "hexahedron" else DIMENSIONS[cell_type]


def dropped_cells_advice(dimension: int) -> str:
    """Return advice for a file whose cells may be only the boundary of what was drawn."""
    group_type = "Surface" if dimension == 1 else "Volume"
    return (
        f"If the model is {dimension + 1}D, gmsh dropped its cells: with Mesh.SaveAll = 0 it saves "
        f"only what is in a physical group. Add a Physical {group_type} for the electrolyte, or "
        "save as MSH 4.1 with Mesh.SaveAll = 1."
    )
