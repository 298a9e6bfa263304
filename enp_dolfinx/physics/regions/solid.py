"""The potential of the porous solids, and the current that they carry to their collectors.

The unknown is the drop from a solid's collector, so a good conductor loses no digits, and a perfect
one needs no field. The kernels want every field on the whole mesh: where there is no solid, this
one has an equation of its own that keeps it at 0.
"""

import functools
from collections.abc import Iterator, Mapping

import numpy as np
import ufl

from ...fem.dg import FacetMean
from ...fem.geometry import by_node
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...model.case import has_potential
from ...model.regions import Porous, Region, conducts
from ...model.rules.chemistry import SOLID, SOLID_POTENTIAL
from ...model.wiring import leads_of
from ...problem.contributions import Equation, Part, Source, Transport
from ...problem.layout import Role, Unknown
from ..constants import FARADAY
from ..electrolyte import Electrolyte
from ..survey import FLOATING, solids_on

# Times the liquid's conductivity, for a perfect conductor that floats or lies beside an imperfect
# one. Its drop is then within the solver's tolerance.
_PERFECT = 1e6
_VOID = 1e-30  # of the liquid's conductivity, so that two cells with no solid still have a mean


class Solid:
    """Build it while constants are being recorded.

    Attributes:
        drop: The unknown, or None if every solid is at its collector's potential.
        of_cells: Each cell's solid by its number, or -1.
        potentials: By solid, the constant and the variable of the potential that `drop` is from.
    """

    def __init__(self, e: Electrolyte) -> None:
        self._e, self._scales, case = e, e.scales, e.case
        self.of_cells, self._numbers = solids_on(case, e.scheme.domain)
        leads, collectors = leads_of(case.boundaries), e.survey.collectors[1:]
        self.potentials = [(e.origin, e.origin)]
        self.potentials += [e.metal_potential(leads[names[0]]) for names in collectors]
        self._regions = [own for i in range(len(self.potentials)) for own in self.regions_of(i)]
        self.drop: Unknown | None = None
        if self.regions_of(FLOATING) or any(own.solid_conductivity for own in self._regions):
            space = e.psi.function_space.clone()
            self.drop = Unknown(SOLID_POTENTIAL, Role.POTENTIAL, space, e.thermal_voltage)
            # With no ions the origin is the liquid's potential, and has to stay at 0 V.
            self.drop.from_origin = (self.by_node == FLOATING) & has_potential(case)
            self._conductivity = e.given.media.piecewise(self._conductivity_of)
            void = e.constant(_VOID * e.scales.charge_conductivity)
            self._mean = FacetMean(self._conductivity + void)

    @functools.cached_property
    def by_node(self) -> np.ndarray:
        return by_node(self.of_cells, self._e.psi.function_space)

    def regions_of(self, solid: int) -> list[Porous]:
        return self._e.survey.regions_of(self._e.case, solid)

    def within(self, solid: int, region: Porous, value: Expr) -> Expr:
        """0 outside that solid's part of the region."""
        is_solid = ufl.conditional(ufl.lt(abs(self._numbers - solid), 0.5), 1, 0)
        is_inside = ufl.gt(is_solid * self._e.given.media.indicator(region), 0.5)
        return ufl.conditional(is_inside, value, 0)

    def potential(self, solid: int) -> Expr:
        """In V."""
        return self.potentials[solid][1] + (0 if self.drop is None else self.drop.scale * self.drop)

    def in_volts(self) -> Floats:
        """At the nodes, with NaN where there is no solid."""
        levels = np.array([*(float(level) for level, _ in self.potentials), np.nan])[self.by_node]
        return levels + (0 if self.drop is None else float(self.drop.scale) * self.drop.x.array)

    def drop_from(self, volts: Floats, origin: float, collectors: Mapping[str, float]) -> Floats:
        """The unknown's values, if the potentials were those."""
        names = self._e.survey.collectors[1:]
        levels = np.array([origin, *(collectors.get(own[0], np.nan) for own in names), np.nan])
        return np.nan_to_num((volts - levels[self.by_node]) / float(self._e.thermal_voltage))

    def collected(self, collector: str) -> Expr:
        """The electrons' flux out through a collector, in mol/(m² s), if there is a `drop`."""
        return -self._e.scheme.diffusive_outflow(self._conductivity, self.drop, 0)

    @property
    def flux(self) -> Expr:
        """That of positive charge within a cell, in mol/(m² s), if there is a `drop`."""
        return -self._conductivity * ufl.grad(self.drop)

    def contributions(self) -> Iterator[Part]:
        if self.drop is None:
            return
        e, scheme, drop, sigma = self._e, self._e.scheme, self.drop, self._conductivity
        yield Equation(SOLID, {SOLID: 1}, drop, self._scales.charge_rate)
        yield Transport(SOLID, functools.partial(scheme.diffusion, sigma, drop, mean=self._mean))
        weakest = min(map(self._conductivity_of, self._regions))
        decay = e.constant(weakest * self._scales.slowest_rate / self._scales.diffusivity)
        idle = ufl.conditional(ufl.lt(self._numbers, FLOATING - 0.5), decay * drop, 0)
        yield Transport(SOLID, lambda v: idle * v * scheme.dx)
        for name in (name for names in e.survey.collectors for name in names):
            yield Source(SOLID, self.collected(name), scheme.ds(name))
            yield Transport(SOLID, functools.partial(self._symmetry, name))

    def _symmetry(self, collector: str, v: Expr) -> ufl.Form:
        scheme = self._e.scheme
        return scheme.symmetry_term(self._conductivity, self.drop, 0, v) * scheme.ds(collector)

    def _conductivity_of(self, zone: Region | None) -> float:
        """In mol/(m s), as the liquid's."""
        if not (isinstance(zone, Porous) and conducts(zone)):
            return 0.0
        per_siemens = self._scales.thermal_voltage / FARADAY
        given = [per_siemens * (own.solid_conductivity or 0) for own in self._regions]
        perfect = max(_PERFECT * self._scales.charge_conductivity, *given)
        return float(per_siemens * (zone.solid_conductivity or 0) or perfect)
