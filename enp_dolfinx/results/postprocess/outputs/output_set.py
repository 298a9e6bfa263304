"""Some outputs of a cell: their values, and their gradients, which drive the adjoints."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import ufl

from ....cell.base import Cell
from ....cell.quantities import Integral, Number, Reading, TerminalPotential, integrals_among
from ....fem.integrals import Integrals, Terms
from ....flow.result import FlowResult
from ....meshing.arrays import Floats
from ....problem.circuits import connected
from ....problem.contributions import Terminal
from ....values.keys import join_key
from .catalogue import Catalogue
from .gradient_form import GradientForm
from .point_readings import MeanThickness, PointReading, ThicknessExtreme

_IMAGINARY_STEP = 1e-100  # a complex step gives a slope to the last digit


class OutputSet:
    """The outputs at some dotted `paths`. `flow` gives the figures of a computed flow, or None.

    Each output is a formula of readings. An array of `weights` has one for each reading of the set,
    and fits any set of the same paths, at any degree. Every method is collective, and is for the
    problem's present state. Call `follow` when that is a new solution. The extremes then stay near
    those of any `leader`, which is the same set at the solution's own degree.

    Attributes:
        readings: In the order of the weights.
        independent: The indices of the outputs that are not the opposite of another.
        imposed: The indices of the currents that the case gives, or whose opposite it gives.
        reads_tallies: Whether any output depends on what a transient has added up.
    """

    def __init__(
        self,
        problem: Cell,
        paths: Sequence[str],
        flow: Callable[[], FlowResult | None] = lambda: None,
        leader: "OutputSet | None" = None,
    ) -> None:
        self._leader = leader
        self.paths = list(paths)
        self.problem = problem
        self.flow = flow
        catalogue = Catalogue(problem, flow if flow() else None)
        self._quantities = [catalogue.quantity_at(path) for path in paths]
        self._circuits = [_currents_of(problem, t) for t in problem.constraints.terminals]

        readings = [reading for quantity in self._quantities for reading in quantity.readings()]
        readings += [current for circuit in self._circuits for current in circuit]
        self.readings = list(dict.fromkeys(readings))
        self._index_of = {reading: index for index, reading in enumerate(self.readings)}
        self._integrals = [reading for reading in self._index_of if isinstance(reading, Integral)]
        self._at_points = {
            reading: _point_reading(problem, reading)
            for reading in self._index_of
            if not isinstance(reading, Integral)
        }
        self._integrator = Integrals(problem.mesh, integrals_among(readings), problem.compiler)
        self._gradient_form = GradientForm(problem, self._integrals)

        self._opposite_of = _opposite_currents(problem, self.paths)
        self.independent = [index for index in range(len(paths)) if index not in self._opposite_of]
        self.imposed = _imposed_currents(problem, self.paths)
        self.reads_tallies = any(isinstance(r, MeanThickness | ThicknessExtreme) for r in readings)

    def completed(self, changes: Floats) -> Floats:
        """A row for each output, from a row for each of the `independent` ones."""
        rows = dict(zip(self.independent, changes, strict=True))
        rows |= {index: -rows[other] for index, other in self._opposite_of.items()}
        return np.array([rows[index] for index in range(len(self.paths))])

    def follow(self) -> None:
        """Move each extreme to where it is now."""
        if self._leader is None:
            for reading in self._at_points.values():
                reading.follow()
            return
        leaders = self._leader._at_points.values()
        for reading, leader in zip(self._at_points.values(), leaders, strict=True):
            reading.follow_like(leader)

    def follow_between_nodes(self) -> None:
        """Move each extreme to its very place, as its derivatives need."""
        for reading in self._at_points.values():
            reading.follow_between_nodes()

    def values(self) -> Floats:
        readings = self._read()
        return np.array([quantity.evaluate(readings) for quantity in self._quantities], float)

    def queue_gradients(self) -> None:
        """Have the gradients' forms compiled along with whatever is needed next."""
        self._gradient_form.queue_form()
        self._slopes_by_potentials.queue_form()

    def weights(self, index: int) -> Floats:
        """The slope of one output by each reading."""
        quantity = self._quantities[index]
        values = self._read()
        weights = np.zeros(len(self._index_of))
        for reading in set(quantity.readings()):
            stepped = values | {reading: values[reading] + 1j * _IMAGINARY_STEP}
            weights[self._index_of[reading]] = np.imag(quantity.evaluate(stepped)) / _IMAGINARY_STEP
        return weights

    def constraint_weights(self, factors: Floats) -> Floats:
        """The weights of the readings in a sum of the equations for the given currents. `factors`
        starts with one for each of those equations."""
        weights = np.zeros(len(self._index_of))
        for circuit, factor in zip(self._circuits, factors, strict=False):
            for current in circuit:
                weights[self._index_of[current]] += factor / self.problem.constraints.current_scale
        return weights

    def weighted_sum(self, weights: Floats) -> float:
        """The sum of the readings. One that has no weight is left out, as it may not be finite."""
        values = self._read()
        pairs = zip(self._index_of, weights, strict=True)
        return float(sum(weight * values[reading] for reading, weight in pairs if weight))

    def gradient(self, index: int) -> Floats:
        return self.gradient_of(self.weights(index))

    def gradient_of(self, weights: Floats) -> Floats:
        """The gradient of a weighted sum of the readings: by each field's owned nodes in turn, and
        then by the scalar unknowns."""
        problem = self.problem
        by_fields, _ = self._gradient_form.assemble(self._of_integrals(weights))
        weighted_points = [
            (weights[self._index_of[reading]], at_point)
            for reading, at_point in self._at_points.items()
            if weights[self._index_of[reading]]
        ]
        for weight, at_point in weighted_points:
            at_point.add_gradient(weight, by_fields)

        by_volts = np.zeros(problem.constraints.size)
        slopes = self._slopes_by_potentials.evaluate()
        for place, terminal in enumerate(problem.constraints.terminals):
            for integral, weight in zip(self._integrals, self._of_integrals(weights), strict=True):
                by_volts[place] += weight * slopes.get((integral, place), 0)
            for weight, at_point in weighted_points:
                by_volts[place] += weight * at_point.slope_by(terminal)
        return np.concatenate([by_fields.ravel(), problem.layout.potential_scale * by_volts])

    def shares_of(self, weights: Floats) -> Floats:
        """What the surroundings of each owned node add to a weighted sum of the integrals."""
        _, shares = self._gradient_form.assemble(self._of_integrals(weights))
        return shares

    def _of_integrals(self, weights: Floats) -> list[float]:
        return [weights[self._index_of[integral]] for integral in self._integrals]

    def _read(self) -> dict[Reading, Number]:
        integrated = self._integrator.evaluate()
        values: dict[Reading, Number] = {key: integrated[key] for key in self._integrals}
        return values | {reading: at_point.read() for reading, at_point in self._at_points.items()}

    @functools.cached_property
    def _slopes_by_potentials(self) -> Integrals:
        """The slope of each integral by the potential of each terminal whose current is given."""
        terms: Terms = {}
        for place, terminal in enumerate(self.problem.constraints.terminals):
            for integral in self._integrals:
                density = ufl.as_ufl(integral.density)
                if terminal.variable in ufl.algorithms.extract_type(density, ufl.classes.Variable):
                    terms[integral, place] = ufl.diff(density, terminal.variable), integral.measure
        return Integrals(self.problem.mesh, terms, self.problem.compiler)


def _point_reading(problem: Cell, reading: Reading) -> PointReading:
    if isinstance(reading, TerminalPotential):
        terminal = problem.terminals[reading.terminal]
        return PointReading(lambda: float(terminal.potential))
    assert isinstance(reading, PointReading)
    return reading


def _currents_of(problem: Cell, terminal: Terminal) -> list[Reading]:
    """Every part of the current of a terminal, and of all that are connected to it."""
    group = connected(terminal, problem.terminals.values())
    return [current for member in group for current in problem.readouts.currents[member.name]]


def _current_paths(problem: Cell) -> list[str]:
    return [join_key("electrodes", name, "current") for name in problem.terminals]


def _opposite_currents(problem: Cell, paths: list[str]) -> dict[int, int]:
    """If two currents among the outputs are each other's opposite, the second's index with the
    first's."""
    if not problem.has_one_circuit:
        return {}
    first, second = _current_paths(problem)
    if first not in paths or second not in paths:
        return {}
    return {paths.index(second): paths.index(first)}


def _imposed_currents(problem: Cell, paths: list[str]) -> list[int]:
    """The indices of the currents that are given, or the opposite of one that is. Of two electrodes
    that are connected, only the sum is given."""
    if not (problem.has_one_circuit and problem.constraints.terminals):
        return []
    first, second = problem.terminals.values()
    if first.variable is second.variable:
        return []
    return [index for index, path in enumerate(paths) if path in _current_paths(problem)]
