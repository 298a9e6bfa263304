"""What the kernels need to know of a reference cell, whatever its shape."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from ..meshing.arrays import Floats, Integers
from .compiling import c_array, c_constants, c_files, lanes

TURNS = 8  # room for all the ways in which two cells can meet at a facet
Rules = Sequence[int]  # the degrees of the quadrature rules of one kind of integral


class ReferenceCell:
    """A subclass has a folder of C files, and writes the tables that they read.

    Attributes:
        corners: The vertices of each side.
        cell_weights, facet_weights: A row for each quadrature point, and a column for each rule.
        turned: For each turn, where each point of a side lies in the neighbour.
        dof_at: The degrees of freedom, in the order in which the kernels hold them.
        inner: How many numbers a product keeps of a cell between its passes.
        stored: The type of the Jacobian's coefficients.
    """

    folder: str
    dimension: int
    corners: Integers
    cell_weights: Floats
    facet_weights: Floats
    turned: Integers
    dof_at: Integers
    inner: int
    stored: type[np.floating]

    @property
    def sides(self) -> int:
        return len(self.corners)

    @property
    def points(self) -> int:
        return len(self.cell_weights)

    @property
    def facet_points(self) -> int:
        return len(self.facet_weights)

    def turns(self, places: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        """The turn at each facet, from where each of its corners is among the neighbour's."""
        raise NotImplementedError

    def sample_points(self) -> Floats:
        """The quadrature points of the cell, and then those of each side."""
        raise NotImplementedError

    def prelude(self) -> str:
        """What every kernel on this cell starts with."""
        sizes = {"DIM": self.dimension, "SIDES": self.sides, "DOFS": len(self.dof_at)}
        sizes |= {"POINTS": self.points, "FACET_POINTS": self.facet_points, "TURNS": TURNS}
        stored = "float" if self.stored is np.float32 else "double"
        return "".join(
            [
                c_constants(**sizes, LANES=lanes(), STORED=stored),
                c_array("DOF_AT", self.dof_at) + c_array("TURNED", self.turned) + self._tables(),
                c_files("common.h", "batch.h") + self.files("basis.h"),
            ]
        )

    def files(self, *names: str) -> str:
        return c_files(*(f"{self.folder}/{name}" for name in names))

    def sampling_tables(self) -> str:
        """What takes the unknowns and the geometry from their nodes to the quadrature points."""
        raise NotImplementedError

    def block_source(self) -> str:
        """The C that turns a block's coefficients into what its preconditioner needs."""
        raise NotImplementedError

    def _tables(self) -> str:
        raise NotImplementedError
