"""One point's mesh and fields as plain arrays, which hold nothing of DOLFINx or MPI."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ....meshing.arrays import DIMENSIONS, Floats, Integers
from ....meshing.domain import Domain
from ....meshing.frame import Frame
from ....meshing.mapping import basis_values_at, count_owned_cells, discontinuous_lagrange
from ....meshing.whole import domain_from_rows
from ...postprocess.profiles import Profile
from ...postprocess.solution import Solution
from .released import released_unknowns

MESH_ARRAYS = ("nodes", "cells", "sides")
Header = Mapping[str, Any]  # as in a checkpoint; docs/theory/checkpoints.md has the keys


@dataclass(frozen=True)
class Snapshot:
    """`values` is by owned cell, column and node. Only rank 0 has `profiles`."""

    header: Header
    values: Floats
    profiles: Mapping[str, Profile]


def take_snapshot(
    solution: Solution, derived: list[fem.Function], profiles: Mapping[str, Profile]
) -> Snapshot:
    """`derived` are the ionic current, and then any of the flow."""
    domain, fields = solution.domain, solution.fields
    mesh, element = domain.mesh, fields["potential"].function_space.element.basix_element
    columns = []
    for function in (*fields.values(), *derived):
        dofs = function.function_space.dofmap
        owned = dofs.list[: count_owned_cells(mesh)]
        columns += [part[owned] for part in function.x.array.reshape(-1, dofs.bs).T]
    geometry = mesh.geometry.cmaps[0]
    header = {
        **solution.origin,
        "cell_type": mesh.topology.cell_name(),
        "geometry": [geometry.degree, basix.LagrangeVariant(geometry.variant).name],
        "axes": domain.frame.axes,
        "level": domain.frame.level,
        "axisymmetric": domain.frame.is_axisymmetric,
        "boundaries": dict(domain.tags),
        **({"regions": dict(domain.regions)} if domain.regions else {}),
        "degree": element.degree,
        "points": element.points.tolist(),
        "fields": list(fields),
        "flow": [function.name for function in derived[1:]],
        "electrodes": {name: list(profile.columns) for name, profile in profiles.items()},
    }
    return Snapshot(header, np.stack(columns, axis=1), profiles)


def geometry_of(header: Header) -> Any:
    degree, variant = header["geometry"]
    return discontinuous_lagrange(
        basix.CellType[header["cell_type"]], degree, basix.LagrangeVariant[variant]
    )


def element_of(header: Header) -> tuple[Any, Floats]:
    """The fields' element, and the matrix that takes stored values to its nodes."""
    cell = basix.CellType[header["cell_type"]]
    element = discontinuous_lagrange(cell, header["degree"], basix.LagrangeVariant.gll_warped)
    return element, np.linalg.inv(basis_values_at(element, np.array(header["points"])))


def rebuilt_domain(
    header: Header,
    nodes: Floats,
    cells: Integers,
    tags_of: Callable[[str, Integers], Integers],
    partitioner: Any,
    comm: MPI.Comm,
) -> Domain:
    """`tags_of` gives those of the "sides" or the "regions", for some rows of all ranks' `cells`.
    Collective."""
    geometry, dimension = geometry_of(header), DIMENSIONS[header["cell_type"]]
    element = basix.ufl.element(
        "P", geometry.cell_type, geometry.degree, geometry.lagrange_variant, shape=(dimension,)
    )
    frame = Frame(tuple(header["axes"]), tuple(header["level"]), header.get("axisymmetric", False))
    names = header["boundaries"], frame
    rows = nodes, cells, functools.partial(tags_of, "sides")
    domain = domain_from_rows(element, rows, names, partitioner, comm)
    if regions := header.get("regions"):
        return domain.with_regions(
            tags_of("regions", domain.mesh.topology.original_cell_index), regions
        )
    return domain


class StoredSolution(Solution):
    """`values` has the stored rows of this rank's cells, ghosts too."""

    def __init__(
        self, domain: Domain, header: Header, values: Floats, profiles: Mapping[str, Profile]
    ) -> None:
        self._space = fem.functionspace(domain.mesh, ("DG", header["degree"]))
        self._flow, self._stored = header.get("flow", []), profiles
        nodes = self._space.element.basix_element.points
        if not np.array_equal(nodes, header["points"]):
            element, from_stored = element_of(header)
            values = values @ (basis_values_at(element, nodes) @ from_stored).T
        self._values = values
        fields = {name: self._scalar(column, name) for column, name in enumerate(header["fields"])}
        origin = {key: header[key] for key in ("case", "fingerprints", "reference")}
        origin["unknowns"] = header.get("unknowns") or released_unknowns(fields)
        super().__init__(domain, fields, origin)

    def ionic_current(self) -> fem.Function:
        return self._vector(len(self.fields))

    def flow(self) -> dict[str, fem.Function]:
        found = {}
        if "velocity" in self._flow:
            found["velocity"] = self._vector(len(self.fields) + self.domain.dimension)
        if "pressure" in self._flow:
            found["pressure"] = self._scalar(-1, "pressure")
        return found

    def _scalar(self, column: int, name: str) -> fem.Function:
        field = fem.Function(self._space, name=name)
        field.x.array[self._space.dofmap.list] = self._values[:, column]
        return field

    def _vector(self, column: int) -> fem.Function:
        size = self.domain.dimension
        vector = self._vector_field(self._space.element.basix_element.degree)
        components = np.swapaxes(self._values[:, column : column + size], 1, 2)
        vector.x.array.reshape(-1, size)[vector.function_space.dofmap.list] = components
        return vector

    def _sample(self, electrode: str) -> Profile | None:
        return self._stored.get(electrode)
