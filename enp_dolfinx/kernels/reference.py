"""What the kernels need to know of a reference cell, whatever its shape."""

from abc import ABC, abstractmethod

import numpy as np
import numpy.typing as npt

from ..meshing.arrays import Floats, Integers
from .compiling import c_array, c_constants, c_files, lanes

ORIENTATIONS = 8  # room for all the ways in which two cells can meet at a facet


class ReferenceCell(ABC):
    """A reference cell with its basis and its quadrature points.

    A subclass has a folder of C files, and writes the tables that they read.

    Attributes:
        folder: The name of that folder, in `c/`.
        side_corners: The vertices of each side, shape (sides, corners of a side).
        cell_weights, facet_weights: The quadrature weights, shape (points, quadrature rules).
        matching_point: The neighbour's number for each point of a side, shape (ORIENTATIONS,
            points of a side).
        dof_at: A cell's degrees of freedom, in the order in which the kernels hold them.
        expanded_size: How many numbers describe a function in a cell, in the form that product.h
            works on. A product keeps as many between its two passes.
        coefficient_type: The type in which the Jacobian's coefficients are stored.
    """

    folder: str
    dimension: int
    side_corners: Integers
    cell_weights: Floats
    facet_weights: Floats
    matching_point: Integers
    dof_at: Integers
    expanded_size: int
    coefficient_type: type[np.floating]

    @property
    def side_count(self) -> int:
        return len(self.side_corners)

    @property
    def point_count(self) -> int:
        return len(self.cell_weights)

    @property
    def facet_point_count(self) -> int:
        return len(self.facet_weights)

    def prelude(self) -> str:
        """Return the C that every kernel on this cell starts with."""
        constants = c_constants(
            DIM=self.dimension,
            SIDES=self.side_count,
            DOFS=len(self.dof_at),
            POINTS=self.point_count,
            FACET_POINTS=self.facet_point_count,
            ORIENTATIONS=ORIENTATIONS,
            LANES=lanes(),
            STORED_TYPE="float" if self.coefficient_type is np.float32 else "double",
        )
        return (
            constants
            + c_array("DOF_AT", self.dof_at)
            + c_array("MATCHING_POINT", self.matching_point)
            + self.basis_tables()
            + c_files("common.h", "batch.h")
            + self.shape_files("basis.h")
        )

    def shape_files(self, *names: str) -> str:
        """Return the text of these C files, in their version for this shape of cell."""
        paths = [f"{self.folder}/{name}" for name in names]
        return c_files(*paths)

    @abstractmethod
    def orientations(self, matching_corners: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        """Return the orientation of each side of the mesh's cells.

        `matching_corners` has shape (sides, corners of a side). It gives the position of each
        corner among the corners of the neighbour's side.
        """

    @abstractmethod
    def sample_points(self) -> Floats:
        """Return the quadrature points of the cell, and then those of each side, one to a row."""

    @abstractmethod
    def basis_tables(self) -> str:
        """Return the C tables of the basis that every kernel has."""

    @abstractmethod
    def sampling_tables(self) -> str:
        """Return the C tables that take the fields and the geometry from nodes to points."""

    @abstractmethod
    def preconditioner_source(self) -> str:
        """Return the C that turns a block's coefficients into what its preconditioner needs."""
