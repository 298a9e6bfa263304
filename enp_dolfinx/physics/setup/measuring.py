"""Measures a case on its mesh before the solve, and refuses the faults that this shows."""

import math
from collections.abc import Hashable, Mapping, Sequence

from dolfinx import fem

from ...errors import InputError
from ...fem.geometry import Geometry
from ...fem.integrals import Integrals
from ...fem.jit import Compiler
from ...fem.symbols import constant, recording, set_time
from ...meshing.domain import Domain
from ...model.boundaries import Collector, Wall
from ...model.case import Case, interfaces_of
from ...model.flow import is_rotating
from ...model.timetable import timetable_of
from ..checks.flow import check_disk_height, check_flow, check_seepage
from ..checks.given_fields import NOT_FINITE, FieldIntegrals
from ..checks.jumps import jumps_within_cells
from ..concepts.given_field import GivenField, Kind
from ..constants import thermal_voltage_at
from ..given.coefficients import Coefficients
from ..given.survey import Survey
from ..given.zones import Zones
from ..kinetics.bulk import BulkRate, bulk_rate
from .characteristics import Characteristics
from .shape_and_flow import ShapeAndFlow, shape_and_flow_terms

Integrated = Mapping[Hashable, float]


def measure_case(
    case: Case, zones: Zones, survey: Survey, compiler: Compiler, knows_flow: bool
) -> Characteristics:
    """Unless it `knows_flow`, the case's velocity is only a stand-in, and is not judged.
    Collective."""
    domain = zones.domain
    geometry = Geometry(domain, max(2, case.discretization.degree))
    with recording() as constants:
        given = Coefficients(case, zones)
        users_rates = _users_bulk_rates(case, domain)
    of_fields = FieldIntegrals(case, given, geometry)
    terms = shape_and_flow_terms(case, zones, given.velocity, geometry) | of_fields.terms
    for name, rate in users_rates.items():
        terms["rate", name] = rate.gross, geometry.dx
    by_time = _integrated(case, Integrals(domain.mesh, terms, compiler), constants)
    for integrals in by_time:
        if not math.isfinite(integrals["speed"]):
            raise InputError(NOT_FINITE, "flow.velocity")
        of_fields.check(integrals, knows_flow)

    at_start = by_time[0]
    shape = ShapeAndFlow(case, zones, at_start)
    means = _Means(given.fields, shape, by_time)
    diffusivities = means.by_species(Kind.DIFFUSIVITY)
    disk = case.flow if is_rotating(case.flow) else None
    if knows_flow:
        check_flow(case, domain, shape.flow_figures())
    if disk:
        check_disk_height(case, domain, diffusivities)
    open_boundaries = [b for b in case.boundaries if not isinstance(b, Wall | Collector)]
    characteristics = Characteristics(
        dimension=domain.dimension,
        volume=shape.volume,
        volumes=tuple(shape.volume_of(material) for material in zones.materials),
        survey=survey,
        areas=shape.areas,
        extents={name: shape.extent(name) for name in shape.interfaces},
        open_area=sum(shape.areas[b.name] for b in open_boundaries) or shape.surface,
        surface=shape.surface,
        speed=shape.speed,
        disk=disk,
        near_walls={name: shape.near_wall(name) for name in shape.interfaces},
        diffusivities=diffusivities,
        feed_concentrations=means.largest_feeds(),
        reservoir_potentials=means.by_boundary(Kind.POTENTIAL),
        sources=_net_sources(given.fields, at_start),
        initial=means.by_species(Kind.INITIAL),
        users_rates={k: _rounded(at_start["rate", k] / shape.volume) for k in users_rates},
        users_rate_species={name: rate.species for name, rate in users_rates.items()},
        diagnostics=tuple(jumps_within_cells(given, domain, compiler)),
    )
    if knows_flow:
        _check_seepage(case, shape, characteristics)
    return characteristics


def _integrated(
    case: Case, integrals: Integrals, constants: Sequence[fem.Constant]
) -> list[Integrated]:
    """The integrals at the start, and if any constant varies in time, at some later times too."""
    is_timed = any(number.schedule for number in constants)
    times = timetable_of(case).representative_times() if is_timed else [0.0]
    by_time: list[Integrated] = []
    for time in times:
        set_time(constants, time)
        by_time.append(integrals.evaluate())
    return by_time


class _Means:
    """The means of the given fields, each over its boundary or over the volume."""

    def __init__(
        self, fields: Sequence[GivenField], shape: ShapeAndFlow, by_time: Sequence[Integrated]
    ) -> None:
        self._fields = fields
        self._shape = shape
        self._by_time = by_time

    def by_species(self, kind: Kind) -> dict[str, float]:
        return {f.species: self._mean(f, self._by_time[0]) for f in self._of_kind(kind)}

    def by_boundary(self, kind: Kind) -> dict[str, float]:
        return {f.boundary or "": self._mean(f, self._by_time[0]) for f in self._of_kind(kind)}

    def largest_feeds(self) -> dict[tuple[str, str], float]:
        """The largest mean that each boundary supplies of each species at any time."""
        largest = {}
        for field in self._of_kind(Kind.FEED):
            means = [self._mean(field, integrals) for integrals in self._by_time]
            largest[field.boundary or "", field.species] = max(means)
        return largest

    def _of_kind(self, kind: Kind) -> list[GivenField]:
        return [field for field in self._fields if field.kind is kind]

    def _mean(self, field: GivenField, integrals: Integrated) -> float:
        size = self._shape.areas[field.boundary] if field.boundary else self._shape.volume
        return _rounded(FieldIntegrals.total(integrals, field) / size)


def _rounded(mean: float) -> float:
    """A mean to nine digits, so that choices made from it do not depend on the number of ranks."""
    return float(f"{mean:.9g}")


def _users_bulk_rates(case: Case, domain: Domain) -> dict[str, BulkRate]:
    """The bulk rates that the user has written, at the bulk composition. A species that the bulk
    lacks is taken at the least concentration that any other has."""
    reactions = [reaction for reaction in case.bulk_reactions if reaction.rate is not None]
    if not reactions:
        return {}
    mesh = domain.mesh
    least = min((s.concentration for s in case.species if s.concentration), default=1.0)
    bulk = {s.name: constant(mesh, s.concentration or least) for s in case.species}
    thermal_voltage = constant(mesh, thermal_voltage_at(case.temperature))
    return {r.name: bulk_rate(mesh, r, bulk, bulk, thermal_voltage) for r in reactions}


def _net_sources(fields: Sequence[GivenField], integrals: Integrated) -> dict[str, float]:
    """What the sources and the given fluxes add of each species. It is 0 where making and using up
    cancel, but for the error of the quadrature."""
    supplies = [field for field in fields if field.kind in (Kind.SOURCE, Kind.FLUX)]
    sources = {}
    for species in dict.fromkeys(field.species for field in supplies):
        of_species = [field for field in supplies if field.species == species]
        net = sum(FieldIntegrals.total(integrals, field) for field in of_species)
        used_up = sum(FieldIntegrals.negative_part(integrals, field) for field in of_species)
        sources[species] = net if abs(net) > 1e-6 * used_up else 0.0
    return sources


def _check_seepage(case: Case, shape: ShapeAndFlow, characteristics: Characteristics) -> None:
    for interface in interfaces_of(case):
        name = interface.name
        crossing_speed = abs(shape.net_inflow(name)) / shape.areas[name]
        diffusion_speed = characteristics.least_diffusivity / characteristics.rough_diffusion_layer(
            name
        )
        check_seepage(name, crossing_speed / diffusion_speed)
