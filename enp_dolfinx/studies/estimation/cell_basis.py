"""Moves vectors between a degree and the next, cell by cell.

An array here is by field, owned cell and node, or by field, owned cell and Legendre mode.
"""

import basix
import numpy as np
from dolfinx import fem

from ...meshing.arrays import Floats
from ...meshing.mapping import basis_values_at, count_owned_cells
from ...problem.base import Problem


class CellBasis:
    """The nodes of one problem's cells."""

    def __init__(self, problem: Problem) -> None:
        self.space: fem.FunctionSpace = problem.geometry.space
        self.element = self.space.element.basix_element
        self._fields = len(problem.layout)
        self._nodes = self.space.dofmap.list[: count_owned_cells(self.space.mesh)]

    def by_cell(self, vector: Floats) -> Floats:
        """A `Linearisation`'s vector, without its scalars."""
        size = self._nodes.size
        return vector[: self._fields * size].reshape(self._fields, size)[:, self._nodes]

    def of_one_field(self, values: Floats) -> Floats:
        return values[self._nodes]

    def as_vector(self, by_cell: Floats, scalars: Floats) -> Floats:
        fields = np.empty((self._fields, self._nodes.size))
        fields[:, self._nodes] = by_cell
        return np.concatenate([fields.ravel(), scalars])

    def scalars_of(self, vector: Floats) -> Floats:
        return vector[self._fields * self._nodes.size :]


class DegreeStep:
    """From the `low` degree to the `rich` one. The surplus of a rich function is what is orthogonal
    to all low ones."""

    def __init__(self, low: Problem, rich: Problem) -> None:
        self.low = CellBasis(low)
        self.rich = CellBasis(rich)
        self._embedding = basis_values_at(self.low.element, self.rich.element.points)
        is_top = _has_top_degree(self.rich.element)
        is_low_top = _has_top_degree(self.low.element).any(axis=1)
        self._to_low_top = np.asarray(self.low.element.coefficient_matrix)[:, is_low_top]
        is_surplus = is_top.any(axis=1)
        self.axis_shares = is_top[is_surplus] / is_top[is_surplus].sum(axis=1, keepdims=True)
        to_modes = np.asarray(self.rich.element.coefficient_matrix)
        self._to_surplus = to_modes[:, is_surplus]
        self.surplus_at_nodes = np.linalg.inv(to_modes)[is_surplus]
        rest = np.eye(len(to_modes)) - self._to_surplus @ self.surplus_at_nodes
        self._to_low = rest @ basis_values_at(self.rich.element, self.low.element.points).T

    def lifted(self, vector: Floats) -> Floats:
        """The same function, as a rich vector."""
        values = self.low.by_cell(vector) @ self._embedding.T
        return self.rich.as_vector(values, self.low.scalars_of(vector))

    def lifted_values(self, values: Floats) -> Floats:
        """The same for a layout's values, which has the ghost cells too."""
        low, rich = self.low.space.dofmap.list, self.rich.space.dofmap.list
        fields = values.reshape(-1, low.size) if low.size else np.zeros((0, 0))
        lifted = np.empty((len(fields), rich.size))
        lifted[:, rich] = fields[:, low] @ self._embedding.T
        return lifted.ravel()

    def surplus(self, vector: Floats) -> Floats:
        """A rich function's, by mode."""
        return self.rich.by_cell(vector) @ self._to_surplus

    def top_modes(self, vector: Floats) -> Floats:
        """What a low function has beyond the degree below it, by mode."""
        return np.asarray(self.low.by_cell(vector) @ self._to_low_top)

    def low_part(self, vector: Floats) -> Floats:
        """A rich function less its surplus, by low node."""
        return np.asarray(self.rich.by_cell(vector) @ self._to_low)

    def tested_with_surplus(self, residual: Floats) -> Floats:
        """A rich residual, by mode."""
        return np.asarray(self.rich.by_cell(residual) @ self.surplus_at_nodes.T)

    def tested_with_low(self, residual: Floats) -> Floats:
        """A rich residual, by low node."""
        return self.rich.by_cell(residual) @ self._embedding


def _has_top_degree(element: basix.finite_element.FiniteElement) -> np.ndarray:
    """By Legendre mode and axis. A simplex has no axes, and gets one column."""
    dimension, modes = element.points.shape[1], np.arange(element.dim)
    if dimension > 1 and len(basix.geometry(element.cell_type)) == dimension + 1:
        lower = basix.polynomials.dim(
            basix.PolynomialType.legendre, element.cell_type, element.degree - 1
        )
        return (modes >= lower)[:, None]
    degrees = np.unravel_index(modes, (element.degree + 1,) * dimension)
    return np.asarray(np.transpose(degrees) == element.degree)
