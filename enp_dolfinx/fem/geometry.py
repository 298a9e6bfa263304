"""The measures of a domain, and its spaces."""

import functools

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_submesh

from ..meshing.domain import UNLISTED, Domain
from ..values.units import CURRENTS


def is_simplex(mesh: Mesh) -> bool:
    return bool(mesh.topology.dim > 1 and mesh.ufl_cell().is_simplex)


class Geometry:
    """Integration over a domain or one of its regions, for polynomials of `degree`."""

    def __init__(self, domain: Domain, degree: int, region: str | None = None) -> None:
        self.domain, self.degree, self.mesh = domain, degree, domain.mesh
        self.n = ufl.FacetNormal(domain.mesh)
        self.current_unit = CURRENTS[domain.dimension].si_unit
        self._part = part = "everywhere" if region is None else domain.regions[region]
        # UFL's own estimate for the exponentials of the kinetics is far higher, to no gain.
        rule = {"quadrature_degree": 2 * degree + 1}
        self.dx = ufl.Measure("dx", self.mesh, part, rule, domain.cell_tags)
        self.dS = ufl.Measure("dS", self.mesh, part, rule, domain.inner_facet_tags)
        self._ds = ufl.Measure("ds", self.mesh, metadata=rule, subdomain_data=domain.facet_tags)
        # Fast reactions want no more points than a cell has unknowns. On simplices this is nearer.
        fewer = {"quadrature_degree": 2 * degree} if is_simplex(self.mesh) else rule
        self.dx_reactions = ufl.Measure("dx", self.mesh, part, fewer, domain.cell_tags)

    @property
    def thickness(self) -> ufl.core.expr.Expr:
        """On a facet, the cell's extent along the normal."""
        edges = ufl.dot(self.n, ufl.Jacobian(self.mesh))
        return functools.reduce(ufl.max_value, [abs(edges[i]) for i in range(len(edges))])

    def ds(self, boundary: str | None) -> ufl.Measure:
        """The measure of one whole boundary, or for None, over the walls that the case does not
        name."""
        return self._ds(UNLISTED if boundary is None else self.domain.tags[boundary])

    def new_space(self) -> fem.FunctionSpace:
        """Discontinuous polynomials. Those of a region have unknowns in its cells alone."""
        mesh, tags = self.mesh, self.domain.cell_tags
        if tags is not None and self._part != "everywhere":
            mesh, cell_map, *_ = create_submesh(mesh, mesh.topology.dim, tags.find(self._part))
            mesh.ufl_domain().cell_map = cell_map  # where the compiler looks for it
        return fem.functionspace(mesh, ("DG", self.degree))
