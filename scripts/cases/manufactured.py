"""Manufactured solutions: the paper's, and the tools to make others."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import enp_dolfinx as enp  # first: it loads the stack in the right order

# isort: split
import ufl
from dolfinx import fem

THERMAL_VOLTAGE = 8.314462618 * 298.15 / 96485.33212

OfX = Callable[[Any], Any]  # a UFL expression, as a function of the spatial coordinate


def flux(charge: int, diffusivity: float, c: OfX, potential: OfX, velocity: OfX) -> OfX:
    """The Nernst-Planck flux. Its divergence is the source that makes the fields exact."""

    def at(x: Any) -> Any:
        migration = -charge * diffusivity * ufl.grad(potential(x)) / THERMAL_VOLTAGE
        return c(x) * (velocity(x) + migration) - diffusivity * ufl.grad(c(x))

    return at


def divergence(vector: OfX) -> OfX:
    return lambda x: ufl.div(vector(x))


def l2_errors(result: enp.Result, exact: Mapping[str, OfX]) -> dict[str, float]:
    """The L2 error of each field, with the potential in units of RT/F."""
    x = ufl.SpatialCoordinate(result.mesh)
    dx = ufl.dx(degree=2 * result.summary()["degree"] + 4)
    errors = {}
    for name, field in exact.items():
        square = fem.assemble_scalar(fem.form((result.fields[name] - field(x)) ** 2 * dx))
        unit = THERMAL_VOLTAGE if name == "potential" else 1
        errors[name] = math.sqrt(result.mesh.comm.allreduce(square)) / unit
    return errors


# Section 5.1 of Roy, Andrej and Beck (2023), whose scaled numbers are read as SI ones.
PAPER_SOLUTION: dict[str, OfX] = {
    "c1": lambda x: ufl.cos(x[0]) + ufl.sin(x[1]) + 3,
    "potential": lambda x: THERMAL_VOLTAGE * (ufl.sin(x[0]) + ufl.cos(x[1]) + 3),
}


def paper_case(mesh: enp.BoxMesh, degree: int, solver: enp.Solver) -> enp.Case:
    """The paper's two-ion problem on the unit cube, with both fields imposed on every face."""
    c, potential = PAPER_SOLUTION["c1"], PAPER_SOLUTION["potential"]

    def velocity(x: Any) -> Any:
        return ufl.as_vector([6 * x[1] * (1 - x[1]), 0, 0])

    return enp.Case(
        mesh=mesh,
        species=[
            enp.Species(
                name,
                charge=charge,
                diffusivity=f"{diffusivity} m^2/s",
                concentration=4.3,  # near the mean, for a start
                source=divergence(flux(charge, diffusivity, c, potential, velocity)),
            )
            for name, charge, diffusivity in (("c1", 2, 5e-6), ("c2", -2, 1e-5))
        ],
        flow=enp.Flow(velocity),
        boundaries=[
            enp.Reservoir(axis + end, concentrations={"c1": c, "c2": c}, potential=potential)
            for axis in "xyz"
            for end in ("min", "max")
        ],
        discretization=enp.Discretization(degree=degree, eliminated="c2", tolerance=None),
        solver=solver,
    )
