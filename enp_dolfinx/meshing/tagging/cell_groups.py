"""Finds the cells of a region that the mesh itself marks."""

import numpy as np

from ...errors import InputError, suggest
from ...model.regions import Region
from ...values.text import spellings
from ..arrays import Integers
from ..loading import TaggedMesh


def kinds_of(tagged: TaggedMesh, region: Region) -> Integers:
    name = region.name
    found = spellings(name, tagged.cell_groups)
    if len(found) > 1:
        raise InputError(f"this could be '{found[0]}' or '{found[1]}'. Write it as the mesh does.")
    if found:
        return np.array(tagged.cell_groups[found[0]], np.int64)
    kind = ("Curve", "Surface", "Volume")[tagged.mesh.topology.dim - 1]
    advice = suggest(name, tagged.cell_groups) if tagged.cell_groups else ""
    if spellings(name, tagged.groups):
        advice = "That is a group of facets, and a region is a group of cells."
    raise InputError(
        f"the mesh has no group of cells '{name}'. {advice} Give the region a `where`, its "
        f"`solids` in a CAD file, or in gmsh, a Physical {kind}.".replace("  ", " ")
    )
