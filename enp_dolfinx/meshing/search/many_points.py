"""Finds the cell that holds each of many points, on any rank. DOLFINx's own search can fail on
thin curved cells."""

import basix
import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from ..arrays import Floats, Integers
from ..mapping import cell_nodes, geometry_element, owned_cells, pull_back, side_middles

_CHUNK = 20_000  # points at a time
_ROUND_OFF = 1e-9  # of a cell


def holders(mesh: Mesh, names: Integers, points: Floats) -> Integers:
    """For each of this rank's points, the name of the cell that holds it, or -1. `names` are by
    owned cell. Collective."""
    comm, own = mesh.comm, mesh.geometry.x[:, : mesh.topology.dim]
    boxes = comm.allgather((own.min(axis=0, initial=np.inf), own.max(axis=0, initial=-np.inf)))
    sent = [np.flatnonzero(((low <= points) & (points <= high)).all(axis=1)) for low, high in boxes]
    asked = comm.alltoall([points[some] for some in sent])
    search = _Search(mesh, names)
    answers = comm.alltoall(list(map(search.best, asked)))
    found, least = np.full(len(points), -1), np.full(len(points), np.inf)
    for some, (cells, misfits) in zip(sent, answers, strict=True):
        is_better = misfits < least[some]
        found[some[is_better]], least[some[is_better]] = cells[is_better], misfits[is_better]
    return found


class _Search:
    """Boxes give the candidates. The planes of each cell's sides, moved out by as much as the cell
    bulges, rule out most of those."""

    def __init__(self, mesh: Mesh, names: Integers) -> None:
        self._names, self._element = names, geometry_element(mesh)
        self._nodes = nodes = cell_nodes(mesh, slice(owned_cells(mesh)))
        if not len(nodes):
            return
        cell, own = self._element.cell_type, np.arange(len(nodes), dtype=np.int32)
        self._tree = geometry.bb_tree(mesh, mesh.topology.dim, entities=own)
        basis = np.column_stack([self._element.points, np.ones(self._element.dim)])
        affine = np.linalg.pinv(basis) @ nodes
        normals = basix.cell.facet_outward_normals(cell) @ np.linalg.inv(affine[:, :-1]).swapaxes(
            1, 2
        )
        self._normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        middles = side_middles(cell) @ affine[:, :-1] + affine[:, -1:]
        bulges = np.abs(self._normals @ (nodes - basis @ affine).swapaxes(1, 2)).max(axis=-1)
        slack = 2 * bulges + _ROUND_OFF * np.ptp(nodes, axis=1).max(axis=1, keepdims=True)
        self._levels = (self._normals * middles).sum(axis=-1) + slack

    def best(self, points: Floats) -> tuple[Integers, Floats]:
        """Each point's cell, and how far outside that it lies."""
        found, least = np.full(len(points), -1), np.full(len(points), np.inf)
        for start in range(0, len(points) if len(self._nodes) else 0, _CHUNK):
            some = points[start : start + _CHUNK]
            near = geometry.compute_collisions_points(
                self._tree, np.pad(some, [(0, 0), (0, 3)])[:, :3].copy()
            )
            which, cells = np.repeat(np.arange(len(some)), np.diff(near.offsets)), near.array
            heights = np.einsum("csx,cx->cs", self._normals[cells], some[which])
            is_near = (heights <= self._levels[cells]).all(axis=1)
            which, cells = which[is_near], cells[is_near]
            misfits = pull_back(self._element, self._nodes[cells], some[which, None], 5)[1][:, 0]
            order = np.argsort(-misfits)  # the best is written last
            found[start + which[order]] = self._names[cells[order]]
            least[start + which[order]] = misfits[order]
        return found, least
