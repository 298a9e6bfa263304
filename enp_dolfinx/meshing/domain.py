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
NO_REGION = 0  # the tag of the cells that are in no region
BETWEEN_REGIONS = 2**20  # the tag of the facets between two regions
AXIS = "(axis)"  # the name of the boundary where an axisymmetric mesh reaches its axis, if it does


@dataclass(frozen=True)
class Domain:
    """A distributed mesh, and the boundaries and regions of a case on it.

    Attributes:
        facet_tags: The tags of the exterior facets that this rank owns.
        tags: The tag of each boundary, by its name.
        coarser: The domain that this one was refined from.
        cell_tags: The tags of all of this rank's cells, ghosts too.
        regions: The tag of each region, by its name.
        offsets: How far the true surface lies from the mesh, where it is curved.
    """

    mesh: meshes.Mesh
    facet_tags: meshes.MeshTags
    tags: Mapping[str, int]
    frame: Frame
    coarser: "Domain | None" = None
    cell_tags: meshes.MeshTags | None = None
    regions: Mapping[str, int] = field(default_factory=dict)
    offsets: SurfaceOffsets | None = None

    @property
    def dimension(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def cell_count(self) -> int:
        """The number of cells on all ranks together."""
        return int(self.mesh.topology.index_map(self.dimension).size_global)

    def facets(self, boundary: str) -> npt.NDArray[np.int32]:
        """Return the facets of a boundary that this rank owns."""
        return self.facet_tags.find(self.tags[boundary])

    def retagged(self, values: npt.ArrayLike, tags: Mapping[str, int]) -> "Domain":
        """Return a copy whose exterior facets have these `values`, with `tags` as their names."""
        values = np.array(values, np.int32)
        facet_tags = meshes.meshtags(self.mesh, self.dimension - 1, self.facet_tags.indices, values)
        return replace(self, facet_tags=facet_tags, tags=tags)

    def with_regions(self, values: npt.ArrayLike, regions: Mapping[str, int]) -> "Domain":
        """Return a copy whose cells, ghosts too, have these `values`, with `regions` as their
        names."""
        values = np.array(values, np.int32)
        cells = np.arange(len(values), dtype=np.int32)
        cell_tags = meshes.meshtags(self.mesh, self.dimension, cells, values)
        return replace(self, cell_tags=cell_tags, regions=regions)

    @property
    def cell_regions(self) -> npt.NDArray[np.int32]:
        """The tag of each of this rank's cells, ghosts too."""
        if self.cell_tags is None:
            return np.full(len(self.mesh.geometry.dofmaps[0]), NO_REGION, np.int32)
        return self.cell_tags.values

    def by_cell(self, values: npt.ArrayLike) -> fem.Function:
        """Return the Function that has one of the `values` in each cell, ghosts too."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        dof_of_cell = function.function_space.dofmap.list[:, 0]
        function.x.array[dof_of_cell] = values
        return function

    @functools.cached_property
    def region_numbers(self) -> fem.Function:
        """The Function that has each cell's tag as its value."""
        return self.by_cell(self.cell_regions)

    @functools.cached_property
    def moves_to_true_shape(self) -> npt.NDArray[np.float64] | None:
        """The displacement that would give the mesh its true shape, by this rank's node and axis,
        in m. It is None if the mesh has that shape."""
        if self.offsets is None:
            return None
        drawn_nodes = self.frame.points(self.mesh.geometry.x[:, : self.dimension])
        return self.offsets.at(drawn_nodes)[:, self.frame.axes]

    @functools.cached_property
    def derived(self) -> dict[Hashable, Any]:
        """A cache for what other modules work out from this domain."""
        return {}

    def vectors(self, degree: int) -> fem.FunctionSpace:
        """Return the space of discontinuous vectors of this `degree`. Collective."""
        if degree not in self._vector_spaces:
            element = ("DG", degree, (self.dimension,))
            self._vector_spaces[degree] = fem.functionspace(self.mesh, element)
        return self._vector_spaces[degree]

    @functools.cached_property
    def _vector_spaces(self) -> dict[int, fem.FunctionSpace]:
        return {}

    @functools.cached_property
    def cell_middles(self) -> fem.Function:
        """The Function that has each cell's middle as its value."""
        middles = fem.Function(self.vectors(0))
        coordinates = middles.function_space.tabulate_dof_coordinates()
        middles.x.array[:] = coordinates[:, : self.dimension].ravel()
        return middles

    @functools.cached_property
    def inner_facet_tags(self) -> meshes.MeshTags | None:
        """The tags of the facets that have two cells: that of the region if both are in the same
        one, and otherwise `BETWEEN_REGIONS`. It is None if the cells have no tags."""
        if self.cell_tags is None:
            return None
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        facet_cells = self.mesh.topology.connectivity(self.dimension - 1, self.dimension)
        inner_facets = np.flatnonzero(np.diff(facet_cells.offsets) == 2).astype(np.int32)
        starts = facet_cells.offsets[inner_facets]
        first_tags = self.cell_tags.values[facet_cells.array[starts]]
        second_tags = self.cell_tags.values[facet_cells.array[starts + 1]]
        values = np.where(first_tags == second_tags, first_tags, BETWEEN_REGIONS).astype(np.int32)
        return meshes.meshtags(self.mesh, self.dimension - 1, inner_facets, values)
