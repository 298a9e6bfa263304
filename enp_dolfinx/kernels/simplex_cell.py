"""The reference interval, triangle or tetrahedron, as tables for the kernels.

Side s lies opposite vertex s. Seen from a side, a cell has that side's corners as its first
vertices, in the order of a turn.
"""

import itertools
from typing import TypeAlias

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from ..meshing.arrays import Floats, Integers
from ..meshing.mapping import geometry_element
from .compiling import c_array, c_constants
from .reference import TURNS, ReferenceCell, Rules
from .scalars import UnsupportedError

Element: TypeAlias = basix.finite_element.FiniteElement


class SimplexCell(ReferenceCell):
    """Has the points of each of its `cell_rules`, one rule after another."""

    folder = "simplex"
    # A thin simplex has its long derivatives as small differences of large ones.
    stored = np.float64

    def __init__(self, space: fem.FunctionSpace, cell_rules: Rules, facet_rules: Rules) -> None:
        if len(facet_rules) > 1:
            raise UnsupportedError("two quadrature rules on facets")
        self._element, self._geometry = space.element.basix_element, geometry_element(space.mesh)
        kind, degree = space.mesh.basix_cell(), self._element.degree
        self.dimension = dimension = space.mesh.topology.dim
        vertices = np.arange(dimension + 1)
        self.corners = np.array([np.delete(vertices, side) for side in vertices])
        self._orders = list(itertools.permutations(range(dimension)))
        self._orders += [self._orders[0]] * (TURNS - len(self._orders))

        rules = [basix.make_quadrature(kind, rule) for rule in cell_rules or [2 * degree + 1]]
        self._points = np.concatenate([points for points, _ in rules])
        rule_of = np.repeat(np.arange(len(rules)), [len(weights) for _, weights in rules])
        weights = np.concatenate([weights for _, weights in rules])
        self.cell_weights = weights[:, None] * np.eye(len(rules))[rule_of]
        on_facet, weights = np.zeros((1, 0)), np.ones(1)
        if dimension > 1:
            facet = basix.cell.subentity_types(kind)[-2][0]
            on_facet, weights = basix.make_quadrature(facet, max(facet_rules, default=1))
        self._on_side, self.facet_weights = np.pad(on_facet, [(0, 0), (0, 1)]), weights[:, None]
        shares = _barycentric(on_facet)
        self.turned = np.array([_find(shares, shares[:, order]) for order in self._orders])

        family, variant = basix.ElementFamily.P, basix.LagrangeVariant.gll_warped
        self._lower = basix.create_element(family, kind, degree - 1, variant, discontinuous=True)
        self.dof_at = np.arange(self._element.dim)
        self.inner = self._element.dim + self.sides * self._lower.dim

    def turns(self, places: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        return np.asarray((places[:, None] == np.array(self._orders)).all(axis=-1).argmax(axis=1))

    def sample_points(self) -> Floats:
        vertices, shares = np.eye(self.sides)[:, 1:], _barycentric(self._on_side)[:, :-1]
        return np.concatenate([self._points, *(shares @ vertices[c] for c in self.corners)])

    def sampling_tables(self) -> str:
        nodes = c_constants(GEOMETRY_NODES=self._geometry.dim)
        return nodes + self._slots("FIELD", self._element) + self._slots("GEOMETRY", self._geometry)

    def block_source(self) -> str:
        return self._slots("FIELD", self._element) + self.files("block.h")

    def _tables(self) -> str:
        derive = self._element.tabulate(1, self._lower.points)[1:]
        source = c_constants(LOWER=self._lower.dim) + c_array("DERIVE", _clean(derive))
        source += c_array("CORNERS", self.corners)
        for prefix, size, element in (
            ("", "DOFS", self._element),
            ("LOWER_", "LOWER", self._lower),
        ):
            on_side = element.tabulate(0, self._on_side)[0, :, :, 0]
            used = np.flatnonzero(np.abs(on_side).max(axis=0) > 1e-12)
            source += c_constants(**{f"FACET_{size}": len(used)})
            source += c_array(f"{prefix}VALUES", _clean(element.tabulate(0, self._points)))
            source += c_array(f"FACET_{prefix}VALUES", _clean(on_side[:, used]))
            source += c_array(f"{prefix}ON_SIDE", self._seen_from_sides(element)[::TURNS, used])
        return source

    def _slots(self, name: str, element: Element) -> str:
        value, *along, inward = element.tabulate(1, self._on_side)
        orders = [*self._seen_from_sides(element), np.arange(element.dim)]
        return (
            c_array(f"{name}_IN_CELL", _clean(element.tabulate(1, self._points)))
            + c_array(f"{name}_ON_SIDE", _clean(np.array([value, -inward, *along])))
            + c_array(f"{name}_ORDER", orders)
        )

    def _seen_from_sides(self, element: Element) -> Integers:
        """For each side and turn, the degree of freedom at each of the element's nodes."""
        nodes = _barycentric(element.points)
        views = itertools.product(enumerate(self.corners), self._orders)
        return np.array([_find(nodes, nodes[:, [*c[list(o)], side]]) for (side, c), o in views])


def _barycentric(points: Floats) -> Floats:
    return np.column_stack([1 - points.sum(axis=1), points])


def _find(points: Floats, among: Floats) -> npt.NDArray[np.intp]:
    distances = np.abs(points[:, None] - among).max(axis=-1)
    if distances.min(axis=1).max() > 1e-12:
        raise UnsupportedError("nodes or a quadrature rule without the cell's symmetry")
    return np.asarray(distances.argmin(axis=1))


def _clean(table: Floats) -> Floats:
    return np.where(np.abs(table) < 1e-13, 0, table).ravel()
