"""The equations with one parameter moved a little to either side.

Their difference is all that a derivative needs to know of the parameter. So any number will do,
however Python has combined it with others before it reaches the forms.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

from ...flow.field import FlowField
from ...flow.result import FlowResult
from ...meshing.arrays import Floats
from ...model.case import Case
from ...model.variants.planes import on_axes
from ...results.postprocess.outputs.output_set import OutputSet
from ...solvers.nonlinear.linearisation import Linearisation
from ..linearised import Equations
from .parameters import Parameter

_FLOW_STEP = 1e-3  # of a number, which has to show above what the flow's solve leaves


class Side:
    """The `base` equations for a `case` whose parameter is moved by `shift`. Collective."""

    def __init__(self, shift: float, case: Case, base: Equations, flow: FlowField | None) -> None:
        self.shift, self.case, self._base, self._flow = shift, case, base, flow
        problem = base.problem
        domain = problem.geometry.domain
        case = on_axes(case, domain.frame.axes)
        self._own_flow: tuple[Floats, FlowResult | None] | None = None
        if flow and flow.has_other_inputs(case):
            nearby = flow.nearby(case)
            self._own_flow = nearby.fluxes, nearby.result
        if flow:
            case = flow.applied(case)
        other = problem.varied(case)
        self._numbers = other.numbers()
        # A number such as an order of 1 has equations of its own, which then have to be compiled.
        self._unlike: Equations | None = None
        if not problem.has_terms_of(other):
            outputs = OutputSet(other, base.outputs.paths, lambda: flow.result if flow else None)
            self._unlike = Equations(Linearisation.of(other), outputs)

    @contextlib.contextmanager
    def applied(self) -> Iterator[Equations]:
        """Yields the equations, in the base's state. Afterwards the base is as it was."""
        problem = self._base.problem
        with problem.kept_as_it_is(), self._in_own_flow():
            if self._unlike is None:
                problem.load_numbers(self._numbers)
                yield self._base
                return
            other = self._unlike.problem
            for name in problem.parameters.symbols:
                other.parameters[name] = problem.parameters[name]
            other.state = dataclasses.replace(problem.state, layout=other.layout)
            other.tallies = problem.tallies
            self._unlike.linearisation.linear.resample()
            self._unlike.outputs.follow()
            yield self._unlike

    @contextlib.contextmanager
    def _in_own_flow(self) -> Iterator[None]:
        flow, linear = self._flow, self._base.linearisation.linear
        if flow is None or self._own_flow is None:
            yield
            return
        try:
            with flow.replaced_by(*self._own_flow):
                linear.resample()
                yield
        finally:
            linear.resample()


class Nudge:
    """Collective."""

    def __init__(self, parameter: Parameter, base: Equations, flow: FlowField | None) -> None:
        sides, axes = parameter.sides, base.problem.geometry.domain.frame.axes
        if flow and any(flow.has_other_inputs(on_axes(case, axes)) for _, case in sides):
            sides = parameter.sides_at(_FLOW_STEP)
        self.key = parameter.key
        self.sides = [Side(shift, case, base, flow) for shift, case in sides]

    def slope(self, read: Callable[[Equations, Side], Floats]) -> Floats:
        """That of what is `read` on each side, by the parameter."""
        found = []
        for side in self.sides:
            with side.applied() as equations:
                found.append(read(equations, side))
        below, above = self.sides
        return (found[1] - found[0]) / (above.shift - below.shift)
