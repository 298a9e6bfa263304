"""Reactions on the walls of a porous electrode's pores, and the charging of their double layer."""

import functools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import ufl
from dolfinx import fem

from ....fem.geometry import by_node
from ....fem.symbols import Expr
from ....meshing.arrays import Floats, Integers
from ....model.case import collectors_of, key_of
from ....model.rules.chemistry import DOUBLE_LAYER, SOLID
from ....problem.contributions import Charging, Part, Source
from ...constants import FARADAY
from ...electrodes.parts import Capacitor, ElectrodeTerminal, ExponentialKinetics, StoredVoltage
from ...electrodes.reactions import double_layer_gains, faradaic_sources, site_in
from ...kinetics.thermodynamics import reference_potential
from ...phases.liquid import Liquid
from ...surface.site import VOLUME_LAYER, Site
from ..surveying import FLOATING
from .material import PorousMaterial
from .solid import Solid

_STAGNANT = 1e-15  # m/s, the least transfer coefficient: a correlation may give 0 with no flow


class PoreWalls:
    """Build it while constants are being recorded.

    Attributes:
        currents: By region and reaction, the anodic current for each volume, which is 0 elsewhere.
            In a transient, they include that of the double layer.
        parts: What it adds to the problem.
    """

    def __init__(self, liquid: Liquid, solid: Solid) -> None:
        self._liquid = liquid
        self._context = liquid.context
        self._solid = solid
        self.currents: dict[tuple[str, str], Expr] = {}
        self.parts: list[Part] = []
        for number in range(len(solid.conductors)):
            self.parts += self._parts_of_solid(number)
        tags = [m.tag for m in self._materials() if m.region.capacitance]
        if tags:
            self.parts.append(StoredVoltage(_voltage_reader(liquid, solid, tags)))

    def _materials(self) -> list[PorousMaterial]:
        return [m for m in self._context.setup.materials if isinstance(m, PorousMaterial)]

    def _parts_of_solid(self, number: int) -> Iterator[Part]:
        context = self._context
        dx = context.scheme.dx_reactions
        equilibria: dict[str, fem.Constant] = {}
        totals: dict[str, Expr] = {}
        capacitances: dict[int, Expr] = {}  # for each volume, by tag
        for material in self._solid.materials_of(number):
            area = context.constant(material.region.specific_area or 0)
            densities = self._faradaic_densities(number, material, area, equilibria)
            currents = {
                name: self._solid.within(number, material, area * density)
                for name, density in densities.items()
            }
            yield from faradaic_sources(self._liquid, material.reactions, currents, dx)
            for current in currents.values():
                yield Source(SOLID, -current / FARADAY, dx)

            if material.region.capacitance:
                capacitance = context.constant(material.region.capacitance)
                density = capacitance * self._rate_of_voltage(number)
                charging = self._solid.within(number, material, area * density)
                yield from double_layer_gains(self._liquid, charging, dx)
                yield Charging(SOLID, -charging / FARADAY, dx)
                capacitances[material.tag] = context.constant(float(capacitance) * float(area))
                if context.d_dt.is_transient:
                    currents[DOUBLE_LAYER] = charging

            for name, current in currents.items():
                totals[name] = totals.get(name, 0) + current
                key = material.name, name
                self.currents[key] = self.currents.get(key, 0) + current
        yield from self._terminal_parts(number, totals, equilibria, capacitances)

    def _terminal_parts(
        self,
        number: int,
        currents: Mapping[str, Expr],
        equilibria: Mapping[str, fem.Constant],
        capacitances: Mapping[int, Expr],
    ) -> Iterator[Part]:
        """The terminal of each of a solid's collectors. Those that share a solid have equal parts
        of its `currents` here."""
        context = self._context
        solid = self._solid
        names = solid.conductors[number].collectors
        level = solid.levels.of_solids[number]

        @functools.cache
        def nodes() -> Integers:
            owned = solid.levels.solid_of_nodes[: context.scheme.owned_nodes]
            return np.flatnonzero(owned == number)

        def farads() -> float:
            volumes = context.setup.characteristics.volumes
            return sum(float(per_volume) * volumes[tag] for tag, per_volume in capacitances.items())

        if not names:
            yield ExponentialKinetics(None, nodes, solid.drop)
        elif capacitances:
            yield Capacitor(names[0], farads)
        for collector in collectors_of(context.case):
            if collector.name not in names:
                continue
            yield ExponentialKinetics(collector.name, nodes, solid.drop)
            yield ElectrodeTerminal(
                name=collector.name,
                potential=level.value,
                variable=level.variable,
                densities={name: current / len(names) for name, current in currents.items()},
                measure=context.scheme.dx_reactions,
                given_current=context.given_current(collector),
                current_scale=context.current_scale,
                equilibrium_potentials=equilibria,
            )

    def _faradaic_densities(
        self, number: int, material: PorousMaterial, area: Expr, equilibria: dict[str, fem.Constant]
    ) -> Mapping[str, Expr]:
        """Each reaction's current density on the walls. This adds to the `equilibria`, which the
        materials of one solid share where their values agree."""
        if not material.reactions:
            return {}
        context = self._context
        voltage = self._solid.potential(number) - context.origin
        voltage -= context.thermal_voltage * self._liquid.psi
        overpotentials = {}
        for reaction in material.reactions:
            volts = reference_potential(reaction, material.bulk, context.setup.thermal_voltage)
            equilibrium = equilibria.get(reaction.name)
            if equilibrium is None or float(equilibrium) != volts:
                equilibrium = context.constant(volts)
                equilibria.setdefault(reaction.name, equilibrium)
            overpotentials[reaction.name] = voltage - equilibrium
        site = self._site_of(material, area)
        return self._liquid.law.surface_state(site, overpotentials).densities

    def _site_of(self, material: PorousMaterial, area: Expr) -> Site:
        """A film of thickness a d² on walls of specific area a passes as much as the liquid does
        over the distance d. A flow shortens the finest d that counts."""
        context = self._context
        liquid = self._liquid
        detail = context.scheme.finest_in_cell
        peclet = 0
        if context.case.flow:
            speed = ufl.sqrt(ufl.dot(liquid.velocity, liquid.velocity))
            peclet = speed * detail / context.constant(context.setup.scales.diffusivity)
        resistances = {}
        transfer_coefficient = context.given.of_materials.get(material.transfer_key)
        if transfer_coefficient is not None:
            resistances = dict.fromkeys(liquid.bulk, 1 / (transfer_coefficient + _STAGNANT))
        return site_in(
            liquid,
            key_of(material.region),
            material.reactions,
            bulk=material.bulk,
            finest=area * detail * detail / (1 + peclet),
            layer=area * context.parameters.symbol(VOLUME_LAYER),
            resistances=resistances,
        )

    def _rate_of_voltage(self, number: int) -> Expr:
        """The time derivative of the voltage across one solid's double layer."""
        d_dt = self._context.d_dt
        drop = self._solid.drop
        if number == FLOATING:
            assert drop is not None
            return d_dt.of(drop) - d_dt.of(self._liquid.psi)
        terminal = self._solid.conductors[number].collectors[0]
        level = self._solid.levels.of_solids[number]
        return d_dt.of_voltage(terminal, level.variable, self._liquid.psi, drop)


def _voltage_reader(liquid: Liquid, solid: Solid, tags: list[int]) -> Callable[[], Floats]:
    """A function that gives the scaled voltage between the solid and the liquid, at the nodes of
    the zones that have these tags."""
    context = liquid.context
    is_inside = np.isin(context.scheme.domain.cell_regions, tags)

    def read() -> Floats:
        volts = solid.nodal_potential() - float(context.origin)
        voltages = volts / float(context.thermal_voltage) - liquid.psi.x.array
        return np.asarray(voltages[by_node(is_inside, context.scheme.space)])

    return read
