"""Evaluates a problem's expressions in an earlier state, and leaves the problem itself alone."""

import functools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...fem.symbols import Expr, unrecorded_constant, without_variables
from ...meshing.arrays import Floats
from ...problem.base import Problem


class Twin:
    """Has its own copy of each of a problem's constants and fields, into which a snapshot of an
    earlier state can be loaded."""

    def __init__(self, problem: Problem) -> None:
        potentials = (terminal.potential for terminal in problem.terminals.values())
        constants = {*problem.constants, *problem.parameters.symbols.values(), *potentials}
        # UFL counts constants as they are made, so this order is the same in every run.
        self._constants = sorted(constants, key=lambda constant: constant.count())
        self._fields = [*problem.layout, *problem.past]
        self._mesh = problem.mesh
        self._views = [_values_of(original) for original in (*self._constants, *self._fields)]

    def __call__(self, expression: Expr) -> Expr:
        """Return the expression with the copies in place of the problem's constants and fields."""
        return ufl.replace(without_variables(expression), self._copies)

    def snapshot(self) -> Floats:
        """Return the problem's present values, for `load`."""
        return np.concatenate(self._views)

    def load(self, snapshot: Floats) -> None:
        """Set the copies to the values of a snapshot."""
        start = 0
        for copy in self._copies.values():
            values = _values_of(copy)
            values[:] = snapshot[start : start + len(values)]
            start += len(values)

    @functools.cached_property
    def _copies(self) -> dict[Expr, Expr]:
        """The copy of each original, in the order of a snapshot."""
        constants = {constant: unrecorded_constant(self._mesh) for constant in self._constants}
        fields = {field: fem.Function(field.function_space) for field in self._fields}
        return constants | fields


def _values_of(term: Expr) -> Any:
    """Return the array in which a Function or a Constant keeps its values."""
    return term.x.array if isinstance(term, fem.Function) else term.value.reshape(-1)
