"""The reference interval, triangle or tetrahedron, as tables for the kernels.

Side s lies opposite vertex s. Seen from a side, a cell is renumbered so that the side's corners
are its first vertices, in the order of an orientation. Every side then looks like the last one, so
a single table of the basis on that side serves them all.
"""

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ..fem.facet_points import facet_type_of
from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import geometry_element
from .compiling import c_array, c_constants
from .reference import ORIENTATIONS, ReferenceCell
from .scalars import UnsupportedError

Element: TypeAlias = basix.finite_element.FiniteElement

_SAME_POINT_DISTANCE = 1e-12  # in barycentric coordinates
_VANISHES_ON_SIDE = 1e-12  # a basis function that stays below this on a side is left out there
_TABLE_ROUND_OFF = 1e-13  # a smaller entry of a table is meant to be 0


class SimplexCell(ReferenceCell):
    """A cell that has the points of each quadrature rule of the forms, one rule after another.

    `cell_degrees` and `facet_degrees` are the degrees of those rules.
    """

    folder = "simplex"
    # A thin simplex has its long derivatives as small differences of large ones.
    coefficient_type = np.float64

    def __init__(
        self, space: fem.FunctionSpace, cell_degrees: Sequence[int], facet_degrees: Sequence[int]
    ) -> None:
        if len(facet_degrees) > 1:
            raise UnsupportedError("two quadrature rules on facets")
        self._element = space.element.basix_element
        self._geometry_element = geometry_element(space.mesh)
        cell_type = space.mesh.basix_cell()
        degree = self._element.degree
        self.dimension = space.mesh.topology.dim
        vertices = np.arange(self.dimension + 1)
        self.side_corners = np.array([np.delete(vertices, side) for side in vertices])
        self._corner_orders = _corner_orders(corner_count=self.dimension)

        self._points, self.cell_weights = _joined_rules(cell_type, cell_degrees or [2 * degree + 1])
        facet_points, facet_weights = _facet_rule(cell_type, max(facet_degrees, default=1))
        self.facet_weights = facet_weights[:, None]
        # The last side is where the last coordinate is 0.
        self._points_on_last_side = np.pad(facet_points, [(0, 0), (0, 1)])
        barycentric = _barycentric(facet_points)
        self.matching_point = np.array(
            [_positions(barycentric, among=barycentric[:, order]) for order in self._corner_orders]
        )

        # The derivatives of the basis are polynomials of one degree less.
        self._lower_element = basix.create_element(
            basix.ElementFamily.P,
            cell_type,
            degree - 1,
            basix.LagrangeVariant.gll_warped,
            discontinuous=True,
        )
        self.dof_at = np.arange(self._element.dim)
        self.expanded_size = self._element.dim + len(vertices) * self._lower_element.dim

    def orientations(self, matching_corners: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        # Compare each side with each order of the corners, and take the first that is the same.
        is_same = (matching_corners[:, None] == np.array(self._corner_orders)).all(axis=-1)
        return np.asarray(is_same.argmax(axis=1))

    def sample_points(self) -> Floats:
        vertices = np.eye(self.dimension + 1)[:, 1:]  # the origin, and then the unit vectors
        corner_weights = _barycentric(self._points_on_last_side)[:, :-1]
        on_sides = [corner_weights @ vertices[corners] for corners in self.side_corners]
        return np.concatenate([self._points, *on_sides])

    def basis_tables(self) -> str:
        """Return the tables that simplex/product.h describes."""
        derivatives_at_lower_nodes = self._element.tabulate(1, self._lower_element.points)[1:]
        return (
            c_constants(LOWER_DOFS=self._lower_element.dim)
            + c_array("DIFFERENTIATION", _flat_table(derivatives_at_lower_nodes))
            + c_array("CORNERS", self.side_corners)
            + self._value_tables("", self._element)
            + self._value_tables("LOWER_", self._lower_element)
        )

    def sampling_tables(self) -> str:
        """Return the tables that simplex/sampling.h describes."""
        return (
            c_constants(GEOMETRY_NODES=self._geometry_element.dim)
            + self._slot_tables("FIELD", self._element)
            + self._slot_tables("GEOMETRY", self._geometry_element)
        )

    def preconditioner_source(self) -> str:
        return self._slot_tables("FIELD", self._element) + self.shape_files("block.h")

    def _value_tables(self, prefix: str, element: Element) -> str:
        """Return the C tables of an element's basis at the points of the cell and of a side.

        The tables for a side have only the basis functions that are not zero there.
        """
        on_side = element.tabulate(0, self._points_on_last_side)[0, :, :, 0]  # by point, function
        nonzero = np.flatnonzero(np.abs(on_side).max(axis=0) > _VANISHES_ON_SIDE)
        in_first_orientation = self._dofs_seen_from_sides(element)[::ORIENTATIONS]
        return (
            c_constants(**{f"{prefix}FACET_DOFS": len(nonzero)})
            + c_array(f"{prefix}VALUES", _flat_table(element.tabulate(0, self._points)))
            + c_array(f"{prefix}FACET_VALUES", _flat_table(on_side[:, nonzero]))
            + c_array(f"{prefix}DOFS_ON_SIDE", in_first_orientation[:, nonzero])
        )

    def _slot_tables(self, prefix: str, element: Element) -> str:
        """Return the C tables of the basis's values and derivatives, in the cell and on a side."""
        values, *tangential, inward = element.tabulate(1, self._points_on_last_side)
        on_side = np.array([values, -inward, *tangential])  # the outward derivative comes first
        orders = [*self._dofs_seen_from_sides(element), np.arange(element.dim)]
        return (
            c_array(f"{prefix}_IN_CELL", _flat_table(element.tabulate(1, self._points)))
            + c_array(f"{prefix}_ON_SIDE", _flat_table(on_side))
            + c_array(f"{prefix}_ORDER", orders)
        )

    def _dofs_seen_from_sides(self, element: Element) -> Integers:
        """Return the degree of freedom at each node of the cell, as renumbered for each side.

        The shape is (sides * ORIENTATIONS, nodes).
        """
        nodes = _barycentric(element.points)
        orders = []
        for side, corners in enumerate(self.side_corners):
            for corner_order in self._corner_orders:
                vertex_order = [*corners[list(corner_order)], side]
                orders.append(_positions(nodes, among=nodes[:, vertex_order]))
        return np.array(orders)


def _corner_orders(corner_count: int) -> list[tuple[int, ...]]:
    """Return the order of a side's corners in each orientation. Unused ones repeat the first."""
    orders = list(itertools.permutations(range(corner_count)))
    unused = ORIENTATIONS - len(orders)
    return orders + [orders[0]] * unused


def _joined_rules(cell_type: basix.CellType, degrees: Sequence[int]) -> tuple[Floats, Floats]:
    """Return the points of all these quadrature rules, and weights of shape (points, rules).

    A point has the weight 0 in each rule but its own.
    """
    rules = [basix.make_quadrature(cell_type, degree) for degree in degrees]
    all_points = np.concatenate([points for points, _ in rules])
    all_weights = np.concatenate([weights for _, weights in rules])
    rule_of_point = np.repeat(np.arange(len(rules)), [len(weights) for _, weights in rules])
    is_in_rule = np.eye(len(rules))[rule_of_point]
    return all_points, all_weights[:, None] * is_in_rule


def _facet_rule(cell_type: basix.CellType, degree: int) -> tuple[Floats, Floats]:
    """Return the points and the weights of a quadrature rule on the reference facet."""
    if cell_type == basix.CellType.interval:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(facet_type_of(cell_type), degree)
    return points, weights


def _barycentric(points: Floats) -> Floats:
    return np.column_stack([1 - points.sum(axis=1), points])


def _positions(points: Floats, among: Floats) -> npt.NDArray[np.intp]:
    """Return, for each of the `points`, the row of `among` that is the same point."""
    distances = np.abs(points[:, None] - among).max(axis=-1)
    if distances.min(axis=1).max() > _SAME_POINT_DISTANCE:
        raise UnsupportedError("nodes or a quadrature rule without the cell's symmetry")
    return np.asarray(distances.argmin(axis=1))


def _flat_table(table: Floats) -> Floats:
    """Flatten a table, with exact zeros in place of round-off."""
    return np.where(np.abs(table) < _TABLE_ROUND_OFF, 0, table).ravel()
