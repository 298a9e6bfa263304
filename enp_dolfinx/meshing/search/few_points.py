"""Finds the cells that hold a few points, at any scale. DOLFINx's search has an absolute
tolerance, which is too wide for micrometres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ...parallel import global_sum
from ..arrays import Floats, Integers
from ..mapping import cell_nodes, geometry_element, owned_cells, pull_back, values_at

_TOLERANCE = 1e-5  # of a cell


@dataclass(frozen=True)
class Places:
    """A row for each point and each owned cell that holds it. `counts` is over all ranks."""

    points: Integers
    cells: Integers
    local: Floats
    counts: Floats

    def read(self, fields: Sequence[fem.Function]) -> Floats:
        """The fields' values, by point and field; NaN outside the mesh. On a facet a field has
        several values. Their mean does not depend on the partition."""
        space, sums = fields[0].function_space, np.zeros((len(self.counts), len(fields)))
        if len(self.cells):
            basis = values_at(space.element.basix_element, self.local)
            dofs = space.dofmap.list[self.cells]
            values = [(field.x.array[dofs] * basis).sum(axis=1) for field in fields]
            np.add.at(sums, self.points, np.transpose(values))
        counts = np.where(self.counts > 0, self.counts, np.nan)
        return global_sum(space.mesh.comm, sums) / counts[:, None]


def locate(mesh: Mesh, points: Floats) -> Places:
    near = np.arange(owned_cells(mesh) if len(points) else 0)
    inside = np.ones((len(near), 1), bool)
    for each in (False, True):  # the box around all points rules out most cells cheaply
        for axis, along in enumerate(points.T if len(near) else []):
            positions = mesh.geometry.x[mesh.geometry.dofmaps[0][near], axis]
            low, high = positions.min(axis=1)[:, None], positions.max(axis=1)[:, None]
            low, high = low - (high - low) / 4, high + (high - low) / 4  # cells bulge
            first, last = (along, along) if each else (along.min(), along.max())
            inside = inside & (low <= last) & (first <= high)
            near, inside = near[inside.any(axis=1)], inside[inside.any(axis=1)]
    rows, which = np.nonzero(inside)
    nodes = cell_nodes(mesh, near[rows])
    local, misfits = pull_back(geometry_element(mesh), nodes, points[which, None])
    holds = misfits[:, 0] <= _TOLERANCE
    counts = global_sum(mesh.comm, np.bincount(which[holds], minlength=len(points)))
    return Places(which[holds], near[rows][holds], local[holds, 0], counts)
