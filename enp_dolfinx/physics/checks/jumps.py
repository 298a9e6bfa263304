"""Finds a diffusivity that jumps inside a cell, where no polynomial can follow the kink.

The mesh follows the steps that it can read from an expression. This finds the others.
"""

from typing import NamedTuple

import basix
import numpy as np
import ufl

from ...diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ...errors import InputError
from ...fem.jit import Compiler
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.mapping import cell_nodes, count_owned_cells
from ..given.coefficients import Coefficients

_JUMP_MISFIT = 0.05  # of a parabola to the diffusivity's logarithm; a jump by a quarter leaves more
_SMOOTH_MISFIT = 0.3  # the same, for a smooth change, whose lesser errors a tolerance finds itself
# A change across a cell is smooth if its steepest sampled slope would make this share of it.
_EXPLAINED_BY_SLOPE = 0.25
_CHUNK = 5000  # cells


class _Fault(NamedTuple):
    """A cell that cannot hold a diffusivity. A jump sorts before a smooth change."""

    is_smooth: bool
    middle: list[float]
    species: str


def jumps_within_cells(given: Coefficients, domain: Domain, compiler: Compiler) -> list[Diagnostic]:
    """Refuse a jump. A change that is smooth, but steep for its cell, only needs smaller cells, and
    gives a doubt. Collective."""
    if not given.varying_diffusivities:
        return []
    faults = domain.mesh.comm.allreduce(_some_faults(given, domain, compiler))
    if not faults:
        return []
    fault = min(faults)
    place = domain.frame.describe(fault.middle)
    if not fault.is_smooth:
        raise InputError(
            f"it jumps within the cell at {place}, so currents would be far off. Write the jump as "
            'text with sign, as in "1e-9*(1.5 + 0.5*sign(x - 2e-5))", which the mesh follows. Or '
            "make that part a region, or mesh it so that the jump lies between cells.",
            f"species.{fault.species}.diffusivity",
        )
    text = f"The diffusivity of {fault.species} changes too steeply for the cell at {place}."
    return [Diagnostic("steep-diffusivity", DOUBT, text, ADD_A_TOLERANCE, fault.species)]


def _some_faults(given: Coefficients, domain: Domain, compiler: Compiler) -> list[_Fault]:
    """The first fault in each chunk of this rank's cells."""
    mesh = domain.mesh
    names = sorted(given.varying_diffusivities)
    # The facets count too: a flux between cells is wrong if either has the other's diffusivity.
    points = basix.create_lattice(mesh.basix_cell(), 5, basix.LatticeType.equispaced, exterior=True)
    logs = ufl.as_vector([ufl.ln(given.diffusivity[name]) for name in names])
    slopes = ufl.grad(logs) * ufl.Jacobian(mesh)  # along the cell's own axes
    rows = [[logs[i], *slopes[i, :]] for i in range(len(names))]
    expression = compiler.expression(ufl.as_matrix(rows), points)
    misfit_of = _parabola_misfit(mesh.basix_cell(), points)

    faults: list[_Fault] = []
    for first in range(0, count_owned_cells(mesh), _CHUNK):
        cells = np.arange(first, min(first + _CHUNK, count_owned_cells(mesh)), dtype=np.int32)
        sampled = expression.eval(mesh, cells).reshape(len(cells), len(points), len(names), -1)
        log_values = sampled[..., 0]
        log_slopes = sampled[..., 1:]
        with np.errstate(all="ignore"):  # these three are by cell and species
            misfits = np.abs(misfit_of @ log_values).max(axis=1)
            steepest = np.nan_to_num(np.abs(log_slopes)).sum(axis=-1).max(axis=1)
            is_smooth = steepest > _EXPLAINED_BY_SLOPE * np.ptp(log_values, axis=1)
        is_faulty = misfits > np.where(is_smooth, _SMOOTH_MISFIT, _JUMP_MISFIT)
        faulty_cells, faulty_species = np.nonzero(is_faulty)
        middles = cell_nodes(mesh, cells[faulty_cells]).mean(axis=1).tolist()
        in_chunk = [
            _Fault(bool(is_smooth[cell, species]), middle, names[species])
            for cell, species, middle in zip(faulty_cells, faulty_species, middles, strict=True)
        ]
        faults += sorted(in_chunk)[:1]
    return faults


def _parabola_misfit(cell: basix.CellType, points: Floats) -> Floats:
    """The matrix that takes values at the points to what their best quadratic fit leaves."""
    basis = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points).T
    return np.asarray(np.eye(len(points)) - basis @ np.linalg.pinv(basis))
