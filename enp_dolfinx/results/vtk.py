"""Writes discontinuous fields for ParaView: one binary file for each rank, and an index.

DOLFINx's VTKFile writes text, which takes longer than a fast solve, and it ignores write errors.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import cpp, fem

from ..meshing.frame import Frame
from ..meshing.mapping import cell_nodes, geometry_element, owned_cells, values_at
from ..parallel import shared_errors

_LAGRANGE_CELLS = {
    "interval": 68,
    "triangle": 69,
    "quadrilateral": 70,
    "tetrahedron": 71,
    "hexahedron": 72,
}
_LINEAR_CELLS = {
    "interval": 3,
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
}
# Readers renumber the nodes of higher-order hexahedra in files older than version 2.1.
_HEADER = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n'
)

_Sections = Mapping[str, Mapping[str, npt.NDArray[Any]]]


def write_grid(
    path: Path, fields: Sequence[fem.Function], vectors: Sequence[fem.Function], frame: Frame
) -> None:
    """Write `path`, a .pvtu file, and its pieces beside it. The fields share one space, and each
    component of a vector is of that kind."""
    comm = fields[0].function_space.mesh.comm
    sections = _sample(fields, vectors, frame)
    pieces = [f"{path.stem}_{rank}.vtu" for rank in range(comm.size)]
    with shared_errors(comm):
        _write_piece(path.with_name(pieces[comm.rank]), sections)
        if comm.rank == 0:
            _write_index(path, pieces, sections)


def write_collection(path: Path, grids: Mapping[float, str]) -> None:
    """Write a .pvd file, which shows the grids as steps in time."""
    steps = [f'<DataSet timestep="{n}" file={quoteattr(grid)}/>' for n, grid in grids.items()]
    _write_xml(path, "Collection", ["<Collection>", *steps, "</Collection>"])


def _sample(
    fields: Sequence[fem.Function], vectors: Sequence[fem.Function], frame: Frame
) -> _Sections:
    """Evaluate the geometry and the fields at each owned cell's own, evenly spaced, nodes."""
    space = fields[0].function_space
    mesh, element = space.mesh, space.element.basix_element
    cell, geometry = mesh.basix_cell(), mesh.geometry.cmaps[0]
    degree, family = max(element.degree, geometry.degree), basix.ElementFamily.P
    nodes = basix.create_element(family, cell, degree, basix.LagrangeVariant.equispaced).points
    nodes = nodes[np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, len(nodes)))]

    count = owned_cells(mesh)
    points = frame.points(values_at(geometry_element(mesh), nodes) @ cell_nodes(mesh, slice(count)))
    basis, dofs = values_at(element, nodes), space.dofmap.list[:count]
    cell_type = (_LINEAR_CELLS if degree == 1 else _LAGRANGE_CELLS)[cell.name]
    data = {field.name: (field.x.array[dofs] @ basis.T).ravel() for field in fields}
    for vector in vectors:
        components = vector.x.array.reshape(-1, mesh.geometry.dim)
        data[vector.name] = np.zeros((count * len(nodes), 3))
        for axis, values in zip(frame.axes, components.T, strict=True):
            own = values[vector.function_space.dofmap.list[:count]]
            data[vector.name][:, axis] = (own @ basis.T).ravel()
    return {
        "PointData": data,
        "Points": {"points": points.reshape(-1, 3)},
        "Cells": {
            "connectivity": np.arange(count * len(nodes)),
            "offsets": np.arange(1, count + 1) * len(nodes),
            "types": np.full(count, cell_type, dtype=np.uint8),
        },
    }


def _attributes(name: str, array: npt.NDArray[Any]) -> str:
    kind = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}[array.dtype.name]
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{kind}" Name={quoteattr(name)}{components}'


def _write_piece(path: Path, sections: _Sections) -> None:
    points, cells = len(sections["Points"]["points"]), len(sections["Cells"]["types"])
    lines = ["<UnstructuredGrid>", f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">']
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(
                f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>'
            )
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with path.open("wb") as file:
        file.write((_HEADER.format("UnstructuredGrid") + "\n".join(lines)).encode())
        for arrays in sections.values():
            for array in arrays.values():
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _write_index(path: Path, pieces: Sequence[str], sections: _Sections) -> None:
    lines = ['<PUnstructuredGrid GhostLevel="0">']
    for section in ("PointData", "Points"):
        arrays = [f"<PDataArray {_attributes(*item)}/>" for item in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [*(f"<Piece Source={quoteattr(piece)}/>" for piece in pieces), "</PUnstructuredGrid>"]
    _write_xml(path, "PUnstructuredGrid", lines)


def _write_xml(path: Path, kind: str, body: Sequence[str]) -> None:
    path.write_text(_HEADER.format(kind) + "\n".join([*body, "</VTKFile>\n"]), encoding="utf-8")
