"""Finds the places in a case that its mesh has to follow, and puts the case on such a mesh."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...meshing.arrays import Integers
from ...meshing.conforming.following import conform_to_places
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
from ...model.parts import expressions_in, holds_functions
from ...model.settings import DEFAULT_TOLERANCE
from ...model.variants.planes import on_axes
from ...values.conditions import Condition
from ...values.expressions import Expression
from ...values.levels import ramps_in, steps_in, values_of
from ..messages import Messages

_OF_TOLERANCE = 0.5  # which an edge that cannot be followed may misplace
_HIDDEN = 0.2  # of the tolerance
_RAMP = (-6.0, -2.0, 0.0, 2.0, 6.0)  # the arguments of a steep tanh at which cells are to end


@dataclass(frozen=True)
class Placed:
    """A case's boundaries and regions on a mesh.

    Attributes:
        zoned: The same, with tags that also change at each step of a field.
        is_cut: Whether the mesh is another than the one that was drawn.
    """

    domain: Domain
    zoned: Domain
    is_cut: bool


def place_case(case: Case, tagged: TaggedMesh, messages: Messages) -> Placed:
    """Collective."""
    domain = bind_boundaries(tagged, case.boundaries, messages.report)
    domain = bind_regions(domain, tagged, case.regions)
    named = [
        Place(f"{table}.{part.name}.where", part.name, part.where, domain.frame, is_on_boundary)
        for table, is_on_boundary in (("boundaries", True), ("regions", False))
        for part in sorted(getattr(case, table), key=lambda part: part.name)
        if isinstance(part.where, Condition)
    ]
    steps = _steps(case, domain)
    faces = tagged.faces() if tagged.faces and named else None
    allowance = _OF_TOLERANCE * (case.discretization.tolerance or DEFAULT_TOLERANCE)
    followed = conform_to_places(
        domain, [*named, *steps], faces, allowance, _why_fixed(case), messages.report
    )

    def taken(is_on_boundary: bool) -> dict[str, np.ndarray]:
        return {p.name: followed.taken[p] for p in named if p.is_on_boundary == is_on_boundary}

    domain = place_boundaries(followed.domain, case.boundaries, taken(True))
    domain = place_regions(domain, taken(False))
    tags, comm = domain.facet_tags.values, domain.mesh.comm
    of_facets = [followed.taken[p] & (tags == tag) for p, tag in steps.items() if p.is_on_boundary]
    of_cells = [followed.taken[p] for p in steps if not p.is_on_boundary]
    zones = _zones(of_facets, len(tags), comm), _zones(of_cells, len(domain.cell_regions), comm)
    return Placed(domain, with_zones(domain, *zones), followed.is_cut)


def steps_of(case: Case) -> list[tuple[str, Expression]]:
    """The key of each field that steps in space, and an expression that is 0 at the step."""
    fields = ((key, value) for key, value in expressions_in(case) if _is_field(key))
    return [(key, step) for key, value in fields for step in steps_in(value)]


def ramps_of(case: Case) -> list[tuple[str, Expression]]:
    """The same for the smoothed steps of diffusivities, which to a coarse cell are jumps."""
    fields = expressions_in(case.species, "species")
    own = ((key, value) for key, value in fields if key.endswith(".diffusivity"))
    return [(key, ramp) for key, value in own for ramp in ramps_in(value)]


def hidden_share(case: Case) -> float:
    """That of a given field which may lie between the quadrature points."""
    return _HIDDEN * (case.discretization.tolerance or DEFAULT_TOLERANCE)


def given_fields(case: Case, domain: Domain) -> list[GivenField]:
    """The smooth parts of all that varies in space, in the mesh's own coordinates."""
    if not any(_is_field(key) for key, _ in expressions_in(case)):
        return []
    fields = {}
    for key, value in expressions_in(on_axes(case, domain.frame.axes)):
        owner = _owner_of(key, case)
        tags = in_every_zone(domain.tags[owner.name]) if owner else None
        for part in spatial_parts(value) if _is_field(key) else ():
            fields[part, tags] = GivenField(key, part, tags)
            if key.endswith(".diffusivity"):  # a thin barrier counts by its resistance
                resistance = Expression("/", (1.0, part))
                fields[resistance, tags] = GivenField(key, resistance, tags)
    return list(fields.values())


def _owner_of(key: str, case: Case) -> Boundary | None:
    owners = [b for b in case.boundaries if key.startswith(f"boundaries.{b.name}.")]
    return max(owners, key=lambda boundary: len(boundary.name), default=None)


def _is_field(key: str) -> bool:
    return not key.startswith("study.") and ".where." not in f"{key}."


def _steps(case: Case, domain: Domain) -> dict[Place, int | None]:
    """Each with the tag of the boundary whose field it is, if it is a boundary's."""
    if not (steps_of(case) or ramps_of(case)):
        return {}
    case = on_axes(case, domain.frame.axes)
    own_frame = Frame.standard(domain.dimension)
    edges = [(key, Condition("<", (step, 0.0))) for key, step in steps_of(case)]
    for key, ramp in ramps_of(case):
        values = values_of(ramp, own_frame.points(cell_nodes(domain.mesh)))
        is_steep = (values.min(axis=1) <= 0) & (values.max(axis=1) >= 0)
        is_steep &= np.ptp(values, axis=1) > _RAMP[-1]
        if domain.mesh.comm.allreduce(int(is_steep.sum())):
            edges += [(key, Condition("<", (ramp, value))) for value in _RAMP]
    places: dict[tuple[Condition, int | None], Place] = {}
    for key, edge in edges:
        owner = _owner_of(key, case)
        tag = domain.tags[owner.name] if owner else None
        within = tag if owner and owner.where is None else None
        places.setdefault((edge, tag), Place(key, "", edge, own_frame, bool(owner), within))
    return {place: tag for (_, tag), place in places.items()}


def _zones(sides: list[np.ndarray], count: int, comm: MPI.Comm) -> Integers:
    """A number for each of `count` elements, which those share that are on the same `sides`."""
    if not sides:
        return np.zeros(count, np.int64)
    own, rows = np.unique(np.column_stack(sides), axis=0, return_inverse=True)
    patterns = list(map(tuple, own.tolist()))
    numbers = {each: n for n, each in enumerate(sorted(set(comm.allreduce(patterns))))}
    return np.array([numbers[pattern] for pattern in patterns], np.int64)[rows]


def _why_fixed(case: Case) -> str:
    if not isinstance(case.mesh, DolfinxMesh):
        return ""
    remedy = "Build the mesh with that edge between cells, or mark whole cells and facets by tags."
    if holds_functions(case):
        return f"The case holds Functions on its mesh, so that cannot be cut to follow. {remedy}"
    if not case.discretization.tolerance or case.discretization.has_default_tolerance:
        return f"If you give a tolerance, a copy of your mesh is cut to follow. Or: {remedy}"
    return ""
