"""Writes discontinuous fields for ParaView: one binary file, which all ranks share.

DOLFINx's VTKFile writes text, which takes longer than a fast solve, and it ignores write errors.
"""

import functools
import html
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import cpp, fem
from dolfinx.mesh import CellType, Mesh
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.domain import Domain
from ...meshing.mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    geometry_element,
    jacobians,
    shared_space,
)
from ...parallel import shared_errors
from .listings import Listing
from .shared_file import Chunk, Share, share_arrays, write_chunks

# VTK's numbers for the types of cell.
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

_VTK_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}
_LENGTH_BYTES = 8  # before each array, for its length as a UInt64

# The arrays of a grid, by the XML element that holds them, such as "Points", and then by name.
_Arrays = dict[str, dict[str, npt.NDArray[Any]]]
_Sections = Mapping[str, Mapping[str, Share]]


def write_grid(
    path: Path, fields: Sequence[fem.Function], vectors: Sequence[fem.Function], domain: Domain
) -> None:
    """Write `path`, a .pvtu file, and the .vtu file that it names. Collective.

    The fields share one space, and each component of a vector has the same element.
    """
    comm = shared_space(fields).mesh.comm
    grid_file = path.with_suffix(".vtu")
    sections = _share_sections(_grid_arrays(fields, vectors, domain), comm)
    with shared_errors(comm):
        chunks = _file_chunks(sections, with_text=comm.rank == 0)
        write_chunks(grid_file, chunks, is_shared=comm.size > 1)
        if comm.rank == 0:
            _write_pvtu(path, grid_file.name, sections)


def collection_listing(
    numbers: Sequence[int], time_and_file: Callable[[int], tuple[float, str]]
) -> Listing:
    """Return a .pvd file, which has the time and the grid's file of each numbered point."""

    def entry(number: int) -> str:
        time, grid_file = time_and_file(number)
        return f'<DataSet timestep="{time}" file={_quoted(grid_file)}/>\n'

    head = _HEADER.format("Collection") + "<Collection>\n"
    return Listing(lambda: head, numbers, entry, "</Collection>\n</VTKFile>\n")


def _grid_arrays(
    fields: Sequence[fem.Function], vectors: Sequence[fem.Function], domain: Domain
) -> _Arrays:
    """Evaluate the geometry and the fields at each owned cell's own, evenly spaced, nodes."""
    space = shared_space(fields)
    mesh = space.mesh
    element = space.element.basix_element
    geometry = geometry_element(mesh)
    degree = max(element.degree, geometry.degree)
    nodes = _reference_nodes(mesh.topology.cell_type, degree)

    cell_count = count_owned_cells(mesh)
    coordinates = cell_nodes(mesh, slice(cell_count))
    # VTK would give an inverted cell a negative volume, so its nodes are listed in mirror image.
    is_inverted = np.linalg.det(jacobians(geometry, coordinates, nodes.mean(axis=0))) < 0

    def at_nodes(basis: Floats, coefficients: Floats) -> Floats:
        """Turn coefficients by cell, basis function and component into a row for each node."""
        values = basis @ coefficients
        if is_inverted.any():
            values[is_inverted] = values[is_inverted][:, _mirror_order(nodes)]
        return np.asarray(values.reshape(-1, coefficients.shape[-1]))

    field_basis = basis_values_at(element, nodes)
    point_data = {}
    for function in (*fields, *vectors):
        dofmap = function.function_space.dofmap
        by_node = function.x.array.reshape(-1, dofmap.bs)
        values = at_nodes(field_basis, by_node[dofmap.list[:cell_count]])
        is_vector = bool(function.ufl_shape)
        point_data[function.name] = domain.frame.vectors(values) if is_vector else values.ravel()

    arrays: _Arrays = {"PointData": point_data}
    if domain.regions:
        arrays["CellData"] = {"region": domain.cell_regions[:cell_count].astype(np.int64)}
    geometry_basis = basis_values_at(geometry, nodes)
    arrays["Points"] = {"points": domain.frame.points(at_nodes(geometry_basis, coordinates))}
    arrays["Cells"] = _cell_arrays(mesh, degree, len(nodes))
    return arrays


@functools.cache
def _reference_nodes(cell_type: CellType, degree: int) -> Floats:
    """Return the evenly spaced nodes of the reference cell, in VTK's order."""
    element = basix.create_element(
        basix.ElementFamily.P,
        basix.CellType[cell_type.name],
        degree,
        basix.LagrangeVariant.equispaced,
    )
    vtk_order = np.argsort(cpp.io.perm_vtk(cell_type, len(element.points)))
    return np.asarray(element.points[vtk_order])


def _mirror_order(nodes: Floats) -> Integers:
    """Return the index of each reference node's image when x and y swap, or in 1D, the ends."""
    dimension = nodes.shape[1]
    swapped_axes = [1, 0, 2][:dimension]
    images = 1 - nodes if dimension == 1 else nodes[:, swapped_axes]
    distances = np.abs(images[:, None] - nodes).sum(axis=-1)  # by image and node
    return np.asarray(distances.argmin(axis=1))


def _cell_arrays(mesh: Mesh, degree: int, nodes_per_cell: int) -> dict[str, npt.NDArray[Any]]:
    """Describe this rank's cells. No two share a node, so the nodes are numbered in turn."""
    start, end = mesh.topology.index_map(mesh.topology.dim).local_range
    cell_types = _LINEAR_CELLS if degree == 1 else _LAGRANGE_CELLS
    return {
        "connectivity": np.arange(start * nodes_per_cell, end * nodes_per_cell),
        "offsets": np.arange(start + 1, end + 1) * nodes_per_cell,
        "types": np.full(end - start, cell_types[mesh.basix_cell().name], dtype=np.uint8),
    }


def _share_sections(arrays: _Arrays, comm: MPI.Comm) -> _Sections:
    """Find this rank's share of every array, in one exchange. Collective."""
    flat = {
        (section, name): arrays[section][name] for section in arrays for name in arrays[section]
    }
    sections: dict[str, dict[str, Share]] = {section: {} for section in arrays}
    for (section, name), share in share_arrays(flat, comm).items():
        sections[section][name] = share
    return sections


def _quoted(text: str) -> str:
    return f'"{html.escape(text)}"'


def _xml_attributes(name: str, share: Share) -> str:
    attributes = f'type="{_VTK_TYPES[share.rows.dtype.name]}" Name={_quoted(name)}'
    if share.rows.ndim > 1:
        attributes += f' NumberOfComponents="{share.rows.shape[1]}"'
    return attributes


def _file_chunks(sections: _Sections, with_text: bool) -> list[Chunk]:
    """Return what this rank writes of the .vtu file: its rows of each array.

    The one rank that writes `with_text` adds the XML, and each array's length before the array.
    """
    head = _vtu_head(sections)
    chunks = [Chunk(0, head)] if with_text else []
    position = len(head)
    for shares in sections.values():
        for share in shares.values():
            if with_text:
                chunks.append(Chunk(position, share.total_bytes.to_bytes(_LENGTH_BYTES, "little")))
            chunks.append(share.chunk(position + _LENGTH_BYTES))
            position += _LENGTH_BYTES + share.total_bytes
    if with_text:
        chunks.append(Chunk(position, b"\n</AppendedData>\n</VTKFile>\n"))
    return chunks


def _vtu_head(sections: _Sections) -> bytes:
    """Return the XML before the binary data, which gives each array's offset in those."""
    points = sections["Points"]["points"].total_rows
    cells = sections["Cells"]["types"].total_rows
    lines = ["<UnstructuredGrid>", f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">']
    offset = 0
    for section, shares in sections.items():
        lines.append(f"<{section}>")
        for name, share in shares.items():
            attributes = _xml_attributes(name, share)
            lines.append(f'<DataArray {attributes} format="appended" offset="{offset}"/>')
            offset += _LENGTH_BYTES + share.total_bytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    return (_HEADER.format("UnstructuredGrid") + "\n".join(lines)).encode()


def _write_pvtu(path: Path, grid_file: str, sections: _Sections) -> None:
    """Write the file that declares the arrays, and names `grid_file` as its only piece."""
    lines = ['<PUnstructuredGrid GhostLevel="0">']
    for section, shares in sections.items():
        if section == "Cells":
            continue
        lines.append(f"<P{section}>")
        for name, share in shares.items():
            lines.append(f"<PDataArray {_xml_attributes(name, share)}/>")
        lines.append(f"</P{section}>")
    lines += [f"<Piece Source={_quoted(grid_file)}/>", "</PUnstructuredGrid>", "</VTKFile>\n"]
    path.write_bytes((_HEADER.format("PUnstructuredGrid") + "\n".join(lines)).encode())
