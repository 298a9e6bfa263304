"""The size of a problem, known before anything is allocated for it."""

import math
from collections import defaultdict
from dataclasses import dataclass

import basix.ufl
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...errors import InputError
from ...flow.equations import DEGREE
from ...memory import MEMORY_VARIABLE, available_mb, describe_memory
from ...meshing.domain import Domain
from ...model.case import Case, estimates_errors, is_transient
from ...model.flow import is_computed
from ...model.meshes import BoxMesh, ReactorMesh, UnstructuredReactorMesh
from ...model.settings import MAX_FLOW_DEGREE
from ...physics.entry import outline
from ...solvers.linear.base import Direct, LinearSolver
from ...solvers.linear.iterative import Iterative
from ...solvers.linear.paper.presets import GeometricMultigrid, PMultigrid, Schwarz
from ...solvers.linear.presets import solver_class
from ...solvers.linear.tridiagonal import Tridiagonal
from ...solvers.options import Settings

_LIBRARIES_MB = 170  # on each rank
_GMSH_BYTES = 1000  # for each cell
_BYTES_PER_UNKNOWN = 600  # without matrices
# For each cell. In 1D there is no flow to compute.
_FLOW_BYTES = defaultdict(float, triangle=2e4, quadrilateral=4e4, tetrahedron=4e4, hexahedron=5e4)
_CUBIC_FLOW = 2.5  # what a cubic flow takes, over that
_OVERLAP = 1.25  # a Schwarz subdomain's entries over those of the rank's own rows, generously


@dataclass(frozen=True)
class Size:
    """Memory is over all ranks."""

    cells: int
    unknowns: int
    memory_mb: float
    available_mb: float

    @property
    def shortage(self) -> str | None:
        if self.memory_mb <= self.available_mb:
            return None
        return (
            f"{self.unknowns:,} unknowns need about {describe_memory(self.memory_mb)} of memory, "
            "and this "
            f"job has {describe_memory(self.available_mb)}. Use fewer cells, less refinement, a "
            "lower "
            f"degree or more machines. To try all the same, set {MEMORY_VARIABLE} to a larger "
            "number."
        )


def too_large(case: Case, size: Size) -> str:
    """Why a tolerance may not lead to this size, or nothing."""
    limit = case.discretization.max_unknowns
    if limit and size.unknowns > limit:
        return f"It would take {size.unknowns:,} unknowns. Raise max_unknowns."
    if not limit and size.shortage:
        return f"It would take {size.unknowns:,} unknowns, and more memory than there is."
    return ""


def refuse_huge_generator(case: Case, comm: MPI.Comm) -> None:
    """gmsh would fill the memory before there is a mesh to measure."""
    match source := case.mesh:
        case BoxMesh() | ReactorMesh():
            cells = math.prod(map(float, source.cells))
        case UnstructuredReactorMesh():
            length = source.inlet_length + source.electrode_length + source.outlet_length
            far, near = source.cell_size or source.gap / 5, source.electrode_cell_size or source.gap
            section = max(length / far * source.gap / far, source.electrode_length / near)
            cells = section * max(source.layers, 1)
        case _:
            return
    needed = cells * (_GMSH_BYTES + 2 * _BYTES_PER_UNKNOWN * outline(case).fields) / 2**20
    if needed > (available := available_mb(comm)):
        raise InputError(
            f"about {cells:.2g} cells need over {describe_memory(needed)} of memory, and this job "
            "has "
            f"{describe_memory(available)}. Use fewer cells.",
            "mesh",
        )


def estimate_size(case: Case, coarse: Domain) -> Size:
    """The size of a case on this mesh, once refined. Also refuses a problem whose indices would
    overflow."""
    dimension, comm, degree = coarse.dimension, coarse.mesh.comm, case.discretization.degree
    children = 2 ** (dimension * case.mesh.refine)
    size = size_on(case, coarse, degree, coarse.cell_count * children)
    per_cell, entries_per_cell = _per_cell(coarse, degree)
    fullest = comm.allreduce(coarse.mesh.topology.index_map(dimension).size_local, MPI.MAX)
    local_cells = fullest * children * (_OVERLAP if comm.size > 1 else 1)
    # The matrix-free solver is held to this too: it may hand over to an assembled one.
    _check_indices(size, local_cells * entries_per_cell, local_cells * max(per_cell, 27), comm)
    return size


def size_on(case: Case, like: Domain, degree: int, cells: int | None = None) -> Size:
    """The size of a case on a mesh, or on so many `cells` like that mesh's."""
    comm, cells = like.mesh.comm, cells or like.cell_count
    total = _bytes(case, Settings(case.solver.preset, case.solver.petsc), like, cells, degree)
    if estimates_errors(case):
        total += _bytes(case, Settings(is_rough=not is_transient(case)), like, cells, degree + 1)
    if is_computed(case.flow):
        has_cubic = estimates_errors(case) or flow_degree_beside(case, like, degree) > DEGREE
        flows = 1 + _CUBIC_FLOW * has_cubic
        total += flows * cells * _FLOW_BYTES[like.mesh.topology.cell_name()]
    unknowns = cells * _per_cell(like, degree)[0] * outline(case).fields
    return Size(cells, unknowns, total / 2**20 + _LIBRARIES_MB * comm.size, available_mb(comm))


def flow_degree_beside(case: Case, domain: Domain, degree: int) -> int:
    """A computed flow's, when the other fields have this `degree`. On triangles and tetrahedra, the
    smaller cells that a quadratic flow would need cost far more than a cubic flow does."""
    numerics = case.discretization
    follows = numerics.chooses_degree and domain.mesh.ufl_cell().is_simplex
    return max(numerics.flow_degree, min(degree, MAX_FLOW_DEGREE) if follows else 0)


def _per_cell(coarse: Domain, degree: int) -> tuple[int, int]:
    """The unknowns of one field, and the entries of one block."""
    cell = coarse.mesh.basix_cell()
    unknowns = basix.ufl.element("DG", cell, degree).dim
    return unknowns, unknowns**2 * (1 + len(basix.topology(cell)[-2]))


def _bytes(case: Case, settings: Settings, coarse: Domain, cells: int, degree: int) -> float:
    dimension = coarse.dimension
    equations = outline(case)
    fields = equations.fields
    per_cell, entries_per_cell = _per_cell(coarse, degree)
    unknowns = cells * per_cell * fields
    solver = solver_class(settings, coarse.mesh, unknowns, fields)
    coupled = equations.coupled_fields
    ties = coupled * max(coupled - 1, 0)
    blocks = 3 * fields - 2 + ties  # the diagonal, the potential's row and column, and reactions
    # Nested dissection fills in N log N entries in 2D, and N^(4/3) in 3D.
    fill = {1: 4, 2: 0.75 * cells.bit_length(), 3: cells ** (1 / 3)}[dimension]
    coarse_factors = 8 * (fields - 1) * (coarse.cell_count / cells) ** (4 / 3) * fill
    # The smoother has each cell's own inverse, and on simplices its couplings and the factors of
    # the coarse correction.
    is_loose = settings.is_rough and dimension == 3
    smoothed = fields + (min(ties, fields + equations.reacting_in_bulk**2) if is_loose else ties)
    smoother = 8 * smoothed / (1 + 2 * dimension)
    if coarse.mesh.ufl_cell().is_simplex:
        of_continuous = 4 if is_loose or degree > 2 else 12  # without incomplete factors, or with
        smoother = 8 * smoothed + of_continuous * fields * (dimension == 3)
    schwarz = 12 * (blocks + 2 * fields + 2)  # with the subdomains' copies and their factors
    bytes_per_entry: dict[type[LinearSolver], float] = {
        Direct: 28 * blocks + 8 * fill * fields**2,
        Iterative: smoother,
        Tridiagonal: 8 * fields**2,
        Schwarz: schwarz,
        GeometricMultigrid: schwarz + 6 * (fields - 1) + coarse_factors,
        PMultigrid: 12 * (3 * fields - 2),
    }
    per_unknown = 1100 if solver is Iterative else _BYTES_PER_UNKNOWN
    others = unknowns * (per_unknown + 100 * is_transient(case)) + cells * per_cell * ties * 300
    return cells * entries_per_cell * bytes_per_entry[solver] + others


def _check_indices(size: Size, local_entries: float, local_dofs: float, comm: MPI.Comm) -> None:
    """PETSc's integer counts all unknowns, and the entries of one block on one rank. DOLFINx
    counts what is on one rank in 32 bits, however PETSc was built."""
    unknowns, limit = size.unknowns, int(np.iinfo(PETSc.IntType).max)
    memory = f"They would need about {describe_memory(size.memory_mb)} of memory."
    if unknowns > limit:
        raise InputError(
            f"{unknowns:,} unknowns are more than this PETSc's indices can count ({limit:,}). "
            f"{memory} Refine less, or use a PETSc that was built --with-64-bit-indices.",
            "mesh",
        )
    excess = max(local_entries / limit, local_dofs / np.iinfo(np.int32).max)
    if excess > 1:
        ranks = math.ceil(comm.size * excess * (_OVERLAP if comm.size == 1 else 1))
        raise InputError(
            f"one rank's share of the {unknowns:,} unknowns would overflow its 32-bit indices. "
            f"{memory} Use at least {ranks} ranks, or refine less.",
            "mesh",
        )
