"""Projects expressions onto discontinuous polynomials, cell by cell."""

from collections.abc import Sequence

import basix
import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem

from ..meshing.arrays import Floats
from ..meshing.mapping import basis_values_at
from .jit import Compiler
from .symbols import Expr, without_variables

_CELLS_PER_CHUNK = 2000  # limits the memory that the values at the quadrature points take


class Projection:
    """The L2 projection of scalar expressions, the `values`, onto a discontinuous `space`.

    The inner product has this `weight`, and a quadrature rule of this `degree`. So the projection
    keeps each cell's weighted integral.
    """

    def __init__(
        self,
        values: Sequence[Expr],
        space: fem.FunctionSpace,
        weight: Expr,
        degree: int,
        compiler: Compiler,
    ) -> None:
        self._space = space
        self._value_count = len(values)
        element = space.element.basix_element
        points, self._quadrature_weights = basix.make_quadrature(element.cell_type, degree)
        volume_factor = abs(ufl.det(ufl.Jacobian(space.mesh))) * weight
        volume_and_values = without_variables(ufl.as_vector([volume_factor, *values]))
        self._volume_and_values = compiler.expression(volume_and_values, points)
        self._basis = basis_values_at(element, points)  # shape (points, nodes of a cell)

    def evaluate(self) -> Floats:
        """Return the projections' nodal values, shape (expressions, nodes). Ghosts are included."""
        cell_dofs = self._space.dofmap.list
        cell_count = len(cell_dofs)
        nodal_values = np.empty((cell_dofs.size, self._value_count))
        for start in range(0, cell_count, _CELLS_PER_CHUNK):
            end = min(start + _CELLS_PER_CHUNK, cell_count)
            cells = np.arange(start, end, dtype=np.int32)
            nodal_values[cell_dofs[cells]] = self._project_in(cells)
        return nodal_values.T

    def _project_in(self, cells: npt.NDArray[np.int32]) -> Floats:
        """Solve with each cell's mass matrix. The shape is (cells, nodes, expressions)."""
        basis = self._basis
        at_points = self._volume_and_values.eval(self._space.mesh, cells)
        at_points = at_points.reshape(len(cells), len(basis), -1)
        volume_factors = at_points[:, :, 0]
        values = at_points[:, :, 1:]
        weights = self._quadrature_weights * volume_factors
        weighted_basis = basis.T * weights[:, None]  # shape (cells, nodes, points)
        mass_matrices = weighted_basis @ basis
        return np.linalg.solve(mass_matrices, weighted_basis @ values)
