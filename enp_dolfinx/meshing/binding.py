"""Matches the boundaries of a case with the exterior facets of its mesh."""

from collections.abc import Callable, Sequence

import numpy as np
from dolfinx import mesh as meshes

from ..errors import InputError, Mistakes, suggest
from ..model.boundaries import Boundary
from ..values.text import spellings
from .arrays import PERIODIC, dropped_cells
from .domain import UNLISTED, Domain
from .loading import TaggedMesh
from .mapping import facet_middles


def in_standard_order(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Sort boundaries, so that cases that list them differently share compiled kernels."""
    return sorted(boundaries, key=lambda boundary: (type(boundary).__name__, boundary.name))


def bind_boundaries(
    tagged: TaggedMesh,
    boundaries: Sequence[Boundary],
    warn: Callable[[list[str]], object] = lambda warnings: None,
) -> Domain:
    mesh, mistakes, warnings = tagged.mesh, Mistakes(), []
    if boundaries and not tagged.groups:
        raise InputError(_no_groups(tagged, boundaries), "mesh")
    exterior = meshes.exterior_facet_indices(mesh.topology)
    values = np.full(len(exterior), UNLISTED, dtype=np.int32)
    tags: dict[str, int] = {}
    for tag, boundary in enumerate(in_standard_order(boundaries), start=UNLISTED + 1):
        with mistakes.noting(f"boundaries.{boundary.name}"):
            facets, has_strays = tagged.facets(_group(tagged, boundary.name))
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
                        f"this group shares facets with '{other}', and a facet cannot take two "
                        "conditions. Remove the overlap, or one of the two boundaries."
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
    warn(warnings)
    facet_tags = meshes.meshtags(mesh, mesh.topology.dim - 1, exterior, values)
    return Domain(mesh, facet_tags, tags, tagged.frame)


def _no_groups(tagged: TaggedMesh, boundaries: Sequence[Boundary]) -> str:
    dimension = tagged.mesh.topology.dim
    if dimension < 3 and any(spellings(b.name, tagged.cell_groups) for b in boundaries):
        return f"its groups are all of {dimension}D cells. {dropped_cells(dimension)}"
    kind = ("Point", "Curve", "Surface")[dimension - 1]
    return (
        f"it has no physical groups or tags on its facets. In gmsh, give each boundary a Physical "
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
