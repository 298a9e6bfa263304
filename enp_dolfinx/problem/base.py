"""A discrete problem, put together from unknowns, equations and contributions."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Self

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from ufl.algorithms import expand_derivatives

from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, derivative, sum_forms
from ..fem.jit import Compiler
from ..fem.symbols import constant, recording, set_time
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..values.expressions import Expression
from .balances import TINY, BalanceReport, Balances
from .circuits import connected
from .constraints import ScalarConstraints
from .contributions import (
    Charging,
    Contribution,
    Equation,
    Gain,
    MeanConstraint,
    Part,
    Source,
    Storage,
    Terminal,
    parts_of_kind,
)
from .layout import Layout, State
from .means import Means
from .newton_step import NewtonStep
from .parameters import ORIGIN, REGULARISATION, Parameters
from .time_derivative import EVOLVE, RATE, TimeDerivative


@dataclass(frozen=True)
class Numbers:
    """All that sets a problem apart from another of the same structure.

    Attributes:
        data: The value of each constant.
        schedules: For each constant, its expression in time, or None.
        setup: Whatever else a subclass keeps of its case.
    """

    data: Floats
    schedules: Sequence[Expression | None]
    setup: object = None


class Problem:
    """All that the solvers see. A subclass adds what only the physics knows, in the last methods.

    Attributes:
        contributions: Those of the residual. A steady problem leaves its time derivatives out.
        constants: Every number of the case. Solvers leave them alone, and set `parameters`.
        is_regularised: Whether the forms hold the parameter REGULARISATION.
        tallies: In a transient, the integrals of the `tally_rates` up to the present state.
    """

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
        self.geometry = geometry
        self.mesh = geometry.mesh
        self.layout = layout
        self.parameters = parameters
        self.compiler = compiler
        self.time_derivative = time_derivative or TimeDerivative(parameters, is_transient=False)
        self.is_transient = self.time_derivative.is_transient
        self.is_regularised = REGULARISATION in parameters.symbols
        self.equations = parts_of_kind(parts, Equation)
        self.terminals = {terminal.name: terminal for terminal in parts_of_kind(parts, Terminal)}
        self._mean_constraints = parts_of_kind(parts, MeanConstraint)

        contributions = [part for part in parts if isinstance(part, Contribution)]
        self._storing = [part for part in contributions if isinstance(part, Storage | Charging)]
        if self.is_transient:
            self.contributions = [*self._storage_of_unknowns(), *contributions]
        else:
            self.contributions = [c for c in contributions if not isinstance(c, Storage | Charging)]
        self._gains = parts_of_kind(self.contributions, Gain)

        with recording() as self._inverse_rates:
            for field in range(len(layout)):
                constant(self.mesh, 1 / self.equation_of(field).rate)
        self.constants = [*constants, *self._inverse_rates]
        self.tallies = np.zeros(0)

    # The operators.

    @functools.cached_property
    def residual(self) -> list[ufl.Form]:
        """The UFL form of each unknown's equation."""
        return [self._summed(field, self.contributions) for field in range(len(self.layout))]

    def jacobian_block(self, row: int, column: int) -> ufl.Form | None:
        """The derivative of one residual by one unknown, or None if it is zero."""
        return derivative(self.residual[row], self.layout[column])

    def mass_block(self, row: int, column: int) -> ufl.Form | None:
        """The derivative of one residual by the time derivative of one unknown, or None if it is
        zero. A small change u of a steady state obeys M du/dt + J u = 0."""
        storing = self._summed(row, [*self._storage_of_unknowns(), *self._storing])
        block = derivative(storing, self.layout[column])
        if block is None:
            return None
        block = self.time_derivative.at_unit_rate(expand_derivatives(block), self.terminals)
        return None if block.empty() else block

    def equation_of(self, field: int) -> Equation:
        """The equation that determines the unknown at this place in the layout."""
        unknown = self.layout[field]
        return next(equation for equation in self.equations if equation.unknown is unknown)

    def typical_rate(self, field: int) -> float:
        """The rate by which an unknown's equation is divided."""
        return 1 / float(self._inverse_rates[field])

    def _storage_of_unknowns(self) -> Iterator[Storage]:
        for unknown in self.layout:
            if unknown.capacity is not None:
                released = -unknown.capacity * self.time_derivative.of(unknown)
                yield Storage(unknown.name, released, unknown.measure)

    def _summed(self, field: int, contributions: Sequence[Contribution]) -> ufl.Form:
        """The weak form of what some contributions add to one unknown's equation."""
        unknown = self.layout[field]
        equation = self.equation_of(field)
        test = self._inverse_rates[field] * ufl.TestFunction(unknown.function_space)
        # With EVOLVE at 0, the equation is only its storage, which holds the unknown at its past.
        switched_test = test
        if self.is_transient and unknown.evolves:
            switched_test = self.parameters.symbol(EVOLVE) * test
        forms = []
        for contribution in contributions:
            if weight := equation.weight(contribution):
                its_test = test if isinstance(contribution, Storage) else switched_test
                forms.append(contribution.form(weight * its_test))
        return sum_forms(forms)

    @functools.cached_property
    def constraints(self) -> ScalarConstraints:
        return ScalarConstraints(
            self.mesh,
            self.layout,
            self.residual,
            self.terminals.values(),
            self._mean_constraints,
            self.parameters.symbol(ORIGIN),
            self.compiler,
        )

    @functools.cached_property
    def means(self) -> Means:
        return Means(self.layout, self.compiler)

    # The state.

    @property
    def state(self) -> State:
        layout = self.layout
        return State(layout, layout.values, self.parameters[ORIGIN], self.constraints.values)

    @state.setter
    def state(self, state: State) -> None:
        self.layout.values = state.values
        self.constraints.values = state.scalars
        self.parameters[ORIGIN] = state.origin

    @property
    def past(self) -> list[fem.Function]:
        """The past of each unknown. A steady problem has none."""
        return [unknown.past for unknown in self.layout] if self.is_transient else []

    def set_first_guess(self) -> None:
        """Give each unknown the first guess that it declares."""
        self.parameters[ORIGIN] = 0
        for unknown in self.layout:
            unknown.x.array[:] = unknown.first_guess()

    def reset(self) -> None:
        """Put back the state and the parameters that a new problem would have."""
        for name in self.parameters.symbols:
            self.parameters[name] = 0
        self.parameters[EVOLVE] = 1
        for function in (*self.layout, *self.past):
            function.x.array[:] = 0
        self.constraints.values = np.zeros(self.constraints.size)

    @contextlib.contextmanager
    def kept_as_it_is(self) -> Iterator[None]:
        """After the block, put back the numbers, the parameters, the state and its past."""
        numbers = self.numbers()
        state = self.state
        tallies = self.tallies
        parameters = {name: self.parameters[name] for name in self.parameters.symbols}
        potentials = [float(terminal.potential) for terminal in self.terminals.values()]
        past = [function.x.array.copy() for function in self.past]
        try:
            yield
        finally:
            self.load_numbers(numbers)
            self.state = state
            self.tallies = tallies
            for name, value in parameters.items():
                self.parameters[name] = value
            for terminal, potential in zip(self.terminals.values(), potentials, strict=True):
                terminal.potential.value = potential
            for function, values in zip(self.past, past, strict=True):
                function.x.array[:] = values

    def limit_step(self, state: Sequence[Floats], step: Sequence[Floats], is_far: bool) -> float:
        """Shorten a Newton step in place, and return the factor by which it was divided.

        The step is to be subtracted from the state. Both have the owned values of each unknown,
        and then any scalars, which only rank 0 holds. `is_far` is for a solve from a rough guess.
        Collective.
        """
        comm = self.mesh.comm
        scalars = comm.bcast(step[len(self.layout)]) if self.constraints.size else np.zeros(0)
        newton_step = NewtonStep(
            values=dict(zip(self.layout.names, state, strict=False)),
            decrements=dict(zip(self.layout.names, step, strict=False)),
            scalars=scalars,
            terminals=self.constraints.by_terminal(scalars),
        )
        shortening = max(1.0, self._joint_shortening(newton_step))
        for unknown in self.layout:
            if unknown.largest_step < math.inf:
                largest = np.abs(newton_step.decrements[unknown.name]).max(initial=0)
                shortening = max(shortening, largest / unknown.largest_step)
        shortening = comm.allreduce(float(shortening), MPI.MAX)
        for decrements in step:
            decrements *= 1 / shortening
        if is_far:
            for unknown in self.layout:
                name = unknown.name
                unknown.clip_step(newton_step.values[name], newton_step.decrements[name])
        return shortening

    # The balances.

    def queue_balances(self) -> None:
        """Have the balances' form compiled along with whatever is needed next."""
        self._integrals.queue_form()

    def balances(self) -> BalanceReport:
        """The balances and the currents in the present state. Collective."""
        integrals = self._integrals.evaluate()
        floors = self._floors(integrals)
        balances = self._balances(integrals, floors)
        if not self.parameters[EVOLVE]:  # what is held at its past has nothing to balance
            held = [e for e in self.equations if e.unknown is None or e.unknown.evolves]
            balances |= Balances(held, gains=[])(integrals, floors)
        currents = {}
        for name, terminal in self.terminals.items():
            for part in terminal.densities:
                currents[name, part] = integrals["current", name, part]
        return BalanceReport(currents, balances)

    def total_current(self, report: BalanceReport, terminal: str) -> float:
        """The total current of a terminal and of all that are connected to it."""
        group = connected(self.terminals[terminal], self.terminals.values())
        return sum(report.current(member.name) for member in group)

    def turnover(self, report: BalanceReport) -> float:
        """The most that any equation makes or uses up, in the units of the residual.

        With no terminal, it is what flows through instead. Sources in the volume may then cancel
        at every point, so with those it is infinite, for unknown.
        """
        in_volume = [gain for gain in self._gains if gain.measure.integral_type() == "cell"]
        if not self.terminals and any(isinstance(gain, Source) for gain in in_volume):
            return math.inf
        scaled = []
        for field, inverse_rate in enumerate(self._inverse_rates):
            balance = report.balances[self.equation_of(field).name]
            size = balance.turnover if self.terminals else balance.scale
            scaled.append(size * float(inverse_rate))
        return float(np.max(scaled))

    @functools.cached_property
    def _balances(self) -> Balances:
        return Balances(self.equations, self._gains)

    @functools.cached_property
    def _integrals(self) -> Integrals:
        terms = self._balances.terms() | self._floor_terms()
        for name, terminal in self.terminals.items():
            for part, density in terminal.densities.items():
                terms["current", name, part] = density, terminal.measure
        return Integrals(self.mesh, terms, self.compiler)

    # The numbers.

    @property
    def data(self) -> Floats:
        """The values of the `constants`."""
        return np.array([float(number.value) for number in self.constants])

    def numbers(self) -> Numbers:
        return Numbers(self.data, [number.schedule for number in self.constants])

    def load_numbers(self, numbers: Numbers) -> None:
        self._load(numbers.data)
        for number, schedule in zip(self.constants, numbers.schedules, strict=True):
            number.schedule = schedule

    def take_numbers(self, other: "Problem") -> None:
        """Copy the constants and the parameters of a problem of the same structure, on any mesh and
        at any degree."""
        self._load(other.data)
        for name in other.parameters.symbols:
            self.parameters[name] = other.parameters[name]
        for name, terminal in self.terminals.items():
            terminal.potential.value = other.terminals[name].potential.value

    def set_time(self, time: float) -> None:
        """Give each constant that varies in time its value at that time."""
        set_time(self.constants, time)

    @contextlib.contextmanager
    def homotopy(self, start: Floats) -> Iterator[Callable[[float], None]]:
        """Yield a function that moves the constants along a straight line. At 0, where they begin,
        they have the `start` values. At 1, and after the block, they have their own."""
        end = self.data

        def move(position: float) -> None:
            self._load(end if position == 1 else start + position * (end - start))

        try:
            move(0)
            yield move
        finally:
            move(1)

    def _load(self, data: Floats) -> None:
        for number, value in zip(self.constants, data, strict=True):
            number.value = value

    # What only the physics knows.

    def rediscretised(self, domain: Domain, degree: int) -> Self:
        """The same equations, for a level of multigrid or an error estimate."""
        raise NotImplementedError

    def approximating_schur(self) -> AbstractContextManager[None]:
        """Inside this block, a potential's block of the Jacobian stands in for its Schur
        complement."""
        return contextlib.nullcontext()

    @property
    def usual_residual(self) -> float:
        """The norm of the residual beyond which a few stiff rows hold most of it."""
        return math.inf

    def nodes_at_jumps(self) -> np.ndarray:
        """Whether each owned node is in a cell beside a facet at which the exact fields jump."""
        return np.zeros(self.geometry.owned_nodes, bool)

    def guess(self, solve_for_potential: Callable[[], None]) -> bool:
        """Set the guess of a cold solve. Returns whether the residual is a poor guide from
        there."""
        self.set_first_guess()
        return False

    def rest(self) -> Floats:
        """Set a state at rest, and return the `data` with which it is nearly a solution."""
        return self.data

    def least_current(self, report: BalanceReport) -> float:
        """The level below which a current is round-off."""
        return TINY

    def hold_initial_state(self) -> Floats:
        """Set a transient up so that a solve finds the unknowns that store nothing, and leaves the
        others. Returns the values, like the layout's, that those others must keep."""
        self.set_first_guess()
        for unknown in self.layout:
            unknown.past.x.array[:] = unknown.x.array
        self.parameters[EVOLVE] = 0
        self.parameters[RATE] = 1
        return self.layout.values

    def stored_voltages(self) -> list[Floats]:
        """The scaled voltage across each double layer, at this rank's nodes in it."""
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

    def vital_sum(self) -> tuple[Sequence[float], Floats | float]:
        """The weights of the unknowns, and the offset at each node, in a sum that must not run out
        at any node, as the equations would be singular."""
        return [0.0] * len(self.layout), 1.0

    def _joint_shortening(self, step: NewtonStep) -> float:
        """The factor by which a step is too long for several unknowns together. The largest that
        any rank gives counts. Collective."""
        return 1.0

    def _floor_terms(self) -> Terms:
        """The integrals that `_floors` needs."""
        return {}

    def _floors(self, integrals: Mapping[Hashable, float]) -> Mapping[str, float]:
        """The least scale of each account's balance, from the integrals of `_floor_terms`."""
        return {}
