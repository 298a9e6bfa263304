"""The grids of an XDMF file, and each rank's slice of their arrays.

A grid has a Topology with its cells, perhaps a Geometry with its nodes, and an Attribute for each
array of values. Each of these keeps its numbers in a DataItem: as text, or in an HDF5 file.
"""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ...errors import InputError
from ...parallel import rank_share_of_rows
from ..arrays import DIMENSIONS, Floats
from .foreign import pad_to_3d

_DOLFINX_SHAPES = {"polyvertex": "point", "polyline": "interval", "edge": "interval"}
_DOCTYPE = re.compile(rb"<!DOCTYPE[^>\[]*(\[\])?>")


@dataclass(frozen=True)
class Grid:
    """A Grid element that has a Topology. It `is_piece` if it is one of a collection in space."""

    file: Path
    xml: ET.Element
    is_piece: bool

    @property
    def shape(self) -> str:
        """DOLFINx's name for the shape of the cells, or "mixed"."""
        topology = self.xml.findall("Topology")[0]
        topology_type = topology.get("TopologyType") or topology.get("Type") or ""
        name, _, _ = topology_type.lower().partition("_")  # as in Triangle_6
        return _DOLFINX_SHAPES.get(name, name)

    @property
    def dimension(self) -> int:
        """The dimension of the cells, or 0 if they are mixed or of an unknown shape."""
        return DIMENSIONS.get(self.shape, 0)

    @property
    def has_nodes(self) -> bool:
        return self.xml.find("Geometry/DataItem") is not None

    @property
    def has_binary_files(self) -> bool:
        """Whether any of its arrays is in a raw binary file."""
        return any(item.get("Format") == "Binary" for item in self.xml.iter("DataItem"))

    @property
    def topology_shape(self) -> list[int]:
        """The shape of the array of cells, which as a rule is [cells, nodes per cell]."""
        return _array_shape(self._topology_item)

    @property
    def cell_attributes(self) -> list[ET.Element]:
        """The Attribute elements that have a value for each cell."""
        return self.xml.findall("Attribute[@Center='Cell']")

    def read_cells(self, comm: MPI.Comm) -> Any:
        """This rank's slice of the cells, each a row of nodes in VTK's order."""
        return self._read_rows(self._topology_item, self.topology_shape[0], comm)

    def read_cell_values(self, item: ET.Element, comm: MPI.Comm) -> Any:
        """The first value that a DataItem has for each cell in this rank's slice."""
        return self._read_rows(item, self.topology_shape[0], comm)[:, 0]

    def read_nodes(self, comm: MPI.Comm) -> Floats:
        """This rank's slice of the nodes, with shape (nodes, 3). A file has them in one array, or
        in one for each axis."""
        items = self.xml.findall("Geometry/DataItem")
        node_count = _array_shape(items[0])[0]
        return pad_to_3d(np.hstack([self._read_rows(item, node_count, comm) for item in items]))

    @property
    def _topology_item(self) -> ET.Element:
        return self.xml.findall("Topology/DataItem")[0]

    def _read_rows(self, item: ET.Element, row_count: int, comm: MPI.Comm) -> Any:
        """This rank's slice of a DataItem that has `row_count` rows in all, as a 2D array."""
        text = (item.text or "").strip()
        local_rows = rank_share_of_rows(row_count, comm)
        if item.get("Format", "XML") == "XML":
            return np.array(text.split(), float).reshape(row_count, -1)[local_rows]
        import h5py

        file_name, _, dataset_name = text.rpartition(":")
        path = self.file.parent / file_name.replace("\\", "/")
        if not path.is_file():
            raise InputError(
                f"{self.file.name} keeps its data in {path}, which is missing. Copy it."
            )
        with h5py.File(path, "r", locking=False) as file:
            dataset = file[dataset_name]
            if len(dataset) != row_count:
                raise ValueError(f"{dataset_name} has {len(dataset)} rows, not {row_count}")
            return dataset[local_rows].reshape(-1, dataset.size // row_count)


def read_grids(path: Path) -> list[Grid]:
    """The file's grids. Of a series in time, only the first step counts."""
    root = ET.fromstring(_DOCTYPE.sub(b"", path.read_bytes()))
    return [grid for domain in root.iter("Domain") for grid in _grids_below(domain, path)]


def _grids_below(parent: ET.Element, path: Path) -> Iterator[Grid]:
    """Yield the grids in an XML element, at any depth."""
    is_time_series = parent.get("CollectionType") == "Temporal"
    has_pieces = parent.get("GridType") in ("Collection", "Tree") and not is_time_series
    children = parent.findall("Grid")
    if is_time_series:
        children = children[:1]
    for child in children:
        if child.find("Topology") is not None:
            yield Grid(path, child, is_piece=has_pieces)
        yield from _grids_below(child, path)


def _array_shape(item: ET.Element) -> list[int]:
    return [int(length) for length in item.attrib["Dimensions"].split()]
