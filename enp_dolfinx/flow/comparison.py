"""A computed flow at another degree, whose difference shows the error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from ..fem.integrals import vector_of
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import owned_cells
from .result import FlowResult

Components = Sequence[fem.Function]  # of the velocity, and last the pressure


@dataclass(frozen=True)
class Comparison:
    """A cubic flow for a quadratic one, and the other way round.

    Attributes:
        changes: By owned cell, how much the rate of shear differs between the two, squared.
        decay: By owned cell, that over what the quadratic flow adds to a linear one.
    """

    fluxes: Floats
    result: FlowResult | None
    is_solved: bool
    is_richer: bool
    changes: Floats
    decay: Floats


def changes_and_decay(
    quadratic: Components, cubic: Components, compiler: Compiler
) -> tuple[Floats, Floats]:
    """As a `Comparison` has them."""
    linear_space = fem.functionspace(quadratic[0].function_space.mesh, ("Lagrange", 1))
    linear = [fem.Function(linear_space) for _ in quadratic]
    for low, high in zip(linear, quadratic, strict=True):
        low.interpolate(high)
    changes = _squared_slopes_of_change(quadratic, cubic, compiler)
    before = _squared_slopes_of_change(linear, quadratic, compiler)
    return changes, np.divide(changes, before, out=np.ones_like(before), where=before > 0)


def _squared_slopes_of_change(one: Components, other: Components, compiler: Compiler) -> Floats:
    mesh = one[0].function_space.mesh
    cells = fem.functionspace(mesh, ("DG", 0))
    slopes = ufl.grad(ufl.as_vector(other[:-1]) - ufl.as_vector(one[:-1]))
    form = ufl.inner(slopes, slopes) * ufl.TestFunction(cells) * ufl.dx(degree=4)
    return vector_of(compiler.form(form))[cells.dofmap.list[: owned_cells(mesh), 0]]
