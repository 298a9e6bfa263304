"""Estimates the memory that a case's equations take, with their linear solver."""

from typing import NamedTuple

import basix.ufl

from ...cell.outline import Outline
from ...meshing.domain import Domain
from ...model.case import Case, is_transient
from ...physics.entry import outline
from ...solvers.linear.base import Direct, LinearSolver
from ...solvers.linear.iterative import Iterative
from ...solvers.linear.paper.presets import GeometricMultigrid, PMultigrid, Schwarz
from ...solvers.linear.presets import solver_class
from ...solvers.linear.tridiagonal import Tridiagonal
from ...solvers.options import Settings

# Bytes for each unknown, without matrices.
BYTES_PER_UNKNOWN = 600
_ITERATIVE_BYTES_PER_UNKNOWN = 1100
_TRANSIENT_EXTRA_BYTES_PER_UNKNOWN = 100
_BYTES_PER_COUPLING = 300  # at each node, for each ordered pair of coupled fields

# Bytes for each entry of a block of the Jacobian.
_VALUE_BYTES = 8
_SPARSE_ENTRY_BYTES = 12  # a value and its column
_DIRECT_ENTRY_BYTES = 28  # in a direct solver, without the factors
_COARSE_LEVEL_BYTES = 6  # for the coarser levels of geometric multigrid
_CONTINUOUS_CORRECTION_BYTES = 4  # for the coarse correction on tetrahedra
_FACTORED_CONTINUOUS_CORRECTION_BYTES = 12  # the same with incomplete factors
_MAX_FACTORED_DEGREE = 2  # above it, the coarse correction has no incomplete factors

# The entries of a direct solver's factors, over those of the matrix.
_FILL_1D = 4
_FILL_2D_PER_DOUBLING = 0.75  # for each doubling of the number of cells


class CellCounts(NamedTuple):
    """What one cell has of one field.

    Attributes:
        unknowns: The field's unknowns in the cell.
        block_entries: The entries of their rows, in one block of the Jacobian.
    """

    unknowns: int
    block_entries: int


def counts_per_cell(domain: Domain, degree: int) -> CellCounts:
    cell_type = domain.mesh.basix_cell()
    unknowns = basix.ufl.element("DG", cell_type, degree).dim
    facet_count = len(basix.topology(cell_type)[-2])
    coupled_cells = 1 + facet_count  # the cell and its neighbours
    return CellCounts(unknowns, unknowns**2 * coupled_cells)


def solver_bytes(
    case: Case, settings: Settings, unrefined: Domain, cells: int, degree: int
) -> float:
    """Estimate the bytes, over all ranks, that it takes to solve a case at this degree, on so many
    `cells` of a mesh that is refined from `unrefined`."""
    equations = outline(case)
    per_cell = counts_per_cell(unrefined, degree)
    unknowns = cells * per_cell.unknowns * equations.fields
    solver = solver_class(settings, unrefined.mesh, unknowns, equations.fields)

    bytes_per_entry = _bytes_per_entry(equations, settings, unrefined, cells, degree)[solver]
    matrix_bytes = cells * per_cell.block_entries * bytes_per_entry

    bytes_per_unknown = _ITERATIVE_BYTES_PER_UNKNOWN if solver is Iterative else BYTES_PER_UNKNOWN
    if is_transient(case):
        bytes_per_unknown += _TRANSIENT_EXTRA_BYTES_PER_UNKNOWN
    coupling_bytes = (
        cells * per_cell.unknowns * _off_diagonal_block_count(equations) * _BYTES_PER_COUPLING
    )
    other_bytes = unknowns * bytes_per_unknown + coupling_bytes
    return matrix_bytes + other_bytes


def _off_diagonal_block_count(equations: Outline) -> int:
    """Return the number of off-diagonal blocks between the fields that are solved for together."""
    return equations.coupled_fields * max(equations.coupled_fields - 1, 0)


def _bytes_per_entry(
    equations: Outline, settings: Settings, unrefined: Domain, cells: int, degree: int
) -> dict[type[LinearSolver], float]:
    """Return the bytes of each solver's matrices, over the number of entries in one block."""
    fields = equations.fields
    transport_blocks = 3 * fields - 2  # the diagonal, and the potential's row and column
    blocks = transport_blocks + _off_diagonal_block_count(equations)  # with the reactions
    fill = _fill_ratio(unrefined.dimension, cells)
    subdomain_blocks = 2 * fields + 2  # the subdomains' copies and their factors
    schwarz = _SPARSE_ENTRY_BYTES * (blocks + subdomain_blocks)
    coarse_levels = _COARSE_LEVEL_BYTES * (fields - 1)
    coarse_factors = _VALUE_BYTES * (fields - 1) * (unrefined.cell_count / cells) ** (4 / 3) * fill
    return {
        Direct: _DIRECT_ENTRY_BYTES * blocks + _VALUE_BYTES * fill * fields**2,
        Iterative: _iterative_bytes_per_entry(equations, settings, unrefined, degree),
        Tridiagonal: _VALUE_BYTES * fields**2,
        Schwarz: schwarz,
        GeometricMultigrid: schwarz + coarse_levels + coarse_factors,
        PMultigrid: _SPARSE_ENTRY_BYTES * transport_blocks,
    }


def _fill_ratio(dimension: int, cells: int) -> float:
    """Return the entries of a direct solver's factors, over those of the matrix.

    Nested dissection fills in N log N entries in 2D, and N^(4/3) in 3D.
    """
    if dimension == 1:
        return _FILL_1D
    if dimension == 2:
        return _FILL_2D_PER_DOUBLING * cells.bit_length()
    return float(cells ** (1 / 3))


def _iterative_bytes_per_entry(
    equations: Outline, settings: Settings, unrefined: Domain, degree: int
) -> float:
    """Return the bytes of the matrix-free solver, over the number of entries in one block.

    A block is the part of the Jacobian that couples one field to one field. The smoother keeps each
    field's diagonal block, and the off-diagonal ones of the fields that it solves for together.
    """
    dimension = unrefined.dimension
    fields = equations.fields
    has_cheap_setup = settings.prefers_cheap_setup and dimension == 3
    off_diagonal_blocks = _off_diagonal_block_count(equations)
    if has_cheap_setup:  # it keeps the couplings to the potential, and those of bulk reactions
        off_diagonal_blocks = min(off_diagonal_blocks, fields + equations.bulk_reactant_count**2)
    smoother_bytes = _VALUE_BYTES * (fields + off_diagonal_blocks)
    if not unrefined.mesh.ufl_cell().is_simplex:
        # A block's rows reach a cell and its neighbours, but only the cell's own entries are kept.
        coupled_cells = 1 + 2 * dimension
        return smoother_bytes / coupled_cells
    if dimension != 3:
        return smoother_bytes

    # On tetrahedra, a correction among continuous functions has a sizeable matrix for each field.
    if has_cheap_setup or degree > _MAX_FACTORED_DEGREE:
        return smoother_bytes + _CONTINUOUS_CORRECTION_BYTES * fields
    return smoother_bytes + _FACTORED_CONTINUOUS_CORRECTION_BYTES * fields
