"""Finds a diffusivity that jumps inside a cell, where no polynomial can follow the kink.

The mesh follows the steps that it can read from an expression. This finds the others.
"""

import basix
import numpy as np
import ufl

from ..diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ..errors import InputError
from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..meshing.mapping import cell_nodes, owned_cells
from .coefficients import Coefficients

_MISFIT = 0.05  # of a parabola to the diffusivity's logarithm; a jump by a quarter leaves more
_STEEP = 0.3  # the same, for a smooth change, whose lesser errors a tolerance finds by itself
_EXPLAINED = 0.25  # of a smooth change across a cell, which its steepest sampled slope would make
_CHUNK = 5000  # cells


def jumps_within_cells(given: Coefficients, domain: Domain, compiler: Compiler) -> list[Diagnostic]:
    """Refuses a jump. A change that is smooth, but steep for its cell, only needs smaller cells."""
    if not (names := sorted(given.varying_diffusivities)):
        return []
    mesh, cell = domain.mesh, domain.mesh.basix_cell()
    # The facets count too: a flux between cells is wrong if either has the other's diffusivity.
    points = basix.create_lattice(cell, 5, basix.LatticeType.equispaced, exterior=True)
    basis = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points).T
    misfit = np.eye(len(points)) - basis @ np.linalg.pinv(basis)
    logs = ufl.as_vector([ufl.ln(given.diffusivity[name]) for name in names])
    slopes = ufl.grad(logs) * ufl.Jacobian(mesh)  # along the cell's own axes
    rows = [[logs[i], *slopes[i, :]] for i in range(len(names))]
    expression = compiler.expression(ufl.as_matrix(rows), points)
    found: list[tuple[bool, list[float], str]] = []
    for first in range(0, owned_cells(mesh), _CHUNK):
        cells = np.arange(first, min(first + _CHUNK, owned_cells(mesh)), dtype=np.int32)
        values = expression.eval(mesh, cells).reshape(len(cells), len(points), len(names), -1)
        with np.errstate(all="ignore"):
            misfits = np.abs(misfit @ values[..., 0]).max(axis=1)
            steepest = np.nan_to_num(np.abs(values[..., 1:])).sum(axis=-1).max(axis=1)
            is_smooth = steepest > _EXPLAINED * np.ptp(values[..., 0], axis=1)
        is_faulty = misfits > np.where(is_smooth, _STEEP, _MISFIT)
        faulty, species = np.nonzero(is_faulty)
        middles = cell_nodes(mesh, cells[faulty]).mean(axis=1).tolist()
        faults = zip(
            is_smooth[is_faulty].tolist(), middles, (names[i] for i in species), strict=True
        )
        found += sorted(faults)[:1]
    if not (found := mesh.comm.allreduce(found)):
        return []
    is_steep_only, middle, name = min(found)
    place = domain.frame.describe(middle)
    if not is_steep_only:
        raise InputError(
            f"it jumps within the cell at {place}, so currents would be far off. Write the jump as "
            'text with sign, as in "1e-9*(1.5 + 0.5*sign(x - 2e-5))", which the mesh follows. Or '
            "make that part a region, or mesh it so that the jump lies between cells.",
            f"species.{name}.diffusivity",
        )
    text = f"The diffusivity of {name} changes too steeply for the cell at {place}."
    return [Diagnostic("steep-diffusivity", DOUBT, text, ADD_A_TOLERANCE, name)]
