"""Finds the places in a case that its mesh has to follow, and puts the case on such a mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from ...meshing.arrays import Integers
from ...meshing.conforming.places import Place
from ...meshing.domain import Domain
from ...meshing.frame import Frame
from ...meshing.grading.zones import in_every_zone, with_zones
from ...meshing.loading import TaggedMesh
from ...meshing.mapping import cell_nodes
from ...meshing.search.narrow_features import GivenField, spatial_parts
from ...meshing.tagging.boundaries import bind_boundaries, place_boundaries
from ...meshing.tagging.regions import bind_regions, place_regions
from ...model.boundaries import Boundary
from ...model.case import Case
from ...model.meshes import DolfinxMesh
from ...model.parts import contains_ufl, expressions_in
from ...model.settings import DEFAULT_TOLERANCE
from ...model.variants.planes import on_axes
from ...values.conditions import Condition
from ...values.expressions import Expression
from ...values.levels import ramps_in, steps_in, values_of
from ..messages import Messages

if TYPE_CHECKING:
    from ...meshing.conforming.following import ConformingDomain
# Shares of the tolerance.
_MISPLACED_SHARE = 0.5  # what an edge that cannot be followed may misplace
_HIDDEN_SHARE = 0.2  # what may lie unseen between the quadrature points

_RAMP_LEVELS = (-6.0, -2.0, 0.0, 2.0, 6.0)  # the arguments of a steep tanh at which cells end
_STEEP_RAMP_CHANGE = max(_RAMP_LEVELS)  # a ramp is steep if its argument changes more in one cell


@dataclass(frozen=True)
class PlacedCase:
    """A case's boundaries and regions on a mesh.

    Attributes:
        domain: The mesh, with the tags of the boundaries and the regions.
        zoned: The same, with tags that also change at each step of a field.
        is_cut: Whether the mesh is another than the one that was drawn.
    """

    domain: Domain
    zoned: Domain
    is_cut: bool


def place_case(case: Case, tagged: TaggedMesh, messages: Messages) -> PlacedCase:
    """Tag the case's boundaries and regions on a mesh, which is cut where it has to follow their
    outlines or the steps of a field. Collective."""
    domain = bind_boundaries(tagged, case.boundaries, messages.report)
    domain = bind_regions(domain, tagged, case.regions)
    named_places = _named_places(case, domain.frame)
    step_places = _step_places(case, domain)
    if not (named_places or step_places):
        domain = place_regions(place_boundaries(domain, case.boundaries, {}), {})
        return PlacedCase(domain, domain, is_cut=False)
    from ...meshing.conforming.following import conform_to_places

    faces = tagged.find_faces() if tagged.find_faces and named_places else None
    allowance = _MISPLACED_SHARE * (case.discretization.tolerance or DEFAULT_TOLERANCE)
    conforming = conform_to_places(
        domain,
        [*named_places, *step_places],
        faces,
        allowance,
        _why_mesh_cannot_be_cut(case),
        messages.report,
    )

    facet_masks = {}
    cell_masks = {}
    for place in named_places:
        if place.is_on_boundary:
            facet_masks[place.name] = conforming.taken[place]
        else:
            cell_masks[place.name] = conforming.taken[place]
    domain = place_boundaries(conforming.domain, case.boundaries, facet_masks)
    domain = place_regions(domain, cell_masks)
    return PlacedCase(domain, _zoned_at_steps(domain, step_places, conforming), conforming.is_cut)


def steps_of(case: Case) -> list[tuple[str, Expression]]:
    """Return the key of each field that steps in space, with an expression that is 0 at the
    step."""
    fields = ((key, value) for key, value in expressions_in(case) if _is_field(key))
    return [(key, step) for key, value in fields for step in steps_in(value)]


def ramps_of(case: Case) -> list[tuple[str, Expression]]:
    """Return the key of each diffusivity that has a smoothed step, such as a tanh, with that
    function's argument. To a coarse cell such a ramp is a jump."""
    fields = expressions_in(case.species, "species")
    diffusivities = ((key, value) for key, value in fields if key.endswith(".diffusivity"))
    return [(key, ramp) for key, value in diffusivities for ramp in ramps_in(value)]


def hidden_share(case: Case) -> float:
    """Return the share of a given field that may lie unseen between the quadrature points."""
    return _HIDDEN_SHARE * (case.discretization.tolerance or DEFAULT_TOLERANCE)


def given_fields(case: Case, domain: Domain) -> list[GivenField]:
    """Return the smooth parts of all that varies in space, in the mesh's own coordinates. A part
    that several fields have in the same place is listed once."""
    if not any(_is_field(key) for key, _ in expressions_in(case)):
        return []
    fields = {}
    for key, value in expressions_in(on_axes(case, domain.frame.axes)):
        if not _is_field(key):
            continue
        boundary = _boundary_of(key, case)
        tags = in_every_zone(domain.tags[boundary.name]) if boundary else None
        for smooth_part in spatial_parts(value):
            fields[smooth_part, tags] = GivenField(key, smooth_part, tags)
            if key.endswith(".diffusivity"):  # a thin barrier counts by its resistance
                resistance = Expression("/", (1.0, smooth_part))
                fields[resistance, tags] = GivenField(key, resistance, tags)
    return list(fields.values())


def _boundary_of(key: str, case: Case) -> Boundary | None:
    """Return the boundary to which a key of the case belongs, if any. A name may hold a dot, so the
    longest one that matches is meant."""
    matches = [
        boundary for boundary in case.boundaries if key.startswith(f"boundaries.{boundary.name}.")
    ]
    return max(matches, key=lambda boundary: len(boundary.name), default=None)


def _is_field(key: str) -> bool:
    """Whether the expression at this key is a field, and not part of the study or of a `where`."""
    return not key.startswith("study.") and ".where." not in f"{key}."


def _named_places(case: Case, frame: Frame) -> list[Place]:
    """Return the places of the boundaries, and then of the regions, that a condition selects."""
    places = []
    for boundary in sorted(case.boundaries, key=lambda boundary: boundary.name):
        if isinstance(boundary.where, Condition):
            key = f"boundaries.{boundary.name}.where"
            places.append(Place(key, boundary.name, boundary.where, frame, is_on_boundary=True))
    for region in sorted(case.regions, key=lambda region: region.name):
        if isinstance(region.where, Condition):
            key = f"regions.{region.name}.where"
            places.append(Place(key, region.name, region.where, frame, is_on_boundary=False))
    return places


def _step_places(case: Case, domain: Domain) -> dict[Place, int | None]:
    """Return a place for one side of each step or steep ramp of a field. Each comes with the tag of
    the boundary whose field it is, or None if the field is no boundary's. Collective."""
    if not (steps_of(case) or ramps_of(case)):
        return {}
    case = on_axes(case, domain.frame.axes)
    mesh_frame = Frame.standard(domain.dimension)
    conditions = [(key, Condition("<", (step, 0.0))) for key, step in steps_of(case)]
    for key, ramp in ramps_of(case):
        if _is_steep(ramp, domain, mesh_frame):
            conditions += [(key, Condition("<", (ramp, level))) for level in _RAMP_LEVELS]

    # Fields that step at the same place, on the same boundary, share the first one's Place.
    places: dict[tuple[Condition, int | None], Place] = {}
    for key, condition in conditions:
        boundary = _boundary_of(key, case)
        tag = domain.tags[boundary.name] if boundary else None
        # A boundary that a `where` selects has no facets with its tag yet.
        within = tag if boundary and boundary.where is None else None
        place = Place(key, "", condition, mesh_frame, is_on_boundary=bool(boundary), within=within)
        places.setdefault((condition, tag), place)
    return {place: tag for (_, tag), place in places.items()}


def _is_steep(ramp: Expression, domain: Domain, frame: Frame) -> bool:
    """Whether a cell that holds the ramp's middle is too coarse for it. Collective."""
    arguments = values_of(ramp, frame.points(cell_nodes(domain.mesh)))  # shape (cells, nodes)
    holds_middle = (arguments.min(axis=1) <= 0) & (arguments.max(axis=1) >= 0)
    is_too_coarse = holds_middle & (np.ptp(arguments, axis=1) > _STEEP_RAMP_CHANGE)
    return bool(domain.mesh.comm.allreduce(int(is_too_coarse.sum())))


def _zoned_at_steps(
    domain: Domain, step_places: Mapping[Place, int | None], conforming: ConformingDomain
) -> Domain:
    """Return the domain with tags that also change at each step of a field. Collective."""
    facet_tags = domain.facet_tags.values
    facet_masks = []
    cell_masks = []
    for place, boundary_tag in step_places.items():
        if place.is_on_boundary:
            facet_masks.append(conforming.taken[place] & (facet_tags == boundary_tag))
        else:
            cell_masks.append(conforming.taken[place])
    comm = domain.mesh.comm
    facet_zones = _number_zones(facet_masks, len(facet_tags), comm)
    cell_zones = _number_zones(cell_masks, len(domain.cell_regions), comm)
    return with_zones(domain, facet_zones, cell_zones)


def _number_zones(masks: list[np.ndarray], count: int, comm: MPI.Comm) -> Integers:
    """Return a zone for each of `count` facets or cells. Those that are in the same `masks` share a
    zone, whose number is the same on all ranks. Collective."""
    if not masks:
        return np.zeros(count, np.int64)
    # A pattern says which of the masks an element is in.
    unique_rows, pattern_indices = np.unique(np.column_stack(masks), axis=0, return_inverse=True)
    local_patterns = [tuple(row) for row in unique_rows.tolist()]
    all_patterns = sorted(set(comm.allreduce(local_patterns)))  # the sum joins the ranks' lists
    zone_by_pattern = {pattern: zone for zone, pattern in enumerate(all_patterns)}
    local_zones = np.array([zone_by_pattern[pattern] for pattern in local_patterns], np.int64)
    return local_zones[pattern_indices]


def _why_mesh_cannot_be_cut(case: Case) -> str:
    """Return the reason with its remedy, or "" if the mesh may be cut."""
    if not isinstance(case.mesh, DolfinxMesh):
        return ""
    remedy = "Build the mesh with that edge between cells, or mark whole cells and facets by tags."
    if contains_ufl(case):
        return f"The case holds Functions on its mesh, so that cannot be cut to follow. {remedy}"
    if not case.discretization.tolerance or case.discretization.has_default_tolerance:
        return f"If you give a tolerance, a copy of your mesh is cut to follow. Or: {remedy}"
    return ""
