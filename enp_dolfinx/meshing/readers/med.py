"""Reads Salome's MED files. meshio lacks some of their cells, and not every gmsh has MED."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...values.text import decode
from .foreign import Block, ForeignMesh, Group, dimension_of
from .truncation import unreadable

_KINDS = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3"},
    **{"TR3": "triangle", "TR6": "triangle6", "TR7": "triangle7"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
    **{"PE6": "wedge", "P15": "wedge15", "P18": "wedge18", "PY5": "pyramid", "P13": "pyramid13"},
}
_CURVILINEAR = (1, 2)  # the codes of the systems of coordinates that are not Cartesian
# All other cells have VTK's order of nodes, in mirror image.
_H27_ORDER = [*range(20), 24, 22, 21, 23, 20, 25, 26]


def read_med(path: Path) -> ForeignMesh:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise unreadable(path, str(error)) from None


def _read(file: Any) -> ForeignMesh:
    if len(names := list(file["ENS_MAA"])) != 1:
        raise InputError(
            f"it holds {len(names)} meshes ({', '.join(names):.200}). Export only the liquid's."
        )
    mesh = file["ENS_MAA"][names[0]]
    axes = int(mesh.attrs["ESP"])
    if mesh.attrs.get("REP") in _CURVILINEAR:
        raise InputError(
            "its nodes are in cylindrical or spherical coordinates. Export it in Cartesian ones."
        )
    mesh = mesh if "NOE" in mesh else mesh[min(mesh)]  # later versions have a step in time
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
    points = mesh["NOE/COO"][()].reshape(axes, -1).T

    blocks: list[tuple[Block, Any]] = []
    for code, stored in mesh["MAI"].items():
        if code not in _KINDS:
            raise InputError(f"cells of MED's type {code} cannot be used. Mesh it without them.")
        rows = stored["NOD"][()].reshape(-1, int(stored["NOD"].attrs["NBR"])).T.astype(np.int64) - 1
        numbers = stored["FAM"][()] if "FAM" in stored else np.zeros(len(rows), int)
        blocks.append(((_KINDS[code], rows[:, _H27_ORDER] if code == "H27" else rows), numbers))
    dimension = max((dimension_of(block[0]) for block, _ in blocks), default=0)

    def families_in(wanted: int) -> dict[int, list[Block]]:
        found: dict[int, list[Block]] = {}
        for (kind, rows), numbers in blocks:
            for number in np.unique(numbers) if dimension_of(kind) == wanted else ():
                found.setdefault(int(number), []).append((kind, rows[numbers == number]))
        return found

    named = _names_by_family(families, "ELEME")
    groups = [
        Group([*named.get(number, []), str(number)], facets)
        for number, facets in families_in(dimension - 1).items()
    ]
    # A node is in one family, so a group of nodes is spread over several.
    numbers, of_nodes = mesh["NOE"].get("FAM", np.zeros(0))[()], _names_by_family(families, "NOEUD")
    for name in dict.fromkeys(name for listed in of_nodes.values() for name in listed):
        members = np.isin(numbers, [n for n, listed in of_nodes.items() if name in listed])
        groups.append(Group([name], nodes=np.flatnonzero(members)))
    of_cells = [
        Group([*named.get(number, []), str(number)], own)
        for number, own in families_in(dimension).items()
        if number
    ]
    return ForeignMesh(points, [block for block, _ in blocks], groups, of_cells)


def _names_by_family(families: Any, kind: str) -> dict[int, list[str]]:
    return {
        int(family.attrs["NUM"]): [
            decode(row.tobytes().partition(b"\0")[0]).strip() for row in family["GRO/NOM"][()]
        ]
        for family in families.get(kind, {}).values()
        if "GRO" in family
    }
