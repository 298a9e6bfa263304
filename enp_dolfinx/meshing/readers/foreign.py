"""Another program's mesh, in the one form that all the readers of such files return."""

import functools
import string
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..arrays import Floats, Integers

# Single precision leaves a node this far from its twin, as a share of the largest coordinate.
_SAME_NODE_TOLERANCE = 1e-6


class Block(NamedTuple):
    """Elements of one type, such as "tetra10". `connectivity` has a row for each, with its nodes in
    VTK's order."""

    meshio_type: str
    connectivity: Integers

    @property
    def dimension(self) -> int:
        return dimension_of(self.meshio_type)


@dataclass
class Group:
    """A group of facets or of cells, which goes by each of its `names`.

    It lists either its `elements` or its `nodes`. The latter stand for the outer facets among them.
    """

    names: list[str]
    elements: list[Block] = field(default_factory=list)
    nodes: Integers | None = None


@dataclass
class ForeignMesh:
    """A mesh from another program's file. Its nodes count from 0.

    Attributes:
        points: The coordinates of the nodes, with shape (nodes, axes), in the file's unit.
        cells: All the file's elements, of which those of the highest dimension are used.
        groups: The groups of facets and of nodes, which are the possible boundaries.
        cell_groups: The groups of cells, which are the possible regions.
        is_axisymmetric: Whether the type of its elements says so.
    """

    points: Floats
    cells: list[Block]
    groups: list[Group]
    cell_groups: list[Group] = field(default_factory=list)
    is_axisymmetric: bool = False

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.cells if len(block.connectivity)), default=0)


def load_meshio() -> Any:
    """Import meshio, which is slow to load and seldom needed, and return the module."""
    import meshio

    # Its readers and writers know these cells, and only this table of its lacks them.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, triangle7=2)
    return meshio


@functools.cache
def dimension_of(meshio_type: str) -> int:
    dimensions = load_meshio()._mesh.topological_dimension
    if meshio_type not in dimensions:
        raise unusable_type_error(meshio_type)
    return int(dimensions[meshio_type])


def shape_name(meshio_type: str) -> str:
    """A type's name without its number of nodes, such as "tetra" for "tetra10"."""
    return meshio_type.rstrip(string.digits)


def unusable_type_error(meshio_type: str) -> InputError:
    return InputError(f"cells of type '{meshio_type}' cannot be used. Mesh it in gmsh.")


def require_axisymmetric_case(path: Path, is_case_axisymmetric: bool) -> None:
    """Refuse a file of axisymmetric elements unless the case says so too: its units depend on
    that."""
    if not is_case_axisymmetric:
        raise InputError(
            f"the elements of {path.name} are axisymmetric, so it is the section of a round cell. "
            "Add `axisymmetric = true` under [mesh]. For a plane cell, use plane elements.",
            "axisymmetric",
        )


def renumber_by_position(
    nodes: Integers, facet_file_points: Floats, mesh_points: Floats
) -> Integers:
    """Turn the indices of nodes in a file of facets into those of the mesh's nodes in the same
    places. `nodes` may have any shape, and the result has the same."""
    if np.array_equal(facet_file_points, mesh_points):
        return nodes
    from scipy.spatial import KDTree

    distances, nearest = KDTree(mesh_points).query(facet_file_points[nodes])
    if np.any(distances > _SAME_NODE_TOLERANCE * np.abs(mesh_points).max()):
        raise InputError(
            "its facets have nodes where `file` has none. Write both files from one mesh, in one "
            "unit.",
            "facet_file",
        )
    return np.asarray(nearest, dtype=np.int64)


def pad_to_3d(points: Any) -> Floats:
    """The points with three coordinates each, of which those that they lacked are 0."""
    coordinates = np.asarray(points, float)
    missing_axes = 3 - coordinates.shape[1]
    return np.pad(coordinates, [(0, 0), (0, missing_axes)])
