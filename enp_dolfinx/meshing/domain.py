"""A mesh whose exterior facets are matched with the boundaries of a case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import mesh as meshes

from ..errors import InputError, at_key, suggest
from ..model.boundaries import Boundary
from .loading import TaggedMesh

UNLISTED = 0  # the tag of the exterior facets that the case does not name, which are walls


@dataclass(frozen=True)
class Domain:
    """`facet_tags` covers this rank's own exterior facets; `tags` has each boundary's value."""

    mesh: meshes.Mesh
    facet_tags: meshes.MeshTags
    tags: Mapping[str, int]
    coarser: "Domain | None" = None  # the one that this was refined from

    @property
    def dimension(self) -> int:
        return int(self.mesh.topology.dim)

    @property
    def cell_count(self) -> int:
        return int(self.mesh.topology.index_map(self.dimension).size_global)


def in_standard_order(boundaries: Sequence[Boundary]) -> list[Boundary]:
    """Sort boundaries, so that cases that list them differently share compiled kernels."""
    return sorted(boundaries, key=lambda boundary: (type(boundary).__name__, boundary.name))


def bind_boundaries(tagged: TaggedMesh, boundaries: Sequence[Boundary]) -> Domain:
    mesh, source = tagged.mesh, tagged.facet_tags
    exterior = meshes.exterior_facet_indices(mesh.topology)
    owned = source.indices < mesh.topology.index_map(source.dim).size_local
    values = np.full(len(exterior), UNLISTED, dtype=np.int32)
    tags: dict[str, int] = {}
    for tag, boundary in enumerate(in_standard_order(boundaries), start=UNLISTED + 1):
        with at_key(f"boundaries.{boundary.name}"):
            facets = source.indices[owned & np.isin(source.values, _group(tagged, boundary.name))]
            outside = np.isin(exterior, facets)
            if mesh.comm.allreduce(len(facets)) == 0:
                raise InputError("this group has no facets on the mesh. Check what it selects.")
            if interior := mesh.comm.allreduce(len(facets) - int(outside.sum())):
                raise InputError(
                    f"{interior} of this group's facets lie inside the mesh. A boundary needs "
                    "electrolyte on one side only: cut a thin electrode out as a hole."
                )
            for other, other_tag in tags.items():
                if mesh.comm.allreduce(int(np.sum(values[outside] == other_tag))):
                    raise InputError(
                        f"this group shares facets with '{other}', and a facet takes one "
                        "condition. Remove the overlap, or one of the two boundaries."
                    )
        values[outside] = tags[boundary.name] = tag
    return Domain(mesh, meshes.meshtags(mesh, source.dim, exterior, values), tags)


def _group(tagged: TaggedMesh, name: str) -> tuple[int, ...]:
    if not tagged.groups:
        raise InputError(
            "the mesh has no physical groups on its boundary. Define them in gmsh (Physical "
            "Surface in 3D, Curve in 2D, Point in 1D), and save with Mesh.SaveAll = 0."
        )
    if name not in tagged.groups:
        raise InputError(f"the mesh has no boundary '{name}'. {suggest(name, tagged.groups)}")
    return tagged.groups[name]
