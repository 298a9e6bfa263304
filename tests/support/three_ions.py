"""A manufactured three-ion cell on the unit interval, square or cube, with two electrodes.

The electrodes are the ends of the last axis. The two inert ions are in Boltzmann equilibrium
normal to them, so only the cation crosses, and the exchange current density is whatever makes
Butler-Volmer kinetics give its flux. Flow runs along x from an inlet to an outlet, where every
x derivative vanishes. In 1D the far end is a reservoir, and there is no flow.
"""

import ufl
from cases.manufactured import divergence, flux
from helpers import FARADAY, THERMAL_VOLTAGE

import enp_dolfinx as enp

IONS = {"M": (2, 0.4), "A": (-2, 0.7), "B": (1, 1.5)}  # charge and diffusivity


def _height(x):
    return x[len(x) - 1]


def _ripple(x):
    ripple = 1
    for axis in range(len(x) - 1):
        ripple *= ufl.cos(ufl.pi * x[axis])
    return ripple


def _psi(x):
    return 0.2 * ufl.sin(_height(x)) + 0.03 * _ripple(x) * ufl.cos(2 * _height(x))


def _inert(charge, level):
    def c(x):
        return (
            level
            * ufl.exp(-charge * _psi(x))
            * (1 + 0.1 * _ripple(x) * ufl.cos(ufl.pi * _height(x)))
        )

    return c


SOLUTION = {"A": _inert(-2, 3.0), "B": _inert(1, 2.0)}
SOLUTION["M"] = lambda x: SOLUTION["A"](x) - SOLUTION["B"](x) / 2
SOLUTION["potential"] = lambda x: THERMAL_VOLTAGE * _psi(x)


def _velocity(x):
    along = 8 * _height(x) * (1 - _height(x)) + 1 if len(x) > 1 else 0 * x[0]
    return ufl.as_vector([along] + [0] * (len(x) - 1))


def _flux(name):
    return flux(*IONS[name], SOLUTION[name], SOLUTION["potential"], _velocity)


def _electrode(name, psi, inward):
    def exchange_current_density(x):
        eta = psi - _psi(x)
        kinetics = ufl.exp(0.3 * 2 * eta) - (SOLUTION["M"](x) / 2) ** 0.75 * ufl.exp(-0.6 * 2 * eta)
        return 2 * FARADAY * inward * _flux("M")(x)[len(x) - 1] / kinetics

    plating = enp.Reaction(
        "plating",
        oxidized={"M": 1},
        electrons=2,
        exchange_current_density=exchange_current_density,
        alpha_anodic=0.3,
        alpha_cathodic=0.6,
        orders={"M": 0.75},
        equilibrium_potential=0.3,
    )
    return enp.Electrode(name, reactions=[plating], potential=0.3 + THERMAL_VOLTAGE * psi)


def three_ion_case(mesh, dimension, degree, eliminated=None):
    axis = "xyz"[dimension - 1]
    feed = {name: SOLUTION[name] for name in IONS}
    boundaries = [_electrode(f"{axis}min", -0.7, inward=1)]
    if dimension == 1:
        boundaries += [enp.Reservoir("xmax", concentrations=feed, potential=SOLUTION["potential"])]
    else:
        boundaries += [_electrode(f"{axis}max", 1.2, inward=-1)]
        boundaries += [enp.Inlet("xmin", concentrations=feed), enp.Outlet("xmax")]
    bulk = {"M": 2, "A": 3, "B": 2}
    return enp.Case(
        mesh=mesh,
        species=[
            enp.Species(
                name,
                charge=z,
                diffusivity=f"{D} m^2/s",
                concentration=bulk[name],
                source=divergence(_flux(name)),
            )
            for name, (z, D) in IONS.items()
        ],
        flow=enp.Flow(_velocity) if dimension > 1 else None,
        boundaries=boundaries,
        discretization=enp.Discretization(degree=degree, eliminated=eliminated),
        solver=enp.Solver(petsc={"snes_rtol": 1e-10}),  # below the error at degree 4
    )
