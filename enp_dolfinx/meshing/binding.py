"""Matches the boundaries of a case with the exterior facets of its mesh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..diagnostics import WARNING, Diagnostic
from ..errors import InputError, Mistakes, suggest
from ..model.boundaries import Boundary
from ..values.conditions import Condition
from ..values.text import spellings
from .arrays import PERIODIC, Integers, dropped_cells
from .axis import with_axis
from .domain import UNLISTED, Domain
from .frame import bounds
from .loading import TaggedMesh
from .mapping import facet_corners, facet_middles


def in_standard_order(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Sort boundaries, so that cases that list them differently share compiled kernels."""
    return sorted(boundaries, key=lambda boundary: (type(boundary).__name__, boundary.name))


def bind_boundaries(
    tagged: TaggedMesh,
    boundaries: Sequence[Boundary],
    report: Callable[[list[Diagnostic]], object] = lambda diagnostics: None,
) -> Domain:
    mesh, mistakes, warnings = tagged.mesh, Mistakes(), []
    by_group = [b for b in boundaries if b.where is None and b.faces is None]
    if by_group and not tagged.groups:
        raise InputError(_no_groups(tagged, by_group), "mesh")
    exterior = meshes.exterior_facet_indices(mesh.topology)
    values = np.full(len(exterior), UNLISTED, dtype=np.int32)
    tags: dict[str, int] = {}
    for tag, boundary in enumerate(in_standard_order(boundaries), start=UNLISTED + 1):
        with mistakes.noting(f"boundaries.{boundary.name}"):
            facets, has_strays = _facets(tagged, boundary, exterior)
            outside = np.isin(exterior, facets)
            if mesh.comm.allreduce(len(facets)) == 0:
                raise InputError("this group has no facets on the mesh. Check what it selects.")
            if interior := mesh.comm.allreduce(len(facets) - int(outside.sum())):
                raise InputError(
                    f"{interior} of this group's facets are interior: they lie inside the mesh. A "
                    "boundary needs electrolyte on one side only: cut a thin electrode out as a "
                    "hole."
                )
            for other, other_tag in tags.items():
                if mesh.comm.allreduce(int(np.sum(values[outside] == other_tag))):
                    raise InputError(
                        f"this {'group' if boundary in by_group else 'boundary'} shares facets "
                        f"with '{other}', and a facet cannot take two conditions. Remove the "
                        "overlap, or one of the two boundaries."
                    )
            values[outside] = tags[boundary.name] = tag
            if has_strays:
                warnings.append(
                    f"A part of the group '{boundary.name}' is not on the meshed electrolyte, and "
                    "is left out. If it should be, join it to the electrolyte: in gmsh, with "
                    "BooleanFragments."
                )
    mistakes.raise_any()
    periodic = np.intersect1d(exterior[values == UNLISTED], tagged.facets([PERIODIC])[0])
    if place := tagged.frame.describe_first(facet_middles(mesh, periodic), mesh.comm):
        warnings.append(
            f"The mesh has periodic boundaries, one at {place}, but "
            "periodic conditions are not supported: they are solved as walls. If that is right, "
            'as on planes of symmetry, list them with type = "wall" or "symmetry".'
        )
    warnings += _jagged(tagged, boundaries, tags, values)
    report([Diagnostic("binding", WARNING, text, subject=text) for text in warnings])
    facet_tags = meshes.meshtags(mesh, mesh.topology.dim - 1, exterior, values)
    domain = Domain(mesh, facet_tags, tags, tagged.frame)
    return with_axis(domain, boundaries) if tagged.frame.is_axisymmetric else domain


def _facets(tagged: TaggedMesh, boundary: Boundary, exterior: Integers) -> tuple[Integers, bool]:
    """As `TaggedMesh.facets` gives them."""
    mesh, comm = tagged.mesh, tagged.mesh.comm
    if isinstance(boundary.where, Condition):
        low, high = map(tagged.frame.points, bounds(mesh.geometry.x[:, : mesh.topology.dim], comm))
        corners = tagged.frame.points(facet_corners(mesh, exterior))
        taken = exterior[boundary.where.holds(corners, np.abs([low, high]).max()).all(axis=1)]
        if not comm.allreduce(len(taken)):
            ranges = tagged.frame.describe_ranges(low, high)
            raise InputError(
                "no outer facet has all its vertices where this holds. Coordinates are in metres, "
                f"and the mesh has {ranges}. Include the edges, with <= and >= or a small margin.",
                "where",
            )
        return taken, False
    if boundary.faces is None:
        return tagged.facets(_group(tagged, boundary.name))
    if tagged.faces is None:
        raise InputError("only a CAD or .geo file has faces. Use `where`, or a group.", "faces")
    faces = tagged.faces()
    known = set().union(*comm.allgather(set(faces.tolist())))
    for face in sorted(set(boundary.faces) - known):
        raise InputError(f"no outer face has the number {face}. `enp check` lists them.", "faces")
    return exterior[np.isin(faces, boundary.faces)], False


def tags_by_face(tagged: TaggedMesh, values: Integers) -> dict[int, list[int]]:
    """The tags that each face's facets have. `values` are those of this rank's outer facets."""
    return tags_by_key(tagged.faces(), values, tagged.mesh.comm) if tagged.faces else {}


def tags_by_key(keys: np.ndarray, tags: np.ndarray, comm: MPI.Comm) -> dict[int, list[int]]:
    """The tags that go with each key, on any rank. Collective."""
    found: dict[int, list[int]] = {}
    own = set(zip(keys.tolist(), tags.tolist(), strict=True))
    for key, tag in sorted(set().union(*comm.allgather(own))):
        found.setdefault(key, []).append(tag)
    return found


def _jagged(
    tagged: TaggedMesh, boundaries: Sequence[Boundary], tags: Mapping[str, int], values: np.ndarray
) -> list[str]:
    names = [boundary.name for boundary in boundaries if boundary.where is not None]
    shared = {f: own for f, own in tags_by_face(tagged, values).items() if own[1:]} if names else {}
    return [
        f"'{name}' takes only a part of face {face}, so its edge follows the cells as first drawn, "
        "and its area may be off. To have the edge exactly, split that face in the geometry."
        for name in names
        for face in [face for face, own in shared.items() if tags[name] in own][:1]
    ]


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
