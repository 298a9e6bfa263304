"""Many integrals as one form, which compiles far faster than one form for each."""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence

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

Terms = dict[Hashable, tuple[Expr, ufl.Measure]]  # the integrand and the measure of each integral


class VectorAssembler:
    """Assembles a linear form again and again, into one array."""

    def __init__(self, form: fem.Form) -> None:
        self._form = form
        dofmap = form.function_spaces[0].dofmaps[0]
        node_count = dofmap.index_map.size_local + dofmap.index_map.num_ghosts
        self._array = np.zeros(node_count * dofmap.index_map_bs)

    def assemble(self) -> Floats:
        """Return this rank's contributions, ghost rows too. Nothing is sent to other ranks."""
        self._array[:] = 0
        fem.assemble_vector(self._array, self._form)
        return self._array


class Integrals:
    """Evaluates many scalar integrals at once. `terms` has the integrand and measure of each.

    Attributes:
        form: The linear form whose entries are the integrals, in the order of the `keys`.
    """

    def __init__(
        self, mesh: Mesh, terms: Mapping[Hashable, tuple[Expr, ufl.Measure]], compiler: Compiler
    ) -> None:
        self.keys = list(terms)
        self._comm = mesh.comm
        self._compiler = compiler
        self.form = _as_one_form(mesh, list(terms.values())) if terms else None
        self.queue_form()

    def queue_form(self) -> None:
        """Queue the form, so that it is compiled along with whatever is needed next."""
        if self.form is not None:
            self._compiler.queue_forms([self.form])

    def evaluate(self) -> dict[Hashable, float]:
        """Return each integral over all ranks, under the key of its term. Collective."""
        if self.form is None:
            return {}
        local_values = self._assembler.assemble()
        if len(local_values) == 0:  # on a rank that has no cells
            local_values = np.zeros(len(self.keys))
        totals = global_sum(self._comm, local_values)
        return dict(zip(self.keys, totals.tolist(), strict=True))

    @functools.cached_property
    def _assembler(self) -> VectorAssembler:
        return VectorAssembler(self._compiler.form(self.form))


def _as_one_form(mesh: Mesh, terms: Sequence[tuple[Expr, ufl.Measure]]) -> ufl.Form:
    """Return a linear form whose assembled vector has the integral of term i as its entry i.

    The test function is a vector that is constant over the mesh, with a component for each term.
    """
    element = basix.ufl.real_element(mesh.basix_cell(), value_shape=(len(terms),))
    v = ufl.TestFunction(fem.functionspace(mesh, element))
    # UFL goes through each integral on its own, so terms with the same measure share one.
    integrands: dict[ufl.Measure, Expr] = {}
    for i, (value, measure) in enumerate(terms):
        is_on_interior_facets = measure.integral_type() == "interior_facet"
        component = v("+")[i] if is_on_interior_facets else v[i]
        integrands[measure] = integrands.get(measure, 0) + value * component
    return sum_forms(integrand * measure for measure, integrand in integrands.items())


def sum_forms(forms: Iterable[ufl.Form]) -> ufl.Form:
    """Add up forms in one step. With `sum`, UFL would analyse each partial sum afresh."""
    return ufl.Form([integral for form in forms for integral in form.integrals()])


def assemble_owned_entries(form: fem.Form) -> Floats:
    """Assemble a linear form, and return the entries that this rank owns. Collective."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    owned_size = vector.index_map.size_local * vector.block_size
    return np.array(vector.array[:owned_size])


def positive_part(value: Expr) -> Expr:
    return (value + abs(value)) / 2


def derivative(form: ufl.Form, by: fem.Function) -> ufl.Form | None:
    """Return the derivative of a form by a Function, or None if the form does not depend on it.

    UFL only works the derivative out when it has to be compiled.
    """
    dependent = [integral for integral in form.integrals() if by in extract_coefficients(integral)]
    if not dependent:
        return None
    return ufl.derivative(ufl.Form(dependent), by)
