"""The size of a problem, known before anything is allocated for it."""

from dataclasses import dataclass

import basix.ufl

from ..meshing.domain import Domain
from ..model.case import Case
from .presets import is_direct

_LIBRARIES_MB = 200  # on each rank


@dataclass(frozen=True)
class Size:
    cells: int
    unknowns: int
    memory_mb: float  # over all ranks


def estimate_size(case: Case, coarse: Domain) -> Size:
    cell, dimension = coarse.mesh.basix_cell(), coarse.dimension
    cells = coarse.cell_count * 2 ** (dimension * case.mesh.refine)
    per_cell = basix.ufl.element("DG", cell, case.discretization.degree).dim
    fields = len(case.species)
    unknowns = cells * per_cell * fields

    block_entries = cells * per_cell**2 * (1 + len(basix.topology(cell)[-2]))
    blocks = 3 * fields - 2  # the diagonal, and the potential's row and column
    if is_direct(case.solver.preset, dimension, unknowns):
        # Nested dissection fills in N log N entries in 2D, and N^(4/3) in 3D.
        fill = {1: 4, 2: 0.75 * cells.bit_length(), 3: 1.0 * cells ** (1 / 3)}[dimension]
        matrices = 28 * blocks + 8 * fill * fields**2
    else:
        matrices = 12 * (blocks + fields + 3)  # with the ILU factors, and the room to build one
    total = block_entries * matrices + 600 * unknowns
    return Size(cells, unknowns, total / 2**20 + _LIBRARIES_MB * coarse.mesh.comm.size)
