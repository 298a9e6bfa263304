"""Many integrals as one form, which compiles far faster than one form for each."""

import functools
from collections.abc import Hashable, Iterable, Mapping

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from ufl.algorithms import extract_coefficients

from ..meshing.arrays import Floats
from ..parallel import global_sum
from .jit import Compiler
from .symbols import Expr

Terms = dict[Hashable, tuple[Expr, ufl.Measure]]


class Vector:
    """A linear form that is assembled again and again, into one array."""

    def __init__(self, form: fem.Form) -> None:
        dofs = form.function_spaces[0].dofmaps[0]
        size = (dofs.index_map.size_local + dofs.index_map.num_ghosts) * dofs.index_map_bs
        self._form, self._array = form, np.zeros(size)

    def assemble(self) -> Floats:
        """This rank's part, with nothing sent to other ranks."""
        self._array[:] = 0
        fem.assemble_vector(self._array, self._form)
        return self._array


class Integrals:
    def __init__(
        self, mesh: Mesh, terms: Mapping[Hashable, tuple[Expr, ufl.Measure]], compiler: Compiler
    ) -> None:
        self._keys, self._comm, self._compiler = list(terms), mesh.comm, compiler
        if not terms:
            return
        numbers = basix.ufl.real_element(mesh.basix_cell(), value_shape=(len(terms),))
        slots = ufl.TestFunction(fem.functionspace(mesh, numbers))
        by_measure: dict[ufl.Measure, Expr] = {}  # UFL goes through each integral on its own
        for i, (value, measure) in enumerate(terms.values()):
            slot = (slots("+") if measure.integral_type() == "interior_facet" else slots)[i]
            by_measure[measure] = by_measure.get(measure, 0) + value * slot
        self._form = summed(integrand * measure for measure, integrand in by_measure.items())
        self.expect()

    def expect(self) -> None:
        """Have its form compiled along with whatever is needed next."""
        self._compiler.expect_forms([self._form] if self._keys else [])

    def evaluate(self) -> dict[Hashable, float]:
        if not self._keys:
            return {}
        local = self._vector.assemble()
        totals = global_sum(self._comm, local if len(local) else [0.0] * len(self._keys))
        return dict(zip(self._keys, totals.tolist(), strict=True))

    @functools.cached_property
    def _vector(self) -> Vector:
        return Vector(self._compiler.form(self._form))


def summed(forms: Iterable[ufl.Form]) -> ufl.Form:
    """`sum` would analyse each partial sum afresh."""
    return ufl.Form([integral for form in forms for integral in form.integrals()])


def vector_of(form: fem.Form) -> Floats:
    """This rank's own entries of a linear form."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: vector.index_map.size_local * vector.block_size])


def positive_part(value: Expr) -> Expr:
    return (value + abs(value)) / 2


def derivative(form: ufl.Form, by: fem.Function) -> ufl.Form | None:
    """The derivative of a form, or None if the form does not hold `by`. It is only worked out when
    it has to be compiled."""
    holding = [part for part in form.integrals() if by in extract_coefficients(part)]
    return ufl.derivative(ufl.Form(holding), by) if holding else None
