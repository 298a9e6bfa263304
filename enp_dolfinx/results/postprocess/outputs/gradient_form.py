"""The gradient of a weighted sum of integrals, by all the unknown fields at once."""

import functools
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from ....cell.quantities import Integral
from ....fem.integrals import assemble_owned_entries, sum_forms
from ....fem.symbols import Expr, unrecorded_constant
from ....meshing.arrays import Floats
from ....problem.base import Problem


class GradientForm:
    """Assembles the derivatives of outputs by the unknowns.

    One form serves all outputs and all unknowns, as a form for each would take long to compile.
    Every method is collective."""

    def __init__(self, problem: Problem, integrals: Sequence[Integral]) -> None:
        self._problem = problem
        self._integrals = integrals
        self._weights = [unrecorded_constant(problem.mesh) for _ in integrals]

    def queue_form(self) -> None:
        """Have the form compiled along with whatever is needed next."""
        if self._integrals:
            self._problem.compiler.queue_forms([self._form])

    def assemble(self, weights: Sequence[float]) -> tuple[Floats, Floats]:
        """The gradient by unknown and owned node, and what the surroundings of each owned node add
        to the weighted sum itself."""
        count = len(self._problem.layout)
        if not self._integrals:
            rows = np.zeros((count + 1, self._problem.geometry.owned_nodes))
        else:
            for constant, weight in zip(self._weights, weights, strict=True):
                constant.value = weight
            rows = np.ascontiguousarray(
                assemble_owned_entries(self._compiled).reshape(-1, count + 1).T
            )
        return rows[:count], rows[count]

    @functools.cached_property
    def _compiled(self) -> fem.Form:
        return self._problem.compiler.form(self._form)

    @functools.cached_property
    def _form(self) -> ufl.Form:
        """The form's test function has a component for each unknown, and one more for the
        shares."""
        problem = self._problem
        element = "DG", problem.geometry.degree, (len(problem.layout) + 1,)
        space = fem.functionspace(problem.mesh, element)
        assert np.array_equal(space.dofmap.list, problem.geometry.space.dofmap.list)
        *tests, share = ufl.TestFunction(space)

        by_measure: dict[ufl.Measure, Expr] = {}
        for weight, integral in zip(self._weights, self._integrals, strict=True):
            measure = integral.measure
            by_measure[measure] = by_measure.get(measure, 0) + weight * integral.density
        total = sum_forms(density * measure for measure, density in by_measure.items())

        forms = []
        held = [i for i, unknown in enumerate(problem.layout) if unknown in total.coefficients()]
        if held:
            unknowns = [problem.layout[field] for field in held]
            forms.append(ufl.derivative(total, unknowns, [tests[field] for field in held]))
        for measure, density in by_measure.items():
            is_between_cells = measure.integral_type() == "interior_facet"
            forms.append(density * (ufl.avg(share) if is_between_cells else share) * measure)
        return sum_forms(forms)
