"""The measures of a domain, and its spaces."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_submesh

from ..meshing.domain import BETWEEN_REGIONS, UNLISTED, Domain
from ..values.units import CURRENTS
from .symbols import Expr

_LEAST_RADIUS = 1e-50  # m


def by_node(of_cells: np.ndarray, space: fem.FunctionSpace) -> np.ndarray:
    """Spread a value for each cell to all of that cell's nodes in a DG space."""
    nodal = np.empty(space.dofmap.list.size, of_cells.dtype)
    nodal[space.dofmap.list] = of_cells[:, None]
    return nodal


def is_simplex(mesh: Mesh) -> bool:
    """Whether the cells are triangles or tetrahedra."""
    return bool(mesh.topology.dim > 1 and mesh.ufl_cell().is_simplex)


def radius(mesh: Any) -> Expr:
    """The distance from the axis of an axisymmetric mesh. It is never 0, so that it can divide."""
    return ufl.max_value(ufl.SpatialCoordinate(mesh)[0], _LEAST_RADIUS)


class _RevolvedMeasure(ufl.Measure):
    """A measure on an axisymmetric section, which integrates over the whole body of revolution."""

    def reconstruct(self, *arguments: Any, **changes: Any) -> "_RevolvedMeasure":
        plain = super().reconstruct(*arguments, **changes)
        return _RevolvedMeasure(
            plain.integral_type(),
            plain.ufl_domain(),
            plain.subdomain_id(),
            plain.metadata(),
            plain.subdomain_data(),
        )

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return super().__rmul__(2 * math.pi * radius(self.ufl_domain()) * integrand)


@dataclass(frozen=True)
class Support:
    """Where an unknown lives: its space, and the measure that integrates over that place."""

    space: fem.FunctionSpace
    measure: ufl.Measure


class Geometry:
    """Integration over a domain or one of its regions, for polynomials of `degree`.

    Attributes:
        weight: What the measures multiply by: 2πr in an axisymmetric section, and otherwise 1.
        outside: The measure of all exterior facets.
        dx_reactions: The measure of the volume for rates of reaction.
    """

    def __init__(self, domain: Domain, degree: int, region: str | None = None) -> None:
        self.domain = domain
        self.degree = degree
        self.mesh = domain.mesh
        self.n = ufl.FacetNormal(self.mesh)
        self.current_unit = CURRENTS[domain.frame.cell_dimension].si_unit
        self._region = region

        is_axisymmetric = domain.frame.is_axisymmetric
        self.weight = 2 * math.pi * radius(self.mesh) if is_axisymmetric else 1
        self.measure = _RevolvedMeasure if is_axisymmetric else ufl.Measure
        subdomain = "everywhere" if region is None else domain.regions[region]
        # UFL's own estimate for the exponentials of the kinetics is far higher, to no gain.
        rule = {"quadrature_degree": 2 * degree + 1}
        self.dx = self.measure("dx", self.mesh, subdomain, rule, domain.cell_tags)
        self.dS = self.measure("dS", self.mesh, subdomain, rule, domain.inner_facet_tags)
        self.outside = self.measure("ds", self.mesh, "everywhere", rule, domain.facet_tags)
        # Fast reactions want no more points than a cell has unknowns. On simplices this is nearer.
        reaction_rule = {"quadrature_degree": 2 * degree} if is_simplex(self.mesh) else rule
        self.dx_reactions = self.measure(
            "dx", self.mesh, subdomain, reaction_rule, domain.cell_tags
        )

    @property
    def thickness(self) -> ufl.core.expr.Expr:
        """The extent of a facet's cell along the facet's normal."""
        edges = ufl.dot(self.n, ufl.Jacobian(self.mesh))
        return functools.reduce(ufl.max_value, [abs(edges[i]) for i in range(len(edges))])

    def ds(self, boundary: str | None) -> ufl.Measure:
        """The measure of one whole boundary, or for None, of the walls that the case does not
        name."""
        return self.outside(UNLISTED if boundary is None else self.domain.tags[boundary])

    @property
    def between_regions(self) -> ufl.Measure:
        """The measure of the facets whose two cells are in different regions."""
        return self.dS(BETWEEN_REGIONS)

    def div(self, u: Expr) -> Expr:
        """The divergence, in cylindrical coordinates if the mesh is axisymmetric."""
        if self.domain.frame.is_axisymmetric:
            return ufl.div(u) + u[0] / radius(self.mesh)
        return ufl.div(u)

    @functools.cached_property
    def space(self) -> fem.FunctionSpace:
        """The discontinuous polynomials on the whole mesh. Every field that covers the mesh numbers
        its nodes as this space does."""
        return fem.functionspace(self.mesh, ("DG", self.degree))

    @property
    def owned_nodes(self) -> int:
        """How many nodes of the `space` this rank owns. They come before the ghosts."""
        return int(self.space.dofmap.index_map.size_local)

    def in_cells(self) -> Support:
        """The support of a new unknown in the cells of the domain, or of the region."""
        cell_tags = self.domain.cell_tags
        if self._region is None or cell_tags is None:
            return Support(self.space.clone(), self.dx)
        cells = cell_tags.find(self.domain.regions[self._region])
        return Support(self._space_on(self.domain.dimension, cells), self.dx)

    def on_boundary(self, boundary: str) -> Support:
        """The support of a new unknown on the facets of a boundary. Collective."""
        facets = self.domain.facets(boundary)
        return Support(self._space_on(self.domain.dimension - 1, facets), self.ds(boundary))

    def _space_on(self, dimension: int, entities: np.ndarray) -> fem.FunctionSpace:
        submesh, entity_map, *_ = create_submesh(self.mesh, dimension, entities)
        submesh.ufl_domain().cell_map = entity_map  # where the compiler looks for it
        is_point = dimension == 0
        return fem.functionspace(submesh, ("DG", 0 if is_point else self.degree))
