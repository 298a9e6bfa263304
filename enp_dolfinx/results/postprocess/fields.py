"""The solution's fields in SI units, and figures that describe them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...cell.base import Cell
from ...meshing.arrays import Floats


class NodalFields(NamedTuple):
    """The `values` of some fields in one space, by field and node."""

    space: fem.FunctionSpace
    names: Sequence[str]
    values: Floats

    @staticmethod
    def of(cell: Cell) -> "NodalFields":
        """A copy of each field in its present state. Collective."""
        fields = cell.readouts.fields
        values = np.array([field.nodal_values() for field in fields.values()])
        return NodalFields(cell.geometry.space, list(fields), values)

    def functions(self) -> dict[str, fem.Function]:
        """A new Function for each field. Collective."""
        functions = {}
        for name, values in zip(self.names, self.values, strict=True):
            functions[name] = fem.Function(self.space, name=name)
            functions[name].x.array[:] = values
        return functions


def field_extremes(cell: Cell, values: Floats) -> Floats:
    """The least and the greatest nodal value of each field. The last two axes of `values` are the
    field and the node. The result has one more axis in front, in place of the last. Collective."""
    # A field is NaN where it does not reach. In one that covers the cell, a NaN marks a failure,
    # and has to show.
    least = values.min(axis=-1, initial=np.inf)
    greatest = values.max(axis=-1, initial=-np.inf)
    for index, field in enumerate(cell.readouts.fields.values()):
        if not field.covers_cell:
            least[..., index] = np.fmin.reduce(values[..., index, :], axis=-1, initial=np.inf)
            greatest[..., index] = np.fmax.reduce(values[..., index, :], axis=-1, initial=-np.inf)
    comm = cell.layout.comm
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    comm.Allreduce(MPI.IN_PLACE, greatest, MPI.MAX)
    return np.array([least, greatest])
