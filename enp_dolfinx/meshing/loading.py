"""Turns any description of a mesh into a distributed DOLFINx mesh with groups of facets."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import la
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..diagnostics import WARNING, Diagnostic
from ..errors import InputError
from ..model.meshes import (
    BoxMesh,
    DolfinxMesh,
    MeshFile,
    MeshSource,
    ReactorMesh,
    UnstructuredReactorMesh,
)
from ..parallel import fetch_rows, shared_errors
from .arrays import DIMENSIONS, FACES, Floats, Gap, Integers, MeshArrays, numbered_rows
from .checks.axis import revolved
from .checks.tangles import refuse_collapsed, refuse_crowded, refuse_tangled
from .frame import Frame, find_frame
from .generating.isolation import Progress, run_beside_user
from .mapping import equispaced
from .offsets import SurfaceOffsets
from .partition import can_keep_lines, for_cells, keeping_lines
from .readers import files
from .readers.xdmf import read_xdmf
from .tetrahedra import order_for_refinement

_UNMARKED = -(2**40)  # the kind of the cells that a user's tags leave out


@dataclass(frozen=True)
class TaggedMesh:
    """`groups` maps each name that a boundary can take to tags. `facets` is collective. It gives
    this rank's own facets that have any of some tags, and whether the file lists others that the
    mesh does not have. `faces` gives the number of each outer facet's face, if the mesh is of a
    true geometry. `cell_groups` maps names to kinds of cell, and `cell_kinds`, which is collective,
    gives that of each of this rank's cells, ghosts too."""

    mesh: meshes.Mesh
    frame: Frame
    groups: Mapping[str, tuple[int, ...]]
    facets: Callable[[Sequence[int]], tuple[Integers, bool]]
    cell_groups: Mapping[str, tuple[int, ...]]
    cell_kinds: Callable[[], Integers]
    diagnostics: tuple[Diagnostic, ...] = ()
    faces: Callable[[], Integers] | None = None
    stray_middles: Mapping[int, Floats] = field(default_factory=dict)
    gaps: tuple[Gap, ...] = ()
    offsets: SurfaceOffsets | None = None


def load_mesh(
    source: MeshSource,
    comm: MPI.Comm,
    keep_lines: bool = False,
    is_curved: bool = False,
    with_cells: bool = False,
    progress: Progress | None = None,
) -> TaggedMesh:
    """The mesh before refinement. Only this coarse one is ever whole on a rank, and XDMF never.

    With `keep_lines`, stacks of thin cells stay together. If it `is_curved`, the cells of a
    geometry follow its true surface. Groups of cells may be left out unless it is `with_cells`.
    """
    tagged = _as_drawn(source, comm, keep_lines, is_curved, with_cells, progress)
    if source.axisymmetric:
        return replace(tagged, frame=revolved(tagged.frame, tagged.mesh))
    return tagged


def _as_drawn(
    source: MeshSource,
    comm: MPI.Comm,
    keep_lines: bool,
    is_curved: bool,
    with_cells: bool,
    progress: Progress | None,
) -> TaggedMesh:
    if isinstance(source, DolfinxMesh):
        return _adopt(source)
    if not isinstance(source, MeshFile):
        return _distribute(_on_first_rank(_generate, source, comm), comm, keep_lines)
    with shared_errors(comm):
        if comm.rank == 0:
            files.check_file(source)
    is_xdmf = source.file.suffix.lower() in files.XDMF
    sliced = read_xdmf(source, comm, with_cells) if is_xdmf else None
    read = functools.partial(files.read_whole, is_curved=is_curved, progress=progress)
    arrays = files.with_names(sliced or _on_first_rank(read, source, comm), source)
    refuse_collapsed(arrays.cells, comm)
    tagged = _distribute(arrays, comm, keep_lines)
    refuse_tangled(tagged.mesh, tagged.frame)
    return tagged


def _on_first_rank(make: Callable[[Any], MeshArrays], source: object, comm: MPI.Comm) -> MeshArrays:
    arrays = None
    with shared_errors(comm):
        if comm.rank == 0:
            arrays = make(source)
    empty: MeshArrays = comm.bcast(arrays and arrays.without_rows())
    return arrays or empty


def _generate(source: MeshSource) -> MeshArrays:
    from .generating import generators

    match source:
        case BoxMesh():
            return run_beside_user(generators.box, source)
        case ReactorMesh():
            return run_beside_user(generators.structured_reactor, source)
        case UnstructuredReactorMesh():
            return run_beside_user(generators.unstructured_reactor, source)
    raise TypeError(f"no mesh can be made from {source!r}")


def _distribute(arrays: MeshArrays, comm: MPI.Comm, keep_lines: bool) -> TaggedMesh:
    dimension, cells = DIMENSIONS[arrays.cell_type], arrays.cells
    frame = find_frame(arrays.nodes, dimension, comm)
    nodes = np.ascontiguousarray(arrays.nodes[:, frame.axes])
    geometry = equispaced(basix.CellType[arrays.cell_type], arrays.degree, (dimension,))
    places = fetch_rows(nodes, cells, comm)
    refuse_crowded(cells, basix.CellType[arrays.cell_type], places.mean(axis=1), frame, comm)
    partitioner = (
        keeping_lines(arrays.cell_type, cells, places, comm)
        if keep_lines
        else for_cells(len(cells), comm)
    )
    if arrays.cell_type == "tetrahedron":
        cells = order_for_refinement(cells, places[:, :4], geometry.basix_element.points)
    del places
    diagnostics = arrays.diagnostics
    if keep_lines and comm.size > 1 and not can_keep_lines():
        text = (
            "This PETSc has neither PT-SCOTCH nor ParMETIS, so the ranks' shares of the mesh may "
            "cut through thin layers of cells. The result is the same, but it may take many more "
            "iterations."
        )
        advice = "Build PETSc with one of them: in Spack, petsc+ptscotch."
        diagnostics += (Diagnostic("no-partitioner", WARNING, text, advice),)
    mesh = meshes.create_mesh(comm, cells, ufl.Mesh(geometry), nodes, partitioner)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    facets = functools.partial(_find_facets, mesh, arrays.facet_vertices, arrays.facet_tags)
    kinds = arrays.cell_kinds if len(arrays.cell_kinds) else np.zeros(len(cells), np.int64)
    of_cells = functools.partial(fetch_rows, kinds, mesh.topology.original_cell_index, comm)
    is_face = arrays.facet_tags > FACES
    faces = arrays.facet_vertices[is_face], arrays.facet_tags[is_face] - FACES
    numbers = functools.partial(_faces, mesh, *faces) if comm.allreduce(len(faces[1])) else None
    return TaggedMesh(
        mesh,
        frame,
        arrays.groups,
        facets,
        arrays.cell_groups,
        of_cells,
        diagnostics,
        numbers,
        arrays.stray_middles,
        arrays.gaps,
        arrays.offsets,
    )


def _find_facets(
    mesh: meshes.Mesh, vertices: Integers, tags: Integers, wanted: Sequence[int]
) -> tuple[Integers, bool]:
    """DOLFINx's own search keeps one tag for each facet, and needs every node to be in a cell."""
    listed = np.concatenate(mesh.comm.allgather(vertices[np.isin(tags, wanted)]))
    found = _match(mesh, listed)[0]
    return found, mesh.comm.allreduce(len(found)) < len(np.unique(numbered_rows(listed)))


def _faces(mesh: meshes.Mesh, vertices: Integers, numbers: Integers) -> Integers:
    """For this rank's own outer facets, in order."""
    found, rows = _match(mesh, mesh.comm.bcast(vertices))
    faces = np.zeros(mesh.topology.index_map(mesh.topology.dim - 1).size_local, np.int64)
    faces[found] = mesh.comm.bcast(numbers)[rows]
    return np.asarray(faces[meshes.exterior_facet_indices(mesh.topology)])


def _match(mesh: meshes.Mesh, listed: Integers) -> tuple[Integers, Integers]:
    """This rank's own facets that are listed by their vertices, and a row that lists each."""
    topology, dimension = mesh.topology, mesh.topology.dim
    corners = len(basix.topology(mesh.basix_cell())[0])
    of_cells = topology.connectivity(dimension, 0).array
    numbers = np.empty(of_cells.max(initial=-1) + 1, np.int64)
    numbers[of_cells] = mesh.geometry.input_global_indices[
        mesh.geometry.dofmaps[0][:, :corners].ravel()
    ]
    topology.create_connectivity(dimension - 1, 0)
    own = numbers[topology.connectivity(dimension - 1, 0).array].reshape(-1, listed.shape[1])
    own = own[: topology.index_map(dimension - 1).size_local]
    near = np.flatnonzero(np.isin(own, listed).all(axis=1))
    own_kinds, listed_kinds = np.split(numbered_rows(np.vstack([own[near], listed])), [len(near)])
    rows = np.full(len(near) + len(listed), -1)
    rows[listed_kinds] = np.arange(len(listed))
    return near[rows[own_kinds] >= 0], rows[own_kinds][rows[own_kinds] >= 0]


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
    nothing = np.zeros(0, np.int32)
    tags = source.facet_tags or meshes.meshtags(mesh, topology.dim - 1, nothing, nothing)
    frame = Frame.standard(topology.dim)
    refuse_tangled(mesh, frame)
    is_own = tags.indices < topology.index_map(tags.dim).size_local

    def facets(wanted: Sequence[int]) -> tuple[Integers, bool]:
        return tags.indices[is_own & np.isin(tags.values, wanted)], False

    def groups_of(marks: meshes.MeshTags) -> dict[str, tuple[int, ...]]:
        values = sorted(set().union(*mesh.comm.allgather(np.unique(marks.values).tolist())))
        return {str(v): (v,) for v in values} | {name: (v,) for name, v in source.names.items()}

    def kinds() -> Integers:
        found = la.vector(topology.index_map(topology.dim), dtype=np.int64)
        found.array[:] = _UNMARKED
        if source.cell_tags is not None:
            found.array[source.cell_tags.indices] = source.cell_tags.values
        found.scatter_forward()
        return np.array(found.array)

    of_cells = {} if source.cell_tags is None else groups_of(source.cell_tags)
    return TaggedMesh(mesh, frame, groups_of(tags), facets, of_cells, kinds)
