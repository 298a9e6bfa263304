"""Reads Salome's MED files. meshio lacks some of their cells, and not every gmsh has MED.

A MED file is HDF5, with French keys: ENS_MAA has the meshes, NOE a mesh's nodes, MAI its elements,
and FAS its families. Each node and each element is in one family, by a number in FAM. A family
lists the names of the groups that its members are in.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...values.text import decode
from ..arrays import Integers
from .foreign import Block, ForeignMesh, Group
from .truncation import unreadable_file_error

_MESHIO_TYPES = {
    "PO1": "vertex",
    "SE2": "line",
    "SE3": "line3",
    "TR3": "triangle",
    "TR6": "triangle6",
    "TR7": "triangle7",
    "QU4": "quad",
    "QU8": "quad8",
    "QU9": "quad9",
    "TE4": "tetra",
    "T10": "tetra10",
    "HE8": "hexahedron",
    "H20": "hexahedron20",
    "H27": "hexahedron27",
    "PE6": "wedge",
    "P15": "wedge15",
    "P18": "wedge18",
    "PY5": "pyramid",
    "P13": "pyramid13",
}
_CURVILINEAR_SYSTEMS = (1, 2)  # the codes of the systems of coordinates that are not Cartesian
# All other cells have VTK's order of nodes, in mirror image.
_H27_NODE_ORDER = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_NO_FAMILY = 0


class _BlockWithFamilies(NamedTuple):
    block: Block
    families: Integers  # the number of each element's


def read_med(path: Path) -> ForeignMesh:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read_mesh(file)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise unreadable_file_error(path, str(error)) from None


def _read_mesh(file: Any) -> ForeignMesh:
    """Read the only mesh of an open HDF5 file."""
    mesh_names = list(file["ENS_MAA"])
    if len(mesh_names) != 1:
        raise InputError(
            f"it holds {len(mesh_names)} meshes ({', '.join(mesh_names):.200}). Export only the "
            "liquid's."
        )
    (mesh_name,) = mesh_names
    mesh = file["ENS_MAA"][mesh_name]
    axis_count = int(mesh.attrs["ESP"])
    if mesh.attrs.get("REP") in _CURVILINEAR_SYSTEMS:
        raise InputError(
            "its nodes are in cylindrical or spherical coordinates. Export it in Cartesian ones."
        )
    if "NOE" not in mesh:  # later versions have a step in time
        mesh = mesh[min(mesh)]
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{mesh_name}", {})
    points = mesh["NOE/COO"][()].reshape(axis_count, -1).T  # it has all x, then all y, then all z

    elements = [_read_block(med_type, stored) for med_type, stored in mesh["MAI"].items()]
    blocks = [block for block, _ in elements]
    dimension = max((block.dimension for block in blocks), default=0)
    names_by_family = _group_names_by_family(families, "ELEME")
    facet_groups = _element_groups(elements, dimension - 1, names_by_family)
    node_groups = _node_groups(mesh, families)
    cell_groups = _element_groups(elements, dimension, names_by_family)
    cell_groups.pop(_NO_FAMILY, None)
    return ForeignMesh(
        points, blocks, [*facet_groups.values(), *node_groups], list(cell_groups.values())
    )


def _read_block(med_type: str, stored: Any) -> _BlockWithFamilies:
    """Read the elements of one type from their HDF5 group."""
    if med_type not in _MESHIO_TYPES:
        raise InputError(f"cells of MED's type {med_type} cannot be used. Mesh it without them.")
    element_count = int(stored["NOD"].attrs["NBR"])
    # MED has the first node of every element, then the second, and so on. They count from 1.
    connectivity = stored["NOD"][()].reshape(-1, element_count).T.astype(np.int64) - 1
    if med_type == "H27":
        connectivity = connectivity[:, _H27_NODE_ORDER]
    families = stored["FAM"][()] if "FAM" in stored else np.full(element_count, _NO_FAMILY)
    return _BlockWithFamilies(Block(_MESHIO_TYPES[med_type], connectivity), families)


def _element_groups(
    elements: Sequence[_BlockWithFamilies], dimension: int, names_by_family: Mapping[int, list[str]]
) -> dict[int, Group]:
    """A group for each family of elements of this dimension, by its number. It goes by the family's
    names and by that number."""
    groups: dict[int, Group] = {}
    for block, families in elements:
        if block.dimension != dimension:
            continue
        for family in map(int, np.unique(families)):
            if family not in groups:
                groups[family] = Group([*names_by_family.get(family, []), str(family)])
            members = block.connectivity[families == family]
            groups[family].elements.append(Block(block.meshio_type, members))
    return groups


def _node_groups(mesh: Any, families: Any) -> list[Group]:
    """The named groups of nodes. A node is in one family, so a group is spread over several."""
    family_of_node = mesh["NOE"].get("FAM", np.zeros(0))[()]
    families_by_name: dict[str, list[int]] = {}
    for family, names in _group_names_by_family(families, "NOEUD").items():
        for name in names:
            families_by_name.setdefault(name, []).append(family)
    return [
        Group([name], nodes=np.flatnonzero(np.isin(family_of_node, numbers)))
        for name, numbers in families_by_name.items()
    ]


def _group_names_by_family(families: Any, section: str) -> dict[int, list[str]]:
    """The names of the groups that each family is in, by its number. `section` is "ELEME" for the
    families of elements, or "NOEUD" for those of nodes."""
    names_by_family = {}
    for family in families.get(section, {}).values():
        if "GRO" in family:
            number = int(family.attrs["NUM"])
            names_by_family[number] = [_decode_name(row) for row in family["GRO/NOM"][()]]
    return names_by_family


def _decode_name(characters: np.ndarray) -> str:
    """The text in an array of bytes that is padded with zeros or spaces."""
    name, _, _ = characters.tobytes().partition(b"\0")
    return decode(name).strip()
