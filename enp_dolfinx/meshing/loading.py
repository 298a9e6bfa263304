"""Turns any description of a mesh into a distributed DOLFINx mesh with tagged facets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import graph
from dolfinx import mesh as meshes
from dolfinx.io import distribute_entity_data
from dolfinx.io.gmsh import cell_perm_array, ufl_mesh
from mpi4py import MPI

from ..errors import InputError
from ..model.meshes import (
    BoxMesh,
    DolfinxMesh,
    MeshFile,
    MeshSource,
    ReactorMesh,
    UnstructuredReactorMesh,
)
from ..parallel import shared_errors
from .arrays import MeshArrays
from .partition import across_weak_links, plain
from .tetrahedra import order_for_refinement


@dataclass(frozen=True)
class TaggedMesh:
    """`groups` maps each name that a boundary can take to values of `facet_tags`."""

    mesh: meshes.Mesh
    facet_tags: meshes.MeshTags
    groups: Mapping[str, tuple[int, ...]]


def load_mesh(source: MeshSource, comm: MPI.Comm, keep_lines: bool = False) -> TaggedMesh:
    """The mesh before refinement. Only this coarse one is ever whole on a rank.

    With `keep_lines`, stacks of thin cells stay together.
    """
    if isinstance(source, DolfinxMesh):
        return _adopt(source)
    arrays = None
    with shared_errors(comm):
        if comm.rank == 0:
            arrays = _run_gmsh(source)
    empty = comm.bcast(arrays and arrays.without_rows())
    return _distribute(arrays or empty, comm, keep_lines)


def _run_gmsh(source: MeshSource) -> MeshArrays:
    from . import files, generators  # these load gmsh's library, which only one rank needs

    match source:
        case MeshFile():
            return files.read_file(source)
        case BoxMesh():
            return generators.box(source)
        case ReactorMesh():
            return generators.structured_reactor(source)
        case UnstructuredReactorMesh():
            return generators.unstructured_reactor(source)
    raise TypeError(f"no mesh can be made from {source!r}")


def _distribute(arrays: MeshArrays, comm: MPI.Comm, keep_lines: bool) -> TaggedMesh:
    dimension = arrays.nodes.shape[1]
    geometry = ufl_mesh(arrays.element_type, dimension, np.float64)
    cell_type = meshes.to_type(geometry.ufl_cell().cellname)
    cells = arrays.cells[:, cell_perm_array(cell_type, arrays.cells.shape[1])]
    if cell_type == meshes.CellType.tetrahedron:
        points = geometry.ufl_coordinate_element().basix_element.points
        cells = order_for_refinement(cells, arrays.nodes, points)
    partitioner = across_weak_links(arrays.nodes[cells].mean(axis=1)) if keep_lines else plain()
    mesh = meshes.create_mesh(comm, cells, geometry, arrays.nodes, partitioner)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    vertices, values = distribute_entity_data(
        mesh, dimension - 1, arrays.facet_vertices, arrays.facet_tags
    )
    tags = meshes.meshtags_from_entities(mesh, dimension - 1, graph.adjacencylist(vertices), values)
    return TaggedMesh(mesh, tags, arrays.groups)


def _adopt(source: DolfinxMesh) -> TaggedMesh:
    mesh, topology = source.mesh, source.mesh.topology
    if mesh.geometry.dim != topology.dim:
        raise InputError(
            f"the cells are {topology.dim}D, with {mesh.geometry.dim} coordinates. "
            f"Create the mesh with gdim={topology.dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the coordinates must be float64. Create the mesh with dtype=np.float64.")
    topology.create_connectivity(topology.dim - 1, topology.dim)
    neighbours = np.diff(topology.connectivity(topology.dim - 1, topology.dim).offsets)
    if mesh.comm.allreduce(bool(np.any(neighbours[topology.interprocess_facets()] < 2)), MPI.LOR):
        raise InputError(
            "the mesh has no ghost cells, which DG needs in parallel. Create it with partitioner="
            "dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)."
        )
    values = sorted(set().union(*mesh.comm.allgather(np.unique(source.facet_tags.values).tolist())))
    groups = {name: (value,) for name, value in source.names.items()}
    return TaggedMesh(mesh, source.facet_tags, {str(value): (value,) for value in values} | groups)
