"""The reference quadrilateral or hexahedron, as tables for the kernels.

Points run fastest along the first axis. Side 2a + s is where coordinate a equals s, and its
points run likewise along the other axes.
"""

import itertools

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import geometry_element
from .compiling import c_array, c_constants
from .reference import TURNS, ReferenceCell, Rules
from .scalars import UnsupportedError


class Lattice:
    """The nodes of a Lagrange element. `order` lists its degrees of freedom point by point."""

    def __init__(self, points: Floats) -> None:
        self.dimension = points.shape[1]
        self.order = np.lexsort(points.round(12).T)
        self.size = round(len(points) ** (1 / self.dimension))
        self.nodes = points[self.order[: self.size], 0]

    def seen_from_sides(self) -> Integers:
        """For each side and turn, the degrees of freedom layer by layer from that side."""
        cube = self.order.reshape([self.size] * self.dimension)
        views = []
        for axis, end in itertools.product(range(self.dimension), (0, 1)):
            layers = np.moveaxis(cube, -1 - axis, 0).reshape(self.size, -1)[:: -1 if end else 1]
            views += [layers[:, turn].ravel() for turn in turns(self.size, self.dimension)]
        return np.array(views)


def turns(size: int, dimension: int) -> Integers:
    """Where each point of a facet lies in the neighbour. Bit 0 of a turn swaps the facet's two
    axes, and bits 1 and 2 then reverse the neighbour's."""
    j, i = np.divmod(np.arange(size ** (dimension - 1)), size)
    table = []
    for turn in range(TURNS):
        a, b = (j, i) if turn & 1 and dimension == 3 else (i, j)
        a = size - 1 - a if turn & 2 else a
        b = size - 1 - b if turn & 4 and dimension == 3 else b
        table.append(a + size * b)
    return np.array(table)


def lagrange(nodes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The values and the derivatives of the basis on `nodes`, with a row for each point."""

    def legendre(x: Floats) -> Floats:
        line, kind = basix.CellType.interval, basix.PolysetType.standard
        return basix.polynomials.tabulate_polynomial_set(line, kind, len(nodes) - 1, 1, x[:, None])

    inverse = np.linalg.inv(legendre(nodes)[0].T)
    values, slopes = (table.T @ inverse for table in legendre(points))
    return values, slopes


class TensorCell(ReferenceCell):
    """Has as many Gauss points along an axis as nodes, which is the rule that the forms use."""

    folder = "tensor"
    # Products still work in double precision. Each coefficient has a meaning of its own, such as
    # the conductance along one axis, so rounding it does no harm however thin the cell.
    stored = np.float32

    def __init__(self, space: fem.FunctionSpace, cell_rules: Rules, facet_rules: Rules) -> None:
        self.basis = Lattice(space.element.basix_element.points)
        self.geometry = Lattice(geometry_element(space.mesh).points)
        self.dimension, self.size = self.basis.dimension, self.basis.size
        if any(rule // 2 + 1 != self.size for rule in (*cell_rules, *facet_rules)):
            raise UnsupportedError("a quadrature rule with more or fewer points than nodes")
        gauss, weights = np.polynomial.legendre.leggauss(self.size)
        self.gauss, self.weights = (gauss + 1) / 2, weights / 2
        self.cell_weights = self._weights(self.dimension, len(cell_rules))
        self.facet_weights = self._weights(self.dimension - 1, len(facet_rules))
        self.turned, self.dof_at = turns(self.size, self.dimension), self.basis.order
        self.inner = self.points

        bits = np.arange(2**self.dimension)[:, None] >> np.arange(self.dimension) & 1
        sides = itertools.product(range(self.dimension), (0, 1))
        self.corners = np.array([np.flatnonzero(bits[:, axis] == end) for axis, end in sides])

    def _weights(self, dimension: int, rules: int) -> Floats:
        weights = np.prod(list(itertools.product(self.weights, repeat=dimension)), axis=1)
        return np.tile(weights[:, None], max(rules, 1))

    def turns(self, places: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        first, second = places[:, 0], places[:, 1]
        return np.asarray(2 * first + ((first ^ second) == 2))

    def sample_points(self) -> Floats:
        def grid(dimension: int) -> Floats:
            return np.array(list(itertools.product(self.gauss, repeat=dimension)))[:, ::-1]

        sides = itertools.product(range(self.dimension), (0, 1))
        on_sides = [np.insert(grid(self.dimension - 1), a, end, axis=1) for a, end in sides]
        return np.concatenate([grid(self.dimension), *on_sides])

    def block_source(self) -> str:
        return self.files("block.h", "low_order.c")

    def _tables(self) -> str:
        to_gauss = lagrange(self.basis.nodes, self.gauss)[0]
        end_values, end_slopes = lagrange(self.gauss, np.array([0.0, 1.0]))
        return c_constants(N=self.size) + "".join(
            [
                c_array("NODES", self.basis.nodes),
                c_array("WEIGHTS", self.weights),
                c_array("NODE_WEIGHTS", self.weights @ to_gauss),
                c_array("TO_GAUSS", to_gauss.ravel()),
                c_array("TO_NODES", np.linalg.inv(to_gauss).ravel()),
                c_array("GAUSS_SLOPES", lagrange(self.gauss, self.gauss)[1].ravel()),
                c_array("END_VALUES", end_values),
                c_array("OUTWARD_SLOPES", end_slopes * [[-1], [1]]),
            ]
        )

    def sampling_tables(self) -> str:
        source = c_constants(G=self.geometry.size, GEOMETRY_NODES=len(self.geometry.order))
        for name, lattice in (("FIELD", self.basis), ("GEOMETRY", self.geometry)):
            values, slopes = lagrange(lattice.nodes, self.gauss)
            source += c_array(f"{name}_VALUES", values.ravel())
            source += c_array(f"{name}_SLOPES", slopes.ravel())
            source += c_array(f"{name}_OUTWARD", -lagrange(lattice.nodes, np.zeros(1))[1][0])
            source += c_array(f"{name}_ORDER", [*lattice.seen_from_sides(), lattice.order])
        return source
