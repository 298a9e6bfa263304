"""Reactions on the walls of a porous electrode's pores, and the charging of their double layer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import ufl

from ...fem.symbols import Expr, scalar
from ...model.case import bulk_of, collectors_of, is_stirred
from ...model.regions import Porous
from ...model.rules.chemistry import DOUBLE_LAYER, SOLID
from ...problem.contributions import Part, Source, Storage
from ..boundaries.electrode import ElectrodeSurface, carried_by_ions
from ..constants import FARADAY
from ..electrolyte import CHARGE, Electrolyte
from ..surface.resolved import resolved_currents
from ..surface.sites import in_pores
from ..surface.stirred import stirred_currents
from ..survey import FLOATING
from ..thermodynamics import reference_potential
from .solid import Solid


@dataclass(frozen=True, kw_only=True)
class CollectorTerminal(ElectrodeSurface):
    """Its densities are for each volume. Those that share a solid have equal parts of them here."""


class PoreWalls:
    """Build it while constants are being recorded.

    Attributes:
        currents: By region and reaction, the anodic current for each volume, which is 0 elsewhere.
        parts: What it adds to the problem.
    """

    def __init__(self, e: Electrolyte, solid: Solid) -> None:
        self._e, self._solid = e, solid
        self.currents: dict[tuple[str, str], Expr] = {}
        self.parts = [part for i in range(len(solid.potentials)) for part in self._of_solid(i)]

    def _of_solid(self, number: int) -> Iterator[Part]:
        e, names, dx = self._e, self._e.survey.collectors[number], self._e.scheme.dx_reactions
        equilibria: dict[str, Expr] = {}
        totals: dict[str, Expr] = {}
        for region in self._solid.regions_of(number):
            currents = self._currents(number, region, equilibria)
            for reaction in region.reactions:
                for k in filter(reaction.produced, e.c):
                    per_coulomb = e.constant(reaction.produced(k) / (reaction.electrons * FARADAY))
                    yield Source(k, per_coulomb * currents[reaction.name], dx)
            if DOUBLE_LAYER in currents:
                carried = carried_by_ions(currents[DOUBLE_LAYER], e)
                yield from (Storage(k, density, dx) for k, density in carried.items())
            for name, current in currents.items():
                yield Source(CHARGE, current / FARADAY, dx)
                yield Source(SOLID, -current / FARADAY, dx)
                totals[name] = totals.get(name, 0) + current
                self.currents[region.name, name] = (
                    self.currents.get((region.name, name), 0) + current
                )
        for collector in (own for own in collectors_of(e.case) if own.name in names):
            is_controlled = collector.name in e.gauge.controlled
            yield CollectorTerminal(
                collector.name,
                *self._solid.potentials[number],
                {name: total / len(names) for name, total in totals.items()},
                dx,
                scalar(e.mesh, collector.current) if is_controlled else None,
                e.current_scale,
                equilibrium_potentials=equilibria,
                overpotentials={},
                concentrations={},
                growth_rates={},
            )

    def _currents(
        self, number: int, region: Porous, equilibria: dict[str, Expr]
    ) -> Mapping[str, Expr]:
        """Adds to the `equilibria`, which the regions of a solid share."""
        e, etas = self._e, {}
        voltage = self._solid.potential(number) - e.origin - e.thermal_voltage * e.psi
        for reaction in region.reactions:
            bulk = bulk_of(e.case, region)
            potential = reference_potential(reaction, bulk, e.scales.thermal_voltage)
            own = equilibria.get(reaction.name)
            if own is None or float(own) != potential:
                own = e.constant(potential)
                equilibria.setdefault(reaction.name, own)
            etas[reaction.name] = voltage - own
        solve = stirred_currents if is_stirred(e.case) else resolved_currents
        densities = solve(in_pores(region, e), etas, e)[0] if region.reactions else {}
        if e.d_dt and region.capacitance:
            densities[DOUBLE_LAYER] = e.constant(region.capacitance) * self._charging(number)
        area = e.constant(region.specific_area or 0)
        return {k: self._solid.within(number, region, area * j) for k, j in densities.items()}

    def _charging(self, number: int) -> Expr:
        """The time derivative of the voltage across the double layer."""
        e, drop = self._e, self._solid.drop
        assert e.d_dt is not None
        if number == FLOATING:
            return e.thermal_voltage * e.d_dt.of(ufl.as_ufl(drop) - e.psi)
        terminal, applied = e.survey.collectors[number][0], self._solid.potentials[number][1]
        return e.d_dt.of_voltage(terminal, applied, e.psi, drop)
