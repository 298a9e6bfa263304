"""The potential of the porous solids, and the current that they carry to their collectors.

The unknown is the drop from a solid's collector, so a good conductor loses no digits, and a perfect
one needs no field. The kernels want every field on the whole mesh: where there is no solid, this
one has an equation of its own that keeps it at 0.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import ufl

from ....cell.fields import Field, InnerFlux
from ....fem.dg import FacetMean
from ....fem.geometry import by_node
from ....fem.symbols import Expr
from ....meshing.arrays import Floats, Integers
from ....model.rules.chemistry import SOLID, SOLID_POTENTIAL
from ....problem.contributions import Equation, Part, Source, Transport
from ....problem.unknown import PotentialLevels, Unknown
from ....values.field_units import VOLTS
from ...concepts.material import Material
from ...constants import FARADAY
from ...context import Context, MetalPotential
from ...kinetics.thermodynamics import reference_potential
from ...phases.phase import Phase
from ...phases.unknowns import Potential
from ..surveying import FLOATING, NO_SOLID, solid_numbers
from .material import PorousMaterial

# Times the liquid's conductivity, for a perfect conductor that floats or lies beside an imperfect
# one. Its drop is then within the solver's tolerance.
_PERFECT = 1e6
_VOID = 1e-30  # of the liquid's conductivity, so that two cells with no solid still have a mean


class _Levels:
    """The potential from which each solid's drop is measured: its collectors', or the origin.

    Attributes:
        of_solids: By the number of each solid.
        solid_of_nodes: The number of the solid at each node, or NO_SOLID.
    """

    def __init__(self, context: Context, solid_of_cells: Integers) -> None:
        self._conductors = context.setup.characteristics.survey.conductors
        self.solid_of_nodes = by_node(solid_of_cells, context.scheme.space)
        self.of_solids = [
            context.metal_potential(collectors[0])
            if collectors
            else MetalPotential(context.origin, context.origin)
            for collectors, _ in self._conductors
        ]

    def at_nodes(self) -> Floats:
        """The present levels in V, with NaN where there is no solid."""
        return self._spread([float(level.value) for level in self.of_solids])

    def stored_at_nodes(self, stored: PotentialLevels) -> Floats:
        """The same for a stored state."""
        volts = [
            stored.terminals.get(collectors[0], np.nan) if collectors else stored.origin
            for collectors, _ in self._conductors
        ]
        return self._spread(volts)

    def _spread(self, by_solid: Sequence[float]) -> Floats:
        has_solid = self.solid_of_nodes != NO_SOLID
        return np.where(has_solid, np.array(by_solid)[self.solid_of_nodes], np.nan)


class _PotentialDrop(Potential):
    """A solid's potential above its level. It is saved as the whole potential."""

    def __init__(self, context: Context, levels: _Levels) -> None:
        super().__init__(SOLID_POTENTIAL, context)
        self._levels = levels
        self._is_floating = levels.solid_of_nodes == FLOATING
        # With no ions the origin is the liquid's potential, and has to stay at 0 V.
        self.from_origin = self._is_floating & context.setup.closure.has_potential

    def first_guess(self) -> Floats:
        """A solid that floats is near the mean equilibrium potential of its reactions."""
        setup = self._context.setup
        at_rest = []
        for material in setup.materials:
            potentials = [
                reference_potential(reaction, material.bulk, setup.thermal_voltage)
                for reaction in material.reactions
            ]
            at_rest.append(float(np.mean(potentials or 0)))
        volts = self._context.zones.at_nodes(at_rest, self.function_space) * self._is_floating
        return np.asarray(volts / setup.thermal_voltage)

    def values_in_si(self) -> Floats:
        return self._levels.at_nodes() + super().values_in_si()

    def values_from_si(self, values: Floats, levels: PotentialLevels) -> Floats:
        return np.nan_to_num((values - self._levels.stored_at_nodes(levels)) / float(self.scale))

    def global_size(self) -> int:
        has_solid = self._levels.solid_of_nodes[: self.owned] != NO_SOLID
        return int(self._context.mesh.comm.allreduce(int(has_solid.sum())))


class Solid(Phase):
    """All porous solids. Each is known by its number among the survey's conductors.

    Attributes:
        drop: The unknown, or None if every solid is at its collector's potential.
    """

    def __init__(self, context: Context) -> None:
        setup = context.setup
        self._context = context
        self.conductors = setup.characteristics.survey.conductors
        numbers = solid_numbers(setup.case, setup.materials, context.scheme.domain)
        self._numbers = numbers.function
        self.levels = _Levels(context, numbers.of_cells)
        self._materials = [m for i in range(len(self.conductors)) for m in self.materials_of(i)]
        is_resistive = any(material.region.solid_conductivity for material in self._materials)
        self.drop: Unknown | None = None
        if is_resistive or self.materials_of(FLOATING):
            self.drop = _PotentialDrop(context, self.levels)
            self._conductivity = context.zones.piecewise(self._conductivity_of)

    def materials_of(self, solid: int) -> list[PorousMaterial]:
        materials = (self._context.setup.materials[tag] for tag in self.conductors[solid].zones)
        return [material for material in materials if isinstance(material, PorousMaterial)]

    def within(self, solid: int, material: Material, value: Expr) -> Expr:
        """A value in one solid's part of one material, and 0 elsewhere."""
        is_solid = ufl.conditional(ufl.lt(abs(self._numbers - solid), 0.5), 1, 0)
        is_inside = ufl.gt(is_solid * self._context.zones.indicator(material.tag), 0.5)
        return ufl.conditional(is_inside, value, 0)

    def potential(self, solid: int) -> Expr:
        """The potential of one solid in V."""
        level = self.levels.of_solids[solid].variable
        return level if self.drop is None else level + self.drop.in_si

    def nodal_potential(self) -> Floats:
        """The potential in V at each node, with NaN where there is no solid."""
        return self.levels.at_nodes() if self.drop is None else self.drop.values_in_si()

    def collected(self) -> Expr:
        """The flux of positive charge that a collector sends in, in mol/(m² s). It needs a
        `drop`."""
        return -self._context.scheme.diffusive_outflow(self._conductivity, self.drop, 0)

    @property
    def unknowns(self) -> Sequence[Unknown]:
        return () if self.drop is None else (self.drop,)

    def equations(self) -> Iterator[Part]:
        """Ohm's law, with the drop held at 0 on each collector."""
        drop = self.drop
        if drop is None:
            return
        context = self._context
        scheme = context.scheme
        scales = context.setup.scales
        sigma = self._conductivity
        mean = FacetMean(sigma + context.constant(_VOID * scales.charge_conductivity))
        yield Equation(SOLID, {SOLID: 1}, drop, scales.charge_rate)
        yield Transport(SOLID, functools.partial(scheme.diffusion, sigma, drop, mean=mean))

        weakest = min(map(self._conductivity_of, self._materials))
        decay = context.constant(weakest * scales.slowest_rate / scales.diffusivity)
        without_solid = ufl.conditional(ufl.lt(self._numbers, NO_SOLID + 0.5), decay * drop, 0)
        yield Transport(SOLID, lambda v: without_solid * v * scheme.dx)

        def symmetry(ds: ufl.Measure, v: Expr) -> ufl.Form:
            return scheme.symmetry_term(sigma, drop, 0, v) * ds

        for conductor in self.conductors:
            for ds in map(scheme.ds, conductor.collectors):
                yield Source(SOLID, self.collected(), ds)
                yield Transport(SOLID, functools.partial(symmetry, ds))

    def fields(self) -> Iterator[Field]:
        yield _SolidPotential(self)

    def inner_fluxes(self) -> Iterator[InnerFlux]:
        if self.drop is not None:
            yield InnerFlux(self.drop.name, SOLID, -self._conductivity * ufl.grad(self.drop))

    def _conductivity_of(self, material: Material) -> float:
        """The conductivity of a material's solid in mol/(m s), as the liquid's is."""
        if not (isinstance(material, PorousMaterial) and material.conducts_electrons):
            return 0.0
        setup = self._context.setup
        per_siemens = setup.thermal_voltage / FARADAY
        if material.region.solid_conductivity:
            return per_siemens * material.region.solid_conductivity
        of_others = [per_siemens * (m.region.solid_conductivity or 0) for m in self._materials]
        return float(max(_PERFECT * setup.scales.charge_conductivity, *of_others))


class _SolidPotential(Field):
    def __init__(self, solid: Solid) -> None:
        super().__init__(SOLID_POTENTIAL, VOLTS, expression=None)
        self._solid = solid

    def nodal_values(self) -> Floats:
        return self._solid.nodal_potential()

    def slopes(self) -> Mapping[str, float]:
        return {unknown.name: float(unknown.scale) for unknown in self._solid.unknowns}
