"""The equations with one parameter moved a little to either side.

Their difference is all that a derivative needs to know of the parameter. So any number will do,
however Python has combined it with others before it reaches the forms.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...flow.field import FlowField
from ...flow.result import FlowResult
from ...meshing.arrays import Floats
from ...model.variants.planes import on_axes
from ...results.postprocess.outputs.output_set import OutputSet
from ...solvers.nonlinear.linearisation import Linearisation
from ..linearised import LinearisedEquations
from .parameters import Parameter, ShiftedCase

# The step of a parameter that changes the flow. It has to show above what the flow's solve leaves.
_FLOW_RELATIVE_STEP = 1e-3


class _ShiftedFlow(NamedTuple):
    """The flow of a case whose parameter is shifted."""

    fluxes: Floats
    result: FlowResult | None


class Side:
    """One side of a difference: the `base` equations with a parameter shifted. Collective.

    Attributes:
        shift: How far the parameter is moved, in its own unit.
        case: The case with the moved parameter.
    """

    def __init__(
        self, shifted: ShiftedCase, base: LinearisedEquations, flow: FlowField | None
    ) -> None:
        self.shift = shifted.shift
        self.case = shifted.case
        self._base = base
        self._flow = flow

        case = on_axes(shifted.case, base.problem.geometry.domain.frame.axes)
        self._shifted_flow: _ShiftedFlow | None = None
        if flow and flow.has_other_inputs(case):
            nearby = flow.nearby(case)
            self._shifted_flow = _ShiftedFlow(nearby.fluxes, nearby.result)
        if flow:
            case = flow.applied(case)

        shifted_problem = base.problem.varied(case)
        self._shifted_numbers = shifted_problem.numbers()
        # A number such as an order of 1 has equations of its own, which then have to be compiled.
        self._separate_equations: LinearisedEquations | None = None
        if not base.problem.has_terms_of(shifted_problem):
            outputs = OutputSet(
                shifted_problem, base.outputs.paths, lambda: flow.result if flow else None
            )
            self._separate_equations = LinearisedEquations(
                Linearisation.of(shifted_problem), outputs
            )

    @contextlib.contextmanager
    def applied(self) -> Iterator[LinearisedEquations]:
        """Yield the shifted equations, in the base's state. Afterwards the base is as it was."""
        problem = self._base.problem
        with problem.kept_as_it_is(), self._with_shifted_flow():
            if self._separate_equations is None:
                problem.load_numbers(self._shifted_numbers)
                yield self._base
            else:
                self._copy_base_state_to(self._separate_equations)
                yield self._separate_equations

    def _copy_base_state_to(self, equations: LinearisedEquations) -> None:
        source = self._base.problem
        target = equations.problem
        for name in source.parameters.symbols:
            target.parameters[name] = source.parameters[name]
        target.state = dataclasses.replace(source.state, layout=target.layout)
        target.tallies = source.tallies
        equations.linearisation.linear.resample()
        equations.outputs.follow_between_nodes()

    @contextlib.contextmanager
    def _with_shifted_flow(self) -> Iterator[None]:
        """Inside, the flow is this side's, if the parameter changes it."""
        if self._flow is None or self._shifted_flow is None:
            yield
            return
        linear_solver = self._base.linearisation.linear
        try:
            with self._flow.replaced_by(self._shifted_flow.fluxes, self._shifted_flow.result):
                linear_solver.resample()
                yield
        finally:
            linear_solver.resample()


class CentralDifference:
    """Differentiates with respect to one parameter, while the solution is held. Collective.

    Attributes:
        key: The parameter's key in the case.
    """

    def __init__(
        self, parameter: Parameter, base: LinearisedEquations, flow: FlowField | None
    ) -> None:
        shifted_cases = parameter.shifted_cases
        axes = base.problem.geometry.domain.frame.axes
        cases_on_axes = (on_axes(shifted.case, axes) for shifted in shifted_cases)
        if flow and any(flow.has_other_inputs(case) for case in cases_on_axes):
            shifted_cases = parameter.shifted_by(_FLOW_RELATIVE_STEP)
        self.key = parameter.key
        self.below = Side(shifted_cases.below, base, flow)
        self.above = Side(shifted_cases.above, base, flow)

    def derivative_of(self, read: Callable[[LinearisedEquations, Side], Floats]) -> Floats:
        """Return the partial derivative of what `read` returns for each side's equations."""
        with self.below.applied() as equations:
            values_below = read(equations, self.below)
        with self.above.applied() as equations:
            values_above = read(equations, self.above)
        return (values_above - values_below) / (self.above.shift - self.below.shift)
