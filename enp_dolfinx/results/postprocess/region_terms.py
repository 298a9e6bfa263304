"""The integrals of what each region holds, makes and exchanges. They are the residual's own terms,
so a region's balance closes as well as the solve has converged."""

import ufl

from ...fem.integrals import Terms
from ...fem.symbols import Expr
from ...model.regions import Membrane
from ...model.rules.chemistry import SOLID_POTENTIAL
from ...physics.electrolyte import CHARGE
from ...physics.junctions import junctions_of
from ...physics.nernst_planck import NernstPlanck
from ...problem.contributions import Flux, Gain, Reaction, Transport
from .facing import facing


def region_terms(problem: NernstPlanck) -> Terms:
    return _RegionTerms(problem).terms


class _RegionTerms:
    def __init__(self, problem: NernstPlanck) -> None:
        self._problem, e = problem, problem.electrolyte
        self._zones, scheme, terms = e.given.media.zones, e.scheme, Terms()
        self._inside = list(map(e.given.media.indicator, self._zones))
        self._exchanges = {k: self._exchange(k) for k in [*e.kept, *[CHARGE] * bool(e.z)]}
        for tag, zone in list(enumerate(self._zones))[1:]:
            inside = self._inside[tag]
            terms["volume", tag] = inside, scheme.dx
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
        self.terms = terms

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
