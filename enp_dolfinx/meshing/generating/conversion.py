"""Turns any of gmsh's elements into one type of Lagrange cell that DOLFINx has."""

from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from ...errors import InputError
from ..arrays import DIMENSIONS, Floats, Integers

Blocks = dict[int, Integers]  # the nodes of each element, by gmsh's number for its type

MAX_ORDER = 3
_SHAPES = {"line": "interval", "quadrangle": "quadrilateral"}
_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}
# By gmsh's vertex numbers, in order around each face.
_FACES = {
    "tetrahedron": ["012", "013", "023", "123"],
    "pyramid": ["0123", "014", "124", "234", "304"],
    "prism": ["012", "345", "0143", "1254", "2035"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "3047"],
}


@dataclass(frozen=True)
class Kind:
    shape: str
    order: int
    vertices: int
    points: Floats  # of its nodes, on gmsh's reference element

    @property
    def corners(self) -> Floats:
        return self.points[: self.vertices]

    def nodes_at(self, wanted: Floats) -> Integers:
        """Which of its nodes lie at these points of Basix's reference cell."""
        own = self.points[:, : wanted.shape[1]]
        own = (own + 1) / 2 if own.min() < -0.5 else own  # gmsh's lines and bricks span -1 to 1
        return np.asarray(np.abs(wanted[:, None] - own).sum(axis=-1).argmin(axis=1))


def element_kind(gmsh: Any, number: int) -> Kind:
    name, dimension, order, count, local, vertices = gmsh.model.mesh.getElementProperties(number)
    shape = name.split()[0].lower()
    points = np.pad(np.reshape(local, (count, -1)), [(0, 0), (0, 3)])[:, :3]
    return Kind(_SHAPES.get(shape, shape), order, vertices if dimension else 1, points)


def as_one_type(
    gmsh: Any, blocks: Blocks, nodes: Floats
) -> tuple[str, int, Floats, Integers, Integers, list[str]]:
    """The cell type, its degree, the nodes with any new ones last, the cells, the row among all
    blocks that each comes from, and a notice."""
    kinds = {number: element_kind(gmsh, number) for number in blocks}
    shapes, degree = {kind.shape for kind in kinds.values()}, max(k.order for k in kinds.values())
    if degree > MAX_ORDER or not shapes <= {*DIMENSIONS, *_FACES}:
        raise InputError(
            f"the mesh has cells of order {degree} ({', '.join(sorted(shapes))}). Use gmsh's usual "
            f"shapes, with Mesh.ElementOrder from 1 to {MAX_ORDER}."
        )
    is_split = len(shapes) > 1 or not shapes <= DIMENSIONS.keys()
    simplex = "tetrahedron" if shapes <= _FACES.keys() else "triangle"
    shape = simplex if is_split else min(shapes)
    cell, family = basix.CellType[shape], basix.ElementFamily.P
    points = basix.create_element(family, cell, degree, basix.LagrangeVariant.equispaced).points
    (first_number, first), *others = blocks.items()
    if not is_split and not others and first.shape[1] == len(points):
        return (
            shape,
            degree,
            nodes,
            first[:, kinds[first_number].nodes_at(points)],
            np.arange(len(first)),
            [],
        )

    weights = basix.create_element(family, cell, 1).tabulate(0, points)[0, :, :, 0]
    vertices, positions, origins, start = [], [], [], 0
    for number, rows in blocks.items():
        kind = kinds[number]
        whole = kind.nodes_at(basix.geometry(cell))[None].repeat(len(rows), axis=0)
        parents, children = _split(kind, rows) if is_split else (np.arange(len(rows)), whole)
        origins.append(start + parents)
        start += len(rows)
        vertices.append(np.take_along_axis(rows[parents], children, axis=1))
        positions.append(np.empty((len(parents), len(points), 3)))
        patterns, which = np.unique(children, axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns if degree > 1 else []):
            local = (weights @ kind.corners[pattern]).ravel()
            basis = gmsh.model.mesh.getBasisFunctions(number, local, "Lagrange")[1]
            chosen = which.ravel() == index
            positions[-1][chosen] = basis.reshape(len(points), -1) @ nodes[rows[parents[chosen]]]
    corners, places = np.concatenate(vertices), np.concatenate(positions)
    nodes, cells = with_inner_nodes(nodes, corners, places, weights)
    had = " and ".join(f"{len(blocks[n]):,} {_plural(kind.shape)}" for n, kind in kinds.items())
    notice = f"The mesh's {had} were converted to {len(cells):,} {_plural(shape)}."
    return shape, degree, nodes, cells, np.concatenate(origins), [notice] * is_split


def split_polygons(corners: Integers) -> Integers:
    """Cut each quadrilateral from its lowest vertex, as the cell behind it is cut."""
    return np.concatenate([np.take_along_axis(corners, t, axis=1) for t in _triangles(corners)])


def _triangles(corners: Integers) -> list[Integers]:
    """The columns of each triangle, in a fan from the lowest vertex."""
    lowest, count = corners.argmin(axis=1)[:, None], corners.shape[1]
    return [(lowest + np.array([0, k, k + 1])) % count for k in range(1, count - 1)]


def _split(kind: Kind, rows: Integers) -> tuple[Integers, Integers]:
    """For each simplex, its element and its vertices' numbers in that.

    The lowest vertex is joined to the faces that it is not on, which are cut by the same rule.
    So neighbours agree.
    """
    corners, everyone = rows[:, : kind.vertices], np.arange(len(rows))
    if kind.shape not in _FACES:
        triangles = _triangles(corners)
        return np.tile(everyone, len(triangles)), np.concatenate(triangles)
    apex, parents, children = corners.argmin(axis=1), [], []
    for face in (np.array(list(map(int, digits))) for digits in _FACES[kind.shape]):
        opposite = everyone[~np.isin(apex, face)]
        for triangle in _triangles(corners[opposite][:, face]):
            parents.append(opposite)
            children.append(np.column_stack([apex[opposite], face[triangle]]))
    return np.concatenate(parents), np.concatenate(children)


def with_inner_nodes(
    nodes: Floats, vertices: Integers, positions: Floats, weights: Floats
) -> tuple[Floats, Integers]:
    """Add the nodes that are not vertices. Neighbours share one if it has the same weights on
    the same vertices, which a hash tells without any tolerance."""
    count = vertices.shape[1]
    labels = np.random.default_rng(0).integers(2**64, size=len(nodes), dtype=np.uint64)
    whole_weights = np.rint(weights[count:] * 6**3).astype(np.uint64)  # halves and thirds, cubed
    keys = labels[vertices] @ whole_weights.T
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    added = positions[:, count:].reshape(-1, nodes.shape[1])[first]
    return np.vstack([nodes, added]), np.hstack(
        [vertices, len(nodes) + inverse.reshape(keys.shape)]
    )


def _plural(shape: str) -> str:
    return _PLURALS.get(shape, f"{shape}s")
