"""Values of the fields at the case's named points."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx.mesh import Mesh

from ...errors import Mistakes
from ...meshing.search.few_points import locate_points
from .fields import NodalFields


class Probes:
    """Named points, in metres, that have been located in a mesh. All is collective."""

    def __init__(self, mesh: Mesh, points: Mapping[str, Sequence[float]]) -> None:
        dimension = mesh.geometry.dim
        mistakes = Mistakes().at("probes")
        for name, point in points.items():
            if len(point) != dimension:
                message = f"the mesh is {dimension}D, so give {dimension} values, not {len(point)}."
                mistakes.add(message, name)
        self._names = [name for name in points if len(points[name]) == dimension]
        coordinates = np.reshape([points[name] for name in self._names], (-1, dimension))
        self._located = locate_points(mesh, coordinates)
        for name, cell_count in zip(self._names, self._located.counts, strict=True):
            if not cell_count:
                mistakes.add(
                    f"the point {list(points[name])} is outside the mesh. Probes are in metres, "
                    'whatever the mesh\'s unit; a value such as "5 mm" works too.',
                    name,
                )
        mistakes.raise_any()

    def read(self, fields: NodalFields) -> dict[str, dict[str, float]]:
        """Return the fields' values, by probe and then by field."""
        if not self._names:
            return {}
        rows = self._located.read_nodal(fields.space, fields.values).tolist()
        return {
            name: dict(zip(fields.names, row, strict=True))
            for name, row in zip(self._names, rows, strict=True)
        }
