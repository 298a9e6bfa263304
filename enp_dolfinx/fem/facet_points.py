"""The points on a boundary at which its integrals are evaluated."""

from typing import NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..meshing.arrays import Floats
from .geometry import Geometry
from .symbols import Expr


class FacetPoints:
    """The quadrature points on this rank's facets of one boundary. Making it is collective.

    Attributes:
        points: The quadrature points on the reference facet, shape (points, dimension - 1).
        vertices: The vertices of the reference facet, shape (vertices, dimension - 1).
        cells: The cell behind each facet.
        weights: The quadrature weights on the reference cell's facets, shape (facets, points).
        stretch: The ratio of a length or an area in the mesh to that on the reference cell, in UFL.
            A weight times `stretch` is the length or the area that its point stands for.
    """

    def __init__(self, geometry: Geometry, boundary: str) -> None:
        mesh = geometry.mesh
        self._mesh = mesh
        dimension = mesh.topology.dim
        cell_type = mesh.basix_cell()
        rule = _facet_rule(cell_type, geometry.degree)
        self.points = rule.points
        self.vertices = rule.vertices

        mesh.topology.create_connectivity(dimension, dimension - 1)
        mesh.topology.create_entity_permutations()  # collective, so not left to ranks with facets
        self._cells_and_sides = fem.compute_integration_domains(
            fem.IntegralType.exterior_facet, mesh.topology, geometry.domain.facets(boundary)
        ).reshape(-1, 2)
        self.cells, sides = self._cells_and_sides.T
        self.weights = _reference_facet_areas(cell_type)[sides, None] * rule.weights

        # By Nanson's formula, areas grow by |det J| / |Jᵀ n|, with n the normal in the mesh.
        jacobian = ufl.Jacobian(mesh)
        pulled_back_normal = ufl.dot(geometry.n, jacobian)
        volume_ratio = abs(ufl.det(jacobian))
        normal_length = ufl.sqrt(ufl.dot(pulled_back_normal, pulled_back_normal))
        self.stretch: Expr = volume_ratio / normal_length

    def evaluate(self, vector: fem.Expression) -> Floats:
        """Evaluate an expression on the facets. The shape is (facets, its points, components)."""
        facet_count = len(self._cells_and_sides)
        shape = (facet_count, len(vector.X()), vector.value_size)
        if facet_count == 0:
            return np.zeros(shape)
        return vector.eval(self._mesh, self._cells_and_sides).reshape(shape)


class _FacetRule(NamedTuple):
    """A quadrature rule on the reference facet, whose `weights` sum to 1."""

    points: Floats
    weights: Floats
    vertices: Floats


def _facet_rule(cell_type: basix.CellType, degree: int) -> _FacetRule:
    """Return the rule that a scheme of this `degree` uses on a facet, with its points sorted."""
    if cell_type == basix.CellType.interval:
        return _FacetRule(points=np.zeros((1, 0)), weights=np.ones(1), vertices=np.zeros((1, 0)))
    facet_type = facet_type_of(cell_type)
    points, weights = basix.make_quadrature(facet_type, 2 * degree + 1)
    order = np.lexsort(points.T)
    return _FacetRule(points[order], weights[order] / weights.sum(), basix.geometry(facet_type))


def _reference_facet_areas(cell_type: basix.CellType) -> Floats:
    """Return the length or the area of each facet of the reference cell. A point counts as 1."""
    if cell_type == basix.CellType.interval:
        return np.ones(2)
    jacobians = basix.cell.facet_jacobians(cell_type)
    area_ratios = np.sqrt(np.linalg.det(jacobians.transpose(0, 2, 1) @ jacobians))
    return np.asarray(basix.cell.volume(facet_type_of(cell_type)) * area_ratios)


def facet_type_of(cell_type: basix.CellType) -> basix.CellType:
    types_by_dimension = basix.cell.subentity_types(cell_type)
    return types_by_dimension[-2][0]  # the last dimension is the cell's own
