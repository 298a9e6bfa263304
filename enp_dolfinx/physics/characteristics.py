"""Measures a case on its mesh before the solve: sizes, means, and faults in its fields."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import ufl
from ufl.domain import extract_domains

from ..diagnostics import Diagnostic
from ..errors import InputError
from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, positive_part
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant, recording, set_time
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.tagging.boundaries import in_standard_order
from ..model.boundaries import Collector, Wall, held_species
from ..model.case import (
    Case,
    conductors_of,
    feeds_of,
    interfaces_of,
    ions_of,
    is_stirred,
    membranes_of,
    solids_of,
)
from ..model.flow import Flow, is_rotating
from ..model.parts import expressions_in
from ..model.regions import Membrane, Region
from ..model.rules.chemistry import NEUTRALITY_TOLERANCE
from ..model.studies import Transient
from ..values import units
from ..values.coercion import as_field
from ..values.schedules import numbers_in
from ..values.timetable import Timetable
from .coefficients import Coefficients
from .constants import thermal_voltage_at
from .flow_checks import check_disk, check_flow, check_seepage
from .jumps import jumps_within_cells
from .kinetics.bulk import BulkRate, bulk_rate
from .reach import check_reach
from .reaction_checks import check_reactions
from .survey import Survey, faces_of, survey
from .von_karman import levich_layer

_Values = Mapping[Hashable, float]
_USUAL_DIFFUSIVITY = 1e-9  # m²/s, which only sets scales


class NearWall(NamedTuple):
    """Means over an interface: the speed and the shear rate there, and its cells' thickness."""

    speed: float
    shear: float
    first_cell: float


@dataclass(frozen=True)
class Characteristics:
    """Speed, diffusivities, concentrations and potentials are means. All is in SI units.

    In a transient, a feed's concentration is its largest, and the rest is at t = 0.
    """

    dimension: int
    volume: float
    volumes: tuple[float, ...]  # by zone
    survey: Survey
    areas: Mapping[str, float]
    extents: Mapping[str, float]  # of each interface, along the flow
    open_area: float  # of all boundaries but walls and collectors, if there are any
    surface: float
    speed: float
    disk: Flow | None  # if it is that of a rotating disk
    near_walls: Mapping[str, NearWall]
    diffusivities: Mapping[str, float]
    feed_concentrations: Mapping[tuple[str, str], float]
    reservoir_potentials: Mapping[str, float]
    sources: Mapping[str, float]  # in all, with the given fluxes
    initial: Mapping[str, float]
    own_rates: Mapping[str, float]  # the typical size of a user's own bulk rate
    rates_use: Mapping[str, frozenset[str]]  # and the species that it depends on
    diagnostics: tuple[Diagnostic, ...]

    @property
    def length(self) -> float:
        """A typical distance between the boundaries through which something passes."""
        return self.volume / self.open_area

    @property
    def least_diffusivity(self) -> float:
        return min(self.diffusivities.values(), default=_USUAL_DIFFUSIVITY)

    @property
    def channel_shear(self) -> float:
        """That of a plane channel with this cell's mean speed and hydraulic diameter."""
        return 3 * self.speed * self.surface / self.volume

    def diffusion_layer(self, electrode: str) -> float:
        """A rough thickness: Levich's, Lévêque's in a plane channel, or the cell's length if that
        is less."""
        if self.disk:
            return min(levich_layer(self.disk, self.least_diffusivity), self.length)
        if self.dimension == 1 or not self.speed:
            return self.length
        spread = self.least_diffusivity * self.extents[electrode]
        return float(min(1.24 * (spread / self.channel_shear) ** (1 / 3), self.length))


def measure_case(
    case: Case, domain: Domain, compiler: Compiler, judge_flow: bool = True
) -> Characteristics:
    check_currents(case, domain)
    surveyed = survey(case, domain)
    if case.regions:
        check_reach(case, domain, surveyed)
    check_reactions(case, surveyed)
    geometry = Geometry(domain, max(2, case.discretization.degree))
    with recording() as constants:
        given = Coefficients(case, domain)
        own_rates = _own_rates(case, domain)
    fields = given.fields
    terms = _geometry_and_flow(case, given, geometry) | _neutrality(case, domain, given, geometry)
    for key, (value, boundary, _) in fields.items():
        measure = geometry.ds(boundary) if boundary else geometry.dx
        terms["sum", key] = value, measure
        terms["negative", key] = positive_part(-value), measure
    terms |= {("rate", name): (rate.gross, geometry.dx) for name, rate in own_rates.items()}
    for tag, zone in enumerate(given.media.zones if case.regions else ()):
        terms["volume", tag] = given.media.indicator(zone), geometry.dx
    integrals = Integrals(domain.mesh, terms, compiler)
    is_timed = any(number.schedule for number in constants)
    values: dict[Hashable, float] = {}
    for time in timetable_of(case).some_times() if is_timed else [0.0]:
        set_time(constants, time)
        now = integrals.evaluate()
        _check_fields(given, now, judge_flow)
        values = values or now
        for fed in (("sum", field) for field in fields if field[0] == "feed"):
            values[fed] = max(values[fed], now[fed])
    areas = {boundary.name: values["area", boundary.name] for boundary in case.boundaries}

    def mean(key: tuple[str, ...]) -> float:
        size = areas.get(fields[key][1] or "", values["volume"])
        # Rounded, so that choices made from it do not depend on the number of ranks.
        return float(f"{values['sum', key] / size:.9g}")

    surface = sum(areas.values()) + values["area", None]
    open_area = sum(areas[b.name] for b in case.boundaries if not isinstance(b, Wall | Collector))
    names, power = [i.name for i in interfaces_of(case)], 1 / max(domain.dimension - 1, 1)
    faces = [k for own in exchanging_regions(case) if values["area", k := faces_of(own.name)]]
    names, areas = names + faces, areas | {name: values["area", name] for name in faces}
    diffusivities = {k: mean(("diffusivity", k)) for k in given.diffusivity}
    disk = case.flow if is_rotating(case.flow) else None
    if judge_flow:
        check_flow(case, domain, values, surface)
    if disk:
        check_disk(case, domain, diffusivities)
    measured = Characteristics(
        dimension=domain.dimension,
        volume=values["volume"],
        volumes=tuple(
            values.get(("volume", tag), values["volume"]) for tag in range(1 + len(case.regions))
        ),
        survey=surveyed,
        areas=areas,
        extents={k: values.get(("length", k), areas[k]) ** power for k in names},
        open_area=open_area or surface,
        surface=surface,
        speed=values["speed"] / values["volume"],
        disk=disk,
        near_walls={
            k: NearWall(*(values[p, k] / areas[k] for p in NearWall._fields)) for k in names
        },
        diffusivities=diffusivities,
        feed_concentrations={key: mean(("feed", *key)) for key in given.feed_concentration},
        reservoir_potentials={k: mean(("potential", k)) for k in given.reservoir_potential},
        sources=_net_sources(given, values),
        initial={k: mean(("initial", k)) for k in given.initial},
        own_rates={k: float(f"{values['rate', k] / values['volume']:.9g}") for k in own_rates},
        rates_use={name: rate.uses for name, rate in own_rates.items()},
        diagnostics=tuple(jumps_within_cells(given, domain, compiler)),
    )
    for name in (interface.name for interface in interfaces_of(case) if judge_flow):
        peclet = measured.diffusion_layer(name) / measured.least_diffusivity
        check_seepage(name, peclet * abs(values["in", name] - values["out", name]) / areas[name])
    return measured


def exchanging_regions(case: Case) -> list[Region]:
    """Those whose faces take up or give off species, so that a diffusion layer lies on them."""
    return [*membranes_of(case), *(region for region in solids_of(case) if region.reactions)]


def timetable_of(case: Case, box: tuple[Floats, Floats] | None = None) -> Timetable:
    assert isinstance(case.study, Transient)
    return Timetable(expressions_in(case), case.study.times[-1], case.study.tolerance, box)


def _own_rates(case: Case, domain: Domain) -> dict[str, BulkRate]:
    """The user's own bulk rates, at the bulk composition with some of every species there."""
    reactions = [reaction for reaction in case.bulk_reactions if reaction.rate is not None]
    least = min((s.concentration for s in case.species if s.concentration), default=1.0)
    c = {s.name: constant(domain.mesh, s.concentration or least) for s in case.species if reactions}
    thermal = constant(domain.mesh, thermal_voltage_at(case.temperature))
    return {r.name: bulk_rate(domain.mesh, r, c, c, thermal) for r in reactions}


def _geometry_and_flow(case: Case, given: Coefficients, geometry: Geometry) -> Terms:
    u = given.velocity
    divergence = abs(geometry.div(u)) if case.flow and not case.flow.project else 0.0
    terms: Terms = {
        "volume": (1.0, geometry.dx),
        "speed": (ufl.sqrt(ufl.dot(u, u)), geometry.dx),
        "divergence": (divergence, geometry.dx),
    }
    for name in (None, *(boundary.name for boundary in in_standard_order(case.boundaries))):
        terms["area", name] = 1.0, geometry.ds(name)
        terms["out", name] = positive_part(ufl.dot(u, geometry.n)), geometry.ds(name)
        terms["in", name] = positive_part(-ufl.dot(u, geometry.n)), geometry.ds(name)
    shear = ufl.dot(ufl.grad(u), geometry.n) if extract_domains(u) else 0 * u
    speed, rate = (ufl.sqrt(ufl.dot(v, v)) for v in (u, shear))
    near = NearWall(speed, rate, geometry.thickness)
    for name in sorted(interface.name for interface in interfaces_of(case)):
        if geometry.domain.frame.is_axisymmetric:
            terms["length", name] = 1 / geometry.weight, geometry.ds(name)
        terms |= {
            (part, name): (value, geometry.ds(name)) for part, value in near._asdict().items()
        }
    for region in exchanging_regions(case):
        name, inside = faces_of(region.name), given.media.indicator(region)

        def beside(value: Expr, inside: Expr = inside) -> Expr:
            """On the faces, as the cells outside have it."""
            outer = (1 - inside) * value
            return outer("+") * inside("-") + outer("-") * inside("+")

        parts = {"area": 1.0, **near._asdict()}
        if isinstance(region, Membrane):
            parts["stopped"] = abs(ufl.dot(u, geometry.n))
        if geometry.domain.frame.is_axisymmetric:
            parts["length"] = 1 / geometry.weight
        terms |= {
            (part, name): (beside(value), geometry.between_regions) for part, value in parts.items()
        }
    return terms


def _neutrality(case: Case, domain: Domain, given: Coefficients, geometry: Geometry) -> Terms:
    terms: Terms = {}
    if is_stirred(case) or not (ions := {ion.name for ion in ions_of(case)}):
        return terms

    def add(key: str, concentrations: Mapping[str, Expr], measure: ufl.Measure) -> None:
        charges = [constant(domain.mesh, s.charge) * concentrations[s.name] for s in ions_of(case)]
        terms["net charge", key] = abs(sum(charges)), measure
        terms["gross charge", key] = sum(map(abs, charges)), measure

    salts = [interface for interface in interfaces_of(case) if ions <= held_species(interface)]
    for name in (boundary.name for boundary in (*feeds_of(case), *salts)):
        fed = {k: value for (at, k), value in given.feed_concentration.items() if at == name}
        add(f"boundaries.{name}.concentrations", fed, geometry.ds(name))
    if given.initial:
        own = next(s.name for s in case.species if s.initial is not None)
        add(f"species.{own}.initial", given.initial, geometry.dx)
    return terms


def _net_sources(given: Coefficients, values: _Values) -> dict[str, float]:
    """0 where making and using up cancel, but for the error of the quadrature."""
    fields = [field for field in given.fields if field[0] in ("source", "flux")]
    sources = {}
    for name in dict.fromkeys(field[-1] for field in fields):
        own = [field for field in fields if field[-1] == name]
        net, negative = (sum(values[part, field] for field in own) for part in ("sum", "negative"))
        sources[name] = net if abs(net) > 1e-6 * negative else 0.0
    return sources


def check_currents(case: Case, domain: Domain) -> None:
    for electrode in conductors_of(case):
        if electrode.current is not None:
            try:
                for current in (electrode.current, *numbers_in(electrode.current)):
                    as_field(current, units.CURRENTS[domain.frame.cell_dimension])
            except InputError as error:
                kind = "axisymmetric" if domain.frame.is_axisymmetric else f"{domain.dimension}D"
                message = f"the mesh is {kind}, so {error.message}"
                raise InputError(message, f"boundaries.{electrode.name}.current") from None


def _check_fields(given: Coefficients, values: _Values, knows_flow: bool) -> None:
    not_finite = "is not finite everywhere. Look for a division by 0, or a negative log or root."
    if not math.isfinite(values["speed"]):
        raise InputError(not_finite, "flow.velocity")
    for field, (_, _, key) in given.fields.items():
        total, negative = values["sum", field], values["negative", field]
        if not math.isfinite(total):
            raise InputError(not_finite, key)
        signed = field[0] in ("source", "flux", "potential")
        if field[0] == "pore" and knows_flow and not total:
            message = "is 0, as nothing flows through the pores. Add a flow, or give a number."
            raise InputError(message, key)
        is_void = field[0] == "diffusivity" and not total
        if is_void or (not signed and negative > 1e-9 * abs(total)):
            raise InputError("is not positive everywhere. Coordinates are in metres.", key)
    for key in (k[1] for k in values if isinstance(k, tuple) and k[0] == "net charge"):
        if values["net charge", key] > NEUTRALITY_TOLERANCE * values["gross charge", key]:
            raise InputError(
                "this composition is not electroneutral everywhere. Vary the counter-ion too, so "
                "that charge times concentration sums to 0 at every point.",
                key,
            )
