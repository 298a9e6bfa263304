"""The readings that are not integrals: values at a point, at an extreme or of a terminal.

Every method is collective.
"""

from collections.abc import Callable, Hashable

import numpy as np
from mpi4py import MPI

from ....flow.result import FlowResult
from ....meshing.arrays import Floats, Integers
from ....meshing.mapping import values_at
from ....meshing.search.few_points import locate
from ....model.rules.chemistry import SOLID_POTENTIAL
from ....physics.nernst_planck import NernstPlanck
from ....problem.contributions import Terminal
from ..deposits import statistics, thicknesses
from ..fields import nodal_values


class PointReading:
    """One that depends on no field."""

    def __init__(self, read: Callable[[], float]) -> None:
        self.read = read

    def follow(self) -> None:
        """Move to where an extreme is now. It stays there while the state is nudged."""

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """`rows` are by unknown and owned node."""

    def slope_by(self, terminal: Terminal) -> float:
        """For each volt. Most readings are linear in that."""
        own, before = float(terminal.potential), self.read()
        terminal.potential.value = own + 1
        after = self.read()
        terminal.potential.value = own
        return after - before


class NodalReading(PointReading):
    """A weighted sum of a field's values at some of this rank's nodes."""

    def __init__(self, problem: NernstPlanck, field: str) -> None:
        super().__init__(self._sum)
        self._problem, self._field = problem, field
        self._nodes: Integers = np.zeros(0, np.int64)
        self._weights: Floats = np.zeros(0)

    def add_gradient(self, weight: float, rows: Floats) -> None:
        for row, slope in zip(rows, self._slopes(), strict=True):
            np.add.at(row, self._nodes, weight * slope * self._weights)

    def _values(self) -> Floats:
        problem = self._problem
        if self._field == SOLID_POTENTIAL and problem.solid:
            return problem.solid.in_volts()
        return nodal_values(problem)[self._field]

    def _sum(self) -> float:
        local = self._values()[self._nodes] @ self._weights
        return float(self._problem.mesh.comm.allreduce(float(local)))

    def _slopes(self) -> Floats:
        """Of the field, by each unknown."""
        layout = self._problem.layout
        scales = np.diag([float(unknown.scale) for unknown in layout])
        slopes = {unknown.name: row for unknown, row in zip(layout, scales, strict=True)}
        slopes = self._problem.scales.neutrality.completed(slopes)
        return np.asarray(slopes.get(self._field, np.zeros(len(layout))))


class ProbeReading(NodalReading):
    def __init__(self, problem: NernstPlanck, probe: str, field: str) -> None:
        super().__init__(problem, field)
        self._probe = probe
        self._position: object = None

    def follow(self) -> None:
        position = self._problem.case.probes[self._probe]
        if position == self._position:
            return
        self._position = position
        space = self._problem.layout[0].function_space
        places = locate(space.mesh, np.array([position]))
        self._nodes = space.dofmap.list[places.cells].ravel()
        if len(places.cells):
            basis = values_at(space.element.basix_element, places.local)
            self._weights = basis.ravel() / places.counts[0]
        else:
            self._weights = np.zeros(0)

    def _sum(self) -> float:
        self.follow()  # its position may be the number that is being varied
        return super()._sum()


class FieldExtreme(NodalReading):
    def __init__(self, problem: NernstPlanck, field: str, extreme: str) -> None:
        super().__init__(problem, field)
        self._sign = 1 if extreme == "max" else -1

    def follow(self) -> None:
        owned = self._values()[: self._problem.layout[0].owned]
        self._nodes = _largest(self._sign * owned, self._problem.mesh.comm)
        self._weights = np.ones(len(self._nodes))


class GrowthExtreme(PointReading):
    def __init__(self, problem: NernstPlanck, electrode: str, extreme: str) -> None:
        super().__init__(lambda: float(problem.mesh.comm.allreduce(self._own_share())))
        self._problem, self._electrode = problem, electrode
        self._sign = 1 if extreme == "max" else -1
        self._points: Integers = np.zeros(0, np.int64)

    def follow(self) -> None:
        self._points = _largest(self._sign * self._rates().ravel(), self._problem.mesh.comm)

    def add_gradient(self, weight: float, rows: Floats) -> None:
        """The rate depends on the few unknowns of one cell, so each is tried in turn."""
        layout, plating = self._problem.layout, self._problem.plating
        cells = plating.cells(self._electrode)[self._points // self._rates().shape[1]]
        self._change(0 * layout.values, 0)  # all ranks have to compile it
        for field, (unknown, row) in enumerate(zip(layout, rows, strict=True)):
            for node in unknown.function_space.dofmap.list[cells].ravel():
                direction = 0 * layout.values
                layout.split(direction)[field][node] = 1
                row[node] += weight * self._change(direction, 0)

    def slope_by(self, terminal: Terminal) -> float:
        is_own = self._problem.terminals[self._electrode].variable is terminal.variable
        change = self._change(0 * self._problem.layout.values, is_own)
        return float(self._problem.mesh.comm.allreduce(change))

    def _change(self, values: Floats, potential: float) -> float:
        fields = self._problem.layout.split(values)
        changes = self._problem.plating.growth_changes(self._electrode, fields, potential)
        return float(changes.ravel()[self._points].sum())

    def _rates(self) -> Floats:
        return self._problem.plating.growth_rates(self._electrode)[0]

    def _own_share(self) -> float:
        return float(self._rates().ravel()[self._points].sum())


def point_reading(
    problem: NernstPlanck, key: Hashable, flow: Callable[[], FlowResult | None]
) -> PointReading | None:
    """None if the key is that of an integral."""
    match key:
        case ("potential", str(terminal)):
            return PointReading(lambda: float(problem.terminals[terminal].potential))
        case ("pumping", str(figure)):
            return PointReading(lambda: float(getattr(flow(), figure)))
        case ("thickness", str(electrode), str(figure)):
            return PointReading(lambda: _thickness(problem, electrode)[figure])
        case ("probe", str(probe), str(field)):
            return ProbeReading(problem, probe, field)
        case ("extreme", str(field), str(extreme)):
            return FieldExtreme(problem, field, extreme)
        case ("growth", str(electrode), str(extreme)):
            return GrowthExtreme(problem, electrode, extreme)
    return None


def _thickness(problem: NernstPlanck, electrode: str) -> dict[str, float]:
    areas = problem.plating.growth_rates(electrode)[1]
    return statistics(thicknesses(problem)[electrode], areas, problem.mesh.comm)


def _largest(values: Floats, comm: MPI.Comm) -> Integers:
    """Its place, on one of the ranks that have it. On the others the result is empty."""
    numbers = np.nan_to_num(values, nan=-np.inf)
    _, owner = comm.allreduce((numbers.max(initial=-np.inf), comm.rank), MPI.MAXLOC)
    is_here = owner == comm.rank and len(numbers) > 0
    return np.array([numbers.argmax()] if is_here else [], np.int64)
