"""The size of a problem, known before anything is allocated for it."""

import math
from dataclasses import dataclass

import basix.ufl
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import InputError
from ..meshing.domain import Domain
from ..model.case import Case
from .auto import AssembledAuto, MatrixFreeAuto
from .linear import Direct, LinearSolver
from .paper import GeometricMultigrid, PMultigrid, Schwarz
from .presets import solver_class

_LIBRARIES_MB = 170  # on each rank
_OVERLAP = 1.25  # a Schwarz subdomain's entries over those of the rank's own rows, generously


@dataclass(frozen=True)
class Size:
    cells: int
    unknowns: int
    memory_mb: float  # over all ranks


def estimate_size(case: Case, coarse: Domain) -> Size:
    """Also refuses a problem whose indices would overflow."""
    cell, dimension, comm = coarse.mesh.basix_cell(), coarse.dimension, coarse.mesh.comm
    children = 2 ** (dimension * case.mesh.refine)
    cells = coarse.cell_count * children
    per_cell = basix.ufl.element("DG", cell, case.discretization.degree).dim
    fields = len(case.species)
    unknowns = cells * per_cell * fields
    entries_per_cell = per_cell**2 * (1 + len(basix.topology(cell)[-2]))  # in one block

    fullest = comm.allreduce(coarse.mesh.topology.index_map(dimension).size_local, MPI.MAX)
    local_cells = fullest * children * (_OVERLAP if comm.size > 1 else 1)
    solver = solver_class(case.solver, coarse, unknowns)
    # The matrix-free solver is held to this too: it may hand over to an assembled one.
    _check_indices(unknowns, local_cells * entries_per_cell, local_cells * max(per_cell, 27), comm)

    blocks = 3 * fields - 2  # the diagonal, and the potential's row and column
    # Nested dissection fills in N log N entries in 2D, and N^(4/3) in 3D.
    fill = {1: 4, 2: 0.75 * cells.bit_length(), 3: cells ** (1 / 3)}[dimension]
    coarse_factors = 8 * (fields - 1) * (coarse.cell_count / cells) ** (4 / 3) * fill
    schwarz = 12 * (blocks + 2 * fields + 2)  # with the subdomains' copies and their factors
    bytes_per_entry: dict[type[LinearSolver], float] = {
        Direct: 28 * blocks + 8 * fill * fields**2,
        AssembledAuto: 12 * (blocks + 2) + 8 * fields,
        MatrixFreeAuto: 8 * fields / (1 + 2 * dimension),  # the inverse of each cell's own block
        Schwarz: schwarz,
        GeometricMultigrid: schwarz + 6 * (fields - 1) + coarse_factors,
        PMultigrid: 12 * (3 * fields - 2),
    }
    per_unknown = 1250 if solver is MatrixFreeAuto else 600
    total = cells * entries_per_cell * bytes_per_entry[solver] + per_unknown * unknowns
    return Size(cells, unknowns, total / 2**20 + _LIBRARIES_MB * comm.size)


def _check_indices(unknowns: int, local_entries: float, local_dofs: float, comm: MPI.Comm) -> None:
    """PETSc's integer counts all unknowns, and the entries of one block on one rank. DOLFINx
    counts what is on one rank in 32 bits, however PETSc was built."""
    limit = int(np.iinfo(PETSc.IntType).max)
    if unknowns > limit:
        raise InputError(
            f"{unknowns:,} unknowns are more than this PETSc's indices can count ({limit:,}). "
            "Refine less, or use a PETSc that was built --with-64-bit-indices.",
            "mesh",
        )
    excess = max(local_entries / limit, local_dofs / np.iinfo(np.int32).max)
    if excess > 1:
        ranks = math.ceil(comm.size * excess * (_OVERLAP if comm.size == 1 else 1))
        raise InputError(
            f"one rank's share of the {unknowns:,} unknowns would overflow its 32-bit indices. "
            f"Use at least {ranks} ranks (memory will need more), or refine less.",
            "mesh",
        )
