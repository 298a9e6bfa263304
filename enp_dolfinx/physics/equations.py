"""Puts a case's terms and boundaries together into one problem."""

import contextlib
import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ..diagnostics import NOTE, Diagnostic
from ..fem.geometry import by_node
from ..fem.integrals import Terms
from ..fem.jit import Compiler
from ..fem.symbols import recording
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.mapping import cells_behind, facets_of_cells
from ..model.boundaries import Reservoir
from ..model.case import (
    Case,
    conductors_of,
    electrodes_of,
    has_potential,
    membranes_of,
    solids_of,
    transported_of,
    zones_of,
)
from ..model.chemistry.reactions import NERNST
from ..model.regions import Membrane, porosity_of
from ..problem.balances import BalanceReport
from ..problem.base import Problem
from ..problem.contributions import (
    Equation,
    Exchange,
    Flux,
    Gain,
    MeanConstraint,
    Transport,
)
from ..problem.layout import Layout, Role, State
from ..problem.parameters import REGULARISATION, SHIFT
from ..problem.time_derivative import FLOWING, RATE
from .boundaries import boundary_contributions
from .boundaries.electrode import ElectrodeSurface
from .characteristics import Characteristics
from .conservation import as_text, conserved_sums
from .constants import FARADAY
from .coupling import tied_species
from .electrolyte import CHARGE, Electrolyte
from .floors import balance_floors
from .gauge import Gauge
from .media import at_rest, fixed_charge_of
from .plating import Plating
from .reaction_checks import reaction_diagnostics
from .regions.pore_walls import PoreWalls
from .regions.solid import Solid
from .scaling import Scales
from .surface.rates import FILM
from .surface.sites import LAG, LAYER
from .terms import volume_contributions

Choices = tuple[Characteristics, Scales, Gauge]  # which hold on any mesh and at any degree


class CellEquations(Problem):
    """The unknowns are any potential, the kept species, and then any that a term brings.

    Attributes:
        exchanged: The species that can enter or leave. With none, the cell is closed.
        conserved: The weights of each sum of amounts that a steady state must keep.
        solid, pore_walls: Those of the porous electrodes, if there are any.
    """

    def __init__(
        self, case: Case, domain: Domain, degree: int, choices: Choices, compiler: Compiler
    ) -> None:
        self.case, (self.measured, self.scales, self.gauge) = case, choices
        measured, scales, gauge = choices
        with recording() as constants:
            self.electrolyte = e = Electrolyte(case, domain, degree, scales, gauge)
            parts = [*volume_contributions(e), *boundary_contributions(e)]
            self.solid = Solid(e) if solids_of(case) else None
            self.pore_walls = PoreWalls(e, self.solid) if self.solid else None
            if self.solid and self.pore_walls:
                parts += [*self.solid.contributions(), *self.pore_walls.parts]
            self.electrodes = {p.name: p for p in parts if isinstance(p, ElectrodeSurface)}
            self.exchanged = {p.account for p in parts if isinstance(p, Flux | Exchange)} & {*e.c}
            self.conserved = conserved_sums(case, measured, gauge.controlled, self.exchanged)
            own = [p.unknown for p in parts if isinstance(p, Equation) and p.unknown is not None]
            fields = [*[e.psi] * has_potential(case), *e.unknowns.values(), *own]
            coupled = self._coupled([u.name for u in fields])
            potentials = [u.name for u in fields if u.role is Role.POTENTIAL]
            self.layout = Layout(fields, coupled, e.thermal_voltage, [*scales.groups, potentials])
            parts = [*self._equations(), *parts, *self._mean_constraints(), *self._shifts()]
        self.is_regularised = REGULARISATION in e.parameters.symbols
        super().__init__(e.scheme, self.layout, parts, e.parameters, compiler, constants, e.d_dt)

    def _coupled(self, names: list[str]) -> list[tuple[str, ...]]:
        """The unknowns that are solved for together. Fast kinetics in a volume tie both potentials
        and the reacting species to each other in every cell, and Donnan's equilibrium ties every
        ion to the potential. So no order of them would do."""
        groups, tied = self.scales.groups, tied_species(self.case)
        if not (tied or solids_of(self.case)):
            return list(groups)
        apart = [group for group in groups if not tied & {*group}]
        return [*apart, tuple(k for k in names if not any(k in group for group in apart))]

    def _equations(self) -> Iterator[Equation]:
        """A species' is a sum of several, in which all reactions faster than its own cancel."""
        e, scales = self.electrolyte, self.scales
        if has_potential(self.case):
            yield Equation(CHARGE, {CHARGE: 1}, e.psi, scales.charge_rate)
        for k in (species.name for species in transported_of(self.case)):
            sums, rate = scales.equations[k], scales.equation_rates[k]
            yield Equation(k, sums.species, e.unknowns.get(k), rate, sums.reactions)

    def _mean_constraints(self) -> Iterator[MeanConstraint]:
        e, means = self.electrolyte, self._mean_composition()
        for amounts in self.conserved:
            kept = self.scales.neutrality.on_kept(amounts)
            bulk = sum(weight * mean for k, mean in means.items() if (weight := kept.get(k, 0)))
            weights = list(map(e.constant, self._on_unknowns(amounts)))
            yield MeanConstraint(f"amount of {as_text(amounts)}", weights, e.constant(bulk))
        if self.gauge.has_zero_mean:
            yield MeanConstraint("mean potential", [u is e.psi for u in self.layout], 0)

    def _mean_composition(self) -> dict[str, float]:
        """That of all the liquid, at rest."""
        case, zones = self.case, zones_of(self.case)
        liquid = [porosity_of(z) * v for z, v in zip(zones, self.measured.volumes, strict=True)]
        held = [
            (at_rest(case, z).concentrations, v / sum(liquid))
            for z, v in zip(zones, liquid, strict=True)
        ]
        return {s.name: sum(c[s.name] * share for c, share in held) for s in case.species}

    def _shifts(self) -> Iterator[Transport]:
        """Where a mean is prescribed, the fields' equations alone are singular."""
        e = self.electrolyte
        decay = e.constant(self.scales.slowest_rate) * e.parameters.symbol(SHIFT)
        amounts = {k: e.given.porosity * c for k, c in e.c.items() if self.conserved}
        if self.gauge.has_zero_mean:
            last = e.neutrality.eliminated
            size = e.typical[last] if last else e.conductivity / e.constant(self.scales.diffusivity)
            amounts[CHARGE] = size * e.psi
        for account, amount in amounts.items():
            yield Transport(account, Gain(account, -decay * amount, e.scheme.dx).form)

    def _on_unknowns(self, amounts: Mapping[str, float]) -> list[float]:
        weights, scales = self.scales.neutrality.on_kept(amounts), self.scales.concentrations
        return [weights.get(u.name, 0) * scales.get(u.name, 0) for u in self.layout]

    @property
    def bulk_conductivity(self) -> float | None:
        """In S/m, or None if there are no ions."""
        if not has_potential(self.case):
            return None
        return self.scales.conductivity * FARADAY / self.scales.thermal_voltage

    def _conductivity_note(self) -> Iterator[Diagnostic]:
        if self.bulk_conductivity is None:
            return
        text = f"The bulk's conductivity is {self.bulk_conductivity:.4g} S/m"
        is_given = self.case.electrolyte.conductivity is not None
        text += ", as given." if is_given else ", from its species as an ideal solution."
        yield Diagnostic("conductivity", NOTE, text, subject="electrolyte")

    def notes(self) -> list[Diagnostic]:
        """The choices that the user did not make, and what follows from the case."""
        notes = []
        if self.gauge.reference or self.gauge.has_zero_mean:
            reference = self.gauge.reference
            held = f"'{reference}'" if reference else "the electrolyte's mean"
            text = f"No potential is given, so {held} is taken as 0 V."
            notes.append(Diagnostic("zero-of-potential", NOTE, text))
        if sums := "; ".join(map(as_text, self.conserved)):
            text = f"The cell is closed. It keeps the bulk composition's amount of: {sums}."
            notes.append(Diagnostic("closed-cell", NOTE, text))
        if self.terminals and not has_potential(self.case):
            text = (
                "No species is charged, so the electrolyte's potential is taken as 0 V everywhere."
            )
            notes.append(Diagnostic("no-ions", NOTE, text))
        notes += self._conductivity_note()
        notes += reaction_diagnostics(self.case, self.measured.survey)
        return notes

    @functools.cached_property
    def plating(self) -> Plating:
        return Plating(self.geometry, self.layout, self.electrodes, self.compiler)

    @property
    def fixed_charges(self) -> Floats:
        """At the nodes."""
        values = list(map(fixed_charge_of, zones_of(self.case)))
        return self.electrolyte.given.media.at_nodes(values, self.layout[0].function_space)

    def nodes_at_jumps(self) -> np.ndarray:
        if not membranes_of(self.case):
            return super().nodes_at_jumps()
        domain, tags = self.geometry.domain, [isinstance(z, Membrane) for z in zones_of(self.case)]
        facets = facets_of_cells(domain.mesh)
        is_near = np.isin(facets, facets[np.array(tags)[domain.cell_regions]]).any(axis=1)
        return by_node(is_near, self.layout[0].function_space)[: self.layout[0].owned]

    def stored_voltages(self) -> list[Floats]:
        e = self.electrolyte
        origin, scale = float(e.origin), float(e.thermal_voltage)
        voltages = [
            (float(self.terminals[name].potential) - origin) / scale - e.psi.x.array[nodes]
            for name, nodes in self._nodes_on_capacitors.items()
        ]
        if self.solid and any(region.capacitance for region in solids_of(self.case)):
            in_pores = (self.solid.in_volts() - origin) / scale - e.psi.x.array
            voltages.append(in_pores[self._is_in_capacitor])
        return voltages

    @functools.cached_property
    def _nodes_on_capacitors(self) -> dict[str, np.ndarray]:
        nodes, domain = self.layout[0].function_space.dofmap.list, self.geometry.domain
        names = [own.name for own in electrodes_of(self.case) if own.capacitance]
        return {
            name: nodes[cells_behind(self.mesh, domain.facets(name))[0]].ravel() for name in names
        }

    @functools.cached_property
    def _is_in_capacitor(self) -> np.ndarray:
        by_zone = np.array([bool(getattr(zone, "capacitance", 0)) for zone in zones_of(self.case)])
        return by_node(by_zone[self.geometry.domain.cell_regions], self.layout[0].function_space)

    def tally_rates(self) -> Floats:
        return self.plating.tally_rates()

    def tally_changes(self, change: State) -> Floats:
        plating = self.plating
        return plating.tallies({name: self.growth_changes(name, change) for name in plating.names})

    def growth_changes(self, electrode: str, change: State) -> Floats:
        (of_potential,) = self.constraints.potentials_in(change.scalars, [electrode])
        return self.plating.growth_changes(electrode, change.fields, of_potential)

    def numbers(self) -> Any:
        return super().numbers(), self.case, self.scales

    def load_numbers(self, numbers: Any) -> None:
        of_forms, self.case, self.scales = numbers
        super().load_numbers(of_forms)

    def has_terms_of(self, other: "CellEquations") -> bool:
        """For the problem of the same case with other numbers. A number that changes a term changes
        how many constants it takes, so this need not compare the forms, which is slow."""
        return self._outline == other._outline

    def adopt(self, other: "CellEquations") -> bool:
        """Become `other`, on the same domain, if it differs only in its numbers."""
        if is_alike := self.has_terms_of(other) and self._forms == other._forms:
            super().load_numbers(Problem.numbers(other))
            self.measured, self.scales = other.measured, other.scales
        return is_alike

    def drive(self, case: Case, gauge: Gauge) -> None:
        """Take on the potentials and currents of a case that differs in nothing else."""
        conserved_sums(case, self.measured, gauge.controlled, self.exchanged)
        self.case, self.gauge = case, gauge
        for electrode in conductors_of(case):
            terminal = self.terminals[electrode.name]
            if terminal.given_current is not None and isinstance(electrode.current, float):
                terminal.given_current.value = electrode.current
            elif isinstance(electrode.potential, float):
                terminal.potential.value = electrode.potential

    @functools.cached_property
    def _forms(self) -> object:
        known = {id(term): place for place, term in enumerate([*self.constants, *self.layout])}
        numbers = [known.get(id(k)) for form in self.residual for k in form.constants()]
        fields = [known.get(id(k), id(k)) for form in self.residual for k in form.coefficients()]
        return [form.signature() for form in self.residual], numbers, fields

    @property
    def _outline(self) -> object:
        equations = [(e.name, e.weights, e.reactions) for e in self.equations]
        terminals = [(k, [*t.densities], [*t.growth_rates]) for k, t in self.electrodes.items()]
        names = [u.name for u in self.layout], self.layout.blocks, list(self.gauge.controlled)
        # The weights of the means are worked out once.
        has_means = self.conserved or self.gauge.has_zero_mean
        porosities = [porosity_of(region) for region in self.case.regions if has_means]
        return equations, terminals, names, len(self.constants), self.conserved, porosities

    @contextlib.contextmanager
    def approximating_schur(self) -> Iterator[None]:
        """Put the kinetics behind a diffusion layer. By the potential's own block, fast kinetics
        pin it to the electrode. In truth the concentrations give way, and an electrode conducts no
        better than its diffusion layer."""
        layer, rate = self.scales.diffusion_layer, self.parameters[RATE]
        if rate:
            layer = min(layer, math.sqrt(self.parameters[FLOWING] * self.scales.diffusivity / rate))
        lag = (self.parameters[FLOWING] if rate else 1) / (self.scales.renewal_rate + rate)
        with self.parameters.at(LAYER, layer), self.parameters.at(LAG, lag):
            yield

    def least_current(self, report: BalanceReport) -> float:
        if CHARGE in report.balances:
            return FARADAY * report.balances[CHARGE].floor
        return FARADAY * min(balance.floor for balance in report.balances.values())

    def _floor_terms(self) -> Terms:
        """Reservoirs, reversible electrodes and membranes' faces hold a concentration so tightly
        that its last digit makes a flux."""
        scheme, penalty = self.electrolyte.scheme, self.electrolyte.scheme.boundary_penalty
        holds = {b.name: penalty for b in self.case.boundaries if isinstance(b, Reservoir)}
        for electrode in electrodes_of(self.case):
            if any(reaction.kinetics == NERNST for reaction in electrode.reactions):
                holds[electrode.name] = penalty / FILM
        terms: Terms = {("penalty", k): (holds[k], scheme.ds(k)) for k in sorted(holds)}
        if membranes_of(self.case):
            terms["faces"] = scheme.penalty, scheme.between_regions
        return terms

    def _floors(self, integrals: Mapping[Hashable, float]) -> Mapping[str, float]:
        penalty = sum(integrals.get(("penalty", b.name), 0) for b in self.case.boundaries)
        penalty += integrals.get("faces", 0)
        return balance_floors(self.case, self.measured, self.scales, self.electrolyte, penalty)
