"""Matches the boundaries of a case with the exterior facets of its mesh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from dolfinx import mesh as meshes
from mpi4py import MPI

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError, Mistakes, suggest
from ...model.boundaries import Boundary
from ...values.text import spellings
from ..arrays import PERIODIC, Integers, dropped_cells
from ..checks.axis import with_axis
from ..domain import UNLISTED, Domain
from ..loading import TaggedMesh
from ..mapping import facet_middles, owned_cells
from ..search.many_points import holders

_PAIRED = UNLISTED - 2  # the tag of a periodic facet, until a boundary takes it


def in_standard_order(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Sort boundaries, so that cases that list them differently share compiled kernels."""
    return sorted(boundaries, key=lambda boundary: (type(boundary).__name__, boundary.name))


def bind_boundaries(
    tagged: TaggedMesh,
    boundaries: Sequence[Boundary],
    report: Callable[[list[Diagnostic]], object] = lambda diagnostics: None,
) -> Domain:
    """Boundaries with a `where` have no facets until `place_boundaries` gives them theirs."""
    mesh, mistakes = tagged.mesh, Mistakes()
    by_group = [b for b in boundaries if b.where is None and b.faces is None]
    if by_group and not tagged.groups:
        raise InputError(_no_groups(tagged, by_group), "mesh")
    boundaries = in_standard_order(boundaries)
    tags = {boundary.name: tag for tag, boundary in enumerate(boundaries, start=UNLISTED + 1)}
    exterior = meshes.exterior_facet_indices(mesh.topology)
    values = np.where(np.isin(exterior, tagged.facets([PERIODIC])[0]), _PAIRED, UNLISTED)
    facet_tags = meshes.meshtags(mesh, mesh.topology.dim - 1, exterior, values.astype(np.int32))
    domain = Domain(mesh, facet_tags, tags, tagged.frame)
    for boundary in (boundary for boundary in boundaries if boundary.where is None):
        with mistakes.noting(f"boundaries.{boundary.name}"):
            facets, has_strays = _facets(tagged, boundary, exterior)
            taken = np.isin(exterior, facets)
            if interior := mesh.comm.allreduce(len(facets) - int(taken.sum())):
                raise InputError(
                    f"{interior} of this group's facets are interior: they lie inside the mesh. A "
                    "boundary needs electrolyte on one side only: cut a thin electrode out as a "
                    "hole."
                )
            _claim(domain, values, boundary.name, taken)
            if has_strays:
                report([_judge_strays(tagged, boundary.name)])
    mistakes.raise_any()
    return domain.retagged(values, tags)


def place_boundaries(
    domain: Domain, boundaries: Sequence[Boundary], taken: Mapping[str, np.ndarray]
) -> Domain:
    """`taken` marks the outer facets of each boundary that has a `where`."""
    values, mistakes = domain.facet_tags.values.astype(np.int64), Mistakes()
    for name, own in taken.items():
        with mistakes.noting(f"boundaries.{name}"):
            _claim(domain, values, name, own)
    mistakes.raise_any()
    domain = domain.retagged(values, domain.tags)
    if domain.frame.is_axisymmetric:
        domain = with_axis(domain, boundaries)
    paired = facet_middles(domain.mesh, domain.facet_tags.find(_PAIRED))
    if place := domain.frame.describe_first(paired, domain.mesh.comm):
        raise InputError(
            f"it has periodic boundaries, one at {place}, and periodic conditions are not "
            "supported. If nothing crosses them, as on planes of symmetry, list them under "
            '[boundaries] with type = "symmetry" or "wall". Otherwise mesh several periods.',
            "mesh",
        )
    return domain


def _claim(domain: Domain, values: Integers, name: str, taken: np.ndarray) -> None:
    comm = domain.mesh.comm
    if not comm.allreduce(int(taken.sum())):
        raise InputError("this group has no facets on the mesh. Check what it selects.")
    for tag in sorted(set(comm.allreduce(np.unique(values[taken & (values > UNLISTED)]).tolist()))):
        other = next(other for other, own in domain.tags.items() if own == tag)
        shared = facet_middles(domain.mesh, domain.facet_tags.indices[taken & (values == tag)])
        raise InputError(
            f"it shares facets with '{other}', as at {domain.frame.describe_first(shared, comm)}, "
            "and a facet cannot take two conditions. Remove the overlap, or one of the two "
            "boundaries."
        )
    values[taken] = domain.tags[name]


def _facets(tagged: TaggedMesh, boundary: Boundary, exterior: Integers) -> tuple[Integers, bool]:
    """As `TaggedMesh.facets` gives them."""
    comm = tagged.mesh.comm
    if boundary.faces is None:
        return tagged.facets(_group(tagged, boundary.name))
    if tagged.faces is None:
        raise InputError("only a CAD or .geo file has faces. Use `where`, or a group.", "faces")
    faces = tagged.faces()
    known = set().union(*comm.allgather(set(faces.tolist())))
    for face in sorted(set(boundary.faces) - known):
        raise InputError(f"no outer face has the number {face}. `enp check` lists them.", "faces")
    return exterior[np.isin(faces, boundary.faces)], False


def _judge_strays(tagged: TaggedMesh, name: str) -> Diagnostic:
    """A group may go on beyond the electrolyte, as a rod does above a bath. A part that touches the
    electrolyte, but shares no facets with it, would be lost."""
    mesh, frame = tagged.mesh, tagged.frame
    listed = [tagged.stray_middles[t] for t in _group(tagged, name) if t in tagged.stray_middles]
    middles = np.vstack([np.zeros((0, 3)), *listed])[:, frame.axes]
    is_wet = holders(mesh, np.zeros(owned_cells(mesh), np.int64), middles) >= 0
    place = frame.describe_first(middles[is_wet], mesh.comm)
    if place or not len(middles):
        raise InputError(
            f"a part of this group{f', as at {place},' * bool(place)} is not joined to the "
            "electrolyte's cells, and would be lost. Join it, in gmsh with BooleanFragments, or "
            "take it out of the group."
        )
    text = f"A part of the group '{name}' lies outside the electrolyte, and is left out."
    return Diagnostic("group-partly-dry", NOTE, text, subject=name)


def tags_by_key(keys: np.ndarray, tags: np.ndarray, comm: MPI.Comm) -> dict[int, list[int]]:
    """The tags that go with each key, on any rank. Collective."""
    found: dict[int, list[int]] = {}
    own = set(zip(keys.tolist(), tags.tolist(), strict=True))
    for key, tag in sorted(set().union(*comm.allgather(own))):
        found.setdefault(key, []).append(tag)
    return found


def _no_groups(tagged: TaggedMesh, boundaries: Sequence[Boundary]) -> str:
    dimension = tagged.mesh.topology.dim
    if dimension < 3 and any(spellings(b.name, tagged.cell_groups) for b in boundaries):
        return f"its groups are all of {dimension}D cells. {dropped_cells(dimension)}"
    kind, by_face = ("Point", "Curve", "Surface")[dimension - 1], " or `faces`" * bool(tagged.faces)
    return (
        f"it has no physical groups or tags on its facets. Give '{boundaries[0].name}' a `where`"
        f"{by_face}. Or in gmsh, give each boundary a Physical "
        f"{kind}; Mesh.SaveAll = 1 drops them from every format but MSH 4.1. If the tags are in "
        "a second XDMF file, name it in `facet_file`."
    )


def _group(tagged: TaggedMesh, name: str) -> tuple[int, ...]:
    found = spellings(name, tagged.groups)
    if len(found) > 1:
        raise InputError(f"this could be '{found[0]}' or '{found[1]}'. Write it as the mesh does.")
    if found:
        return tagged.groups[found[0]]
    advice = ""
    if spellings(name, tagged.cell_groups):
        advice = " That is a group of cells, and a boundary is a group of their facets."
    elif all(known.lstrip("-").isdigit() for known in tagged.groups):
        advice = " Its groups have only numbers: use one, or name them in mesh.names."
    raise InputError(f"the mesh has no boundary '{name}'.{advice} {suggest(name, tagged.groups)}")
