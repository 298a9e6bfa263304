"""The points on a boundary at which its integrals are evaluated."""

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..meshing.arrays import Floats
from .geometry import Geometry
from .symbols import Expr


class FacetPoints:
    """Collective.

    Attributes:
        points, vertices: Those of the reference facet.
        cells: The one behind each of this rank's facets.
        weights: By this rank's facet and point. Times `stretch`, each is a length or an area in the
            mesh.
    """

    def __init__(self, geometry: Geometry, boundary: str) -> None:
        self._mesh = mesh = geometry.mesh
        dimension, cell = mesh.topology.dim, mesh.basix_cell()
        self.points, weights, self.vertices = _facet_rule(cell, geometry.degree)
        mesh.topology.create_connectivity(dimension, dimension - 1)
        mesh.topology.create_entity_permutations()  # collective, so not left to ranks with facets
        kind, facets = fem.IntegralType.exterior_facet, geometry.domain.facets(boundary)
        self._places = fem.compute_integration_domains(kind, mesh.topology, facets).reshape(-1, 2)
        self.cells = self._places[:, 0]
        self.weights = _reference_areas(cell)[self._places[:, 1], None] * weights
        across = ufl.dot(geometry.n, jacobian := ufl.Jacobian(mesh))
        self.stretch: Expr = abs(ufl.det(jacobian)) / ufl.sqrt(ufl.dot(across, across))

    def evaluate(self, vector: fem.Expression) -> Floats:
        """By this rank's facet, the expression's point and its component."""
        shape = len(self._places), len(vector.X()), vector.value_size
        return vector.eval(self._mesh, self._places).reshape(shape) if shape[0] else np.zeros(shape)


def _facet_rule(cell: basix.CellType, degree: int) -> tuple[Floats, Floats, Floats]:
    """The quadrature's points, its weights over their sum, and the vertices."""
    if cell == basix.CellType.interval:
        return np.zeros((1, 0)), np.ones(1), np.zeros((1, 0))
    facet = basix.cell.subentity_types(cell)[-2][0]
    points, weights = basix.make_quadrature(facet, 2 * degree + 1)
    order = np.lexsort(points.T)
    return points[order], weights[order] / weights.sum(), basix.geometry(facet)


def _reference_areas(cell: basix.CellType) -> Floats:
    if cell == basix.CellType.interval:
        return np.ones(2)
    facet = basix.cell.subentity_types(cell)[-2][0]
    jacobians = basix.cell.facet_jacobians(cell)
    stretch = np.sqrt(np.linalg.det(jacobians.transpose(0, 2, 1) @ jacobians))
    return np.asarray(basix.cell.volume(facet) * stretch)
