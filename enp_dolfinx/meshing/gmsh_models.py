"""Runs gmsh on one rank, and takes its mesh out as arrays."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from .arrays import MeshArrays

try:
    import gmsh
except (ImportError, OSError) as error:  # OSError: the wheel is there, but not libGLU or the like
    raise InputError(
        f"gmsh does not load ({error}). Install it with `pip install gmsh`, and on Debian or "
        "Ubuntu its libraries with `sudo apt-get install libglu1-mesa libgl1 libxrender1 "
        "libxcursor1 libxft2 libxinerama1 libgomp1`."
    ) from None

# gmsh's numbers for the element types that DOLFINx has, of first, second and third order.
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 21, 26, 29, 36, 92}


@contextmanager
def new_model(options: Mapping[str, float] = {}) -> Iterator[Any]:
    """Yield gmsh with an empty model. A gmsh session that the user has open stays open."""
    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            cleanup.callback(gmsh.finalize)
        for name, value in {"General.Terminal": 0, **options}.items():
            cleanup.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("enp_dolfinx")
        cleanup.callback(gmsh.model.remove)
        try:
            yield gmsh
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises the base class, and nothing else does
                raise
            raise InputError(f"gmsh failed: {error}. Open the geometry in gmsh.") from None


def extract(scale: npt.ArrayLike) -> MeshArrays:
    """Take the current model's mesh, with coordinates multiplied by `scale`."""
    dimension = next((d for d in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(d))), 0)
    if not dimension:
        raise InputError("the file holds no cells. Mesh it in gmsh before saving.")
    element_type, cell_nodes = _cells(dimension)
    used, cells = np.unique(cell_nodes, return_inverse=True)
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(numbers)
    nodes = coordinates.reshape(-1, 3)[order[np.searchsorted(numbers, used, sorter=order)]]
    _check_flat(nodes, dimension)

    groups = _groups(dimension - 1)
    vertices, tags = _facets(element_type, {tag for group in groups.values() for tag in group})
    on_cells = np.isin(vertices, used).all(axis=1)
    return MeshArrays(
        element_type,
        nodes[:, :dimension] * np.asarray(scale),
        cells.reshape(cell_nodes.shape).astype(np.int64),
        np.searchsorted(used, vertices[on_cells]).astype(np.int64),
        tags[on_cells],
        groups,
    )


def _cells(dimension: int) -> tuple[int, npt.NDArray[np.uint64]]:
    """The cells in the physical groups of the top dimension, or all if there are none."""
    entities = sorted({tag for group in _groups(dimension).values() for tag in group}) or [-1]
    blocks: dict[int, list[npt.NDArray[np.uint64]]] = {}
    for entity in entities:
        types, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for element_type, block in zip(types, nodes, strict=True):
            blocks.setdefault(int(element_type), []).append(block)
    names = [gmsh.model.mesh.getElementProperties(element_type)[0] for element_type in blocks]
    if len(blocks) != 1 or not blocks.keys() <= _ELEMENT_TYPES:
        raise InputError(
            f"the mesh has cells of type {' and '.join(names) or 'none'}. It needs one type "
            "throughout: lines, triangles, quadrangles, tetrahedra or hexahedra. In gmsh, remove "
            "Recombine, or set Mesh.SubdivisionAlgorithm; keep Mesh.SecondOrderIncomplete at 0."
        )
    (element_type,) = blocks
    width = gmsh.model.mesh.getElementProperties(element_type)[3]
    cells = np.concatenate(blocks[element_type]).reshape(-1, width)
    _, first = np.unique(cells, axis=0, return_index=True)  # MSH 2.2 has a copy for each group
    return element_type, cells[np.sort(first)]


def _facets(
    element_type: int, entities: set[int]
) -> tuple[npt.NDArray[np.uint64], npt.NDArray[np.int32]]:
    _, dimension, _, _, _, cell_vertices = gmsh.model.mesh.getElementProperties(element_type)
    width = 4 if cell_vertices == 8 else dimension
    vertices, tags = [np.empty((0, width), np.uint64)], [np.empty(0, np.int32)]
    for entity in sorted(entities):
        types, numbers, nodes = gmsh.model.mesh.getElements(dimension - 1, entity)
        for facet_type, facets, block in zip(types, numbers, nodes, strict=True):
            if dimension == 1 or gmsh.model.mesh.getElementProperties(facet_type)[5] == width:
                vertices.append(np.unique(block.reshape(len(facets), -1)[:, :width], axis=0))
                tags.append(np.full(len(vertices[-1]), entity, np.int32))
    return np.concatenate(vertices), np.concatenate(tags)


def _groups(dimension: int) -> dict[str, tuple[int, ...]]:
    by_name: dict[str, tuple[int, ...]] = {}
    by_number = {}
    for _, number in gmsh.model.getPhysicalGroups(dimension):
        entities = tuple(map(int, gmsh.model.getEntitiesForPhysicalGroup(dimension, number)))
        by_number[str(number)] = entities
        if name := gmsh.model.getPhysicalName(dimension, number):
            by_name[name] = by_name.get(name, ()) + entities
    return by_name | {number: tags for number, tags in by_number.items() if number not in by_name}


def _check_flat(nodes: npt.NDArray[np.float64], dimension: int) -> None:
    extent = np.ptp(nodes, axis=0)
    if np.any(extent[dimension:] > 1e-9 * extent.max()):
        place = "along the x axis" if dimension == 1 else "in the xy plane"
        raise InputError(
            f"the cells are {dimension}D, but do not lie {place}. Draw them there. If the model "
            f"is {dimension + 1}D, put its interior in a physical group: gmsh saves no other cells."
        )
