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
    """Has its own copy of each of a problem's numbers and fields. Calling it puts the copies into
    an expression."""

    def __init__(self, problem: Problem) -> None:
        potentials = (terminal.potential for terminal in problem.terminals.values())
        numbers = {*problem.constants, *problem.parameters.symbols.values(), *potentials}
        self._numbers = sorted(numbers, key=lambda number: number.count())
        self._mesh, self._fields = problem.mesh, [*problem.layout, *problem.past]

    def __call__(self, expression: Expr) -> Expr:
        return ufl.replace(without_variables(expression), self._copies)

    def snapshot(self) -> list[Floats]:
        """The problem's present values, for `load`."""
        return [np.array(_array(original)) for original in (*self._numbers, *self._fields)]

    def load(self, snapshot: list[Floats]) -> None:
        for copy, values in zip(self._copies.values(), snapshot, strict=True):
            _array(copy)[...] = values

    @functools.cached_property
    def _copies(self) -> dict[Expr, Expr]:
        numbers = {number: unrecorded_constant(self._mesh) for number in self._numbers}
        return numbers | {field: fem.Function(field.function_space) for field in self._fields}


def _array(term: Expr) -> Any:
    return term.x.array if isinstance(term, fem.Function) else term.value
