"""A case's equations, with all that the solvers, the studies and the results ask of them."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Self

import numpy as np

from ..cell.base import Cell, Statistics
from ..cell.layers import Layers
from ..cell.outline import Measures
from ..cell.readouts import Readouts
from ..diagnostics import Diagnostic
from ..fem.geometry import by_node
from ..fem.integrals import Terms
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.mapping import facets_of_cells
from ..model.case import Case, conductors_of
from ..model.parts import differ_only_in_fractions
from ..problem.balances import BalanceReport
from ..problem.base import Numbers
from ..problem.contributions import Charging, Gain, Source, parts_of_kind
from ..problem.newton_step import NewtonStep
from .checks.currents import check_currents
from .choices import check_and_measure, layers_of, terms_of
from .constants import CHARGE, FARADAY
from .electrodes.parts import StoredVoltage
from .electrolytes import MODELS
from .equations import CellEquations
from .guidance import advice
from .guidance.guide import DIFFUSIVE_FLOOR
from .guidance.initial_state import hold_initial_state
from .guidance.rest import start_at_rest
from .materials import materials_of
from .notes import notes_on, siemens_per_metre
from .readouts import collect_readouts
from .resolution.bounds import ConcentrationBounds
from .setup.conservation import conserved_sums, invariant_sums
from .setup.gauge import find_gauge
from .setup.setup import Setup
from .structure import forms_of, outline_of


class CellProblem(CellEquations):
    """Each method hands its work to the module that has that job. `Problem` and `Cell` say what the
    methods are for."""

    def __init__(self, setup: Setup, domain: Domain, degree: int, compiler: Compiler) -> None:
        model = MODELS[setup.case.electrolyte.model]
        super().__init__(setup, model.law, terms_of(setup.case), domain, degree, compiler)
        self._guide = model.guide(self.liquid, self.parts)
        self._stored_voltages = parts_of_kind(self.parts, StoredVoltage)

    # For the solvers.

    def rediscretised(self, domain: Domain, degree: int) -> Self:
        return type(self)(self.setup, domain, degree, self.compiler)

    def approximating_schur(self) -> AbstractContextManager[None]:
        return self._guide.approximating_schur()

    @property
    def usual_residual(self) -> float:
        return self._guide.usual_residual

    def nodes_at_jumps(self) -> np.ndarray:
        has_jumps = np.array([material.has_jumps for material in self.setup.materials])
        if not has_jumps.any():
            return super().nodes_at_jumps()
        facets = facets_of_cells(self.mesh)
        facets_with_jumps = facets[has_jumps[self.geometry.domain.cell_regions]]
        is_beside = np.isin(facets, facets_with_jumps).any(axis=1)
        return by_node(is_beside, self.geometry.space)[: self.geometry.owned_nodes]

    def guess(self, solve_for_potential: Callable[[], None]) -> bool:
        return self._guide.guess(self, solve_for_potential)

    def rest(self) -> Floats:
        with self.homotopy(self.data):  # which puts the case's own data back
            start_at_rest(self)
            return self.data

    def least_current(self, report: BalanceReport) -> float:
        if CHARGE in report.balances:
            return FARADAY * report.balances[CHARGE].floor
        return FARADAY * min(balance.floor for balance in report.balances.values())

    def hold_initial_state(self) -> Floats:
        hold_initial_state(self)
        self.tallies = np.zeros(sum(deposit.size for deposit in self.deposits.values()))
        return self.layout.values

    def stored_voltages(self) -> list[Floats]:
        return [voltage.read() for voltage in self._stored_voltages]

    def invariants(self) -> Floats:
        rows = []
        for amounts in invariant_sums(self.case, self.exchanged):
            weights = self.weights_on_unknowns(amounts)
            rows.append([weights.get(name, 0) for name in self.layout.names])
        return np.reshape(rows, (len(rows), len(self.layout)))

    def vital_sum(self) -> tuple[Sequence[float], Floats | float]:
        """Twice the ionic strength, if the ions are unknowns."""
        closure = self.setup.closure
        ions = [name for name in self.liquid.species_unknowns if name in closure.charges]
        if not ions:
            return super().vital_sum()
        squares = {ion: charge**2 for ion, charge in closure.charges.items()}
        weights = self.weights_on_unknowns(squares)
        of_fixed = closure.completed(dict.fromkeys(ions, 0.0), -self.liquid.nodal_fixed_charge())
        offsets = sum(square * of_fixed[ion] for ion, square in squares.items())
        return [weights.get(name, 0.0) for name in self.layout.names], offsets

    def _joint_shortening(self, step: NewtonStep) -> float:
        return self._guide.shortening(step)

    @functools.cached_property
    def _penalty_terms(self) -> Terms:
        return self._guide.penalty_terms()

    def _floor_terms(self) -> Terms:
        return self._penalty_terms

    def _floors(self, integrals: Mapping[Hashable, float]) -> Mapping[str, float]:
        floors = self._guide.floors(sum(integrals[key] for key in self._penalty_terms))
        for term in self.terms:
            floors |= term.floors(floors)
        for field in range(len(self.liquid.unknowns), len(self.layout)):
            for account in self.equation_of(field).weights:
                floors.setdefault(account, DIFFUSIVE_FLOOR * self.typical_rate(field))
        return floors

    # For the studies and the results.

    @property
    def measures(self) -> Measures:
        return self.setup.characteristics

    @property
    def layers(self) -> Layers:
        return layers_of(self.setup)

    @property
    def reference(self) -> str | None:
        return self.setup.gauge.reference

    @property
    def dependent_species(self) -> tuple[str, ...]:
        return self.setup.closure.dependent_species

    @property
    def bulk_conductivity(self) -> float | None:
        return siemens_per_metre(self.setup)

    @property
    def has_one_circuit(self) -> bool:
        if len(self.terminals) != 2 or not self.setup.closure.has_potential:
            return False
        if any(species.source is not None for species in self.case.species):
            return False
        places = {terminal.measure for terminal in self.terminals.values()}
        gains = [gain for gain in parts_of_kind(self.contributions, Gain) if gain.account == CHARGE]
        return all(gain.measure in places and type(gain) in (Source, Charging) for gain in gains)

    def diagnostics(self) -> list[Diagnostic]:
        return [*self.setup.characteristics.diagnostics, *notes_on(self.setup)]

    @functools.cached_property
    def readouts(self) -> Readouts:
        return collect_readouts(self)

    @property
    def ionic_current(self) -> Expr:
        return FARADAY * self.liquid.law.charge_flux

    def voltage_scale(self, potentials: list[float]) -> float:
        levels = [*potentials, *self.setup.characteristics.reservoir_potentials.values()]
        voltage = max(levels, default=0) - min(levels, default=0)
        return max(voltage, self.setup.thermal_voltage)

    def impossible_state(self, statistics: Statistics) -> Diagnostic | None:
        reasons = (bounds.impossibility() for bounds in self._bounds(statistics))
        return next(filter(None, reasons), None)

    def undershoots(self, statistics: Statistics) -> list[Diagnostic]:
        doubts = [bounds.undershoot() for bounds in self._bounds(statistics)]
        return [doubt for doubt in doubts if doubt]

    def _bounds(self, statistics: Statistics) -> list[ConcentrationBounds]:
        fields = self.readouts.fields
        species = self.setup.closure.species
        return [ConcentrationBounds(self.context, fields[k], statistics[k]) for k in species]

    def easier_case_advice(self) -> str:
        return advice.easier_case(self.setup)

    def closed_cell_advice(self) -> str:
        return advice.closed_cell(self.setup, self.exchanged)

    def limiting_current_advice(self) -> str:
        return advice.beyond_limiting_current(self.setup)

    # For the next case of a study.

    def numbers(self) -> Numbers:
        return dataclasses.replace(super().numbers(), setup=self.setup)

    def load_numbers(self, numbers: Numbers) -> None:
        super().load_numbers(numbers)
        assert isinstance(numbers.setup, Setup)
        self.context.setup = numbers.setup

    def drive(self, case: Case, reference: str | None) -> None:
        check_currents(case, self.geometry.domain)
        gauge = find_gauge(case, self.setup.characteristics, reference)
        setup = dataclasses.replace(self.setup, case=case, gauge=gauge)
        conserved_sums(setup, self.exchanged)  # which refuses currents that have no steady state
        self.context.setup = setup
        for conductor in conductors_of(case):
            terminal = self.terminals[conductor.name]
            if terminal.given_current is not None and isinstance(conductor.current, float):
                terminal.given_current.value = conductor.current
            elif isinstance(conductor.potential, float):
                terminal.potential.value = conductor.potential

    def adopt(self, other: Cell) -> bool:
        assert isinstance(other, CellProblem)
        is_alike = self.has_terms_of(other) and (
            _has_same_forms(self.case, other.case) or self._forms == other._forms
        )
        if is_alike:
            self.load_numbers(other.numbers())
        return is_alike

    def varied(self, case: Case) -> Self:
        domain = self.geometry.domain
        materials = materials_of(case)
        characteristics = self.setup.characteristics
        has_uniform_diffusivities = all(isinstance(s.diffusivity, float) for s in case.species)
        if self.liquid.law.uses_bulk_conductivity and not has_uniform_diffusivities:
            characteristics = check_and_measure(
                case, materials, domain, self.compiler, knows_flow=True
            )
        setup = dataclasses.replace(
            self.setup, case=case, materials=materials, characteristics=characteristics
        )
        return type(self)(setup, domain, self.geometry.degree, self.compiler)

    def has_terms_of(self, other: Cell) -> bool:
        assert isinstance(other, CellProblem)
        return outline_of(self) == outline_of(other)

    @functools.cached_property
    def _forms(self) -> object:
        return forms_of(self)


def _has_same_forms(case: Case, other: Case) -> bool:
    """Whether it is plain, without the slow look at their forms, that two cases with the same
    outline have the same forms."""
    names = [field.name for field in dataclasses.fields(Case) if field.compare]
    names.remove("study")
    return type(case.study) is type(other.study) and all(
        differ_only_in_fractions(getattr(case, name), getattr(other, name)) for name in names
    )
