"""The measures of a domain, and its spaces."""

import functools
import math
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_submesh

from ..meshing.domain import BETWEEN, UNLISTED, Domain
from ..values.units import CURRENTS
from .symbols import Expr

_NEXT_TO_AXIS = 1e-50  # m


def by_node(of_cells: np.ndarray, space: fem.FunctionSpace) -> np.ndarray:
    """Each cell's value at its nodes in a DG space."""
    nodal = np.empty(space.dofmap.list.size, of_cells.dtype)
    nodal[space.dofmap.list] = of_cells[:, None]
    return nodal


def is_simplex(mesh: Mesh) -> bool:
    return bool(mesh.topology.dim > 1 and mesh.ufl_cell().is_simplex)


def radius(mesh: Any) -> Expr:
    """In a round cell's section. It is never 0, so that it can divide."""
    return ufl.max_value(ufl.SpatialCoordinate(mesh)[0], _NEXT_TO_AXIS)


class _Revolved(ufl.Measure):
    """A measure on a round cell's section, which integrates over the whole cell."""

    def reconstruct(self, *arguments: Any, **changes: Any) -> "_Revolved":
        plain = super().reconstruct(*arguments, **changes)
        where = plain.integral_type(), plain.ufl_domain(), plain.subdomain_id()
        return _Revolved(*where, plain.metadata(), plain.subdomain_data())

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return super().__rmul__(2 * math.pi * radius(self.ufl_domain()) * integrand)


class Geometry:
    """Integration over a domain or one of its regions, for polynomials of `degree`.

    Attributes:
        weight: What the measures multiply by: 2πr in a round cell's section, and otherwise 1.
        outside: The measure of all exterior facets.
        porosity: The share of the volume that holds the concentrations.
    """

    porosity: Expr = 1

    def __init__(self, domain: Domain, degree: int, region: str | None = None) -> None:
        self.domain, self.degree, self.mesh = domain, degree, domain.mesh
        self.n = ufl.FacetNormal(domain.mesh)
        self.current_unit = CURRENTS[domain.frame.cell_dimension].si_unit
        is_round = domain.frame.is_axisymmetric
        self.weight = 2 * math.pi * radius(self.mesh) if is_round else 1
        self.measure = measure = _Revolved if is_round else ufl.Measure
        self._part = part = "everywhere" if region is None else domain.regions[region]
        # UFL's own estimate for the exponentials of the kinetics is far higher, to no gain.
        rule = {"quadrature_degree": 2 * degree + 1}
        self.dx = measure("dx", self.mesh, part, rule, domain.cell_tags)
        self.dS = measure("dS", self.mesh, part, rule, domain.inner_facet_tags)
        self.outside = measure("ds", self.mesh, metadata=rule, subdomain_data=domain.facet_tags)
        # Fast reactions want no more points than a cell has unknowns. On simplices this is nearer.
        fewer = {"quadrature_degree": 2 * degree} if is_simplex(self.mesh) else rule
        self.dx_reactions = measure("dx", self.mesh, part, fewer, domain.cell_tags)

    @property
    def thickness(self) -> ufl.core.expr.Expr:
        """On a facet, the cell's extent along the normal."""
        edges = ufl.dot(self.n, ufl.Jacobian(self.mesh))
        return functools.reduce(ufl.max_value, [abs(edges[i]) for i in range(len(edges))])

    def ds(self, boundary: str | None) -> ufl.Measure:
        """The measure of one whole boundary, or for None, over the walls that the case does not
        name."""
        return self.outside(UNLISTED if boundary is None else self.domain.tags[boundary])

    @property
    def between_regions(self) -> ufl.Measure:
        return self.dS(BETWEEN)

    def div(self, u: Expr) -> Expr:
        is_round = self.domain.frame.is_axisymmetric
        return ufl.div(u) + (u[0] / radius(self.mesh) if is_round else 0)

    def new_space(self) -> fem.FunctionSpace:
        """Discontinuous polynomials. Those of a region have unknowns in its cells alone."""
        mesh, tags = self.mesh, self.domain.cell_tags
        if tags is not None and self._part != "everywhere":
            mesh, cell_map, *_ = create_submesh(mesh, mesh.topology.dim, tags.find(self._part))
            mesh.ufl_domain().cell_map = cell_map  # where the compiler looks for it
        return fem.functionspace(mesh, ("DG", self.degree))
