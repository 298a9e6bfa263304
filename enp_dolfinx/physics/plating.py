"""How fast the electrodes' deposits grow, and how thick they are, from point to point."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..fem.facet_points import FacetPoints
from ..fem.geometry import Geometry
from ..fem.jit import Compiler
from ..fem.symbols import unrecorded, without_variables
from ..meshing.arrays import Floats, Integers
from ..problem.layout import Layout
from .boundaries.electrode import ElectrodeSurface

_UNIT = 1e-9  # m, of the tallies. No time step is shortened for a change of much less


class Plating:
    """Covers the electrodes that have a deposit. An array is by this rank's facet and point.

    A transient integrates the `tally_rates`, and the result is the thicknesses.
    """

    def __init__(
        self,
        geometry: Geometry,
        layout: Layout,
        electrodes: Mapping[str, ElectrodeSurface],
        compiler: Compiler,
    ) -> None:
        self._compiler, self._expressions = compiler, dict[str, fem.Expression]()
        self.names = sorted(name for name, surface in electrodes.items() if surface.growth_rates)
        self._points = {name: FacetPoints(geometry, name) for name in self.names}
        self._layout, self._electrodes = layout, electrodes
        self._slopes: dict[str, fem.Expression] = {}
        self._given = {}
        for name, points in self._points.items():
            growth = sum(electrodes[name].growth_rates.values())
            x = ufl.SpatialCoordinate(geometry.mesh)
            vector = ufl.as_vector([growth, points.stretch * geometry.weight, *x])
            self._given[name] = without_variables(vector), points.points
            compiler.expect_expression(*self._given[name])

    @property
    def size(self) -> int:
        return sum(points.weights.size for points in self._points.values())

    def growth_rates(self, name: str) -> tuple[Floats, Floats]:
        """In m/s, and the area that each point stands for. Collective."""
        values = self._evaluated(name)
        return values[..., 0], values[..., 1] * self._points[name].weights

    def growth_changes(self, name: str, fields: Sequence[Floats], potential: float) -> Floats:
        """To first order, for these changes of the unknowns and of the electrode's potential. A
        fast reaction's rate is too small a difference to take differences of. Collective."""
        of_fields, of_potential = self._directions
        for direction, values in zip(of_fields, fields, strict=True):
            direction.x.array[:] = values
        of_potential.value = potential
        if name not in self._slopes:
            surface = self._electrodes[name]
            growth = sum(surface.growth_rates.values())
            slope = ufl.diff(growth, surface.variable) * of_potential
            slope += ufl.derivative(growth, list(self._layout), of_fields)
            vector = without_variables(ufl.as_vector([expand_derivatives(slope)]))
            self._slopes[name] = self._compiler.expression(vector, self._points[name].points)
        return self._points[name].evaluate(self._slopes[name])[..., 0]

    @functools.cached_property
    def _directions(self) -> tuple[list[fem.Function], fem.Constant]:
        spaces = [unknown.function_space for unknown in self._layout]
        return list(map(fem.Function, spaces)), unrecorded(spaces[0].mesh)

    def cells(self, name: str) -> Integers:
        """The one behind each facet."""
        return np.asarray(self._points[name].cells)

    def places(self, name: str) -> Floats:
        """Collective."""
        return self._evaluated(name)[..., 2:]

    def tally_rates(self) -> Floats:
        return self.tallies({name: self.growth_rates(name)[0] for name in self.names})

    def tallies(self, thicknesses: Mapping[str, Floats]) -> Floats:
        return np.concatenate([[], *(thicknesses[name].ravel() for name in self.names)]) / _UNIT

    def thicknesses(self, tallies: Floats) -> dict[str, Floats]:
        """In m."""
        weights = [points.weights for points in self._points.values()]
        parts = np.split(_UNIT * tallies, np.cumsum([each.size for each in weights], dtype=int))
        shaped = (part.reshape(each.shape) for part, each in zip(parts, weights, strict=False))
        return dict(zip(self.names, shaped, strict=True))

    def _evaluated(self, name: str) -> Floats:
        if name not in self._expressions:
            self._expressions[name] = self._compiler.expression(*self._given[name])
        return self._points[name].evaluate(self._expressions[name])


def current_efficiency(currents: Mapping[str, npt.ArrayLike], depositing: list[str]) -> Floats:
    """The share that the `depositing` reactions have of the current in their own direction."""
    own = np.sum([currents[name] for name in depositing], axis=0)
    alike = np.sum([np.maximum(np.sign(own) * each, 0) for each in currents.values()], axis=0)
    return np.asarray(np.abs(own) / np.where(alike > 0, alike, 1))
