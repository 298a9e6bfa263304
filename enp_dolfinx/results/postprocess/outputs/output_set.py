"""Some outputs of a problem: their values, and their gradients, which drive the adjoints."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
import ufl
from dolfinx import fem

from ....fem.integrals import Integrals, Terms, summed, vector_of
from ....fem.symbols import unrecorded
from ....flow.result import FlowResult
from ....meshing.arrays import Floats
from ....model.case import has_potential
from ....physics.electrolyte import CHARGE
from ....physics.nernst_planck import NernstPlanck
from ....problem.constraints import connected
from ....problem.contributions import Gain, Source, Terminal
from ....values.keys import join_key, split_key
from ..readings import reading_terms
from ..region_terms import region_terms
from .formulas import Formula, formula_at
from .point_readings import PointReading, point_reading

_IMAGINARY = 1e-100  # a complex step gives a slope to the last digit


class OutputSet:
    """`flow` gives the figures of a computed flow, if there is one. Every method is collective,
    and is for the problem's present state. Call `follow` when that is a new solution."""

    def __init__(
        self,
        problem: NernstPlanck,
        paths: Sequence[str],
        flow: Callable[[], FlowResult | None] = lambda: None,
    ) -> None:
        self.paths, self.problem, self.flow = list(paths), problem, flow
        has_flow = flow() is not None
        self._formulas = [formula_at(problem, path, has_flow) for path in paths]
        known = _terms_of_terminals(problem)
        if problem.case.regions:
            known |= region_terms(problem)
        self._keys = [_keys_read_by(formula, list(known)) for formula in self._formulas]
        self._others = _Generic(list(known))
        self._at_points: dict[Hashable, PointReading] = {}
        self._terms: Terms = {}
        self._of_circuits = [_current_keys(problem, own) for own in problem.constraints.terminals]
        for key in dict.fromkeys(key for own in self._keys + self._of_circuits for key in own):
            if reading := point_reading(problem, key, flow):
                self._at_points[key] = reading
                continue
            if key not in known:
                known |= reading_terms(problem)
            self._terms[key] = known[key]
        self._integrals = Integrals(problem.mesh, self._terms, problem.compiler)
        self._mirrored = _opposite_currents(problem, self.paths)
        self.independent = [index for index in range(len(paths)) if index not in self._mirrored]
        self.imposed = _imposed_currents(problem, self.paths)
        self.reads_tallies = any(split_key(path)[2:3] == ["thickness"] for path in paths)

    def completed(self, changes: Floats) -> Floats:
        """A row for each output, from a row for each of the `independent` ones."""
        rows = dict(zip(self.independent, changes, strict=True))
        rows |= {index: -rows[other] for index, other in self._mirrored.items()}
        return np.array([rows[index] for index in range(len(self.paths))])

    def follow(self) -> None:
        for reading in self._at_points.values():
            reading.follow()

    def values(self) -> Floats:
        readings = self._readings()
        return np.array([formula(readings) for formula in self._formulas], float)

    def expect_gradients(self) -> None:
        """Have their forms compiled along with whatever is needed next."""
        self.problem.compiler.expect_forms([self._gradient_form])
        self._slopes.expect()

    def weights(self, index: int) -> dict[Hashable, float]:
        """The output's slope by each of its readings."""
        readings = self._readings()
        return {key: _slope(self._formulas[index], readings, key) for key in self._keys[index]}

    def constraint_weights(self, factors: Floats) -> Iterator[tuple[Hashable, float]]:
        """The readings in the equations of the given currents, with those equations weighted by
        the first of the `factors`."""
        for keys, factor in zip(self._of_circuits, factors, strict=False):
            yield from ((key, factor / self.problem.constraints.current_scale) for key in keys)

    def weighted_sum(self, weights: dict[Hashable, float]) -> float:
        readings = self._readings()
        return sum(weight * readings[key] for key, weight in weights.items())

    def gradient(self, index: int) -> Floats:
        return self.gradient_of(self.weights(index))

    def gradient_of(self, weights: dict[Hashable, float]) -> Floats:
        """That of a weighted sum of readings: by each field's owned nodes in turn, and then by the
        scalar unknowns."""
        problem = self.problem
        rows = self._assembled(weights)[:-1]
        at_points = {key: own for key, own in self._at_points.items() if key in weights}
        for key, reading in at_points.items():
            reading.add_gradient(weights[key], rows)
        scalars, slopes = np.zeros(problem.constraints.size), self._slopes.evaluate()
        scale = problem.layout.potential_scale
        for place, terminal in enumerate(problem.constraints.terminals):
            scalars[place] = scale * sum(
                w * slopes.get((key, place), 0) for key, w in weights.items()
            )
            for key, reading in at_points.items():
                scalars[place] += scale * weights[key] * reading.slope_by(terminal)
        return np.concatenate([rows.ravel(), scalars])

    def shares_of(self, weights: dict[Hashable, float]) -> Floats:
        """By owned node: what its surroundings add to a weighted sum of readings."""
        return np.asarray(self._assembled(weights)[-1])

    def _readings(self) -> dict[Hashable, float]:
        readings = _Generic([])
        readings.update(self._others)
        readings.update(self._integrals.evaluate())
        readings.update({key: reading.read() for key, reading in self._at_points.items()})
        return readings

    def _assembled(self, weights: dict[Hashable, float]) -> Floats:
        """By owned node, a row for each unknown, and last the integrals' shares."""
        layout = self.problem.layout
        if self._gradient_form is None:
            return np.zeros((len(layout) + 1, layout[0].owned))
        for key, factor in self._factors.items():
            factor.value = weights.get(key, 0.0)
        return np.ascontiguousarray(vector_of(self._compiled).reshape(-1, len(layout) + 1).T)

    @functools.cached_property
    def _factors(self) -> dict[Hashable, fem.Constant]:
        return {key: unrecorded(self.problem.mesh) for key in self._terms}

    @functools.cached_property
    def _gradient_form(self) -> ufl.Form | None:
        """One form serves all outputs and unknowns, as each would take long to compile."""
        problem = self.problem
        if not self._terms:
            return None
        element = "DG", problem.geometry.degree, (len(problem.layout) + 1,)
        space = fem.functionspace(problem.mesh, element)
        assert np.array_equal(space.dofmap.list, problem.layout[0].function_space.dofmap.list)
        *tests, share = ufl.TestFunction(space)
        by_measure: dict[ufl.Measure, ufl.core.expr.Expr] = {}
        for key, (density, measure) in self._terms.items():
            by_measure[measure] = by_measure.get(measure, 0) + self._factors[key] * density
        total = summed(density * measure for measure, density in by_measure.items())
        shares = (
            density
            * (ufl.avg(share) if measure.integral_type() == "interior_facet" else share)
            * measure
            for measure, density in by_measure.items()
        )
        held = [
            (u, v) for u, v in zip(problem.layout, tests, strict=True) if u in total.coefficients()
        ]
        slopes = [ufl.derivative(total, *map(list, zip(*held, strict=True)))] if held else []
        return summed([*slopes, *shares])

    @functools.cached_property
    def _compiled(self) -> fem.Form:
        return self.problem.compiler.form(self._gradient_form)

    @functools.cached_property
    def _slopes(self) -> Integrals:
        """Of each integral, by the potential of each terminal whose current is given."""
        terms: Terms = {}
        for place, terminal in enumerate(self.problem.constraints.terminals):
            for key, (density, measure) in self._terms.items():
                if terminal.variable in ufl.algorithms.extract_type(
                    ufl.as_ufl(density), ufl.classes.Variable
                ):
                    terms[key, place] = ufl.diff(density, terminal.variable), measure
        return Integrals(self.problem.mesh, terms, self.problem.compiler)


class _Generic(dict[Hashable, float]):
    """Readings at which no formula is degenerate. Any that is asked for is made up, and kept."""

    def __init__(self, keys: list[Hashable]) -> None:
        super().__init__()
        for key in keys:
            self.__missing__(key)

    def __missing__(self, key: Hashable) -> float:
        self[key] = 1 + (len(self) * 0.618034) % 1
        return self[key]


def _keys_read_by(formula: Formula, known: list[Hashable]) -> list[Hashable]:
    """Those that it depends on. It may look through the `known` keys, and ask for others."""
    readings = _Generic(known)
    formula(readings)
    return _matter(formula, readings, list(readings))


def _matter(formula: Formula, readings: _Generic, keys: list[Hashable]) -> list[Hashable]:
    """Few of many do, so they are found by halving."""
    moved = dict(readings) | {
        key: readings[key] * (1 + 1j * _IMAGINARY * readings[key]) for key in keys
    }
    if not np.imag(formula(moved)):
        return []
    if len(keys) == 1:
        return keys
    half = len(keys) // 2
    return _matter(formula, readings, keys[:half]) + _matter(formula, readings, keys[half:])


def _slope(formula: Formula, readings: dict[Hashable, float], key: Hashable) -> float:
    own = readings[key]
    readings[key] = own + 1j * _IMAGINARY  # type: ignore[assignment]
    slope = np.imag(formula(readings)) / _IMAGINARY
    readings[key] = own
    return float(slope)


def _opposite_currents(problem: NernstPlanck, paths: list[str]) -> dict[int, int]:
    """If two currents are each other's opposite, the second's place among the outputs, with the
    first's."""
    currents = _current_paths(problem)
    if not (_has_one_circuit(problem) and {*currents} <= {*paths}):
        return {}
    return {paths.index(currents[1]): paths.index(currents[0])}


def _imposed_currents(problem: NernstPlanck, paths: list[str]) -> list[int]:
    """The places of the currents that are given, or the opposite of one that is."""
    given = [terminal.name for terminal in problem.constraints.terminals]
    if not (_has_one_circuit(problem) and given):
        return []
    is_joined = len(connected(problem.terminals[given[0]], problem.terminals.values())) > 1
    currents = [] if is_joined else _current_paths(problem)
    return [index for index, path in enumerate(paths) if path in currents]


def _current_paths(problem: NernstPlanck) -> list[str]:
    return [join_key("electrodes", name, "current") for name in problem.terminals]


def _has_one_circuit(problem: NernstPlanck) -> bool:
    """Whether all that enters by one electrode leaves by the only other."""
    places = {own.measure for own in problem.terminals.values()}
    gains = (
        own for own in problem.contributions if isinstance(own, Gain) and own.account == CHARGE
    )
    has_no_other = all(gain.measure in places and type(gain) is Source for gain in gains)
    has_sources = any(species.source is not None for species in problem.case.species)
    is_pair = len(problem.terminals) == 2 and has_potential(problem.case)
    return is_pair and has_no_other and not has_sources


def _current_keys(problem: NernstPlanck, terminal: Terminal) -> list[Hashable]:
    circuit = connected(terminal, problem.terminals.values())
    return [("terminal", own.name, part) for own in circuit for part in own.densities]


def _terms_of_terminals(problem: NernstPlanck) -> Terms:
    terms: Terms = {"volume": (1.0, problem.geometry.dx)}
    for name, surface in problem.electrodes.items():
        terms["area", name] = 1.0, surface.measure
        for part, density in surface.densities.items():
            terms["terminal", name, part] = density, surface.measure
        if surface.growth_rates:
            terms["growth", name] = sum(surface.growth_rates.values()), surface.measure
    return terms
