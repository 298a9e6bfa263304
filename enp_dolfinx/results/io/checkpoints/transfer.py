"""Evaluates fields, stored or in memory, at the nodes of another mesh, degree or partition.

A cell takes its values from its *donor*: the cell of the other mesh that holds its middle. So
jumps stay where they are. With regions, the donor has to be in the same one. A cell with no donor
takes the overall mean, or with regions, the mean of its nearest neighbour in its region.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ....meshing.arrays import Floats, Integers
from ....meshing.domain import Domain
from ....meshing.mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    geometry_element,
    pull_back,
    shared_space,
)
from ....meshing.search.many_points import find_holding_cells
from ....parallel import fetch_rows
from .checkpoint import Checkpoint

_PULL_BACK_STEPS = 6  # to find a node in a curved cell; those outside it would never settle
_NODES_PER_BATCH = 100_000


@dataclass(frozen=True)
class _Donors:
    """The donor of each of this rank's cells that has one, in the order of those cells.

    Attributes:
        geometry_element: The Basix element of the donors' geometry.
        field_element: The Basix element of their fields.
        nodes: Their coordinates, by donor, node and axis.
        values: Their fields, by donor, field and node.
    """

    geometry_element: Any
    field_element: Any
    nodes: Floats
    values: Floats


def transfer(
    checkpoint: Checkpoint, space: fem.FunctionSpace, domain: Domain
) -> dict[str, Floats] | None:
    """Return each stored field's array in a DG `space` on `domain`. Collective.

    The result is None if the meshes have little in common: at most half the cells have a donor.
    """
    comm = space.mesh.comm
    if checkpoint.dimension != space.mesh.topology.dim:
        return None
    origin = checkpoint.domain(comm)
    rows = _donor_rows(origin, origin.mesh.topology.original_cell_index, domain)
    has_donor = rows >= 0
    if 2 * comm.allreduce(int(np.sum(has_donor))) <= comm.allreduce(len(rows)):
        return None
    rows = rows[has_donor]
    donors = _Donors(
        checkpoint.geometry_element,
        checkpoint.field_element,
        nodes=checkpoint.cell_nodes(rows),
        values=checkpoint.values(rows)[:, : len(checkpoint.names)],
    )
    return _field_arrays(checkpoint.names, donors, has_donor, space, domain)


def transfer_between_meshes(
    fields: Mapping[str, fem.Function], origin: Domain, space: fem.FunctionSpace, domain: Domain
) -> dict[str, Floats]:
    """Return each field's array in a DG `space` on `domain`. Collective.

    The scalar `fields` share one space on the `origin`, another mesh of the same geometry. Each new
    cell interpolates its donor, the old cell that holds its middle, so amounts are not conserved
    exactly. Near a curved boundary a cell may have no donor, and takes a mean.
    """
    comm = space.mesh.comm
    old_space = shared_space(list(fields.values()))
    old_mesh = old_space.mesh
    owned = slice(count_owned_cells(old_mesh))
    values = np.stack([field.x.array[old_space.dofmap.list] for field in fields.values()], axis=1)
    global_numbers = np.arange(*old_mesh.topology.index_map(old_mesh.topology.dim).local_range)
    rows = _donor_rows(origin, global_numbers, domain)
    has_donor = rows >= 0
    donors = _Donors(
        geometry_element(old_mesh),
        old_space.element.basix_element,
        nodes=fetch_rows(cell_nodes(old_mesh, owned), rows[has_donor], comm),
        values=fetch_rows(values[owned], rows[has_donor], comm),
    )
    return _field_arrays(list(fields), donors, has_donor, space, domain)


def _field_arrays(
    names: Sequence[str],
    donors: _Donors,
    has_donor: np.ndarray,
    space: fem.FunctionSpace,
    domain: Domain,
) -> dict[str, Floats]:
    """Return each field's array in `space`, with means where there is no donor. Collective."""
    comm = space.mesh.comm
    values = _evaluate_donors(donors, has_donor, space)
    sum_of_means = comm.allreduce(values.mean(axis=1).sum(axis=0))
    values[~has_donor] = sum_of_means / comm.allreduce(int(has_donor.sum()))
    if domain.regions:
        _fill_from_own_region(values, has_donor, domain)

    arrays = {}
    for column, name in enumerate(names):
        field = fem.Function(space)
        field.x.array[space.dofmap.list] = values[:, :, column]
        field.x.scatter_forward()
        arrays[name] = np.array(field.x.array)
    return arrays


def _evaluate_donors(donors: _Donors, has_donor: np.ndarray, space: fem.FunctionSpace) -> Floats:
    """Return the fields at the nodes of `space`, by cell, node and field, or 0 with no donor."""
    mesh = space.mesh
    receivers = np.flatnonzero(has_donor)
    geometry_basis = basis_values_at(geometry_element(mesh), space.element.basix_element.points)
    nodes_per_cell = len(geometry_basis)
    field_count = donors.values.shape[1]
    values = np.zeros((len(has_donor), nodes_per_cell, field_count))
    batch_size = 1 + _NODES_PER_BATCH // nodes_per_cell
    for start in range(0, len(receivers), batch_size):
        batch = slice(start, start + batch_size)
        cells = receivers[batch]
        places = geometry_basis @ cell_nodes(mesh, cells)
        reference_points = pull_back(
            donors.geometry_element, donors.nodes[batch], places, _PULL_BACK_STEPS
        )[0]
        basis = basis_values_at(
            donors.field_element, reference_points.reshape(-1, mesh.topology.dim)
        )
        basis = basis.reshape(len(cells), nodes_per_cell, -1)
        values[cells] = basis @ donors.values[batch].transpose(0, 2, 1)
    return values


def _fill_from_own_region(values: Floats, has_donor: np.ndarray, domain: Domain) -> None:
    """Give each cell with no donor the mean of its region's nearest cell that has one."""
    middles = _cell_middles(domain.mesh)
    for tag in np.unique(domain.cell_regions[~has_donor]):
        is_in_region = domain.cell_regions == tag
        filled_cells = np.flatnonzero(is_in_region & has_donor)
        is_empty = is_in_region & ~has_donor
        if len(filled_cells):
            from scipy.spatial import KDTree  # slow to load

            _, nearest = KDTree(middles[filled_cells]).query(middles[is_empty])
            values[is_empty] = values[filled_cells[nearest]].mean(axis=1, keepdims=True)


def _cell_middles(mesh: Mesh) -> Floats:
    element = geometry_element(mesh)
    reference_middle = element.points.mean(axis=0)
    return (basis_values_at(element, reference_middle[None]) @ cell_nodes(mesh))[:, 0]


def _donor_rows(origin: Domain, origin_rows: Integers, domain: Domain) -> Integers:
    """Return the row of the donor of each cell of `domain`, or -1 if it has none. Collective.

    `origin_rows` has the row of each of this rank's cells of the `origin`. A cell in another region
    is no donor: two meshes put a curved face between regions in slightly different places, and the
    fields may jump there.
    """
    # The search carries one number for each cell, so that encodes both its row and its region.
    tag_count = len(origin.regions) + 1
    codes = origin_rows * tag_count + origin.cell_regions[: len(origin_rows)]
    holder_codes = find_holding_cells(origin.mesh, codes, _cell_middles(domain.mesh))
    rows, tags = np.divmod(holder_codes, tag_count)
    have_same_regions = origin.regions == domain.regions
    is_in_other_region = have_same_regions & (tags != domain.cell_regions)
    return np.where(is_in_other_region, -1, rows)
