"""A discrete problem, put together from unknowns, equations and contributions."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from types import UnionType
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, derivative, summed
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant, recording, set_time
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from .balances import TINY, BalanceReport, Balances, balance_terms
from .constraints import ScalarConstraints, connected
from .contributions import (
    Contribution,
    Equation,
    Gain,
    MeanConstraint,
    Part,
    Reaction,
    Source,
    Storage,
    Terminal,
)
from .layout import Layout, Role, State
from .parameters import ORIGIN, Parameters
from .time_derivative import FLOWING, TimeDerivative


class Problem:
    """All that the solvers see. A subclass adds what only the physics knows, in the last methods.

    Attributes:
        constants: Every number of the case. Solvers leave them alone, and set `parameters`.
        time_derivative: None in a steady state.
        tallies: In a transient, the integrals of the `tally_rates` up to the present state.
    """

    is_regularised = False  # whether the forms hold the parameter REGULARISATION

    def __init__(
        self,
        geometry: Geometry,
        layout: Layout,
        parts: Sequence[Part],
        parameters: Parameters,
        compiler: Compiler,
        constants: Sequence[fem.Constant] = (),
        time_derivative: TimeDerivative | None = None,
    ) -> None:
        self.geometry, self.mesh, self.layout = geometry, geometry.mesh, layout
        self.parameters, self.compiler, self.time_derivative = parameters, compiler, time_derivative
        self.equations = [part for part in parts if isinstance(part, Equation)]
        self.contributions = [part for part in parts if isinstance(part, Contribution)]
        self.terminals = {part.name: part for part in parts if isinstance(part, Terminal)}
        self._levels = [part for part in parts if isinstance(part, MeanConstraint)]
        self._gains = [part for part in parts if isinstance(part, Gain)]
        self._balances = Balances(self.equations, self._gains)
        with recording() as self._inverse_rates:
            for field in range(len(layout)):
                constant(self.mesh, 1 / self.equation_of(field).rate)
        self.constants = [*constants, *self._inverse_rates]
        self.tallies = np.zeros(0)

    @functools.cached_property
    def residual(self) -> list[ufl.Form]:
        """The UFL form of each unknown's equation."""
        rates = enumerate(self._inverse_rates)
        return [self._residual(self.equation_of(field), rate) for field, rate in rates]

    def _residual(self, equation: Equation, inverse_rate: fem.Constant) -> ufl.Form:
        assert equation.unknown is not None
        test = ufl.TestFunction(equation.unknown.function_space)
        moving = test = inverse_rate * test
        if self.time_derivative and equation.unknown.role is Role.CONCENTRATION:
            moving = self.parameters.symbol(FLOWING) * test
        return summed(
            part.form(weight * (test if isinstance(part, Storage) else moving))
            for part in self.contributions
            if (weight := equation.weight(part))
        )

    def equation_of(self, field: int) -> Equation:
        return next(e for e in self.equations if e.unknown is self.layout[field])

    def jacobian_block(self, row: int, column: int) -> ufl.Form | None:
        """The derivative of one residual by one unknown, or None if it is zero."""
        return derivative(self.residual[row], self.layout[column])

    def gain(self, account: str, measure: ufl.Measure, kind: type | UnionType = Gain) -> Expr:
        """The density of all of one `kind` that an account gains on one boundary or region."""
        own = (g for g in self._gains if g.account == account and not isinstance(g, Reaction))
        return sum(g.density for g in own if g.measure == measure and isinstance(g, kind))

    @property
    def past(self) -> list[fem.Function]:
        return [unknown.past for unknown in self.layout] if self.time_derivative else []

    @functools.cached_property
    def constraints(self) -> ScalarConstraints:
        scalars = self.terminals.values(), self._levels, self.parameters.symbol(ORIGIN)
        return ScalarConstraints(self.geometry, self.layout, self.residual, *scalars, self.compiler)

    @property
    def state(self) -> State:
        layout = self.layout
        return State(layout, layout.values, self.parameters[ORIGIN], self.constraints.values)

    @state.setter
    def state(self, state: State) -> None:
        self.layout.values, self.constraints.values = state.values, state.scalars
        self.parameters[ORIGIN] = state.origin

    def expect_balances(self) -> None:
        """Have their form compiled along with whatever is needed next."""
        self._integrals.expect()

    def balances(self) -> BalanceReport:
        """The balances and the currents in the present state. Collective."""
        values = self._integrals.evaluate()
        floors = self._floors(values)
        balances = self._balances(values, floors)
        if self.time_derivative and not self.parameters[FLOWING]:  # the concentrations are held
            moot = [
                e
                for e in self.equations
                if e.unknown is None or e.unknown.role is Role.CONCENTRATION
            ]
            balances |= Balances(moot, [])(values, floors)
        parts = ((t.name, part) for t in self.terminals.values() for part in t.densities)
        return BalanceReport({key: values["current", *key] for key in parts}, balances)

    def total_current(self, report: BalanceReport, terminal: str) -> float:
        """That of a terminal, and of those that are connected to it."""
        circuit = connected(self.terminals[terminal], self.terminals.values())
        return sum(report.current(each.name) for each in circuit)

    def turnover(self, report: BalanceReport) -> float:
        """The most that an equation turns over, or with no terminal, that flows through, in the
        units of the residual."""
        in_volume = (g for g in self._gains if g.measure.integral_type() == "cell")
        if not self.terminals and any(isinstance(gain, Source) for gain in in_volume):
            return math.inf
        balances = (report.balances[self.equation_of(i).name] for i in range(len(self.layout)))
        sizes = [b.turnover if self.terminals else b.scale for b in balances]
        return float(np.max(np.multiply(sizes, list(map(float, self._inverse_rates)))))

    @functools.cached_property
    def _integrals(self) -> Integrals:
        terms = balance_terms(self._gains) | self._floor_terms()
        for name, terminal in self.terminals.items():
            for part, density in terminal.densities.items():
                terms["current", name, part] = density, terminal.measure
        return Integrals(self.mesh, terms, self.compiler)

    @property
    def data(self) -> Floats:
        """The values of the `constants`."""
        return np.array([float(number.value) for number in self.constants])

    @contextlib.contextmanager
    def homotopy(self, start: Floats) -> Iterator[Callable[[float], None]]:
        """Yields what sets the homotopy parameter. At 0, where it starts, the problem has the
        `data` of `start`. At 1, and afterwards, it has its own."""
        own = self.data

        def move(position: float) -> None:
            self._load(own if position == 1 else start + position * (own - start))

        try:
            move(0)
            yield move
        finally:
            move(1)

    @contextlib.contextmanager
    def kept_as_it_is(self) -> Iterator[None]:
        """Puts back the numbers, the parameters, the state and its past."""
        numbers, state, tallies = self.numbers(), self.state, self.tallies
        parameters = {name: self.parameters[name] for name in self.parameters.symbols}
        potentials = [float(terminal.potential) for terminal in self.terminals.values()]
        past = [function.x.array.copy() for function in self.past]
        try:
            yield
        finally:
            self.load_numbers(numbers)
            self.state, self.tallies = state, tallies
            for name, value in parameters.items():
                self.parameters[name] = value
            for terminal, potential in zip(self.terminals.values(), potentials, strict=True):
                terminal.potential.value = potential
            for function, values in zip(self.past, past, strict=True):
                function.x.array[:] = values

    def numbers(self) -> Any:
        """All that sets it apart from another problem of the same structure."""
        return self.data, [number.schedule for number in self.constants]

    def load_numbers(self, numbers: Any) -> None:
        data, schedules = numbers
        self._load(data)
        for number, schedule in zip(self.constants, schedules, strict=True):
            number.schedule = schedule

    def set_time(self, time: float) -> None:
        set_time(self.constants, time)

    def take_numbers(self, other: "Problem") -> None:
        """Copy the constants and the parameters of a problem of the same structure, on any mesh and
        at any degree."""
        self._load(other.data)
        for name in other.parameters.symbols:
            self.parameters[name] = other.parameters[name]
        for name, terminal in self.terminals.items():
            terminal.potential.value = other.terminals[name].potential.value

    def reset(self) -> None:
        """Put back what a new problem would have."""
        for name in self.parameters.symbols:
            self.parameters[name] = name == FLOWING
        for function in (*self.layout, *self.past):
            function.x.array[:] = 0
        self.constraints.values = np.zeros(self.constraints.size)

    def _load(self, data: Floats) -> None:
        for number, value in zip(self.constants, data, strict=True):
            number.value = value

    # What only the physics knows.

    def rediscretised(self, domain: Domain, degree: int) -> "Problem":
        """The same equations, for a level of multigrid or an error estimate."""
        raise NotImplementedError

    def approximating_schur(self) -> AbstractContextManager[None]:
        """Inside, a potential's block of the Jacobian stands in for its Schur complement."""
        return contextlib.nullcontext()

    @property
    def usual_residual(self) -> float:
        """Beyond this norm, a few stiff rows hold most of the residual."""
        return math.inf

    def nodes_at_jumps(self) -> np.ndarray:
        """Whether each owned node is in a cell beside a facet at which the exact fields jump."""
        return np.zeros(self.layout[0].owned, bool)

    def limit_step(self, state: Sequence[Floats], step: Sequence[Floats], is_far: bool) -> float:
        """Shorten a Newton step, which is to be subtracted, and return by what factor. Both have
        the owned values of each unknown, and then any scalars. Collective."""
        return 1.0

    def guess(self, solve_for_potential: Callable[[], None]) -> bool:
        """Set a first guess. Returns whether the residual is a poor guide from there."""
        return False

    def rest(self) -> Floats:
        """Set a state at rest, and return the `data` with which it is nearly a solution."""
        return self.data

    def least_current(self, report: BalanceReport) -> float:
        """The level below which a current is round-off."""
        return TINY

    def hold_initial_state(self) -> Floats:
        """Set a transient up so that a solve finds the potentials and changes nothing else.
        Returns the values, like the layout's, that the concentrations must keep."""
        raise NotImplementedError

    def stored_voltages(self) -> list[Floats]:
        """Those across each double layer, at this rank's nodes in it. They are scaled."""
        return []

    def tally_rates(self) -> Floats:
        """What a transient is to integrate beside the fields, on this rank. Collective."""
        return np.zeros(0)

    def tally_changes(self, change: State) -> Floats:
        """What a change of the state adds to the `tally_rates`, to first order. Collective."""
        return np.zeros(0)

    def invariants(self) -> Floats:
        """The weights of the unknowns' means in each sum that a transient cannot change."""
        return np.zeros((0, len(self.layout)))

    def _floor_terms(self) -> Terms:
        return {}

    def _floors(self, integrals: Mapping[Hashable, float]) -> Mapping[str, float]:
        """The least scale of each account's balance, from the integrals of `_floor_terms`."""
        return {}
