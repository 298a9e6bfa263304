"""A mesh as plain arrays, on its way from gmsh to DOLFINx."""

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt


@dataclass(frozen=True)
class MeshArrays:
    """A mesh on one rank, with gmsh's node order in each cell and nodes numbered from 0.

    A facet's tag is the gmsh entity that it lies on, so that groups may overlap. `groups` maps
    each physical group's name, and its number, to its tags.
    """

    element_type: int
    nodes: npt.NDArray[np.float64]
    cells: npt.NDArray[np.int64]
    facet_vertices: npt.NDArray[np.int64]
    facet_tags: npt.NDArray[np.int32]
    groups: dict[str, tuple[int, ...]]

    def without_rows(self) -> "MeshArrays":
        """What the ranks that hold no part of the mesh yet pass to DOLFINx."""
        return replace(
            self,
            nodes=self.nodes[:0],
            cells=self.cells[:0],
            facet_vertices=self.facet_vertices[:0],
            facet_tags=self.facet_tags[:0],
        )
