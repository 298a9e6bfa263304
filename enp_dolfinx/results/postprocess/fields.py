"""The solution as Functions in SI units, and figures that describe them."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...cell.base import Cell


def fields_in_si(cell: Cell) -> dict[str, fem.Function]:
    """A copy of each field in its present state. Collective."""
    functions = {}
    for name, field in cell.readouts.fields.items():
        functions[name] = fem.Function(cell.geometry.space, name=name)
        functions[name].x.array[:] = field.nodal_values()
    return functions


def describe_fields(
    cell: Cell, functions: Mapping[str, fem.Function], means: Mapping[str, float]
) -> dict[str, dict[str, float]]:
    """Each field's least and greatest nodal value, and its mean. Collective."""
    comm = cell.mesh.comm
    statistics = {}
    for name, function in functions.items():
        # A field is NaN where it does not reach. In one that covers the cell, a NaN marks a
        # failure, and has to show.
        least = np.minimum if cell.readouts.fields[name].covers_cell else np.fmin
        values = function.x.array
        statistics[name] = {
            "min": comm.allreduce(float(least.reduce(values, initial=np.inf)), MPI.MIN),
            "max": comm.allreduce(float(-least.reduce(-values, initial=np.inf)), MPI.MAX),
            "mean": means[name],
        }
    return statistics
