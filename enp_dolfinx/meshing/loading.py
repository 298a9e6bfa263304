"""Turns any description of a mesh into a distributed DOLFINx mesh with groups of facets."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import basix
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
from .arrays import DIMENSIONS, FACE_TAG_OFFSET, Floats, Gap, Integers, MeshArrays
from .checks.axis import axisymmetric_frame
from .checks.tangles import refuse_collapsed, refuse_crowded_facets, refuse_tangled
from .facet_lookup import GroupFacets, faces_of_outer_facets, find_tagged_facets
from .frame import Frame, find_frame
from .generating.intervals import interval
from .generating.isolation import Progress, run_outside_user_gmsh
from .mapping import equispaced_element
from .offsets import SurfaceOffsets
from .partition import can_keep_lines, line_keeping_partitioner, plain_partitioner
from .tetrahedra import order_for_refinement

_UNTAGGED_KIND = -(2**40)  # the kind of the cells that a user's tags leave out


@dataclass(frozen=True)
class TaggedMesh:
    """A distributed mesh with the groups that its source gave it, before a case is laid on it.

    Attributes:
        groups: The facet tags for each name that a boundary can take.
        find_facets: Returns the facets that have any of some tags. Collective.
        cell_groups: The kinds of cell for each name that a region can take.
        cell_kinds: Returns the kind of each of this rank's cells, ghosts too. Collective.
        diagnostics: What the user should know about how the mesh was loaded.
        find_faces: Returns the number of each owned outer facet's face, in the facets' order.
            Collective. It is None unless the mesh is of a drawing.
        stray_middles: By tag, the middles of the listed facets that have a vertex that no cell has.
        gaps: The gaps between the solids of a CAD file.
        offsets: How far the true surface is, if that is known and the mesh does not lie on it.
    """

    mesh: meshes.Mesh
    frame: Frame
    groups: Mapping[str, tuple[int, ...]]
    find_facets: Callable[[Sequence[int]], GroupFacets]
    cell_groups: Mapping[str, tuple[int, ...]]
    cell_kinds: Callable[[], Integers]
    diagnostics: tuple[Diagnostic, ...] = ()
    find_faces: Callable[[], Integers] | None = None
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
    """Read, generate or adopt the mesh before refinement. Collective.

    Only this coarse mesh is ever whole on a rank, and one from XDMF never is.

    Args:
        keep_lines: Whether each stack of thin cells is to stay on one rank.
        is_curved: Whether the cells of a geometry are to follow its true surface.
        with_cells: Whether the groups of cells are needed. If not, they may be left out.
        progress: It is told how the meshing of a geometry goes.
    """
    if isinstance(source, DolfinxMesh):
        tagged = _adopt(source)
    elif isinstance(source, MeshFile):
        arrays = _read_file(source, comm, is_curved, with_cells, progress)
        refuse_collapsed(arrays.cells, comm)
        tagged = _distribute(arrays, comm, keep_lines)
        refuse_tangled(tagged.mesh, tagged.frame)
    else:
        arrays = _make_on_first_rank(functools.partial(_generate, source), comm)
        tagged = _distribute(arrays, comm, keep_lines)
    if source.axisymmetric:
        return replace(tagged, frame=axisymmetric_frame(tagged.frame, tagged.mesh))
    return tagged


def _read_file(
    source: MeshFile, comm: MPI.Comm, is_curved: bool, with_cells: bool, progress: Progress | None
) -> MeshArrays:
    """Return this rank's rows of a file. Each rank reads a slice of XDMF where that is possible,
    and otherwise rank 0 reads it all. Collective."""
    from .readers import files
    from .readers.xdmf import read_xdmf

    with shared_errors(comm):
        if comm.rank == 0:
            files.check_file(source)
    arrays = None
    if source.file.suffix.lower() in files.XDMF:
        arrays = read_xdmf(source, comm, with_cells)
    if arrays is None:
        read = functools.partial(
            files.read_whole_mesh, source, is_curved=is_curved, progress=progress
        )
        arrays = _make_on_first_rank(read, comm)
    return files.with_case_group_names(arrays, source)


def _make_on_first_rank(make_arrays: Callable[[], MeshArrays], comm: MPI.Comm) -> MeshArrays:
    """Call `make_arrays` on rank 0. The other ranks get its result without the rows. Collective."""
    arrays = None
    with shared_errors(comm):
        if comm.rank == 0:
            arrays = make_arrays()
    empty: MeshArrays = comm.bcast(None if arrays is None else arrays.without_rows())
    return empty if arrays is None else arrays


def _generate(source: MeshSource) -> MeshArrays:
    """Mesh one of the built-in shapes."""
    if isinstance(source, BoxMesh) and len(source.size) == 1:
        return interval(source)
    from .generating import generators

    match source:
        case BoxMesh():
            return run_outside_user_gmsh(generators.box, source)
        case ReactorMesh():
            return run_outside_user_gmsh(generators.structured_reactor, source)
        case UnstructuredReactorMesh():
            return run_outside_user_gmsh(generators.unstructured_reactor, source)
    raise TypeError(f"no mesh can be made from {source!r}")


def _distribute(arrays: MeshArrays, comm: MPI.Comm, keep_lines: bool) -> TaggedMesh:
    """Share the rows of all ranks out as a DOLFINx mesh, with its groups. Collective."""
    frame = find_frame(arrays.nodes, DIMENSIONS[arrays.cell_type], comm)
    mesh = _create_mesh(arrays, frame, comm, keep_lines)
    diagnostics = arrays.diagnostics
    if keep_lines and comm.size > 1 and not can_keep_lines():
        diagnostics += (_no_partitioner_warning(),)
    kinds = arrays.cell_kinds
    if not len(kinds):
        kinds = np.zeros(len(arrays.cells), np.int64)
    return TaggedMesh(
        mesh=mesh,
        frame=frame,
        groups=arrays.groups,
        find_facets=functools.partial(
            find_tagged_facets, mesh, arrays.facet_vertices, arrays.facet_tags
        ),
        cell_groups=arrays.cell_groups,
        cell_kinds=functools.partial(fetch_rows, kinds, mesh.topology.original_cell_index, comm),
        diagnostics=diagnostics,
        find_faces=_face_lookup(mesh, arrays, comm),
        stray_middles=arrays.stray_middles,
        gaps=arrays.gaps,
        offsets=arrays.offsets,
    )


def _create_mesh(arrays: MeshArrays, frame: Frame, comm: MPI.Comm, keep_lines: bool) -> meshes.Mesh:
    """Partition the cells and build the DOLFINx mesh, in the frame's coordinates. Collective."""
    cell = basix.CellType[arrays.cell_type]
    dimension = DIMENSIONS[arrays.cell_type]
    geometry = equispaced_element(cell, arrays.degree, (dimension,))
    nodes = np.ascontiguousarray(arrays.nodes[:, frame.axes])
    cells = arrays.cells
    coordinates = fetch_rows(nodes, cells, comm)  # by cell, node and axis
    refuse_crowded_facets(cells, cell, coordinates.mean(axis=1), frame, comm)
    if keep_lines:
        partitioner = line_keeping_partitioner(arrays.cell_type, cells, coordinates, comm)
    else:
        partitioner = plain_partitioner(len(cells), comm)
    if arrays.cell_type == "tetrahedron":
        cells = order_for_refinement(cells, coordinates[:, :4], geometry.basix_element.points)
    del coordinates  # they are large, and DOLFINx needs the room
    mesh = meshes.create_mesh(comm, cells, ufl.Mesh(geometry), nodes, partitioner)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    return mesh


def _no_partitioner_warning() -> Diagnostic:
    text = (
        "This PETSc has neither PT-SCOTCH nor ParMETIS, so the ranks' shares of the mesh may "
        "cut through thin layers of cells. The result is the same, but it may take many more "
        "iterations."
    )
    advice = "Build PETSc with one of them: in Spack, petsc+ptscotch."
    return Diagnostic("no-partitioner", WARNING, text, advice)


def _face_lookup(
    mesh: meshes.Mesh, arrays: MeshArrays, comm: MPI.Comm
) -> Callable[[], Integers] | None:
    """Return a function that gives the number of each outer facet's face, or None if the mesh is
    not of a geometry with faces. Collective."""
    is_face = arrays.facet_tags > FACE_TAG_OFFSET
    face_numbers = arrays.facet_tags[is_face] - FACE_TAG_OFFSET
    if not comm.allreduce(len(face_numbers)):
        return None
    vertices = arrays.facet_vertices[is_face]
    return functools.partial(faces_of_outer_facets, mesh, vertices, face_numbers)


def _adopt(source: DolfinxMesh) -> TaggedMesh:
    """Check a mesh that the user made with DOLFINx, and take its tags as groups. Collective."""
    mesh = source.mesh
    topology = mesh.topology
    _refuse_unsuitable(mesh)
    facet_tags = source.facet_tags
    if facet_tags is None:
        empty = np.zeros(0, np.int32)
        facet_tags = meshes.meshtags(mesh, topology.dim - 1, empty, empty)
    frame = Frame.standard(topology.dim)
    refuse_tangled(mesh, frame)
    is_owned = facet_tags.indices < topology.index_map(facet_tags.dim).size_local

    def find_facets(wanted_tags: Sequence[int]) -> GroupFacets:
        is_wanted = is_owned & np.isin(facet_tags.values, wanted_tags)
        return GroupFacets(facet_tags.indices[is_wanted], has_unmatched_facets=False)

    cell_groups = {}
    if source.cell_tags is not None:
        cell_groups = _groups_of_tags(source.cell_tags, source.names, mesh.comm)
    groups = _groups_of_tags(facet_tags, source.names, mesh.comm)
    cell_kinds = functools.partial(_kinds_of_adopted_cells, source)
    return TaggedMesh(mesh, frame, groups, find_facets, cell_groups, cell_kinds)


def _refuse_unsuitable(mesh: meshes.Mesh) -> None:
    """Refuse a user's mesh with too many coordinates, in single precision, or without ghost cells.
    Collective."""
    topology = mesh.topology
    if mesh.geometry.dim != topology.dim:
        raise InputError(
            f"the cells are {topology.dim}D, with {mesh.geometry.dim} coordinates. "
            f"Create the mesh with gdim={topology.dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the coordinates must be float64. Create the mesh with dtype=np.float64.")
    topology.create_connectivity(topology.dim - 1, topology.dim)
    cells_per_facet = np.diff(topology.connectivity(topology.dim - 1, topology.dim).offsets)
    lacks_ghosts = bool(np.any(cells_per_facet[topology.interprocess_facets()] < 2))
    if mesh.comm.allreduce(lacks_ghosts, MPI.LOR):
        raise InputError(
            "the mesh has no ghost cells, which DG needs in parallel. Create it with partitioner="
            "dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)."
        )


def _groups_of_tags(
    tags: meshes.MeshTags, names: Mapping[str, int], comm: MPI.Comm
) -> dict[str, tuple[int, ...]]:
    """Return a group for each value that the `tags` have on any rank, with that number as its name,
    and one for each of the user's `names`. Collective."""
    values_by_rank = comm.allgather(np.unique(tags.values).tolist())
    values = sorted(set().union(*values_by_rank))
    groups: dict[str, tuple[int, ...]] = {str(value): (value,) for value in values}
    return groups | {name: (value,) for name, value in names.items()}


def _kinds_of_adopted_cells(source: DolfinxMesh) -> Integers:
    """Return the user's tag for each of this rank's cells, ghosts too. Collective."""
    topology = source.mesh.topology
    kinds = la.vector(topology.index_map(topology.dim), dtype=np.int64)
    kinds.array[:] = _UNTAGGED_KIND
    if source.cell_tags is not None:
        kinds.array[source.cell_tags.indices] = source.cell_tags.values
    kinds.scatter_forward()
    return np.array(kinds.array)
