"""Values of discontinuous fields at given points."""

from collections.abc import Mapping, Sequence

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..errors import InputError, at_key
from ..parallel import global_sum

_TOLERANCE = 1e-7  # relative to a cell; DOLFINx's search has an absolute one, too wide for µm

_Places = list[tuple[int, npt.NDArray[np.float64]]]


class Probes:
    """On a facet a field has several values. Their mean does not depend on the partition."""

    def __init__(self, mesh: Mesh, points: Mapping[str, Sequence[float]]) -> None:
        self._comm = mesh.comm
        self._places: dict[str, _Places] = {}
        for name, point in points.items():
            with at_key(f"probes.{name}"):
                self._places[name] = _locate(mesh, np.array(point))

    def read(self, fields: Mapping[str, fem.Function]) -> dict[str, dict[str, float]]:
        readings = {}
        for name, places in self._places.items():
            sums = [sum(_value(field, *place) for place in places) for field in fields.values()]
            *totals, count = global_sum(self._comm, [*sums, len(places)]).tolist()
            readings[name] = {key: total / count for key, total in zip(fields, totals, strict=True)}
        return readings


def _value(field: fem.Function, cell: int, point: npt.NDArray[np.float64]) -> float:
    space = field.function_space
    basis = space.element.basix_element.tabulate(0, point[None])[0, 0, :, 0]
    return float(basis @ field.x.array[space.dofmap.cell_dofs(cell)])


def _locate(mesh: Mesh, point: npt.NDArray[np.float64]) -> _Places:
    """The owned cells that hold the point, and its reference coordinates in each."""
    dimension, cell_type = mesh.geometry.dim, mesh.basix_cell()
    if len(point) != dimension:
        raise InputError(f"the mesh is {dimension}D, so give {dimension} values, not {len(point)}.")
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dimension).size_local]
    near = np.arange(len(cells))
    for axis in range(dimension):
        positions = mesh.geometry.x[cells[near], axis]
        low, high = positions.min(axis=1), positions.max(axis=1)
        near = near[np.abs(point[axis] - (low + high) / 2) <= 0.75 * (high - low)]  # cells bulge

    normals = basix.cell.facet_outward_normals(cell_type)
    corners = basix.geometry(cell_type)[[facet[0] for facet in basix.topology(cell_type)[-2]]]
    places = []
    for cell in near:
        nodes = np.ascontiguousarray(mesh.geometry.x[cells[cell], :dimension])
        try:
            reference = mesh.geometry.cmaps[0].pull_back(point[None], nodes)[0]
        except RuntimeError:  # the map has no inverse there, so the point is outside the cell
            continue
        if np.all(((reference - corners) * normals).sum(axis=1) <= _TOLERANCE):
            places.append((int(cell), reference))
    if mesh.comm.allreduce(len(places)) == 0:
        raise InputError(
            f"the point {point.tolist()} is outside the mesh. Probes are in metres, whatever the "
            'mesh\'s unit; a value such as "5 mm" works too.'
        )
    return places
