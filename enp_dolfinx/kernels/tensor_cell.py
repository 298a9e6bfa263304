"""The reference quadrilateral or hexahedron, as tables for the kernels.

Points run fastest along the first axis. Side 2a + s is where coordinate a equals s, and its
points run likewise along the other axes.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import geometry_element
from .compiling import c_array, c_constants
from .reference import ORIENTATIONS, ReferenceCell
from .scalars import UnsupportedError

# The bits of an orientation. A facet's two axes are swapped first, and the neighbour's are then
# reversed. In 2D a facet has only the first axis.
_SWAPS_AXES = 1
_REVERSES_FIRST_AXIS = 2
_REVERSES_SECOND_AXIS = 4

_NODE_DECIMALS = 12  # coordinates that agree to these are the same but for round-off


class TensorCell(ReferenceCell):
    """A cell with as many Gauss points along an axis as nodes, the rule that the forms use.

    `cell_degrees` and `facet_degrees` are the degrees of the forms' quadrature rules.
    """

    folder = "tensor"
    # Products still work in double precision. Each coefficient has a meaning of its own, such as
    # the conductance along one axis, so rounding it does no harm however thin the cell.
    coefficient_type = np.float32

    def __init__(
        self, space: fem.FunctionSpace, cell_degrees: Sequence[int], facet_degrees: Sequence[int]
    ) -> None:
        self._field_lattice = _Lattice(space.element.basix_element.points)
        self._geometry_lattice = _Lattice(geometry_element(space.mesh).points)
        self.dimension = self._field_lattice.dimension
        nodes_per_axis = self._field_lattice.nodes_per_axis
        for degree in (*cell_degrees, *facet_degrees):
            points_per_axis = degree // 2 + 1
            if points_per_axis != nodes_per_axis:
                raise UnsupportedError("a quadrature rule with more or fewer points than nodes")

        points, weights = np.polynomial.legendre.leggauss(nodes_per_axis)
        self._gauss_points = (points + 1) / 2  # from [-1, 1] to [0, 1]
        self._gauss_weights = weights / 2
        self.cell_weights = self._product_weights(self.dimension, len(cell_degrees))
        self.facet_weights = self._product_weights(self.dimension - 1, len(facet_degrees))
        self.matching_point = _matching_points(nodes_per_axis, self.dimension)
        self.dof_at = self._field_lattice.dof_at
        self.expanded_size = self.point_count
        self.side_corners = _side_corners(self.dimension)

    def _product_weights(self, dimension: int, rule_count: int) -> Floats:
        """Return the Gauss weights in so many dimensions, with the same column for each rule."""
        factors = list(itertools.product(self._gauss_weights, repeat=dimension))
        weights = np.prod(factors, axis=1)
        return np.tile(weights[:, None], max(rule_count, 1))  # C has no empty arrays

    def _gauss_grid(self, dimension: int) -> Floats:
        """Return the Gauss points in so many dimensions, running fastest along the first axis."""
        last_axis_fastest = np.array(list(itertools.product(self._gauss_points, repeat=dimension)))
        return last_axis_fastest[:, ::-1]

    def orientations(self, matching_corners: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        # The bits of a corner's number are its coordinates on the facet. So the match of corner 0
        # has a bit for each reversed axis, and the step to that of corner 1 is along the first
        # axis, unless the axes are swapped.
        origin = matching_corners[:, 0]
        step = origin ^ matching_corners[:, 1]
        is_swapped = step == 0b10
        return np.asarray(_REVERSES_FIRST_AXIS * origin + _SWAPS_AXES * is_swapped)

    def sample_points(self) -> Floats:
        on_facet = self._gauss_grid(self.dimension - 1)
        on_sides = [np.insert(on_facet, axis, end, axis=1) for axis, end in _sides(self.dimension)]
        return np.concatenate([self._gauss_grid(self.dimension), *on_sides])

    def basis_tables(self) -> str:
        """Return the tables along one axis that tensor/basis.h describes."""
        nodes = self._field_lattice.nodes
        gauss_points = self._gauss_points
        nodes_to_gauss = _lagrange_basis(nodes, gauss_points).values
        gauss_derivatives = _lagrange_basis(gauss_points, gauss_points).derivatives
        at_ends = _lagrange_basis(gauss_points, np.array([0.0, 1.0]))
        outward_signs = [[-1], [1]]
        return (
            c_constants(N=len(nodes))
            + c_array("NODES", nodes)
            + c_array("GAUSS_WEIGHTS", self._gauss_weights)
            + c_array("NODE_WEIGHTS", self._gauss_weights @ nodes_to_gauss)
            + c_array("NODES_TO_GAUSS", nodes_to_gauss.ravel())
            + c_array("GAUSS_TO_NODES", np.linalg.inv(nodes_to_gauss).ravel())
            + c_array("GAUSS_DERIVATIVES", gauss_derivatives.ravel())
            + c_array("END_VALUES", at_ends.values)
            + c_array("OUTWARD_DERIVATIVES", at_ends.derivatives * outward_signs)
        )

    def sampling_tables(self) -> str:
        """Return the tables that tensor/sampling.h describes."""
        geometry = self._geometry_lattice
        return (
            c_constants(GEOMETRY_N=geometry.nodes_per_axis, GEOMETRY_NODES=len(geometry.dof_at))
            + self._lattice_tables("FIELD", self._field_lattice)
            + self._lattice_tables("GEOMETRY", geometry)
        )

    def _lattice_tables(self, prefix: str, lattice: "_Lattice") -> str:
        """Return the C tables that take a function from these nodes to the Gauss points."""
        at_gauss_points = _lagrange_basis(lattice.nodes, self._gauss_points)
        # Seen from a side, that side is at coordinate 0, and the axis points into the cell.
        (inward_derivatives,) = _lagrange_basis(lattice.nodes, np.zeros(1)).derivatives
        return (
            c_array(f"{prefix}_VALUES", at_gauss_points.values.ravel())
            + c_array(f"{prefix}_DERIVATIVES", at_gauss_points.derivatives.ravel())
            + c_array(f"{prefix}_OUTWARD", -inward_derivatives)
            + c_array(f"{prefix}_ORDER", [*lattice.dofs_seen_from_sides(), lattice.dof_at])
        )

    def preconditioner_source(self) -> str:
        return self.shape_files("block.h", "low_order.c")


class _Lattice:
    """The nodes of a Lagrange element, from their `points` of shape (nodes, dimension).

    Attributes:
        dof_at: The degree of freedom at each node, with the nodes running fastest along axis 0.
        nodes: The nodes' coordinates along one axis, in rising order.
    """

    def __init__(self, points: Floats) -> None:
        self.dimension = points.shape[1]
        self.dof_at = np.lexsort(points.round(_NODE_DECIMALS).T)  # the last axis sorts first
        self.nodes_per_axis = round(len(points) ** (1 / self.dimension))
        first_row = self.dof_at[: self.nodes_per_axis]
        self.nodes = points[first_row, 0]

    def dofs_seen_from_sides(self) -> Integers:
        """List the degrees of freedom layer by layer from each side, in each orientation.

        The shape is (sides * ORIENTATIONS, nodes).
        """
        grid = self.dof_at.reshape([self.nodes_per_axis] * self.dimension)
        matching_points = _matching_points(self.nodes_per_axis, self.dimension)
        orders = []
        for axis, end in _sides(self.dimension):
            grid_axis = -1 - axis  # the cell's first axis runs fastest, so it is the array's last
            layers = np.moveaxis(grid, grid_axis, 0).reshape(self.nodes_per_axis, -1)
            if end == 1:
                layers = layers[::-1]
            orders += [layers[:, within_layer].ravel() for within_layer in matching_points]
        return np.array(orders)


def _sides(dimension: int) -> list[tuple[int, int]]:
    """Return, for each side, the axis that crosses it and its coordinate on that axis, 0 or 1."""
    return [(axis, end) for axis in range(dimension) for end in (0, 1)]


def _side_corners(dimension: int) -> Integers:
    """Return the vertices of each side. Bit a of a vertex's number is its coordinate a."""
    vertices = np.arange(2**dimension)
    coordinates = (vertices[:, None] >> np.arange(dimension)) & 1
    return np.array([vertices[coordinates[:, axis] == end] for axis, end in _sides(dimension)])


def _matching_points(points_per_axis: int, dimension: int) -> Integers:
    """Return the neighbour's number for each point of a facet, shape (ORIENTATIONS, points)."""
    along_second, along_first = np.divmod(
        np.arange(points_per_axis ** (dimension - 1)), points_per_axis
    )
    has_two_axes = dimension == 3
    last = points_per_axis - 1
    table = []
    for orientation in range(ORIENTATIONS):
        i = along_first
        j = along_second
        if has_two_axes and orientation & _SWAPS_AXES:
            i, j = j, i
        if orientation & _REVERSES_FIRST_AXIS:
            i = last - i
        if has_two_axes and orientation & _REVERSES_SECOND_AXIS:
            j = last - j
        table.append(i + points_per_axis * j)
    return np.array(table)


class _BasisTable(NamedTuple):
    """A basis on [0, 1] at some points. Both arrays have shape (points, basis functions)."""

    values: Floats
    derivatives: Floats


def _lagrange_basis(nodes: Floats, points: Floats) -> _BasisTable:
    """Tabulate the Lagrange basis on these `nodes` at the `points`."""
    degree = len(nodes) - 1
    vandermonde = _legendre_basis(degree, nodes).values
    nodal_to_legendre = np.linalg.inv(vandermonde)
    legendre = _legendre_basis(degree, points)
    return _BasisTable(
        values=legendre.values @ nodal_to_legendre,
        derivatives=legendre.derivatives @ nodal_to_legendre,
    )


def _legendre_basis(degree: int, points: Floats) -> _BasisTable:
    derivative_order = 1
    values, derivatives = basix.polynomials.tabulate_polynomial_set(
        basix.CellType.interval,
        basix.PolysetType.standard,
        degree,
        derivative_order,
        points[:, None],
    )
    return _BasisTable(values.T, derivatives.T)
