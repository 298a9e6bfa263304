"""A mesh with named boundaries and regions."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx import mesh as meshes

from .frame import Frame
from .offsets import SurfaceOffsets

UNLISTED = 0  # the tag of the exterior facets that the case does not name, which are walls
FREE = 0  # the tag of the cells that are in no region
BETWEEN = 2**20  # the tag of the facets between two regions
AXIS = "(axis)"  # among the boundaries of a round cell's section, if that reaches it


@dataclass(frozen=True)
class Domain:
    """`facet_tags` covers this rank's own exterior facets; `tags` has each boundary's value.
    `cell_tags` covers all of this rank's cells, ghosts too; `regions` has each region's value."""

    mesh: meshes.Mesh
    facet_tags: meshes.MeshTags
    tags: Mapping[str, int]
    frame: Frame
    coarser: "Domain | None" = None  # the one that this was refined from
    cell_tags: meshes.MeshTags | None = None
    regions: Mapping[str, int] = field(default_factory=dict)
    offsets: SurfaceOffsets | None = None  # of the true surface, where that is curved

    @property
    def dimension(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def cell_count(self) -> int:
        return int(self.mesh.topology.index_map(self.dimension).size_global)

    def facets(self, boundary: str) -> npt.NDArray[np.int32]:
        """This rank's own."""
        return self.facet_tags.find(self.tags[boundary])

    def retagged(self, values: npt.ArrayLike, tags: Mapping[str, int]) -> "Domain":
        """With other `values` for the same facets."""
        facets = self.dimension - 1, self.facet_tags.indices, np.array(values, np.int32)
        return replace(self, facet_tags=meshes.meshtags(self.mesh, *facets), tags=tags)

    def with_regions(self, values: npt.ArrayLike, regions: Mapping[str, int]) -> "Domain":
        """With these `values` for all of this rank's cells."""
        values = np.array(values, np.int32)
        cells = self.dimension, np.arange(len(values), dtype=np.int32), values
        return replace(self, cell_tags=meshes.meshtags(self.mesh, *cells), regions=regions)

    @property
    def cell_regions(self) -> npt.NDArray[np.int32]:
        """The tag of each of this rank's cells, ghosts too."""
        count = len(self.mesh.geometry.dofmaps[0])
        return np.full(count, FREE, np.int32) if self.cell_tags is None else self.cell_tags.values

    def by_cell(self, values: npt.ArrayLike) -> fem.Function:
        """A Function that is constant in each cell."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    @functools.cached_property
    def region_numbers(self) -> fem.Function:
        return self.by_cell(self.cell_regions)

    @functools.cached_property
    def moves_to_true_shape(self) -> npt.NDArray[np.float64] | None:
        """For each of this rank's nodes. It is None if the mesh has the true shape."""
        if self.offsets is None:
            return None
        places = self.frame.points(self.mesh.geometry.x[:, : self.dimension])
        return self.offsets.at(places)[:, self.frame.axes]

    @functools.cached_property
    def derived(self) -> dict[Hashable, Any]:
        """What others have worked out from it, and want to find again."""
        return {}

    def vectors(self, degree: int) -> fem.FunctionSpace:
        """The space of discontinuous vectors. Collective."""
        if degree not in self._vectors:
            self._vectors[degree] = fem.functionspace(self.mesh, ("DG", degree, (self.dimension,)))
        return self._vectors[degree]

    @functools.cached_property
    def _vectors(self) -> dict[int, fem.FunctionSpace]:
        return {}

    @functools.cached_property
    def cell_middles(self) -> fem.Function:
        middles = fem.Function(self.vectors(0))
        places = middles.function_space.tabulate_dof_coordinates()
        middles.x.array[:] = places[:, : self.dimension].ravel()
        return middles

    @functools.cached_property
    def inner_facet_tags(self) -> meshes.MeshTags | None:
        """The facets between two cells of one region, with that region's value, and those
        between two regions, with `BETWEEN`."""
        if self.cell_tags is None:
            return None
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        cells = self.mesh.topology.connectivity(self.dimension - 1, self.dimension)
        facets = np.flatnonzero(np.diff(cells.offsets) == 2).astype(np.int32)
        one, other = (self.cell_tags.values[cells.array[cells.offsets[facets] + k]] for k in (0, 1))
        values = np.where(one == other, one, BETWEEN).astype(np.int32)
        return meshes.meshtags(self.mesh, self.dimension - 1, facets, values)
