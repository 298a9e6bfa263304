"""Hands FFCx's integrals over the ends of a 1D cell to newton.c, which then needs no DOLFINx."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..fem.form_library import boundary_kernels
from ..fem.jit import Compiler
from ..meshing.arrays import Floats, Integers
from .compiling import Record, c_struct
from .scalars import UnsupportedError

# Gives, for a cell, the entry of the result to which each entry of an integral's tensor is added,
# or -1 for none.
Targets = Callable[[int], Integers]


def scattered(numbers: Sequence[Floats]) -> Record:
    """Return the struct `Scattered`. Each of the `numbers` is a view of where one number lives."""
    return c_struct(count=len(numbers), sources=Record(*numbers))


def views_of(constants: Iterable[fem.Constant]) -> list[Floats]:
    """Return a view of each number of these constants."""
    return [view for constant in constants for view in constant.value.reshape(-1, 1)]


def facet_sum(
    terms: Iterable[tuple[ufl.Form, Targets]], values: Floats, compiler: Compiler
) -> Record:
    """Return the struct `FacetSum` that adds up some forms into `values`. Each comes with the
    places that its entries go to."""
    integrals = [
        integral for form, targets in terms for integral in _integrals(form, targets, compiler)
    ]
    return c_struct(
        count=len(integrals), integrals=Record(*integrals), size=values.size, values=values
    )


def _integrals(form: ufl.Form, targets: Targets, compiler: Compiler) -> Iterator[Record]:
    """Yield a struct `FacetIntegral` for each of a form's integrals on each of its facets."""
    if any(integral.integral_type() != "exterior_facet" for integral in form.integrals()):
        raise UnsupportedError("a terminal that is not a boundary")
    compiled = compiler.form(form)
    geometry = compiled.mesh.geometry
    ufcx_form = compiled.ufcx_form
    positions = ufcx_form.original_coefficient_positions[0 : ufcx_form.num_coefficients] or ()
    coefficients = [form.coefficients()[position] for position in positions]
    if any(
        function.ufl_function_space().ufl_domain() != form.ufl_domain() for function in coefficients
    ):
        raise UnsupportedError("a function on a part of the mesh")
    constants = scattered(views_of(form.constants()))
    size = math.prod(space.element.space_dimension for space in compiled.function_spaces)
    for address, cell, side in boundary_kernels(compiled):
        at_nodes = [view for function in coefficients for view in _views_in_cell(function, cell)]
        yield c_struct(
            tabulate=address,
            coefficients=scattered(at_nodes),
            constants=constants,
            coordinates=np.ascontiguousarray(geometry.x[geometry.dofmaps[0][cell]]),
            side=np.array([side], np.intc),
            size=size,
            targets=np.ascontiguousarray(targets(cell), np.int64).reshape(size),
        )


def _views_in_cell(function: fem.Function, cell: int) -> list[Floats]:
    """Return a view of each of a function's values in a cell, in FFCx's order."""
    dofmap = function.function_space.dofmap
    by_node = function.x.array.reshape(-1, dofmap.bs, 1)
    return [view for node in dofmap.cell_dofs(cell) for view in by_node[node]]
