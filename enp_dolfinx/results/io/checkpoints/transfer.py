"""Evaluates fields, stored or live, at the nodes of another mesh, degree or partition."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy.spatial import KDTree

from ....meshing.arrays import Floats, Integers
from ....meshing.domain import Domain
from ....meshing.mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    geometry_element,
    pull_back,
)
from ....meshing.search.many_points import find_holding_cells
from ....parallel import fetch_rows
from .checkpoint import Checkpoint

_STEPS = 6  # to find a node in a curved cell; those outside it would never settle
_CHUNK = 100_000  # nodes at a time


def transfer(
    checkpoint: Checkpoint, space: fem.FunctionSpace, domain: Domain
) -> dict[str, Floats] | None:
    """Each field's array in a DG space, or None if the meshes have little in common.

    A cell takes its values from the stored cell that holds its middle, so jumps stay where they
    are. One that lies outside takes the mean. With regions, it has to be in the same one, or
    the cell takes the mean of its nearest neighbour there.
    """
    mesh, comm = space.mesh, space.mesh.comm
    if checkpoint.dimension != mesh.topology.dim:
        return None
    donor = checkpoint.domain(comm)
    rows = _holders(donor, donor.mesh.topology.original_cell_index, domain)
    if 2 * comm.allreduce(int(np.sum(rows >= 0))) <= comm.allreduce(len(rows)):
        return None
    held = rows[rows >= 0]
    stored = checkpoint.cell_nodes(held), checkpoint.values(held)[:, : len(checkpoint.names)]
    elements = checkpoint.geometry, checkpoint.element
    return _evaluated(checkpoint.names, elements, stored, rows >= 0, space, domain)


def transfer_live(
    fields: Mapping[str, fem.Function], origin: Domain, space: fem.FunctionSpace, domain: Domain
) -> dict[str, Floats]:
    """The same for fields of one space, on the `origin`, another mesh of the same cell."""
    source, comm = fields["potential"].function_space, space.mesh.comm
    donor, own = source.mesh, slice(count_owned_cells(source.mesh))
    values = np.stack([field.x.array[source.dofmap.list] for field in fields.values()], axis=1)
    numbers = np.arange(*donor.topology.index_map(donor.topology.dim).local_range)
    is_found = (rows := _holders(origin, numbers, domain)) >= 0
    nodes = fetch_rows(cell_nodes(donor, own), rows[is_found], comm)
    cells = nodes, fetch_rows(values[own], rows[is_found], comm)
    elements = geometry_element(donor), source.element.basix_element
    return _evaluated(list(fields), elements, cells, is_found, space, domain)


def _evaluated(
    names: Sequence[str],
    elements: tuple[Any, Any],
    donors: tuple[Floats, Floats],
    is_found: np.ndarray,
    space: fem.FunctionSpace,
    domain: Domain,
) -> dict[str, Floats]:
    """`elements` are the donors' for their geometry and their fields. `donors` has the nodes and
    the values of the one for each cell that `is_found`."""
    mesh, found = space.mesh, np.flatnonzero(is_found)
    weights = basis_values_at(geometry_element(mesh), space.element.basix_element.points)
    values = np.zeros((len(is_found), len(weights), len(names)))
    for start in range(0, len(found), step := 1 + _CHUNK // len(weights)):
        cells = found[start : start + step]
        nodes, known = (rows[start : start + step] for rows in donors)
        local = pull_back(elements[0], nodes, weights @ cell_nodes(mesh, cells), _STEPS)[0]
        basis = basis_values_at(elements[1], local.reshape(-1, mesh.topology.dim))
        values[cells] = basis.reshape(len(cells), len(weights), -1) @ known.transpose(0, 2, 1)
    total = mesh.comm.allreduce(values.mean(axis=1).sum(axis=0))
    values[~is_found] = total / mesh.comm.allreduce(len(found))
    if domain.regions:
        _fill_from_own_region(values, is_found, domain)

    arrays = {}
    for column, name in enumerate(names):
        field = fem.Function(space)
        field.x.array[space.dofmap.list] = values[:, :, column]
        field.x.scatter_forward()
        arrays[name] = np.array(field.x.array)
    return arrays


def _fill_from_own_region(values: Floats, is_found: np.ndarray, domain: Domain) -> None:
    """Each cell that was not found takes the mean of its region's nearest one that was."""
    middles = _middles(domain.mesh)
    for tag in np.unique(domain.cell_regions[~is_found]):
        inside = domain.cell_regions == tag
        kept, lost = np.flatnonzero(inside & is_found), inside & ~is_found
        if len(kept):
            nearest = kept[KDTree(middles[kept]).query(middles[lost])[1]]
            values[lost] = values[nearest].mean(axis=1, keepdims=True)


def _middles(mesh: Mesh) -> Floats:
    element = geometry_element(mesh)
    return (basis_values_at(element, element.points.mean(axis=0)[None]) @ cell_nodes(mesh))[:, 0]


def _holders(donor: Domain, rows: Integers, domain: Domain) -> Integers:
    """For each cell's middle, the row of the donor's cell that holds it, or -1. Two meshes put a
    curved face between regions in slightly different places, and the fields may jump there."""
    count, tags = len(donor.regions) + 1, donor.cell_regions[: len(rows)]
    found, regions = np.divmod(
        find_holding_cells(donor.mesh, rows * count + tags, _middles(domain.mesh)), count
    )
    is_astray = (regions != domain.cell_regions) & (donor.regions == domain.regions)
    return np.where(is_astray, -1, found)
