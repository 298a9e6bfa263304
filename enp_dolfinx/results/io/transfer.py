"""Evaluates stored fields at the nodes of another mesh, degree or partition."""

import numpy as np
from dolfinx import fem, geometry

from ...meshing.arrays import Floats, Integers
from ...meshing.frame import bounds
from ...meshing.mapping import cell_nodes, geometry_element, pull_back, values_at
from .checkpoint import Checkpoint

_CHUNK = 100_000  # nodes at a time
# DOLFINx's search has absolute tolerances, so it is given the mesh in a box of this size.
_SEARCH_SIZE = 1e3


def transfer(checkpoint: Checkpoint, space: fem.FunctionSpace) -> dict[str, Floats] | None:
    """Each field's array in a DG space, or None if the meshes have little in common.

    A cell takes its values from the stored cell that holds its middle, so jumps stay where they
    are. One that lies outside takes the mean.
    """
    mesh, comm = space.mesh, space.mesh.comm
    if checkpoint.dimension != mesh.topology.dim:
        return None
    element, nodes = geometry_element(mesh), cell_nodes(mesh)
    points = space.element.basix_element.points
    middles = (values_at(element, points.mean(axis=0)[None]) @ nodes)[:, 0]
    donors = _holders(checkpoint, space, middles)
    found = np.flatnonzero(donors >= 0)
    if 2 * comm.allreduce(len(found)) <= comm.allreduce(len(donors)):
        return None

    count = len(checkpoint.names)
    values = np.zeros((len(nodes), len(points), count))
    for cells in (
        np.array_split(found, 1 + len(found) * len(points) // _CHUNK) if len(found) else []
    ):
        stored = checkpoint.cell_nodes(donors[cells])
        local = pull_back(checkpoint.geometry, stored, values_at(element, points) @ nodes[cells])[0]
        basis = values_at(checkpoint.element, local.reshape(-1, checkpoint.dimension))
        columns = checkpoint.values(donors[cells])[:, :count].transpose(0, 2, 1)
        values[cells] = basis.reshape(len(cells), len(points), -1) @ columns
    values[donors < 0] = comm.allreduce(values.mean(axis=1).sum(axis=0)) / comm.allreduce(
        len(found)
    )

    arrays = {}
    for column, name in enumerate(checkpoint.names):
        field = fem.Function(space)
        field.x.array[space.dofmap.list] = values[:, :, column]
        field.x.scatter_forward()
        arrays[name] = np.array(field.x.array)
    return arrays


def _holders(checkpoint: Checkpoint, space: fem.FunctionSpace, points: Floats) -> Integers:
    """The row of the stored cell that holds each point, or -1."""
    comm, dimension = space.mesh.comm, checkpoint.dimension
    donor = checkpoint.domain(comm).mesh
    low, high = bounds(donor.geometry.x[:, :dimension], comm)
    scaled = np.zeros((len(points), 3))
    for into, own in ((donor.geometry.x, donor.geometry.x[:, :dimension]), (scaled, points)):
        into[:, :dimension] = (own - low) / (high - low) * _SEARCH_SIZE
    ownership = geometry.determine_point_ownership(donor, scaled, padding=1e-6)
    askers, owners = np.asarray(ownership.dest_owner), np.asarray(ownership.src_owner)
    held = donor.topology.original_cell_index[np.asarray(ownership.dest_cells, dtype=np.int32)]
    rows = np.full(len(points), -1)
    for rank, answer in enumerate(comm.alltoall([held[askers == r] for r in range(comm.size)])):
        rows[owners == rank] = answer
    return rows
