"""Reads one stored point, on any number of ranks."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ....meshing.arrays import DIMENSIONS, Floats, Integers
from ....meshing.domain import Domain
from ....meshing.partition import plain_partitioner
from ....parallel import rank_share_of_rows, shared_errors
from ...postprocess.profiles import Profile
from .layout import reporting_damage
from .pieces import PiecewiseArray
from .snapshot import (
    Header,
    StoredSolution,
    rebuild_domain,
    stored_field_element,
    stored_geometry_element,
    stored_to_nodal_matrix,
)


@dataclass(frozen=True)
class Checkpoint:
    """One stored point. One rank finds where its arrays are, and sends this to the others."""

    folder: Path
    header: Header
    arrays: Mapping[str, PiecewiseArray]
    profiles_file: Path | None = None  # where format 1 has the electrodes' tables

    @property
    def names(self) -> list[str]:
        """The names of the stored fields."""
        return list(self.header["fields"])

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.header["cell_type"]]

    @functools.cached_property
    def geometry_element(self) -> Any:
        return stored_geometry_element(self.header)

    @functools.cached_property
    def field_element(self) -> Any:
        return stored_field_element(self.header)

    def check(self) -> None:
        """Raise if the header describes no valid elements, or the arrays do not fit each other."""
        stored_geometry_element(self.header)
        stored_to_nodal_matrix(self.header)
        arrays_by_cell = ["values", "cells", "sides"]
        if "regions" in self.header:
            arrays_by_cell.append("regions")
        lengths = {len(self.arrays[name]) for name in arrays_by_cell}
        if len(lengths) > 1:
            raise ValueError("its arrays differ in length")

    def values(self, cells: Integers) -> Floats:
        """Read the values of some cells, by cell, column and node of the `field_element`.

        The columns are the fields, and then the components of the ionic current and of the flow.
        """
        return np.asarray(self.arrays["values"][cells] @ stored_to_nodal_matrix(self.header).T)

    def cell_nodes(self, cells: Integers) -> Floats:
        """Read the coordinates of some cells, by cell, node and axis."""
        return self.arrays["nodes"][self.arrays["cells"][cells]]

    def domain(self, comm: MPI.Comm) -> Domain:
        """Read the mesh. Its `original_cell_index` is the row in this checkpoint. Collective."""

        def read_share(name: str) -> Any:
            array = self.arrays[name]
            return array[rank_share_of_rows(len(array), comm)]

        def read_tags(name: str, rows: Integers) -> Integers:
            return self.arrays[name][rows]

        with shared_errors(comm), reporting_damage(self.folder):
            nodes = read_share("nodes")
            cells = read_share("cells")
        partitioner = plain_partitioner(len(cells), comm)
        return rebuild_domain(self.header, nodes, cells, read_tags, partitioner, comm)

    def solution(self, comm: MPI.Comm) -> StoredSolution:
        """Read the whole solution at once, as the folder may be replaced later. Collective."""
        domain = self.domain(comm)
        profiles = self.profiles(comm)
        with shared_errors(comm), reporting_damage(self.folder):
            values = self.arrays["values"][domain.mesh.topology.original_cell_index]
        return StoredSolution(domain, self.header, values, profiles)

    def profiles(self, comm: MPI.Comm) -> dict[str, Profile]:
        """Read each electrode's table on rank 0. The other ranks get none. Collective."""
        with shared_errors(comm), reporting_damage(self.folder):
            profiles = self._read_profiles() if comm.rank == 0 else {}
        return profiles

    def _read_profiles(self) -> dict[str, Profile]:
        arrays: Mapping[str, Any] = self.arrays
        if self.profiles_file:
            with np.load(self.profiles_file) as archive:
                arrays = dict(archive)
        profiles = {}
        for index, (electrode, headings) in enumerate(self.header["electrodes"].items()):
            columns = dict(zip(headings, arrays[f"columns{index}"][:], strict=True))
            profiles[electrode] = Profile(columns, arrays[f"corners{index}"][:])
        return profiles
