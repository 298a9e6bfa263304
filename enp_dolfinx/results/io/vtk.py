"""Writes discontinuous fields for ParaView: one binary file, which all ranks share.

DOLFINx's VTKFile writes text, which takes longer than a fast solve, and it ignores write errors.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import cpp, fem

from ...meshing.domain import Domain
from ...meshing.mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    geometry_element,
    jacobians,
)
from ...parallel import shared_errors
from .listings import Listing
from .shared_file import Part, Share, shares, write_parts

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

_Sections = Mapping[str, Mapping[str, Share]]


def write_grid(
    path: Path, fields: Sequence[fem.Function], vectors: Sequence[fem.Function], domain: Domain
) -> None:
    """Write `path`, a .pvtu file, and the .vtu file that it names. The fields share one space,
    and each component of a vector is of that kind."""
    comm, grid = fields[0].function_space.mesh.comm, path.with_suffix(".vtu")
    sections = _sample(fields, vectors, domain)
    with shared_errors(comm):
        write_parts(grid, _parts(sections, is_first=comm.rank == 0), is_shared=comm.size > 1)
        if comm.rank == 0:
            _write_index(path, grid.name, sections)


def collection_listing(numbers: Sequence[int], step: Callable[[int], tuple[float, str]]) -> Listing:
    """A .pvd file. `step` gives the time and the grid's file of each number."""

    def entry(number: int) -> str:
        time, grid = step(number)
        return f'<DataSet timestep="{time}" file={quoteattr(grid)}/>\n'

    head = _HEADER.format("Collection") + "<Collection>\n"
    return Listing(lambda: head, numbers, entry, "</Collection>\n</VTKFile>\n")


def _sample(
    fields: Sequence[fem.Function], vectors: Sequence[fem.Function], domain: Domain
) -> _Sections:
    """Evaluate the geometry and the fields at each owned cell's own, evenly spaced, nodes."""
    space, frame = fields[0].function_space, domain.frame
    mesh, element = space.mesh, space.element.basix_element
    cell, geometry = mesh.basix_cell(), geometry_element(mesh)
    degree, family = max(element.degree, geometry.degree), basix.ElementFamily.P
    nodes = basix.create_element(family, cell, degree, basix.LagrangeVariant.equispaced).points
    nodes = nodes[np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, len(nodes)))]

    count = count_owned_cells(mesh)
    corners = cell_nodes(mesh, slice(count))
    is_inverted = np.linalg.det(jacobians(geometry, corners, nodes.mean(axis=0))) < 0
    # VTK would give such a cell a negative volume, so its nodes are listed in mirror image.
    mirrored = 1 - nodes if mesh.topology.dim == 1 else nodes[:, [1, 0, 2][: mesh.topology.dim]]
    mirror = np.abs(mirrored[:, None] - nodes).sum(axis=-1).argmin(axis=1)

    def at_nodes(basis: npt.NDArray[Any], values: npt.NDArray[Any]) -> npt.NDArray[Any]:
        found = basis @ values
        found[is_inverted] = found[is_inverted][:, mirror]
        return np.asarray(found.reshape(-1, values.shape[-1]))

    basis, data = basis_values_at(element, nodes), {}
    for function in (*fields, *vectors):
        dofs = function.function_space.dofmap
        values = at_nodes(basis, function.x.array.reshape(-1, dofs.bs)[dofs.list[:count]])
        data[function.name] = frame.vectors(values) if function.ufl_shape else values.ravel()
    first, _ = mesh.topology.index_map(mesh.topology.dim).local_range
    regions = domain.cell_regions[:count].astype(np.int64)
    cell_type = (_LINEAR_CELLS if degree == 1 else _LAGRANGE_CELLS)[cell.name]
    sections: dict[str, dict[str, npt.NDArray[Any]]] = {
        "PointData": data,
        **({"CellData": {"region": regions}} if domain.regions else {}),
        "Points": {"points": frame.points(at_nodes(basis_values_at(geometry, nodes), corners))},
        "Cells": {
            "connectivity": np.arange(first * len(nodes), (first + count) * len(nodes)),
            "offsets": np.arange(first + 1, first + count + 1) * len(nodes),
            "types": np.full(count, cell_type, dtype=np.uint8),
        },
    }
    shared = iter(shares([a for arrays in sections.values() for a in arrays.values()], mesh.comm))
    return {title: {name: next(shared) for name in arrays} for title, arrays in sections.items()}


def _attributes(name: str, share: Share) -> str:
    kind = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}[share.rows.dtype.name]
    components = f' NumberOfComponents="{share.rows.shape[1]}"' if share.rows.ndim > 1 else ""
    return f'type="{kind}" Name={quoteattr(name)}{components}'


def _parts(sections: _Sections, is_first: bool) -> list[Part]:
    """This rank's rows. The first rank adds the text, and each array's length before it."""
    points, cells = sections["Points"]["points"].count, sections["Cells"]["types"].count
    lines = ["<UnstructuredGrid>", f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">']
    offset, placed = 0, []
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, share in arrays.items():
            lines.append(
                f'<DataArray {_attributes(name, share)} format="appended" offset="{offset}"/>'
            )
            placed.append((offset, share))
            offset += 8 + share.total_bytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    head = (_HEADER.format("UnstructuredGrid") + "\n".join(lines)).encode()

    parts: list[Part] = [(0, head)] * is_first
    for start, share in placed:
        parts += [(len(head) + start, share.total_bytes.to_bytes(8, "little"))] * is_first
        parts.append(share.at(len(head) + start + 8))
    return parts + [(len(head) + offset, b"\n</AppendedData>\n</VTKFile>\n")] * is_first


def _write_index(path: Path, grid: str, sections: _Sections) -> None:
    lines = ['<PUnstructuredGrid GhostLevel="0">']
    for section in (section for section in sections if section != "Cells"):
        arrays = [f"<PDataArray {_attributes(*item)}/>" for item in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f"<Piece Source={quoteattr(grid)}/>", "</PUnstructuredGrid>", "</VTKFile>\n"]
    path.write_bytes((_HEADER.format("PUnstructuredGrid") + "\n".join(lines)).encode())
