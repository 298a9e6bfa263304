"""The readings that are not integrals: values at a point, at an extreme or of a terminal.

Every method is collective.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ....cell.base import Cell
from ....cell.fields import Field
from ....cell.quantities import Reading
from ....meshing.arrays import Floats, Integers
from ....meshing.mapping import basis_values_at
from ....meshing.search.few_points import locate_points
from ....problem.contributions import Terminal
from ..deposits import statistics

EXTREMES = {"min": -1, "max": 1}  # with the sign that makes each a maximum


class PointReading(Reading):
    """A number that some function reads, and that by default depends on no field."""

    def __init__(self, read: Callable[[], float] | None = None) -> None:
        super().__init__()
        self._read = read

    def read(self) -> float:
        assert self._read is not None
        return self._read()

    def follow(self) -> None:
        """Move to where an extreme is now. It stays there while the state is nudged."""

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """Add its gradient, times a weight, to the `rows`, which are by unknown and owned node."""

    def slope_by(self, terminal: Terminal) -> float:
        """Its change for each volt of a terminal's potential. Most readings are linear in that."""
        potential = float(terminal.potential)
        before = self.read()
        terminal.potential.value = potential + 1
        after = self.read()
        terminal.potential.value = potential
        return after - before


class ThicknessReading(PointReading):
    """The "min", "max" or "mean" of a deposit's thickness, which is a tally."""

    def __init__(self, cell: Cell, electrode: str, figure: str) -> None:
        super().__init__()
        self._cell = cell
        self._electrode = electrode
        self._figure = figure

    def read(self) -> float:
        areas = self._cell.deposits[self._electrode].sample().areas
        thicknesses = self._cell.thicknesses()[self._electrode]
        return statistics(thicknesses, areas, self._cell.mesh.comm)[self._figure]


class NodalReading(PointReading):
    """A weighted sum of a field's values at some of this rank's nodes."""

    def __init__(self, cell: Cell, field: Field) -> None:
        super().__init__()
        self._cell = cell
        self._field = field
        self._nodes: Integers = np.zeros(0, np.int64)
        self._weights: Floats = np.zeros(0)

    def read(self) -> float:
        local = self._field.nodal_values()[self._nodes] @ self._weights
        return float(self._cell.mesh.comm.allreduce(float(local)))

    def add_gradient(self, weight: float, rows: Floats) -> None:
        slopes = self._field.slopes() or {}
        for name, row in zip(self._cell.layout.names, rows, strict=True):
            np.add.at(row, self._nodes, weight * slopes.get(name, 0) * self._weights)


class ProbeReading(NodalReading):
    """A field's value at a probe. On a facet, it is the mean over the cells that meet there."""

    def __init__(self, cell: Cell, field: Field, probe: str) -> None:
        super().__init__(cell, field)
        self._probe = probe
        self._position: object = None

    def follow(self) -> None:
        position = self._cell.case.probes[self._probe]
        if position == self._position:
            return
        self._position = position
        space = self._cell.geometry.space
        places = locate_points(space.mesh, np.array([position]))
        self._nodes = space.dofmap.list[places.cells].ravel()
        self._weights = np.zeros(0)
        if len(places.cells):
            (cell_count,) = places.counts
            basis = basis_values_at(space.element.basix_element, places.local)
            self._weights = basis.ravel() / cell_count

    def read(self) -> float:
        self.follow()  # its position may be the number that is being varied
        return super().read()


class FieldExtreme(NodalReading):
    def __init__(self, cell: Cell, field: Field, extreme: str) -> None:
        super().__init__(cell, field)
        self._sign = EXTREMES[extreme]

    def follow(self) -> None:
        owned = self._field.nodal_values()[: self._cell.geometry.owned_nodes]
        self._nodes = _place_of_largest(self._sign * owned, self._cell.mesh.comm)
        self._weights = np.ones(len(self._nodes))


class GrowthExtreme(PointReading):
    """The least or the greatest growth rate of a deposit."""

    def __init__(self, cell: Cell, electrode: str, extreme: str) -> None:
        super().__init__()
        self._cell = cell
        self._electrode = electrode
        self._sign = EXTREMES[extreme]
        self._points: Integers = np.zeros(0, np.int64)  # the one where it is, if this rank has it

    def read(self) -> float:
        local = self._rates().ravel()[self._points].sum()
        return float(self._cell.mesh.comm.allreduce(float(local)))

    def follow(self) -> None:
        self._points = _place_of_largest(self._sign * self._rates().ravel(), self._cell.mesh.comm)

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """The rate depends on the few unknowns of one cell, so each is tried in turn."""
        layout = self._cell.layout
        deposit = self._cell.deposits[self._electrode]
        _, points_per_facet = deposit.shape
        cells = deposit.cells[self._points // points_per_facet]
        self._change(0 * layout.values, 0)  # all ranks have to compile it
        for field, (unknown, row) in enumerate(zip(layout, rows, strict=True)):
            for node in unknown.function_space.dofmap.list[cells].ravel():
                direction = 0 * layout.values
                layout.split(direction)[field][node] = 1
                row[node] += weight * self._change(direction, 0)

    def slope_by(self, terminal: Terminal) -> float:
        is_connected = self._cell.terminals[self._electrode].variable is terminal.variable
        change = self._change(0 * self._cell.layout.values, float(is_connected))
        return float(self._cell.mesh.comm.allreduce(change))

    def _change(self, values: Floats, potential: float) -> float:
        """This rank's part of the reading's change, for a change of the unknowns and of the
        electrode's potential."""
        deposit = self._cell.deposits[self._electrode]
        changes = deposit.growth_changes(self._cell.layout.split(values), potential)
        return float(changes.ravel()[self._points].sum())

    def _rates(self) -> Floats:
        return self._cell.deposits[self._electrode].sample().growth_rates


def _place_of_largest(values: Floats, comm: MPI.Comm) -> Integers:
    """The index of the largest of all ranks' values, on one rank that has it. On the others, the
    result is empty."""
    numbers = np.nan_to_num(values, nan=-np.inf)
    _, owner = comm.allreduce((numbers.max(initial=-np.inf), comm.rank), MPI.MAXLOC)
    is_here = owner == comm.rank and len(numbers) > 0
    return np.array([numbers.argmax()] if is_here else [], np.int64)
