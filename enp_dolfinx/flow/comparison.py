"""A computed flow at another degree, whose difference shows the error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from ..fem.integrals import assemble_owned_entries
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import count_owned_cells
from .result import FlowResult

Velocity = Sequence[fem.Function]  # a scalar Function for each component


@dataclass(frozen=True)
class Comparison:
    """The flow that a computed one is compared with: cubic for a quadratic one, and the reverse.

    Attributes:
        fluxes: Its velocity, as `FlowField.fluxes`.
        is_solved: Whether it has converged.
        is_higher_degree: Whether it is the cubic one of the two.
        changes: By owned cell, the integral of the squared difference between the two velocities'
            gradients, which is that in the rate of shear.
        decay: By owned cell, `changes` over the same measure of what the quadratic flow adds to a
            linear one.
    """

    fluxes: Floats
    result: FlowResult | None
    is_solved: bool
    is_higher_degree: bool
    changes: Floats
    decay: Floats


def shear_changes_and_decay(
    quadratic: Velocity, cubic: Velocity, compiler: Compiler
) -> tuple[Floats, Floats]:
    """Return, by owned cell, how much the shear changes from degree 2 to 3, and how that decays.

    The decay is the ratio to the change from degree 1 to 2, or 1 where that is 0. Collective.
    """
    linear_space = fem.functionspace(quadratic[0].function_space.mesh, ("Lagrange", 1))
    linear = [fem.Function(linear_space) for _ in quadratic]
    for linear_component, quadratic_component in zip(linear, quadratic, strict=True):
        linear_component.interpolate(quadratic_component)
    to_cubic = _squared_gradient_difference(quadratic, cubic, compiler)
    to_quadratic = _squared_gradient_difference(linear, quadratic, compiler)
    decay = np.divide(to_cubic, to_quadratic, out=np.ones_like(to_cubic), where=to_quadratic > 0)
    return to_cubic, decay


def _squared_gradient_difference(lower: Velocity, higher: Velocity, compiler: Compiler) -> Floats:
    """Return the integral of |grad(higher - lower)|² over each owned cell."""
    mesh = lower[0].function_space.mesh
    cell_space = fem.functionspace(mesh, ("DG", 0))
    difference = ufl.grad(ufl.as_vector(higher) - ufl.as_vector(lower))
    form = ufl.inner(difference, difference) * ufl.TestFunction(cell_space) * ufl.dx(degree=4)
    cell_dofs = cell_space.dofmap.list[: count_owned_cells(mesh), 0]
    return assemble_owned_entries(compiler.form(form))[cell_dofs]
