"""The building blocks of the discontinuous Galerkin scheme.

In the forms, `a` is the field, `v` the test function, `k` a diffusion coefficient and `q` a
velocity.
"""

import copy
import functools
from dataclasses import dataclass
from typing import Self

import ufl
from dolfinx.mesh import Mesh
from ufl import avg, dot, grad, jump

from ..meshing.domain import Domain
from .geometry import Geometry, is_simplex
from .symbols import Expr, unrecorded_constant

# The penalty is this times p²/h. The first is the paper's.
TENSOR_PENALTY = 10
SIMPLEX_PENALTY = 20


def penalty_strength(mesh: Mesh, degree: int) -> int:
    """The interior penalty times the thickness of the cell."""
    return (SIMPLEX_PENALTY if is_simplex(mesh) else TENSOR_PENALTY) * degree**2


def penalty_margin(mesh: Mesh, degree: int) -> float:
    """How many times the penalty is the least that guarantees coercivity."""
    dimension = mesh.topology.dim
    if is_simplex(mesh):
        least_strength = (dimension + 1) * degree * (degree + dimension - 1)
    else:
        least_strength = 2 * degree**2
    return penalty_strength(mesh, degree) / least_strength


@dataclass(frozen=True)
class FacetMean:
    """The mean over the two sides of a facet. All fluxes of one equation must take the same.

    Where the `coefficient` jumps, the side on which it is larger counts for less, and the mean of
    the coefficient itself is the harmonic one (Ern, Stephansen and Zunino, IMA J. Numer. Anal. 29,
    2009). With None, the sides count alike.
    """

    coefficient: Expr | None = None

    def __call__(self, value: Expr) -> Expr:
        k = self.coefficient
        if k is None:
            return avg(value)
        return (k("-") * value("+") + k("+") * value("-")) / (k("+") + k("-"))


PLAIN_MEAN = FacetMean()


class Scheme(Geometry):
    """Symmetric interior penalty for diffusion, and upwinding for transport along a velocity.

    `continuous` is 1 on the facets across which the exact fields are continuous. It is 0 on any
    others, whose terms the caller has to supply.
    """

    def __init__(self, domain: Domain, degree: int, region: str | None = None) -> None:
        super().__init__(domain, degree, region)
        self.continuous: Expr = 1
        self._strength = unrecorded_constant(self.mesh, penalty_strength(self.mesh, degree))
        # The cell's diameter would make the penalty too weak across the cells of a boundary layer.
        thickness = self.thickness
        self.boundary_penalty = self._strength / thickness
        self.penalty = self._strength / ufl.min_value(thickness("+"), thickness("-"))

    def only_across(self, continuous: Expr) -> Self:
        """The same scheme, for fields that are continuous only where this expression is 1."""
        scheme = copy.copy(self)
        scheme.space = self.space  # or each would make its own
        scheme.continuous = continuous
        return scheme

    @property
    def finest_in_cell(self) -> Expr:
        """The size of the finest detail that the polynomials can hold in a cell."""
        edges = ufl.Jacobian(self.mesh)
        squares = [dot(edges[:, i], edges[:, i]) for i in range(self.domain.dimension)]
        return ufl.sqrt(functools.reduce(ufl.min_value, squares) / self._strength)

    def cross_diffusion(self, k: Expr, a: Expr, v: Expr, mean: FacetMean = PLAIN_MEAN) -> ufl.Form:
        """The weak form of -div(k grad a) without a penalty, for an `a` that its own equation
        penalises."""
        n = self.n
        facets = dot(jump(a, n), mean(k * grad(v))) + dot(mean(k * grad(a)), jump(v, n))
        return k * dot(grad(a), grad(v)) * self.dx - self.continuous * facets * self.dS

    def diffusion(self, k: Expr, a: Expr, v: Expr, mean: FacetMean = PLAIN_MEAN) -> ufl.Form:
        """The weak form of -div(k grad a)."""
        penalty = self.continuous * mean(k) * self.penalty * jump(a) * jump(v) * self.dS
        return self.cross_diffusion(k, a, v, mean) + penalty

    def advection(self, q: Expr, a: Expr, v: Expr, mean: FacetMean = PLAIN_MEAN) -> ufl.Form:
        """The weak form of div(q a). The speed of the upwinding is that of the mean q, so it does
        not matter which cell is "+"."""
        n = self.n("+")
        central = avg(a * q) if mean.coefficient is None else avg(a) * mean(q)
        flux = dot(central, n) + abs(dot(mean(q), n)) / 2 * jump(a)
        return self.continuous * flux * jump(v) * self.dS - a * dot(q, grad(v)) * self.dx

    def cross_diffusive_outflow(self, k: Expr, a: Expr) -> Expr:
        """The diffusive flux out through a boundary, without a penalty."""
        return -k * dot(grad(a), self.n)

    def diffusive_outflow(self, k: Expr, a: Expr, outside: Expr) -> Expr:
        """The diffusive flux out through a boundary on which `a` is to equal `outside`."""
        return self.cross_diffusive_outflow(k, a) + k * self.boundary_penalty * (a - outside)

    def advective_outflow(self, q: Expr, a: Expr, outside: Expr) -> Expr:
        """The upwind flux out through a boundary beyond which the field is `outside`."""
        speed = dot(q, self.n)
        return speed * (a + outside) / 2 + abs(speed) * (a - outside) / 2

    def symmetry_term(self, k: Expr, a: Expr, outside: Expr, v: Expr) -> Expr:
        """The integrand that keeps diffusion symmetric on a boundary on which `a` is to equal
        `outside`. It carries no net flux."""
        return -k * dot(grad(v), self.n) * (a - outside)
