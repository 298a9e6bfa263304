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

Header = Mapping[str, Any]  # as in a checkpoint; docs/theory/checkpoints.md has the keys


@dataclass(frozen=True)
class Snapshot:
    """A solution's values on this rank.

    Attributes:
        header: What describes the mesh, the elements and the columns.
        values: By owned cell, column and node. The columns are the fields, the components of the
            ionic current, and then any components of the velocity and any pressure.
        profiles: Each electrode's table. Only rank 0 has them.
    """

    header: Header
    values: Floats
    profiles: Mapping[str, Profile]


def take_snapshot(
    solution: Solution, derived: list[fem.Function], profiles: Mapping[str, Profile]
) -> Snapshot:
    """Copy a solution into arrays. `derived` has the ionic current, and then any of the flow."""
    cell_count = count_owned_cells(solution.domain.mesh)
    columns = []
    for function in (*solution.fields.values(), *derived):
        dofmap = function.function_space.dofmap
        owned_dofs = dofmap.list[:cell_count]
        components = function.x.array.reshape(-1, dofmap.bs).T
        columns += [component[owned_dofs] for component in components]

    element = solution.fields["potential"].function_space.element.basix_element
    _ionic_current, *flow = derived
    header = {
        **solution.origin,
        **_describe_domain(solution.domain),
        "degree": element.degree,
        "points": element.points.tolist(),
        "fields": list(solution.fields),
        "flow": [function.name for function in flow],
        "electrodes": {name: list(profile.columns) for name, profile in profiles.items()},
    }
    return Snapshot(header, np.stack(columns, axis=1), profiles)


def _describe_domain(domain: Domain) -> dict[str, Any]:
    """Return the entries of a header from which `rebuild_domain` works."""
    geometry = domain.mesh.geometry.cmaps[0]
    entries = {
        "cell_type": domain.mesh.topology.cell_name(),
        "geometry": [geometry.degree, basix.LagrangeVariant(geometry.variant).name],
        "axes": domain.frame.axes,
        "level": domain.frame.level,
        "axisymmetric": domain.frame.is_axisymmetric,
        "boundaries": dict(domain.tags),
    }
    if domain.regions:
        entries["regions"] = dict(domain.regions)
    return entries


def stored_geometry_element(header: Header) -> Any:
    """Return the Basix element that maps the stored cells."""
    degree, variant = header["geometry"]
    cell_type = basix.CellType[header["cell_type"]]
    return discontinuous_lagrange(cell_type, degree, basix.LagrangeVariant[variant])


def stored_field_element(header: Header) -> Any:
    """Return a Basix element for the stored fields. Its nodes need not be the stored points."""
    cell_type = basix.CellType[header["cell_type"]]
    return discontinuous_lagrange(cell_type, header["degree"], basix.LagrangeVariant.gll_warped)


def stored_to_nodal_matrix(header: Header) -> Floats:
    """Return the matrix from a cell's stored values to those at `stored_field_element`'s nodes."""
    stored_points = np.array(header["points"])
    return np.linalg.inv(basis_values_at(stored_field_element(header), stored_points))


def rebuild_domain(
    header: Header,
    nodes: Floats,
    cells: Integers,
    read_tags: Callable[[str, Integers], Integers],
    partitioner: Any,
    comm: MPI.Comm,
) -> Domain:
    """Build a stored mesh from this rank's share of its `nodes` and `cells`. Collective.

    `read_tags(name, rows)` returns the tags of the "sides" or the "regions", for some rows among
    the cells of all ranks.
    """
    geometry = stored_geometry_element(header)
    dimension = DIMENSIONS[header["cell_type"]]
    element = basix.ufl.element(
        "P", geometry.cell_type, geometry.degree, geometry.lagrange_variant, shape=(dimension,)
    )
    frame = Frame(tuple(header["axes"]), tuple(header["level"]), header.get("axisymmetric", False))
    read_side_tags = functools.partial(read_tags, "sides")
    domain = domain_from_rows(
        element, (nodes, cells, read_side_tags), (header["boundaries"], frame), partitioner, comm
    )
    if regions := header.get("regions"):
        cell_regions = read_tags("regions", domain.mesh.topology.original_cell_index)
        return domain.with_regions(cell_regions, regions)
    return domain


class StoredSolution(Solution):
    """A solution from a `Snapshot`'s values, of which it takes this rank's cells, ghosts too."""

    def __init__(
        self, domain: Domain, header: Header, values: Floats, profiles: Mapping[str, Profile]
    ) -> None:
        self._space = fem.functionspace(domain.mesh, ("DG", header["degree"]))
        self._flow_names = header.get("flow", [])
        self._stored_profiles = profiles
        nodes = self._space.element.basix_element.points
        if not np.array_equal(nodes, header["points"]):
            basis = basis_values_at(stored_field_element(header), nodes)
            values = values @ (basis @ stored_to_nodal_matrix(header)).T
        self._values = values
        fields = {name: self._scalar(column, name) for column, name in enumerate(header["fields"])}
        origin = {key: header[key] for key in ("case", "fingerprints", "reference")}
        origin["unknowns"] = header.get("unknowns") or released_unknowns(fields)
        super().__init__(domain, fields, origin)

    def ionic_current(self) -> fem.Function:
        return self._vector(first_column=len(self.fields))

    def flow(self) -> dict[str, fem.Function]:
        flow = {}
        if "velocity" in self._flow_names:
            after_ionic_current = len(self.fields) + self.domain.dimension
            flow["velocity"] = self._vector(first_column=after_ionic_current)
        if "pressure" in self._flow_names:
            last_column = self._values.shape[1] - 1
            flow["pressure"] = self._scalar(last_column, "pressure")
        return flow

    def _scalar(self, column: int, name: str) -> fem.Function:
        field = fem.Function(self._space, name=name)
        field.x.array[self._space.dofmap.list] = self._values[:, column]
        return field

    def _vector(self, first_column: int) -> fem.Function:
        dimension = self.domain.dimension
        vector = self._vector_field(self._space.element.basix_element.degree)
        columns = self._values[:, first_column : first_column + dimension]
        by_cell_and_node = np.swapaxes(columns, 1, 2)
        vector.x.array.reshape(-1, dimension)[vector.function_space.dofmap.list] = by_cell_and_node
        return vector

    def _sample(self, electrode: str) -> Profile | None:
        return self._stored_profiles.get(electrode)
