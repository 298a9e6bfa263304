"""Moves vectors between the solution's (low) degree and the next (rich) one, cell by cell.

A "vector" is a `Linearisation`'s: the owned nodes of each field in turn, and then the scalar
unknowns. An array "by cell" has the shape (fields, owned cells, nodes), and one "by mode" has the
shape (fields, owned cells, Legendre modes).
"""

import basix
import numpy as np
from dolfinx import fem

from ...meshing.arrays import Floats
from ...meshing.mapping import basis_values_at, count_owned_cells
from ...problem.base import Problem


class CellBasis:
    """Sorts the entries of one problem's vectors by cell. No two cells share a node."""

    def __init__(self, problem: Problem) -> None:
        self.space: fem.FunctionSpace = problem.geometry.space
        self.element = self.space.element.basix_element
        self._field_count = len(problem.layout)
        self._cell_nodes = self.space.dofmap.list[: count_owned_cells(self.space.mesh)]

    def by_cell(self, vector: Floats) -> Floats:
        """Return a vector's fields with the shape (fields, cells, nodes), without its scalars."""
        node_count = self._cell_nodes.size
        fields = vector[: self._field_count * node_count].reshape(self._field_count, node_count)
        return fields[:, self._cell_nodes]

    def field_by_cell(self, nodal_values: Floats) -> Floats:
        """Return the values of a single field with the shape (cells, nodes)."""
        return nodal_values[self._cell_nodes]

    def as_vector(self, by_cell: Floats, scalars: Floats) -> Floats:
        """Join values of the shape (fields, cells, nodes) and the scalar unknowns into a vector."""
        fields = np.empty((self._field_count, self._cell_nodes.size))
        fields[:, self._cell_nodes] = by_cell
        return np.concatenate([fields.ravel(), scalars])

    def scalars_of(self, vector: Floats) -> Floats:
        return vector[self._field_count * self._cell_nodes.size :]


class DegreeTransfer:
    """Lifts functions from the `low` degree to the `rich` one, and splits rich ones in two.

    A rich function is a low one plus a surplus, which is orthogonal to all low ones.

    Attributes:
        surplus_at_nodes: The surplus modes' values, with the shape (surplus modes, rich nodes).
        axis_shares: With the shape (surplus modes, axes). A mode is shared equally among the axes
            along which it has the rich degree.
    """

    def __init__(self, low: Problem, rich: Problem) -> None:
        self.low = CellBasis(low)
        self.rich = CellBasis(rich)
        # Its shape is (rich nodes, low nodes).
        self._low_basis_at_rich_nodes = basis_values_at(self.low.element, self.rich.element.points)

        # A coefficient matrix takes values at the nodes to the coefficients of the Legendre modes.
        low_nodes_to_modes = np.asarray(self.low.element.coefficient_matrix)
        is_top_low_mode = _has_top_degree(self.low.element).any(axis=1)
        self._low_nodes_to_top_modes = low_nodes_to_modes[:, is_top_low_mode]

        is_top_along_axis = _has_top_degree(self.rich.element)
        is_surplus = is_top_along_axis.any(axis=1)
        surplus_axes = is_top_along_axis[is_surplus]
        self.axis_shares = surplus_axes / surplus_axes.sum(axis=1, keepdims=True)

        rich_nodes_to_modes = np.asarray(self.rich.element.coefficient_matrix)
        self._rich_nodes_to_surplus = rich_nodes_to_modes[:, is_surplus]
        self.surplus_at_nodes = np.linalg.inv(rich_nodes_to_modes)[is_surplus]

        identity = np.eye(len(rich_nodes_to_modes))
        remove_surplus = identity - self._rich_nodes_to_surplus @ self.surplus_at_nodes
        rich_basis_at_low_nodes = basis_values_at(self.rich.element, self.low.element.points)
        self._rich_nodes_to_low_part = remove_surplus @ rich_basis_at_low_nodes.T

    def lifted(self, low_vector: Floats) -> Floats:
        """Return the rich vector of the same function."""
        by_cell = self.low.by_cell(low_vector) @ self._low_basis_at_rich_nodes.T
        return self.rich.as_vector(by_cell, self.low.scalars_of(low_vector))

    def lifted_with_ghosts(self, low_values: Floats) -> Floats:
        """Lift a layout's values to the rich degree. They have the ghost cells, and no scalars."""
        low_nodes = self.low.space.dofmap.list
        rich_nodes = self.rich.space.dofmap.list
        # NumPy cannot infer the number of fields on a rank without cells.
        low_fields = low_values.reshape(-1, low_nodes.size) if low_nodes.size else np.zeros((0, 0))
        rich_fields = np.empty((len(low_fields), rich_nodes.size))
        rich_fields[:, rich_nodes] = low_fields[:, low_nodes] @ self._low_basis_at_rich_nodes.T
        return rich_fields.ravel()

    def surplus(self, rich_vector: Floats) -> Floats:
        """Return what a rich function has beyond the low degree, by field, cell and mode."""
        return self.rich.by_cell(rich_vector) @ self._rich_nodes_to_surplus

    def top_modes(self, low_vector: Floats) -> Floats:
        """Return what a low function has beyond the degree below it, by field, cell and mode."""
        return np.asarray(self.low.by_cell(low_vector) @ self._low_nodes_to_top_modes)

    def low_part(self, rich_vector: Floats) -> Floats:
        """Return a rich function less its surplus, by field, cell and low node."""
        return np.asarray(self.rich.by_cell(rich_vector) @ self._rich_nodes_to_low_part)

    def tested_with_surplus(self, rich_residual: Floats) -> Floats:
        """Test a rich residual with the surplus modes. The result is by field, cell and mode."""
        return np.asarray(self.rich.by_cell(rich_residual) @ self.surplus_at_nodes.T)

    def tested_with_low(self, rich_residual: Floats) -> Floats:
        """Test a rich residual with the low basis. The result is by field, cell and low node."""
        return self.rich.by_cell(rich_residual) @ self._low_basis_at_rich_nodes


def _has_top_degree(element: basix.finite_element.FiniteElement) -> np.ndarray:
    """Return, by Legendre mode and axis, whether the mode has the element's degree along the axis.

    A triangle or a tetrahedron has no axes. It gets one column, for the mode's total degree.
    """
    dimension = element.points.shape[1]
    modes = np.arange(element.dim)
    vertex_count = len(basix.geometry(element.cell_type))
    if dimension > 1 and vertex_count == dimension + 1:
        # A simplex's modes are sorted by their total degree.
        lower_mode_count = basix.polynomials.dim(
            basix.PolynomialType.legendre, element.cell_type, element.degree - 1
        )
        return (modes >= lower_mode_count)[:, None]
    # The modes of a tensor product form a grid, in which their indices are their degrees.
    degrees_by_axis = np.unravel_index(modes, (element.degree + 1,) * dimension)
    return np.asarray(np.transpose(degrees_by_axis) == element.degree)
