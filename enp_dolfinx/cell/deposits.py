"""How fast the electrodes' deposits grow, and how thick they are, from point to point."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..fem.facet_points import FacetPoints
from ..fem.geometry import Geometry
from ..fem.jit import Compiler
from ..fem.symbols import unrecorded_constant, without_variables
from ..meshing.arrays import Floats, Integers
from ..problem.contributions import Terminal
from ..problem.layout import Layout
from .surfaces import Surface

_TALLY_UNIT = 1e-9  # m. No time step is shortened for a change of thickness that is much less


class Sample(NamedTuple):
    """The growth rates in m/s, the area that each point stands for, and the points' coordinates."""

    growth_rates: Floats
    areas: Floats
    places: Floats


class Deposit:
    """The deposit on one electrode. Its arrays are by this rank's facet and quadrature point.
    Every method is collective.

    Attributes:
        cells: The cell behind each facet.
        points: Those of the reference facet.
        shape, size: Those of its arrays.
    """

    def __init__(
        self,
        surface: Surface,
        terminal: Terminal,
        geometry: Geometry,
        layout: Layout,
        compiler: Compiler,
    ) -> None:
        self._terminal = terminal
        self._layout = layout
        self._compiler = compiler
        self._mesh = geometry.mesh
        self._points = FacetPoints(geometry, surface.name)
        self.cells: Integers = np.asarray(self._points.cells)
        self.points = self._points.points
        self.shape = self._points.weights.shape
        self.size = self._points.weights.size
        self._growth = sum(surface.growth_rates.values())
        area_element = self._points.stretch * geometry.weight
        position = ufl.SpatialCoordinate(geometry.mesh)
        self._sampled = without_variables(ufl.as_vector([self._growth, area_element, *position]))
        compiler.queue_expression(self._sampled, self._points.points)

    def sample(self) -> Sample:
        values = self._points.evaluate(self._expression)
        return Sample(values[..., 0], values[..., 1] * self._points.weights, values[..., 2:])

    def growth_changes(self, fields: Sequence[Floats], potential: float) -> Floats:
        """The first-order change of the growth rates, for these changes of the unknowns and of the
        electrode's potential. A fast reaction's rate is too small a difference to take differences
        of."""
        for direction, values in zip(self._field_directions, fields, strict=True):
            direction.x.array[:] = values
        self._potential_direction.value = potential
        return self._points.evaluate(self._change_expression)[..., 0]

    @functools.cached_property
    def _expression(self) -> fem.Expression:
        return self._compiler.expression(self._sampled, self._points.points)

    @functools.cached_property
    def _field_directions(self) -> list[fem.Function]:
        return [fem.Function(unknown.function_space) for unknown in self._layout]

    @functools.cached_property
    def _potential_direction(self) -> fem.Constant:
        return unrecorded_constant(self._mesh)

    @functools.cached_property
    def _change_expression(self) -> fem.Expression:
        change = ufl.diff(self._growth, self._terminal.variable) * self._potential_direction
        change += ufl.derivative(self._growth, list(self._layout), self._field_directions)
        vector = without_variables(ufl.as_vector([expand_derivatives(change)]))
        return self._compiler.expression(vector, self._points.points)


def as_tallies(deposits: Mapping[str, Deposit], thicknesses: Mapping[str, Floats]) -> Floats:
    """Thicknesses in m, or their rates, as the one array that a transient integrates."""
    flattened = [thicknesses[name].ravel() for name in deposits]
    return np.concatenate([[], *flattened]) / _TALLY_UNIT


def as_thicknesses(deposits: Mapping[str, Deposit], tallies: Floats) -> dict[str, Floats]:
    """The inverse of `as_tallies`."""
    thicknesses = {}
    start = 0
    for name, deposit in deposits.items():
        end = start + deposit.size
        thicknesses[name] = _TALLY_UNIT * tallies[start:end].reshape(deposit.shape)
        start = end
    return thicknesses
