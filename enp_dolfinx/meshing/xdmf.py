"""Reads XDMF in parallel: each rank takes its own slice of the HDF5 arrays.

DOLFINx's reader needs the grids' names, and a bad file makes it fail on some ranks only.
"""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import cpp
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..errors import InputError
from ..model.meshes import MeshFile
from ..parallel import shared_errors, slice_of
from .arrays import DIMENSIONS, MeshArrays, vertices_of_facet
from .tag_arrays import choose_tags

_SHAPES = {"polyvertex": "point", "polyline": "interval", "edge": "interval"}
_NODES = {  # at each degree
    "interval": [2, 3, 4],
    "triangle": [3, 6, 10],
    "quadrilateral": [4, 9, 16],
    "tetrahedron": [4, 10, 20],
    "hexahedron": [8, 27, 64],
}


@dataclass(frozen=True)
class _Grid:
    file: Path
    element: ET.Element

    @property
    def shape(self) -> str:
        topology = self.element.findall("Topology")[0]
        name = (topology.get("TopologyType") or topology.get("Type", "")).lower().split("_")[0]
        return _SHAPES.get(name, name)

    @property
    def dimension(self) -> int:
        return DIMENSIONS.get(self.shape, 0)

    def size(self, part: str) -> list[int]:
        return list(
            map(int, self.element.findall(f"{part}/DataItem")[0].attrib["Dimensions"].split())
        )

    def rows(self, item: ET.Element, count: int, comm: MPI.Comm) -> Any:
        text, own = (item.text or "").strip(), slice_of(count, comm)
        if item.get("Format", "XML") == "XML":
            return np.array(text.split(), float).reshape(count, -1)[own]
        import h5py

        name, _, inside = text.rpartition(":")
        path = self.file.parent / name.replace("\\", "/")
        if not path.is_file():
            raise InputError(
                f"{self.file.name} keeps its data in {path}, which is missing. Copy it."
            )
        with h5py.File(path, "r", locking=False) as file:
            data = file[inside]
            if len(data) != count:
                raise ValueError(f"{inside} has {len(data)} rows, not {count}")
            return data[own].reshape(-1, data.size // count)

    def part(self, name: str, comm: MPI.Comm) -> Any:
        return self.rows(self.element.findall(f"{name}/DataItem")[0], self.size(name)[0], comm)


def read_xdmf(source: MeshFile, comm: MPI.Comm) -> MeshArrays | None:
    """None for mixed or incomplete cells, which have to be converted on one rank."""
    with shared_errors(comm), _explained(source.file):
        arrays = _read(source, comm)
    if arrays is None:
        return None
    count = comm.allreduce(len(arrays.nodes))
    with shared_errors(comm), _explained(source.file):
        if any(
            np.any((rows < 0) | (rows >= count)) for rows in (arrays.cells, arrays.facet_vertices)
        ):
            raise ValueError("it refers to nodes that it does not have")
    values = sorted(set().union(*comm.allgather(np.unique(arrays.facet_tags).tolist())))
    arrays.groups.update({str(value): (value,) for value in values})
    return arrays


def _read(source: MeshFile, comm: MPI.Comm) -> MeshArrays | None:
    grids = _grids(source.file)
    body = max(
        (g for g in grids if g.element.find("Geometry") is not None), key=lambda g: g.dimension
    )
    size, counts = body.size("Topology"), _NODES.get(body.shape, [])
    items = body.element.iter("DataItem")
    if len(size) != 2 or size[1] not in counts or any(i.get("Format") == "Binary" for i in items):
        return None
    nodes = body.part("Geometry", comm).astype(float) * source.metres_per_unit
    order = cpp.io.perm_vtk(meshes.to_type(body.shape), size[1])

    width = vertices_of_facet(body.shape)
    vertices, tags = np.empty((0, width)), np.empty(0)
    with _explained(source.facet_file or source.file):
        grids = _grids(source.facet_file) if source.facet_file else grids
        found = {
            attribute.get("Name", ""): (grid, attribute.findall("DataItem")[0])
            for grid in grids
            for attribute in grid.element.findall("Attribute[@Center='Cell']")
            if grid.dimension == body.dimension - 1 and grid.shape != "mixed"
        }
        if not found and any(grid.shape == "mixed" for grid in grids):
            return None
        if (name := choose_tags(list(found), source.tags)) is not None:
            grid, item = found[name]
            has_nodes = grid.element.find("Geometry") is not None
            if has_nodes and grid.size("Geometry")[0] != body.size("Geometry")[0]:
                message = "it has other nodes than `file`. Write both from one mesh."
                raise InputError(message, "facet_file")
            vertices = grid.part("Topology", comm)[:, :width]
            tags = grid.rows(item, grid.size("Topology")[0], comm)[:, 0]
    return MeshArrays(
        body.shape,
        1 + counts.index(size[1]),
        np.pad(nodes, [(0, 0), (0, 3 - nodes.shape[1])]),
        body.part("Topology", comm)[:, order].astype(np.int64),
        vertices.astype(np.int64),
        tags.astype(np.int64),
        groups={},
    )


def _grids(path: Path) -> list[_Grid]:
    grids = ET.fromstring(re.sub(rb"<!DOCTYPE[^>\[]*(\[\])?>", b"", path.read_bytes())).iter("Grid")
    return [_Grid(path, grid) for grid in grids if grid.find("Topology") is not None]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ET.ParseError, OSError, ValueError, LookupError, ArithmeticError) as error:
        raise InputError(
            f"{path.name} or its .h5 file is truncated, damaged or not a mesh ({error!s:.200}). "
            "Write it again."
        ) from None
