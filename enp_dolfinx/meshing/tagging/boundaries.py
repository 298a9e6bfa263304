"""Matches the boundaries of a case with the exterior facets of its mesh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from dolfinx import mesh as meshes
from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError, Mistakes, suggest
from ...model.boundaries import Boundary
from ...values.text import spellings
from ..arrays import PERIODIC, Integers, dropped_cells_advice
from ..checks.axis import tag_axis
from ..domain import UNLISTED, Domain
from ..facet_lookup import GroupFacets
from ..loading import TaggedMesh
from ..mapping import count_owned_cells, facet_middles
from ..search.many_points import find_holding_cells

_UNCLAIMED_PERIODIC = UNLISTED - 2  # the tag of a periodic facet, until a boundary takes it


def in_standard_order(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Sort boundaries, so that cases that list them differently share compiled kernels."""
    return sorted(boundaries, key=lambda boundary: (type(boundary).__name__, boundary.name))


def bind_boundaries(
    tagged: TaggedMesh,
    boundaries: Sequence[Boundary],
    report: Callable[[list[Diagnostic]], object] = lambda diagnostics: None,
) -> Domain:
    """Number the boundaries, and tag the facets of those that name a group or faces. Collective.

    Boundaries with a `where` have no facets until `place_boundaries` gives them theirs.
    """
    need_groups = [
        boundary for boundary in boundaries if boundary.where is None and boundary.faces is None
    ]
    if need_groups and not tagged.groups:
        raise InputError(_no_groups_message(tagged, need_groups), "mesh")
    boundaries = in_standard_order(boundaries)
    tags = {boundary.name: tag for tag, boundary in enumerate(boundaries, start=UNLISTED + 1)}

    mesh = tagged.mesh
    exterior = meshes.exterior_facet_indices(mesh.topology)
    is_periodic = np.isin(exterior, tagged.find_facets([PERIODIC]).facets)
    values = np.where(is_periodic, _UNCLAIMED_PERIODIC, UNLISTED)
    facet_tags = meshes.meshtags(mesh, mesh.topology.dim - 1, exterior, values.astype(np.int32))
    domain = Domain(mesh, facet_tags, tags, tagged.frame)

    mistakes = Mistakes()
    for boundary in boundaries:
        if boundary.where is not None:
            continue
        with mistakes.collecting(f"boundaries.{boundary.name}"):
            facets, has_unmatched_facets = _facets_of_boundary(tagged, boundary, exterior)
            is_taken = np.isin(exterior, facets)
            _refuse_interior_facets(len(facets) - int(is_taken.sum()), mesh.comm)
            _claim_facets(domain, values, boundary.name, is_taken)
            if has_unmatched_facets:
                report([_check_stray_facets(tagged, boundary.name)])
    mistakes.raise_any()
    return domain.retagged(values, tags)


def place_boundaries(
    domain: Domain, boundaries: Sequence[Boundary], taken: Mapping[str, np.ndarray]
) -> Domain:
    """Tag the facets of the boundaries that have a `where`, and then any axis. Collective.

    `taken` has a mask of this rank's outer facets for each such boundary, by its name.
    """
    values = domain.facet_tags.values.astype(np.int64)
    mistakes = Mistakes()
    for name, is_taken in taken.items():
        with mistakes.collecting(f"boundaries.{name}"):
            _claim_facets(domain, values, name, is_taken)
    mistakes.raise_any()
    domain = domain.retagged(values, domain.tags)
    if domain.frame.is_axisymmetric:
        domain = tag_axis(domain, boundaries)
    _refuse_periodic_facets(domain)
    return domain


def _refuse_interior_facets(count_here: int, comm: MPI.Comm) -> None:
    """Refuse a group that has facets inside the mesh on any rank. Collective."""
    if count := comm.allreduce(count_here):
        raise InputError(
            f"{count} of this group's facets are interior: they lie inside the mesh. A "
            "boundary needs electrolyte on one side only: cut a thin electrode out as a "
            "hole."
        )


def _refuse_periodic_facets(domain: Domain) -> None:
    """Refuse a mesh with periodic facets that no boundary has taken. Collective."""
    middles = facet_middles(domain.mesh, domain.facet_tags.find(_UNCLAIMED_PERIODIC))
    if location := domain.frame.describe_first(middles, domain.mesh.comm):
        raise InputError(
            f"it has periodic boundaries, one at {location}, and periodic conditions are not "
            "supported. If nothing crosses them, as on planes of symmetry, list them under "
            '[boundaries] with type = "symmetry" or "wall". Otherwise mesh several periods.',
            "mesh",
        )


def _claim_facets(domain: Domain, values: Integers, name: str, is_taken: np.ndarray) -> None:
    """Write the tag of the boundary `name` into `values` where it `is_taken`. Both are by outer
    facet. Refuses a boundary that has no facets, or has some of another's. Collective."""
    comm = domain.mesh.comm
    if not comm.allreduce(int(is_taken.sum())):
        raise InputError("this group has no facets on the mesh. Check what it selects.")
    clashes_here = np.unique(values[is_taken & (values > UNLISTED)]).tolist()
    clashing_tags = comm.allreduce(clashes_here)  # the sum of lists joins them
    if clashing_tags:
        other_tag = min(clashing_tags)
        other_name = next(other for other, tag in domain.tags.items() if tag == other_tag)
        shared_facets = domain.facet_tags.indices[is_taken & (values == other_tag)]
        location = domain.frame.describe_first(facet_middles(domain.mesh, shared_facets), comm)
        raise InputError(
            f"it shares facets with '{other_name}', as at {location}, "
            "and a facet cannot take two conditions. Remove the overlap, or one of the two "
            "boundaries."
        )
    values[is_taken] = domain.tags[name]


def _facets_of_boundary(tagged: TaggedMesh, boundary: Boundary, exterior: Integers) -> GroupFacets:
    """Find the facets of a boundary's `faces`, or else of the group with its name. `exterior` has
    the outer facets that this rank owns. Collective."""
    if boundary.faces is None:
        return tagged.find_facets(_tags_of_group(tagged, boundary.name))
    if tagged.find_faces is None:
        raise InputError("only a CAD or .geo file has faces. Use `where`, or a group.", "faces")
    face_of_facet = tagged.find_faces()
    faces_by_rank = tagged.mesh.comm.allgather(set(face_of_facet.tolist()))
    missing_faces = set(boundary.faces).difference(*faces_by_rank)
    if missing_faces:
        raise InputError(
            f"no outer face has the number {min(missing_faces)}. `enp check` lists them.", "faces"
        )
    return GroupFacets(exterior[np.isin(face_of_facet, boundary.faces)], has_unmatched_facets=False)


def _check_stray_facets(tagged: TaggedMesh, name: str) -> Diagnostic:
    """Return a note on the facets of a group that the mesh lacks, or refuse them. Collective.

    A group may go on beyond the electrolyte, as a rod does above a bath. But a part that touches
    the electrolyte, and shares no facets with it, would be lost.
    """
    mesh = tagged.mesh
    tags = _tags_of_group(tagged, name)
    middles_by_tag = [tagged.stray_middles[tag] for tag in tags if tag in tagged.stray_middles]
    middles = np.vstack([np.zeros((0, 3)), *middles_by_tag])[:, tagged.frame.axes]
    cell_labels = np.zeros(
        count_owned_cells(mesh), np.int64
    )  # which cell holds a point does not matter
    is_in_electrolyte = find_holding_cells(mesh, cell_labels, middles) >= 0
    location = tagged.frame.describe_first(middles[is_in_electrolyte], mesh.comm)
    # Strays without middles have all their vertices in cells, so they touch the electrolyte too.
    if location or not len(middles):
        example = f", as at {location}," if location else ""
        raise InputError(
            f"a part of this group{example} is not joined to the "
            "electrolyte's cells, and would be lost. Join it, in gmsh with BooleanFragments, or "
            "take it out of the group."
        )
    text = f"A part of the group '{name}' lies outside the electrolyte, and is left out."
    return Diagnostic("group-partly-dry", NOTE, text, subject=name)


def tags_by_key(keys: np.ndarray, tags: np.ndarray, comm: MPI.Comm) -> dict[int, list[int]]:
    """Return the sorted tags that occur with each key on any rank. `keys` and `tags` have one entry
    for each of the same facets or cells. Collective."""
    pairs_here = set(zip(keys.tolist(), tags.tolist(), strict=True))
    pairs = set().union(*comm.allgather(pairs_here))
    tags_of_key: dict[int, list[int]] = {}
    for key, tag in sorted(pairs):
        tags_of_key.setdefault(key, []).append(tag)
    return tags_of_key


def _no_groups_message(tagged: TaggedMesh, boundaries: Sequence[Boundary]) -> str:
    """Explain that these boundaries need groups of facets, of which the mesh has none."""
    dimension = tagged.mesh.topology.dim
    names_cells = any(spellings(boundary.name, tagged.cell_groups) for boundary in boundaries)
    if dimension < 3 and names_cells:
        return f"its groups are all of {dimension}D cells. {dropped_cells_advice(dimension)}"
    group_type = {1: "Point", 2: "Curve", 3: "Surface"}[dimension]
    or_faces = " or `faces`" if tagged.find_faces else ""
    return (
        f"it has no physical groups or tags on its facets. Give '{boundaries[0].name}' a `where`"
        f"{or_faces}. Or in gmsh, give each boundary a Physical {group_type}; "
        "Mesh.SaveAll = 1 drops them from every format but MSH 4.1. If the tags are in "
        "a second XDMF file, name it in `facet_file`."
    )


def _tags_of_group(tagged: TaggedMesh, name: str) -> tuple[int, ...]:
    """Return the tags of the mesh's group of facets with this name, in any spelling."""
    matches = spellings(name, tagged.groups)
    if len(matches) > 1:
        raise InputError(
            f"this could be '{matches[0]}' or '{matches[1]}'. Write it as the mesh does."
        )
    if matches:
        return tagged.groups[matches[0]]
    advice = ""
    if spellings(name, tagged.cell_groups):
        advice = " That is a group of cells, and a boundary is a group of their facets."
    elif all(group.lstrip("-").isdigit() for group in tagged.groups):
        advice = " Its groups have only numbers: use one, or name them in mesh.names."
    raise InputError(f"the mesh has no boundary '{name}'.{advice} {suggest(name, tagged.groups)}")
