"""What each region holds, makes and exchanges, and whether its mesh resolves that."""

import functools
from collections.abc import Hashable, Mapping

import numpy as np
import ufl
from dolfinx import fem

from ...diagnostics import DOUBT, Diagnostic
from ...fem.projection import Projection
from ...model.case import bulk_of, zones_of
from ...model.regions import Medium, Membrane, Region, conducts
from ...model.rules.chemistry import REACTION_CURRENT, SOLID_POTENTIAL
from ...physics.constants import FARADAY
from ...physics.electrolyte import CHARGE
from ...physics.junctions import junctions_of, recombination_layers
from ...physics.nernst_planck import NernstPlanck
from ...physics.survey import faces_of
from ...physics.thickness import diffusion_layer
from ...problem.balances import BalanceReport
from ...values.text import as_length
from ..point import RegionResult
from .readings import missed_layer

FREE_ELECTROLYTE = "(free electrolyte)"
_POLARISED = 0.3  # of the limiting flux; below it, the layer hardly changes the current
_BLOCKED = 1e-3  # of the largest flux through a membrane; the estimate of what is missed is rough
_Values = Mapping[Hashable, float]


class RegionReadings:
    """From the `values` of the `region_terms`."""

    def __init__(self, problem: NernstPlanck, values: _Values) -> None:
        self._problem, self._values = problem, values
        self._zones = problem.electrolyte.given.media.zones
        self._tags = {zone.name: tag for tag, zone in enumerate(self._zones) if zone}
        self._species = [s.name for s in problem.case.species if s.name in problem.electrolyte.c]

    def _sum(self, *start: object) -> float:
        keys = (k for k in self._values if isinstance(k, tuple) and k[: len(start)] == start)
        return sum(self._values[key] for key in keys)

    def _by_species(self, *start: object) -> dict[str, float]:
        """The eliminated ion's flux is what the others leave of the current."""
        problem = self._problem
        kept = {k: self._sum(*start, k) for k in problem.electrolyte.kept}
        every = problem.scales.neutrality.completed(kept, self._sum(*start, CHARGE))
        return {s.name: every[s.name] for s in problem.case.species if s.name in every}

    def regions(self, report: BalanceReport) -> dict[str, RegionResult]:
        return {own.name: self._region(own.name, report) for own in self._problem.case.regions}

    def means(self, name: str) -> dict[str, float]:
        tag = self._tags[name]
        volume = self._values["volume", tag]
        return {k: self._values["mean", tag, k] / volume for k in (*self._species, "potential")}

    def reactions(self, name: str) -> dict[str, float]:
        currents = self._problem.pore_walls.currents if self._problem.pore_walls else {}
        return {r: self._values["current", at, r] for at, r in currents if at == name}

    def current(self, name: str) -> float | None:
        """Through a membrane."""
        if (through := self.membrane_fluxes().get(name)) is None:
            return None
        return FARADAY * sum(s.charge * through[s.name] for s in self._problem.case.species)

    def production(self, name: str) -> dict[str, float]:
        return {k: self._sum("made", self._tags[name], k) for k in self._species}

    def sources(self, name: str) -> dict[str, int | str]:
        """The label of each neighbour, with its tag, and of each boundary, with its name."""
        tag, survey = self._tags[name], self._problem.measured.survey
        found: dict[str, int | str] = {
            getattr(self._zones[other], "name", FREE_ELECTROLYTE): other
            for other in survey.neighbours[tag]
        }
        for boundary in (own for own, tags in survey.touched.items() if tag in tags):
            found[f"{boundary} (boundary)" if boundary in found else boundary] = boundary
        return found

    def inflows(self, name: str) -> dict[str, dict[str, float]]:
        tag = self._tags[name]
        return {
            label: self._by_species("in", tag, source)
            if isinstance(source, int | np.integer)
            else {k: self._values["in", tag, source, k] for k in self._species}
            for label, source in self.sources(name).items()
        }

    def _region(self, name: str, report: BalanceReport) -> RegionResult:
        sources, made = self.sources(name), self.production(name)
        inflows = {
            label: own
            for label, own in self.inflows(name).items()
            if any(own.values()) or not isinstance(sources[label], str)  # no wall is listed
        }
        gains = {k: [made[k], *(inflow[k] for inflow in inflows.values())] for k in self._species}
        return RegionResult(
            volume=self._problem.measured.volumes[self._tags[name]],
            means=self.means(name),
            reactions=self.reactions(name),
            current=self.current(name),
            inflows=inflows if self._species else {},
            production=made,
            balances={
                k: abs(sum(own)) / max(sum(map(abs, own)) / 2, report.balances[k].scale)
                for k, own in gains.items()
            },
        )

    def unresolved(self, age: float) -> list[Diagnostic]:
        """A doubt for each membrane that polarises a layer of free electrolyte which its cells
        miss. In pores, the layer is no thinner than the reactions make it."""
        measured, warnings = self._problem.measured, []
        for name, fluxes in self.membrane_fluxes().items() if age else ():
            faces = faces_of(name)
            beside = (self._zones[other] for other in measured.survey.neighbours[self._tags[name]])
            free = (zone for zone in beside if not isinstance(zone, Medium))
            for k, flux in (
                pair for zone in free for pair in self._diffusing(fluxes, zone).items()
            ):
                layer = diffusion_layer(measured, faces, k, age)
                cell = measured.near_walls[faces].first_cell
                supply = measured.areas[faces] / 2 * measured.diffusivities[k] / layer
                if abs(flux) > _POLARISED * supply and cell > layer * self._problem.geometry.degree:
                    warnings.append(missed_layer(k, name, layer, cell))
                    break
        return warnings + self._blocked_junctions()

    def _blocked_junctions(self) -> list[Diagnostic]:
        """A doubt for each junction through which its true reaction layer would let a flux that
        counts. That flux grows as the layer gets thinner."""
        case, measured, doubts = self._problem.case, self._problem.measured, []
        layers = recombination_layers(case, measured)
        for pair in junctions_of(case, measured) if layers else ():
            thinnest = self._values["thinnest", pair] / self._values["junction", pair]
            crossing = max(map(abs, self._by_species("through", pair[0]).values()))
            for k, layer in layers.items():
                reacted = abs(sum(self._sum("made", tag, k) for tag in pair))
                if reacted * (thinnest / layer - 1) > _BLOCKED * crossing:
                    first, second = (getattr(self._zones[tag], "name", "") for tag in pair)
                    text = (
                        f"Between '{first}' and '{second}', {k} reacts within about "
                        f"{as_length(layer)}, which the mesh does not resolve. So the current may "
                        "be far too small."
                    )
                    advice = "Solve the case in 1D, with the default tolerance."
                    doubts.append(Diagnostic("unresolved-junction", DOUBT, text, advice, first))
                    break
        return doubts

    def _diffusing(self, fluxes: Mapping[str, float], zone: Region | None) -> dict[str, float]:
        """What migration does not bring of these in a zone, over the concentration there."""
        case, D = self._problem.case, self._problem.measured.diffusivities
        bulk, charges = bulk_of(case, zone), {s.name: s.charge for s in case.species}
        current = sum(z * fluxes[k] for k, z in charges.items())
        conductivity = sum(z * z * D[k] * bulk[k] for k, z in charges.items()) or 1
        return {
            k: fluxes[k] / bulk[k] - z * D[k] * current / conductivity
            for k, z in charges.items()
            if bulk[k]
        }

    def membrane_fluxes(self) -> dict[str, dict[str, float]]:
        """The mean over the two faces."""
        return {
            zone.name: {k: both / 2 for k, both in self._by_species("through", tag).items()}
            for tag, zone in enumerate(self._zones)
            if isinstance(zone, Membrane)
        }

    def solid_means(self) -> dict[str, float]:
        """Over the porous solids."""
        if not self._problem.solid:
            return {}
        zones = zip(zones_of(self._problem.case), self._problem.measured.volumes, strict=True)
        volume = sum(own for zone, own in zones if conducts(zone))
        sums = {SOLID_POTENTIAL: self._sum(SOLID_POTENTIAL), REACTION_CURRENT: self._sum("current")}
        return {name: total / volume for name, total in sums.items()}

    def collector_weight(self, name: str) -> float:
        """Its current over the equal part that its terminal has, if it shares its solid."""
        for names in (own for own in self._problem.measured.survey.collectors if name in own):
            if total := sum(self._values.get(("collected", other), 0) for other in names):
                return len(names) * self._values["collected", name] / total
        return 1.0


class SolidFields:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem = problem

    def read(self) -> dict[str, fem.Function]:
        """They are NaN where there is no solid. Collective."""
        problem, fields = self._problem, {}
        if problem.solid:
            volts = problem.solid.in_volts()
            currents = np.where(np.isnan(volts), np.nan, self._currents.evaluate()[0])
            for name, values in ((SOLID_POTENTIAL, volts), (REACTION_CURRENT, currents)):
                fields[name] = fem.Function(problem.electrolyte.psi.function_space, name=name)
                fields[name].x.array[:] = values
        return fields

    @functools.cached_property
    def _currents(self) -> Projection:
        """A fast reaction's rate means something only at the points where the residual takes it."""
        problem, scheme = self._problem, self._problem.geometry
        assert problem.pore_walls is not None
        total = ufl.as_ufl(sum(problem.pore_walls.currents.values()))
        space, rule = problem.electrolyte.psi.function_space, scheme.dx_reactions.metadata()
        return Projection(
            [total], space, scheme.weight, rule["quadrature_degree"], problem.compiler
        )
