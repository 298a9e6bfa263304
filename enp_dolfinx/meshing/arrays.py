"""A mesh as plain arrays, on its way to DOLFINx."""

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@dataclass(frozen=True)
class MeshArrays:
    """One rank's rows of a mesh. Nodes have three coordinates, and count from 0 over all ranks.

    Attributes:
        cells: With DOLFINx's order of nodes.
        facet_vertices, facet_tags: A row for each facet and each group that it is in.
        groups: The tags for each name, and each number, of a group of facets.
        cell_groups: The names and numbers of the groups of cells.
        notes: What was changed or left out.
        warnings: What may not be as the user meant it.
    """

    cell_type: str
    degree: int
    nodes: Floats
    cells: Integers
    facet_vertices: Integers
    facet_tags: Integers
    groups: dict[str, tuple[int, ...]]
    cell_groups: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def without_rows(self) -> "MeshArrays":
        """What the ranks that hold no part of the mesh yet pass to DOLFINx."""
        return replace(
            self,
            nodes=self.nodes[:0],
            cells=self.cells[:0],
            facet_vertices=self.facet_vertices[:0],
            facet_tags=self.facet_tags[:0],
        )


def vertices_of_facet(cell_type: str) -> int:
    return 4 if cell_type == "hexahedron" else DIMENSIONS[cell_type]
