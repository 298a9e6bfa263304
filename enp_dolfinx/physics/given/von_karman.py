"""Von Kármán's flow toward a rotating disk.

With the kinematic viscosity nu, at the height ζ = y √(ω/nu), the axial velocity is √(ω nu) H(ζ) and
the radial one -r ω H'(ζ)/2.
"""

import functools

import numpy as np
import ufl
from numpy.polynomial import Chebyshev, Polynomial

from ...errors import InputError
from ...fem.symbols import Expr, constant
from ...meshing.domain import Domain
from ...meshing.frame import global_bounding_box
from ...model.flow import Flow

_DECAY = 0.884474  # -H(∞). Far from the disk, H is a power series in s = exp(-0.884 ζ)
_COLLOCATION_NODES = 24
_SERIES_DEGREE = 12  # at which the series is right to 1e-8
_NEWTON_STEPS = 8
_LEVICH = 1.6117  # the diffusion layer's thickness, over D^(1/3) nu^(1/6) ω^(-1/2)


def disk_velocity(flow: Flow, domain: Domain) -> Expr:
    """The radial and the axial velocity. In 1D it has only the axial one."""
    _check_mesh(domain)
    mesh = domain.mesh
    rotation, viscosity = _rotation_and_viscosity(flow)
    zeta_per_metre = constant(mesh, (rotation / viscosity) ** 0.5)
    velocity_scale = constant(mesh, (rotation * viscosity) ** 0.5)
    x = ufl.SpatialCoordinate(mesh)
    s = ufl.exp(-_DECAY * zeta_per_metre * x[domain.dimension - 1])
    axial = velocity_scale * _horner(_profile(), 1 - s)
    if domain.dimension == 1:
        return ufl.as_vector([axial])
    axial_slope = velocity_scale * zeta_per_metre * _DECAY * s * _horner(_profile().deriv(), 1 - s)
    return ufl.as_vector([-x[0] * axial_slope / 2, axial])


def levich_layer(flow: Flow, diffusivity: float) -> float:
    """The thickness of the diffusion layer on the disk."""
    rotation, viscosity = _rotation_and_viscosity(flow)
    return float(_LEVICH * diffusivity ** (1 / 3) * viscosity ** (1 / 6) / rotation**0.5)


def _rotation_and_viscosity(flow: Flow) -> tuple[float, float]:
    """The angular speed ω, and the kinematic viscosity."""
    assert flow.rotation and flow.viscosity and flow.density
    return flow.rotation, flow.viscosity / flow.density


def _check_mesh(domain: Domain) -> None:
    if domain.dimension != 1 and not domain.frame.is_axisymmetric:
        raise InputError(
            "a rotating disk needs a 1D mesh, or a 2D one with mesh.axisymmetric = true.",
            "flow.model",
        )
    axis = domain.dimension - 1
    lowest, highest = global_bounding_box(domain.mesh.geometry.x, domain.mesh.comm)
    if abs(lowest[axis]) > 1e-9 * abs(highest[axis]):
        name = domain.frame.names[axis]
        raise InputError(
            f"the disk is at {name} = 0, but the mesh starts at {name} = {lowest[axis]:.6g} m. "
            "Move it.",
            "flow.model",
        )


def _horner(polynomial: Polynomial, t: Expr) -> Expr:
    """A polynomial of a UFL expression, by Horner's scheme."""
    return functools.reduce(lambda total, a: total * t + a, polynomial.coef[::-1].tolist())


@functools.cache
def _profile() -> Polynomial:
    """H as a polynomial in t = 1 - s, from the similarity equations by Chebyshev collocation:

    F'' - H F' - F² + G² = 0,   G'' - H G' - 2 F G = 0,   H' + 2 F = 0,

    with F = H = 0 and G = 1 at the disk, and F = G = 0 far from it.
    """
    count = _COLLOCATION_NODES
    t = (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
    basis = [Chebyshev.basis(order, domain=[0, 1]) for order in range(count)]
    values = np.transpose([function(t) for function in basis])
    slopes = np.transpose([function.deriv()(t) for function in basis])
    # The matrix that differentiates nodal values by ζ.
    d = _DECAY * (1 - t)[:, None] * (slopes @ np.linalg.inv(values))

    def residual(unknowns: np.ndarray) -> np.ndarray:
        F, G, H = unknowns.reshape(3, -1)
        radial = d @ d @ F - H * (d @ F) - F**2 + G**2
        swirl = d @ d @ G - H * (d @ G) - 2 * F * G
        continuity = d @ H + 2 * F
        ends = [F[0], F[-1], G[0] - 1, G[-1], H[0]]
        return np.concatenate([radial[1:-1], swirl[1:-1], continuity[:-1], ends])

    unknowns = np.concatenate([t * (1 - t) / 2, 1 - t, -_DECAY * t**2])
    for _ in range(_NEWTON_STEPS):
        complex_steps = unknowns + 1e-20j * np.eye(len(unknowns))
        jacobian = np.transpose([residual(step).imag for step in complex_steps]) / 1e-20
        unknowns = unknowns - np.linalg.solve(jacobian, residual(unknowns))

    # H has a double root at the disk, which the fit of H/t² keeps exactly.
    _, _, H = unknowns.reshape(3, -1)
    fit = Chebyshev.fit(t[1:], H[1:] / t[1:] ** 2, _SERIES_DEGREE, w=t[1:])
    # Rounded, so that every rank and every run compiles the same form.
    coefficients = [float(f"{a:.7f}") for a in fit.convert(kind=Polynomial).coef]
    return Polynomial([0, 0, *coefficients])
