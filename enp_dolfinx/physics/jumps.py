"""Warns of a diffusivity that jumps inside a cell, where no polynomial can follow the kink."""

import basix
import numpy as np
import ufl

from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..meshing.mapping import cell_nodes, owned_cells
from .coefficients import Coefficients

_MISFIT = 0.05  # of a parabola to the diffusivity's logarithm; a jump by a quarter leaves more
_CHUNK = 5000  # cells


def jumps_within_cells(given: Coefficients, domain: Domain, compiler: Compiler) -> list[str]:
    if not (names := sorted(given.varying_diffusivities)):
        return []
    mesh, cell = domain.mesh, domain.mesh.basix_cell()
    points = basix.create_lattice(cell, 5, basix.LatticeType.equispaced, exterior=True)
    points += 0.01 * (points.mean(axis=0) - points)  # a jump nearer a facet than this is on it
    basis = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points).T
    misfit = np.eye(len(points)) - basis @ np.linalg.pinv(basis)
    expression = compiler.expression(ufl.as_vector([given.diffusivity[k] for k in names]), points)
    found: list[tuple[list[float], str]] = []
    for first in range(0, owned_cells(mesh), _CHUNK):
        cells = np.arange(first, min(first + _CHUNK, owned_cells(mesh)), dtype=np.int32)
        values = expression.eval(mesh, cells).reshape(len(cells), len(points), -1)
        with np.errstate(all="ignore"):
            rows, columns = np.nonzero(np.abs(misfit @ np.log(values)).max(axis=1) > _MISFIT)
        middles = cell_nodes(mesh, cells[rows]).mean(axis=1).tolist()
        found += sorted(zip(middles, (names[column] for column in columns), strict=True))[:1]
    return [
        f"The diffusivity of {name} jumps, or changes too steeply, within the cell at "
        f"{domain.frame.describe(place)}, so currents may be far off. Mesh it so that the jump "
        "lies between cells."
        for place, name in sorted(mesh.comm.allreduce(found))[:1]
    ]
