"""Many integrals as one form, which compiles far faster than one form for each."""

from collections.abc import Hashable, Mapping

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


class Integrals:
    def __init__(
        self, mesh: Mesh, terms: Mapping[Hashable, tuple[Expr, ufl.Measure]], compiler: Compiler
    ) -> None:
        self._keys = list(terms)
        self._comm = mesh.comm
        self._form = None
        if not terms:
            return
        numbers = basix.ufl.real_element(mesh.basix_cell(), value_shape=(len(terms),))
        slots = ufl.TestFunction(fem.functionspace(mesh, numbers))
        parts = (value * slots[i] * measure for i, (value, measure) in enumerate(terms.values()))
        self._form = compiler.form(sum(parts))

    def evaluate(self) -> dict[Hashable, float]:
        if self._form is None:
            return {}
        local = fem.assemble_vector(self._form).array
        totals = global_sum(self._comm, local if len(local) else [0.0] * len(self._keys))
        return dict(zip(self._keys, totals.tolist(), strict=True))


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
