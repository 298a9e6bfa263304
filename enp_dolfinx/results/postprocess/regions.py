"""What each region holds, makes and exchanges, from the residual's own terms. So its balance closes
as well as the solve has converged."""

import functools
from collections.abc import Hashable, Mapping

import numpy as np
import ufl
from dolfinx import fem

from ...diagnostics import DOUBT, Diagnostic
from ...fem.integrals import Integrals, Terms
from ...fem.projection import Projection
from ...fem.symbols import Expr
from ...model.case import bulk_of, zones_of
from ...model.checks import REACTION_CURRENT, SOLID_POTENTIAL
from ...model.regions import Medium, Membrane, Region, conducts
from ...physics.constants import FARADAY
from ...physics.electrolyte import CHARGE
from ...physics.junctions import junctions_of, recombination_layers
from ...physics.nernst_planck import NernstPlanck
from ...physics.survey import faces_of
from ...physics.thickness import diffusion_layer
from ...problem.balances import BalanceReport
from ...problem.contributions import Flux, Gain, Reaction, Transport
from ...values.text import as_length
from ..point import RegionResult
from .facing import facing
from .readings import missed_layer

FREE_ELECTROLYTE = "(free electrolyte)"
_POLARISED = 0.3  # of the limiting flux; below it, the layer hardly changes the current
_BLOCKED = 1e-3  # of the largest flux through a membrane; the estimate of what is missed is rough
_Values = Mapping[Hashable, float]


class RegionReadings:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem, e = problem, problem.electrolyte
        self._zones, scheme, terms = e.given.media.zones, e.scheme, Terms()
        self._inside = list(map(e.given.media.indicator, self._zones))
        self._exchanges = {k: self._exchange(k) for k in [*e.kept, *[CHARGE] * bool(e.z)]}
        for tag, zone in list(enumerate(self._zones))[1:]:
            inside = self._inside[tag]
            for name, field in {**e.c, "potential": e.potential}.items():
                terms["mean", tag, name] = inside * field, scheme.dx
            for k in e.c:
                terms |= self._made(tag, k)
                for name in (b for b, tags in e.survey.touched.items() if tag in tags):
                    terms["in", tag, name, k] = (
                        inside * problem.gain(k, scheme.ds(name)),
                        scheme.ds(name),
                    )
            terms |= self._across(tag)
            terms |= self._through(tag) if isinstance(zone, Membrane) else {}
        if problem.case.bulk_reactions:
            terms |= self._of_junctions()
        if problem.solid and problem.pore_walls:
            for key, current in problem.pore_walls.currents.items():
                terms["current", *key] = current, scheme.dx_reactions
            terms |= self._of_solids()
        self._integrals = Integrals(problem.mesh, terms, problem.compiler)

    def _made(self, tag: int, k: str) -> Terms:
        made, reactions = Terms(), {r.name: r for r in self._problem.case.bulk_reactions}
        for index, gain in enumerate(self._problem.contributions):
            if isinstance(gain, Gain) and gain.measure.integral_type() == "cell":
                is_bulk = isinstance(gain, Reaction)
                share = reactions[gain.account].produced(k) if is_bulk else gain.account == k
                if share and not isinstance(gain, Flux):
                    made["made", tag, k, index] = (
                        self._inside[tag] * share * gain.density,
                        gain.measure,
                    )
        return made

    def _exchange(self, account: str) -> Expr:
        """What enters the region with the higher tag, through a facet between two. Tested with the
        tag, the transport terms are what leaves it, times the tags' difference."""
        problem, tags = self._problem, self._problem.electrolyte.given.media.tags
        own = (p for p in problem.contributions if isinstance(p, Transport))
        forms = (part.form(tags) for part in own if part.account == account)
        facets = (i for form in forms for i in form.integrals_by_type("interior_facet"))
        difference = ufl.max_value(abs(ufl.jump(tags)), 1)
        return -sum(i.integrand() for i in facets) / (problem.geometry.weight * difference)

    def _between(self, tag: int, other: int) -> Expr:
        """The sign with which an exchange enters the first region from the other, or 0."""
        own, beyond = self._inside[tag], self._inside[other]
        return (1 if tag > other else -1) * (own("+") * beyond("-") + own("-") * beyond("+"))

    def _across(self, tag: int) -> Terms:
        dS = self._problem.geometry.between_regions
        return {
            ("in", tag, other, account): (self._between(tag, other) * exchange, dS)
            for other in self._problem.measured.survey.neighbours[tag]
            for account, exchange in self._exchanges.items()
        }

    def _through(self, tag: int) -> Terms:
        """What crosses both of a membrane's faces, in the direction that it faces."""
        problem, e, inside = self._problem, self._problem.electrolyte, self._inside[tag]
        scheme, terms = e.scheme, Terms()
        outward = ufl.sign(ufl.dot(facing(inside, scheme, problem.compiler), scheme.n))
        onward = outward("+") * (inside("-") - inside("+"))
        onward *= sum(self._between(tag, other) for other in e.survey.neighbours[tag])
        for account, exchange in self._exchanges.items():
            terms["through", tag, account, None] = onward * exchange, scheme.between_regions
            for name in (name for name, tags in e.survey.touched.items() if tag in tags):
                gain = inside * problem.gain(account, scheme.ds(name))
                terms["through", tag, account, name] = -outward * gain, scheme.ds(name)
        return terms

    def _of_junctions(self) -> Terms:
        """The penalty is the inverse of the thinnest layer that the cells can stand for."""
        scheme, terms = self._problem.electrolyte.scheme, Terms()
        for pair in junctions_of(self._problem.case, self._problem.measured):
            is_there = abs(self._between(*pair))
            terms["junction", pair] = is_there, scheme.between_regions
            terms["thinnest", pair] = is_there / scheme.penalty, scheme.between_regions
        return terms

    def _of_solids(self) -> Terms:
        solid, scheme, terms = self._problem.solid, self._problem.geometry, Terms()
        assert solid is not None
        for number, names in enumerate(self._problem.measured.survey.collectors):
            for region in solid.regions_of(number):
                level = solid.within(number, region, solid.potential(number))
                terms[SOLID_POTENTIAL, number, region.name] = level, scheme.dx
            for name in names if names[1:] else ():
                share = 1.0 if solid.drop is None else solid.collected(name)
                terms["collected", name] = share, scheme.ds(name)
        return terms

    def read(self) -> None:
        """Collective. The other methods answer for this state."""
        self._values: _Values = self._integrals.evaluate()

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
        tags = {zone.name: tag for tag, zone in enumerate(self._zones) if zone}
        return {
            own.name: self._region(tags[own.name], report) for own in self._problem.case.regions
        }

    def _region(self, tag: int, report: BalanceReport) -> RegionResult:
        problem, values, zone = self._problem, self._values, self._zones[tag]
        assert zone is not None
        volume, survey = problem.measured.volumes[tag], problem.measured.survey
        species = [s.name for s in problem.case.species if s.name in problem.electrolyte.c]
        inflows = {
            getattr(self._zones[other], "name", FREE_ELECTROLYTE): self._by_species(
                "in", tag, other
            )
            for other in survey.neighbours[tag]
        }
        for name in (name for name, tags in survey.touched.items() if tag in tags):
            if any((own := {k: values["in", tag, name, k] for k in species}).values()):
                inflows[name if name not in inflows else f"{name} (boundary)"] = own
        made = {k: self._sum("made", tag, k) for k in species}
        gains = {k: [made[k], *(inflow[k] for inflow in inflows.values())] for k in species}
        currents = problem.pore_walls.currents if problem.pore_walls else {}
        current = None
        if (through := self.membrane_fluxes().get(zone.name)) is not None:
            current = FARADAY * sum(s.charge * through[s.name] for s in problem.case.species)
        return RegionResult(
            volume=volume,
            means={name: values["mean", tag, name] / volume for name in (*species, "potential")},
            reactions={r: values["current", at, r] for at, r in currents if at == zone.name},
            current=current,
            inflows=inflows if species else {},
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
        tags = {zone.name: tag for tag, zone in enumerate(self._zones) if zone}
        for name, fluxes in self.membrane_fluxes().items() if age else ():
            faces = faces_of(name)
            beside = (self._zones[other] for other in measured.survey.neighbours[tags[name]])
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
                    advice = "Solve the case in 1D, with a tolerance."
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

    def solid_fields(self) -> dict[str, fem.Function]:
        """They are NaN where there is no solid."""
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
