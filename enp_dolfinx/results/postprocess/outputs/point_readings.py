"""The readings that are not integrals: values at a point, at an extreme or of a terminal.

Every method is collective.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from mpi4py import MPI

from ....cell.base import Cell
from ....cell.deposits import Deposit
from ....cell.fields import Field
from ....cell.quantities import Reading
from ....fem.extrema import Polynomials
from ....meshing.arrays import Floats, Integers
from ....meshing.mapping import basis_values_at, count_owned_cells
from ....meshing.search.few_points import locate_points
from ....problem.contributions import Terminal
from ..deposits import statistics
from ..ringing import without_ringing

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

    def follow_between_nodes(self) -> None:
        """The same, to a point that need not be a node. A peak's derivative is that of the field at
        the peak's very place: a little to one side, the peak's movement would add to it."""
        self.follow()

    def follow_like(self, leader: Self) -> None:
        """The same, where the `leader` is this reading at another degree, and has moved already."""
        self.follow()

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """Add its gradient, times a weight, to the `rows`, which are by unknown and owned node."""

    def slope_by(self, terminal: Terminal) -> float:
        """The change for each volt of a terminal's potential. Most readings are linear in that."""
        potential = float(terminal.potential)
        before = self.read()
        terminal.potential.value = potential + 1
        after = self.read()
        terminal.potential.value = potential
        return after - before


class MeanThickness(PointReading):
    def __init__(self, cell: Cell, electrode: str) -> None:
        super().__init__()
        self._cell = cell
        self._electrode = electrode

    def read(self) -> float:
        areas = self._cell.deposits[self._electrode].sample().areas
        thicknesses = self._cell.thicknesses()[self._electrode]
        return statistics(thicknesses, areas, self._cell.mesh.comm)["mean"]


class NodalReading(PointReading):
    """A weighted sum of a field's values at some of this rank's `nodes`."""

    def __init__(self, cell: Cell, field: Field) -> None:
        super().__init__()
        self._cell = cell
        self.field = field
        self.nodes: Integers = np.zeros(0, np.int64)
        self._weights: Floats = np.zeros(0)

    def read(self) -> float:
        local = self.field.nodal_values()[self.nodes] @ self._weights
        return float(self._cell.mesh.comm.allreduce(float(local)))

    def add_gradient(self, weight: float, rows: Floats) -> None:
        slopes = self.field.slopes() or {}
        for name, row in zip(self._cell.layout.names, rows, strict=True):
            np.add.at(row, self.nodes, weight * slopes.get(name, 0) * self._weights)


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
        self.nodes = space.dofmap.list[places.cells].ravel()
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
        self.sign = EXTREMES[extreme]

    def follow(self) -> None:
        owned = self.field.nodal_values()[: self._cell.geometry.owned_nodes]
        self.nodes = _place_of_largest(self.sign * owned, self._cell.mesh.comm)
        self._weights = np.ones(len(self.nodes))

    def follow_between_nodes(self) -> None:
        geometry = self._cell.geometry
        mesh = self._cell.mesh
        element = geometry.space.element.basix_element
        nodes_by_cell = geometry.space.dofmap.list[: count_owned_cells(mesh)]
        by_cell = self.sign * self.field.nodal_values()[nodes_by_cell]
        polynomials = Polynomials(mesh.basix_cell(), geometry.degree, element.points)
        _, peak_cell = polynomials.global_peak(by_cell, mesh.comm)

        self.nodes = np.zeros(0, np.int64)
        self._weights = np.zeros(0)
        if peak_cell is not None:
            place = polynomials.place_of_peak(by_cell[peak_cell])
            self.nodes = nodes_by_cell[peak_cell]
            self._weights = basis_values_at(element, place[None]).ravel()


class DepositExtreme(PointReading):
    """The least or the greatest of some values that a deposit has by facet and point.

    Attributes:
        points: The index of the one where it is, among all of this rank's. Other ranks have none.
    """

    def __init__(self, cell: Cell, electrode: str, extreme: str) -> None:
        super().__init__()
        self._cell = cell
        self._electrode = electrode
        self.sign = EXTREMES[extreme]
        self.points: Integers = np.zeros(0, np.int64)

    @property
    def deposit(self) -> Deposit:
        return self._cell.deposits[self._electrode]

    def values(self) -> Floats:
        raise NotImplementedError

    def read(self) -> float:
        local = self.values().ravel()[self.points].sum()
        return float(self._cell.mesh.comm.allreduce(float(local)))

    def follow(self) -> None:
        comm = self._cell.mesh.comm
        values = without_ringing(self.values(), self.deposit.sample().areas, comm)
        self.points = _place_of_largest(self.sign * values.ravel(), comm)

    def follow_like(self, leader: Self) -> None:
        """Take the point that is nearest to the leader's. At another degree, a fast reaction's rate
        is far off until it is corrected, and so its own extreme could be anywhere."""
        facets, places = np.divmod(leader.points, len(leader.deposit.points))
        offsets = self.deposit.points[None] - leader.deposit.points[places][:, None]
        nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
        self.points = facets * len(self.deposit.points) + nearest


class ThicknessExtreme(DepositExtreme):
    def values(self) -> Floats:
        return self._cell.thicknesses()[self._electrode]


class GrowthExtreme(DepositExtreme):
    def values(self) -> Floats:
        return self.deposit.sample().growth_rates

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """The rate depends on the few unknowns of one cell, so each is tried in turn."""
        layout = self._cell.layout
        deposit = self.deposit
        _, points_per_facet = deposit.shape
        cells = deposit.cells[self.points // points_per_facet]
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
        deposit = self.deposit
        changes = deposit.growth_changes(self._cell.layout.split(values), potential)
        return float(changes.ravel()[self.points].sum())


def _place_of_largest(values: Floats, comm: MPI.Comm) -> Integers:
    """The index of the largest of all ranks' values, on one rank that has it. On the others, the
    result is empty."""
    numbers = np.nan_to_num(values, nan=-np.inf)
    _, owner = comm.allreduce((numbers.max(initial=-np.inf), comm.rank), MPI.MAXLOC)
    is_here = owner == comm.rank and len(numbers) > 0
    return np.array([numbers.argmax()] if is_here else [], np.int64)
