"""The size of a problem, known before anything is allocated for it."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...errors import InputError
from ...memory import MEMORY_VARIABLE, available_mb, describe_memory
from ...meshing.domain import Domain
from ...model.case import Case, estimates_errors, is_transient
from ...model.flow import is_computed
from ...model.meshes import BoxMesh, ReactorMesh, UnstructuredReactorMesh
from ...model.settings import FLOW_DEGREE, MAX_FLOW_DEGREE
from ...physics.entry import outline
from ...solvers.options import Settings
from .solver_memory import BYTES_PER_UNKNOWN, counts_per_cell, solver_bytes

_BYTES_PER_MB = 2**20
_LIBRARIES_MB = 170  # on each rank
_GMSH_BYTES_PER_CELL = 1000
_MIN_UNKNOWNS_PER_CELL = 2  # of one field
_DEFAULT_CELLS_ACROSS_GAP = 5  # of an unstructured reactor mesh
# For a quadratic flow. In 1D there is no flow to compute.
_FLOW_BYTES_PER_CELL = defaultdict(
    float, triangle=2e4, quadrilateral=4e4, tetrahedron=4e4, hexahedron=5e4
)
_CUBIC_FLOW_MEMORY_RATIO = 2.5  # what a cubic flow takes, over a quadratic one
# A Schwarz subdomain's entries over those of the rank's own rows, generously.
_OVERLAP_RATIO = 1.25
_MIN_INDICES_PER_CELL = 27  # what DOLFINx is taken to count for a cell, however low the degree


@dataclass(frozen=True)
class Size:
    """The size of a problem. The memory that it needs, and that there is, are over all ranks."""

    cells: int
    unknowns: int
    memory_mb: float
    available_mb: float

    @property
    def shortage(self) -> str | None:
        """A message for the user, if the problem does not fit into the memory."""
        if self.memory_mb <= self.available_mb:
            return None
        return (
            f"{self.unknowns:,} unknowns need about {describe_memory(self.memory_mb)} of memory, "
            f"and this job has {describe_memory(self.available_mb)}. Use fewer cells, less "
            "refinement, a lower degree or more machines. To try all the same, set "
            f"{MEMORY_VARIABLE} to a larger number."
        )


def why_too_large(case: Case, size: Size) -> str:
    """Return why refinement toward a tolerance may not go to this size, or "" if it may."""
    limit = case.discretization.max_unknowns
    if limit and size.unknowns > limit:
        return f"It would take {size.unknowns:,} unknowns. Raise max_unknowns."
    if not limit and size.shortage:
        return f"It would take {size.unknowns:,} unknowns, and more memory than there is."
    return ""


def refuse_huge_generator(case: Case, comm: MPI.Comm) -> None:
    """Refuse a generated mesh with which gmsh would fill the memory, before there is a mesh to
    measure. Collective."""
    cells = _generated_cell_count(case)
    if cells is None:
        return
    unknown_bytes_per_cell = _MIN_UNKNOWNS_PER_CELL * BYTES_PER_UNKNOWN * outline(case).fields
    needed_mb = cells * (_GMSH_BYTES_PER_CELL + unknown_bytes_per_cell) / _BYTES_PER_MB
    job_mb = available_mb(comm)
    if needed_mb > job_mb:
        raise InputError(
            f"about {cells:.2g} cells need over {describe_memory(needed_mb)} of memory, and this "
            f"job has {describe_memory(job_mb)}. Use fewer cells.",
            "mesh",
        )


def _generated_cell_count(case: Case) -> float | None:
    """Estimate the number of cells of a generated mesh. It is None for any other mesh."""
    source = case.mesh
    if isinstance(source, BoxMesh | ReactorMesh):
        return math.prod(float(count) for count in source.cells)
    if not isinstance(source, UnstructuredReactorMesh):
        return None
    length = source.inlet_length + source.electrode_length + source.outlet_length
    cell_size = source.cell_size or source.gap / _DEFAULT_CELLS_ACROSS_GAP
    electrode_cell_size = source.electrode_cell_size or source.gap
    cells_in_channel = length / cell_size * source.gap / cell_size
    cells_along_electrode = source.electrode_length / electrode_cell_size
    return max(cells_in_channel, cells_along_electrode) * max(source.layers, 1)


def estimate_size(case: Case, coarse: Domain) -> Size:
    """Return the size of a case on this mesh, once that is refined as the case asks. Also refuses a
    problem whose indices would overflow. Collective."""
    comm = coarse.mesh.comm
    degree = case.discretization.degree
    children_per_cell = 2 ** (coarse.dimension * case.mesh.refine)
    size = size_on(case, coarse, degree, coarse.cell_count * children_per_cell)

    per_cell = counts_per_cell(coarse, degree)
    owned_cells = coarse.mesh.topology.index_map(coarse.dimension).size_local
    overlap = _OVERLAP_RATIO if comm.size > 1 else 1
    cells_on_fullest_rank = comm.allreduce(owned_cells, MPI.MAX) * children_per_cell * overlap
    local_entries = cells_on_fullest_rank * per_cell.block_entries
    local_dofs = cells_on_fullest_rank * max(per_cell.unknowns, _MIN_INDICES_PER_CELL)
    # The matrix-free solver is held to this too: it may hand over to an assembled one.
    _refuse_index_overflow(size, local_entries, local_dofs, comm)
    return size


def size_on(case: Case, like: Domain, degree: int, cells: int | None = None) -> Size:
    """Return the size of a case on the mesh `like`, or on so many `cells` of that mesh's kind.
    Collective."""
    comm = like.mesh.comm
    cells = cells or like.cell_count
    settings = Settings(case.solver.preset, case.solver.petsc)
    total_bytes = solver_bytes(case, settings, like, cells, degree)
    if estimates_errors(case):  # the estimate solves the equations of the next degree
        estimate_settings = Settings(prefers_cheap_setup=not is_transient(case))
        total_bytes += solver_bytes(case, estimate_settings, like, cells, degree + 1)
    if is_computed(case.flow):
        has_cubic_flow = estimates_errors(case) or flow_degree_for(case, like, degree) > FLOW_DEGREE
        flow_factor = 1 + _CUBIC_FLOW_MEMORY_RATIO if has_cubic_flow else 1.0
        total_bytes += flow_factor * cells * _FLOW_BYTES_PER_CELL[like.mesh.topology.cell_name()]
    unknowns = cells * counts_per_cell(like, degree).unknowns * outline(case).fields
    memory_mb = total_bytes / _BYTES_PER_MB + _LIBRARIES_MB * comm.size
    return Size(cells, unknowns, memory_mb, available_mb(comm))


def flow_degree_for(case: Case, domain: Domain, degree: int) -> int:
    """Return the degree of a computed flow, when the other fields have this `degree`.

    On triangles and tetrahedra it rises with theirs, as the smaller cells that a quadratic flow
    would need cost far more than a cubic flow does.
    """
    numerics = case.discretization
    if numerics.chooses_degree and domain.mesh.ufl_cell().is_simplex:
        return max(numerics.flow_degree, min(degree, MAX_FLOW_DEGREE))
    return numerics.flow_degree


def _refuse_index_overflow(
    size: Size, local_entries: float, local_dofs: float, comm: MPI.Comm
) -> None:
    """Raise InputError if an integer type cannot count what it has to.

    PETSc's integer counts all unknowns, and the `local_entries` of one block on one rank. DOLFINx
    counts the `local_dofs` of one rank in 32 bits, however PETSc was built.
    """
    unknowns = size.unknowns
    petsc_limit = int(np.iinfo(PETSc.IntType).max)
    memory_note = f"They would need about {describe_memory(size.memory_mb)} of memory."
    if unknowns > petsc_limit:
        raise InputError(
            f"{unknowns:,} unknowns are more than this PETSc's indices can count "
            f"({petsc_limit:,}). {memory_note} Refine less, or use a PETSc that was built "
            "--with-64-bit-indices.",
            "mesh",
        )
    excess_ratio = max(local_entries / petsc_limit, local_dofs / np.iinfo(np.int32).max)
    if excess_ratio > 1:
        # The counts of a serial run do not include the overlap that more ranks would have.
        missing_overlap = _OVERLAP_RATIO if comm.size == 1 else 1
        ranks = math.ceil(comm.size * excess_ratio * missing_overlap)
        raise InputError(
            f"one rank's share of the {unknowns:,} unknowns would overflow its 32-bit indices. "
            f"{memory_note} Use at least {ranks} ranks, or refine less.",
            "mesh",
        )
