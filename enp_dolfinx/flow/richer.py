"""A computed flow at the next degree, and where it differs."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from dolfinx import fem

from ..fem.integrals import vector_of
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import owned_cells
from .result import FlowResult


@dataclass(frozen=True)
class RicherFlow:
    """`changes` are by owned cell: how much the rate of shear there differs, squared."""

    fluxes: Floats
    result: FlowResult | None
    changes: Floats
    is_solved: bool


def squared_slopes_of_change(
    one: Sequence[fem.Function], other: Sequence[fem.Function], compiler: Compiler
) -> Floats:
    """By owned cell. Both flows have each component of the velocity, and last the pressure."""
    mesh = one[0].function_space.mesh
    cells = fem.functionspace(mesh, ("DG", 0))
    slopes = ufl.grad(ufl.as_vector(other[:-1]) - ufl.as_vector(one[:-1]))
    form = ufl.inner(slopes, slopes) * ufl.TestFunction(cells) * ufl.dx(degree=4)
    return vector_of(compiler.form(form))[cells.dofmap.list[: owned_cells(mesh), 0]]
