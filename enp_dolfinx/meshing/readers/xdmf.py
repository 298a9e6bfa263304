"""Reads XDMF in parallel: each rank takes its own slice of the HDF5 arrays.

DOLFINx's reader needs the grids' names, and a bad file makes it fail on some ranks only.
"""

import dataclasses
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx import cpp
from dolfinx import mesh as meshes
from mpi4py import MPI

from ...errors import InputError
from ...model.meshes import MeshFile
from ...parallel import shared_errors
from ..arrays import Floats, Integers, MeshArrays, facet_vertex_count, number_equal_rows
from .foreign import renumber_by_position
from .tag_arrays import choose_tag_array
from .truncation import unreadable_file_error
from .xdmf_grids import Grid, read_grids

_MERGE_ADVICE = "Merge them into one, as ParaView's Merge Blocks does, and save that."
# By shape, and then by the number of nodes of a complete Lagrange cell.
_DEGREES = {
    "interval": {2: 1, 3: 2, 4: 3},
    "triangle": {3: 1, 6: 2, 10: 3},
    "quadrilateral": {4: 1, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
    "hexahedron": {8: 1, 27: 2, 64: 3},
}


class _TagArray(NamedTuple):
    """The DataItem that has a tag for each cell of a grid."""

    grid: Grid
    item: ET.Element


class _Facets(NamedTuple):
    """This rank's slices of the tagged facets, with an array for each grid in `vertices` and in
    `tags`. `nodes` is its slice of the coordinates that the vertices refer to."""

    vertices: list[Any]
    tags: list[Any]
    nodes: Floats


def read_xdmf(source: MeshFile, comm: MPI.Comm, with_cells: bool = False) -> MeshArrays | None:
    """Read an XDMF file in parallel. Collective.

    Returns None for mixed or incomplete cells, which have to be converted on one rank. The cells'
    own tags are read only `with_cells`.
    """
    with shared_errors(comm), _failures_as_unreadable(source.file):
        arrays, facet_nodes = _read_slice(source, comm)
    if arrays is None:
        return None

    # If the facets number the nodes in a way of their own, the first rank takes the whole mesh.
    facets_have_other_nodes = comm.allreduce(not np.array_equal(arrays.nodes, facet_nodes), MPI.LOR)
    if facets_have_other_nodes:
        with shared_errors(comm), _failures_as_unreadable(source.facet_file or source.file):
            arrays = _read_and_match_facets(source) if comm.rank == 0 else arrays.without_rows()

    node_count = comm.allreduce(len(arrays.nodes))
    with shared_errors(comm), _failures_as_unreadable(source.file):
        for node_indices in (arrays.cells, arrays.facet_vertices):
            if np.any((node_indices < 0) | (node_indices >= node_count)):
                raise ValueError("it refers to nodes that it does not have")
    facet_groups = _group_for_each_tag(arrays.facet_tags, comm)

    with shared_errors(comm), _failures_as_unreadable(source.file):
        cell_tags = _read_cell_tags(source, comm) if with_cells else arrays.cell_kinds
    if facets_have_other_nodes:  # the first rank has all the cells, and the others have none
        cell_tags = np.concatenate(comm.allgather(cell_tags))[: len(arrays.cells)]
    cell_groups = _group_for_each_tag(cell_tags, comm)
    return dataclasses.replace(
        arrays,
        nodes=arrays.nodes * source.metres_per_unit,
        groups=facet_groups,
        cell_groups=cell_groups,
        cell_kinds=cell_tags,
    )


def _group_for_each_tag(local_tags: Integers, comm: MPI.Comm) -> dict[str, tuple[int, ...]]:
    """A group for each tag that any rank has, named by its number. Collective."""
    tags_by_rank = comm.allgather(np.unique(local_tags).tolist())
    all_tags = {tag for tags in tags_by_rank for tag in tags}
    return {str(tag): (tag,) for tag in sorted(all_tags)}


def _read_slice(source: MeshFile, comm: MPI.Comm) -> tuple[MeshArrays | None, Floats]:
    """This rank's slice of the mesh in the file's unit, and of the nodes that its facets refer to.
    The mesh is None if it has to be converted on one rank."""
    needs_conversion = (None, np.empty(0))
    grids = read_grids(source.file)
    mesh_grid = _find_mesh_grid(grids)
    degree = _lagrange_degree(mesh_grid)
    if degree is None or mesh_grid.has_binary_files:
        return needs_conversion
    nodes = mesh_grid.read_nodes(comm)
    _refuse_several_meshes(mesh_grid, grids, comm)
    _, nodes_per_cell = mesh_grid.topology_shape
    dolfinx_order = cpp.io.perm_vtk(meshes.to_type(mesh_grid.shape), nodes_per_cell)

    with _failures_as_unreadable(source.facet_file or source.file):
        facet_grids = read_grids(source.facet_file) if source.facet_file else grids
        tag_arrays = _facet_tag_arrays(facet_grids, mesh_grid.dimension - 1)
        if not tag_arrays and any(grid.shape == "mixed" for grid in facet_grids):
            return needs_conversion
        name = choose_tag_array(list(tag_arrays), source.tags)
        facets = _read_facets(tag_arrays.get(name or "", []), facet_grids, mesh_grid, nodes, comm)
    arrays = MeshArrays(
        mesh_grid.shape,
        degree,
        nodes,
        mesh_grid.read_cells(comm)[:, dolfinx_order].astype(np.int64),
        np.concatenate(facets.vertices).astype(np.int64),
        np.concatenate(facets.tags).astype(np.int64),
        groups={},
    )
    return arrays, facets.nodes


def _read_and_match_facets(source: MeshFile) -> MeshArrays:
    """Read the whole mesh on this rank, and find its facets' vertices among its nodes by their
    positions."""
    arrays, facet_nodes = _read_slice(source, MPI.COMM_SELF)
    assert arrays
    vertices = renumber_by_position(arrays.facet_vertices, facet_nodes, arrays.nodes)
    return dataclasses.replace(arrays, facet_vertices=vertices)


def _find_mesh_grid(grids: Sequence[Grid]) -> Grid:
    """The first grid of the highest dimension, among those that have nodes."""
    return max((grid for grid in grids if grid.has_nodes), key=lambda grid: grid.dimension)


def _lagrange_degree(grid: Grid) -> int | None:
    """The degree of a grid's cells, or None unless they are a table of complete Lagrange cells."""
    if len(grid.topology_shape) != 2:
        return None
    _, nodes_per_cell = grid.topology_shape
    return _DEGREES.get(grid.shape, {}).get(nodes_per_cell)


def _facet_tag_arrays(grids: Sequence[Grid], facet_dimension: int) -> dict[str, list[_TagArray]]:
    """The arrays of values on the grids of facets, by name. Several grids may use one name."""
    arrays_by_name: dict[str, list[_TagArray]] = {}
    for grid in grids:
        if grid.dimension != facet_dimension or grid.shape == "mixed":
            continue
        for attribute in grid.cell_attributes:
            tag_array = _TagArray(grid, attribute.findall("DataItem")[0])
            arrays_by_name.setdefault(attribute.get("Name", ""), []).append(tag_array)
    return arrays_by_name


def _read_facets(
    tag_arrays: Sequence[_TagArray],
    grids: Sequence[Grid],
    mesh_grid: Grid,
    mesh_nodes: Floats,
    comm: MPI.Comm,
) -> _Facets:
    """Read this rank's slice of the facets that have these tags. `grids` are all those in the
    facets' file, and `mesh_nodes` is this rank's slice of the nodes of `mesh_grid`."""
    vertex_count = facet_vertex_count(mesh_grid.shape)
    vertices = [np.empty((0, vertex_count))]
    tags = [np.empty(0)]
    facet_nodes = mesh_nodes
    for index, (grid, item) in enumerate(tag_arrays):
        # DOLFINx's tags refer to the nodes of the mesh in their own file, if that has one.
        node_grid = next((other for other in (grid, *grids) if other.has_nodes), mesh_grid)
        grid_nodes = mesh_nodes if node_grid is mesh_grid else node_grid.read_nodes(comm)
        if index > 0 and not np.array_equal(grid_nodes, facet_nodes):
            raise InputError(
                "its facets are in several grids, each with its own nodes. " + _MERGE_ADVICE
            )
        facet_nodes = grid_nodes
        vertices.append(grid.read_cells(comm)[:, :vertex_count])
        tags.append(grid.read_cell_values(item, comm))
    return _Facets(vertices, tags, facet_nodes)


def _read_cell_tags(source: MeshFile, comm: MPI.Comm) -> Integers:
    """The tag of each cell in this rank's slice, or none if the file has no such array. Cells that
    the tags leave out have 0."""
    grids = read_grids(source.file)
    mesh_grid = _find_mesh_grid(grids)
    tag_arrays = {}
    for grid in grids:
        if grid.shape == mesh_grid.shape:
            for attribute in grid.cell_attributes:
                item = attribute.findall("DataItem")[0]
                tag_arrays[attribute.get("Name", "")] = _TagArray(grid, item)
    requested = source.tags if source.tags in tag_arrays else None  # it may name the facets' array
    name = choose_tag_array(list(tag_arrays), requested, elements="cells")
    if name is None:
        return np.zeros(0, np.int64)
    tag_array = tag_arrays[name]
    if tag_array.grid is mesh_grid:
        return np.asarray(mesh_grid.read_cell_values(tag_array.item, comm), np.int64)
    return _look_up_tags(mesh_grid.read_cells(comm), tag_array)


def _look_up_tags(cells: Integers, tag_array: _TagArray) -> Integers:
    """The tags of these cells, from another grid that lists cells in an order of its own. Cells are
    matched by their vertices, and those that it leaves out have 0."""
    grid, item = tag_array
    tagged_cells = grid.read_cells(MPI.COMM_SELF)
    vertex_count = min(_DEGREES[grid.shape])  # the nodes of a linear cell
    # Cells with the same vertices get the same number.
    numbers = number_equal_rows(
        np.vstack([cells[:, :vertex_count], tagged_cells[:, :vertex_count]]).astype(np.int64)
    )
    numbers_of_cells, numbers_of_tagged_cells = np.split(numbers, [len(cells)])
    tag_by_number = np.zeros(len(numbers), np.int64)
    tag_by_number[numbers_of_tagged_cells] = grid.read_cell_values(item, MPI.COMM_SELF)
    return np.asarray(tag_by_number[numbers_of_cells])


def _refuse_several_meshes(mesh_grid: Grid, grids: Sequence[Grid], comm: MPI.Comm) -> None:
    """Refuse a file that has cells besides those of `mesh_grid`, which would be lost."""
    for grid in grids:
        may_have_cells = grid.dimension == mesh_grid.dimension or grid.shape == "mixed"
        if grid is not mesh_grid and may_have_cells and _adds_cells(grid, mesh_grid, comm):
            raise InputError(
                f"{mesh_grid.file.name} holds a collection of several grids. " + _MERGE_ADVICE
            )


def _adds_cells(grid: Grid, mesh_grid: Grid, comm: MPI.Comm) -> bool:
    """Whether a grid does more than repeat `mesh_grid`, or give values for its cells."""
    if grid.has_nodes and not np.array_equal(grid.read_nodes(comm), mesh_grid.read_nodes(comm)):
        return True
    gives_values = grid.xml.find("Attribute") is not None and not grid.is_piece
    if gives_values:
        return False
    return not np.array_equal(grid.read_cells(comm), mesh_grid.read_cells(comm))


@contextmanager
def _failures_as_unreadable(path: Path) -> Iterator[None]:
    """Turn the errors that a bad file causes in the block into an InputError that names it."""
    try:
        yield
    except InputError:
        raise
    except (ET.ParseError, OSError, ValueError, LookupError, ArithmeticError) as error:
        raise unreadable_file_error(path, str(error)) from None
