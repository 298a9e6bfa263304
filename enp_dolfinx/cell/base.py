"""The interface between the physics and all that uses it."""

import abc
import functools
from collections.abc import Mapping
from typing import Self

import numpy as np

from ..diagnostics import Diagnostic
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..model.case import Case
from ..problem.base import Problem
from ..problem.layout import State
from ..problem.unknown import PotentialLevels
from .deposits import Deposit, as_tallies, as_thicknesses
from .layers import Layers
from .outline import Measures
from .readouts import Readouts
from .surfaces import Surface

Statistics = Mapping[str, Mapping[str, float]]  # by field, its "min", "max" and "mean"


class Cell(Problem, abc.ABC):
    """The discrete problem of a case on one mesh, with the names of what it computes.

    Attributes:
        surfaces: By name, those of the electrodes that are boundaries.
    """

    surfaces: Mapping[str, Surface]

    # What it is.

    @property
    @abc.abstractmethod
    def case(self) -> Case:
        """The case whose numbers it has now."""

    @property
    @abc.abstractmethod
    def measures(self) -> Measures: ...

    @property
    @abc.abstractmethod
    def layers(self) -> Layers:
        """The thin layers that its solution will have."""

    @property
    @abc.abstractmethod
    def reference(self) -> str | None:
        """The electrode that is held at 0 V because nothing else fixes a potential, if any is."""

    @property
    @abc.abstractmethod
    def dependent_species(self) -> tuple[str, ...]:
        """The species whose fields follow from the others', and are no unknowns."""

    @property
    @abc.abstractmethod
    def bulk_conductivity(self) -> float | None:
        """The conductivity in S/m, or None if there are no ions."""

    @property
    @abc.abstractmethod
    def has_one_circuit(self) -> bool:
        """Whether it has two terminals, and all the current that enters by one leaves by the
        other."""

    @functools.cached_property
    def unknown_count(self) -> int:
        """The number of nodal values that the solution consists of. Collective on first use."""
        return sum(unknown.global_size() for unknown in self.layout)

    @abc.abstractmethod
    def diagnostics(self) -> list[Diagnostic]:
        """What the user should know before the solve: the choices that the case left open, what
        follows from it, and doubts about its mesh."""

    # What it gives.

    @property
    @abc.abstractmethod
    def readouts(self) -> Readouts:
        """The fields and the outputs. Collective on first use."""

    @property
    @abc.abstractmethod
    def ionic_current(self) -> Expr:
        """The current density in the liquid, in A/m²."""

    @abc.abstractmethod
    def voltage_scale(self, potentials: list[float]) -> float:
        """The voltage across the cell if its electrodes have these potentials, and at least
        RT/F."""

    @abc.abstractmethod
    def impossible_state(self, statistics: Statistics) -> Diagnostic | None:
        """Why the present state is no result although it solves the equations. Collective."""

    @abc.abstractmethod
    def undershoots(self, statistics: Statistics) -> list[Diagnostic]:
        """A doubt for each field that has to be positive, and dips clearly below 0. Collective."""

    @abc.abstractmethod
    def easier_case_advice(self) -> str:
        """What to change in the case if a solve fails."""

    @abc.abstractmethod
    def closed_cell_advice(self) -> str:
        """Why the case may have no steady state at all, or nothing."""

    @abc.abstractmethod
    def limiting_current_advice(self) -> str:
        """What to change in the case if it asks for more than the limiting current."""

    # How it takes on another case.

    @abc.abstractmethod
    def drive(self, case: Case, reference: str | None) -> None:
        """Take on the potentials and currents of a case that differs in nothing else. The
        `reference` electrode stays, if the cell still needs one."""

    @abc.abstractmethod
    def adopt(self, other: "Cell") -> bool:
        """Take on the numbers of a cell on the same mesh, if it differs in nothing else. Returns
        whether it does."""

    @abc.abstractmethod
    def varied(self, case: Case) -> Self:
        """The cell of a case in which a number has moved a little, with this one's scales."""

    @abc.abstractmethod
    def has_terms_of(self, other: "Cell") -> bool:
        """Whether a `varied` cell has the same equations, so that its numbers fit this one."""

    def state_from(self, fields: Mapping[str, Floats], levels: PotentialLevels) -> State:
        """The state that has these nodal values in SI units, and these potentials."""
        values = [unknown.values_from_si(fields[unknown.name], levels) for unknown in self.layout]
        scalars = np.zeros(self.constraints.size)
        for index, terminal in enumerate(self.constraints.terminals):
            volts = levels.terminals.get(terminal.name, levels.origin)
            scalars[index] = volts / self.layout.potential_scale
        return State(self.layout, np.concatenate(values), levels.origin, scalars)

    # Its deposits, whose thicknesses are the tallies of a transient.

    @functools.cached_property
    def deposits(self) -> dict[str, Deposit]:
        """The deposit of each electrode that has one. Collective on first use."""
        deposits = {}
        for name in sorted(self.surfaces):
            surface = self.surfaces[name]
            if surface.growth_rates:
                terminal = self.terminals[name]
                deposits[name] = Deposit(
                    surface, terminal, self.geometry, self.layout, self.compiler
                )
        return deposits

    def thicknesses(self) -> dict[str, Floats]:
        """The present thickness of each deposit in m. A steady state has none."""
        return as_thicknesses(self.deposits, self.tallies) if self.is_transient else {}

    def tally_rates(self) -> Floats:
        rates = {name: deposit.sample().growth_rates for name, deposit in self.deposits.items()}
        return as_tallies(self.deposits, rates)

    def tally_changes(self, change: State) -> Floats:
        changes = {}
        for name, deposit in self.deposits.items():
            (of_potential,) = self.constraints.potentials_in(change.scalars, [name])
            changes[name] = deposit.growth_changes(change.fields, of_potential)
        return as_tallies(self.deposits, changes)
