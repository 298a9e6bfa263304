"""Puts a case's phases and terms together into one problem."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence

from ..cell.base import Cell
from ..cell.surfaces import Surface
from ..fem.jit import Compiler
from ..fem.symbols import Expr, recording
from ..meshing.domain import Domain
from ..model.case import Case
from ..problem.contributions import (
    Exchange,
    Flux,
    Gain,
    MeanConstraint,
    Part,
    Transport,
    parts_of_kind,
)
from ..problem.layout import Layout
from ..problem.parameters import SHIFT
from ..problem.unknown import Role, Unknown
from .concepts.transport_law import TransportLaw
from .constants import CHARGE
from .context import Context
from .electrodes.parts import ElectrodeTerminal
from .phases.liquid import Liquid
from .setup.conservation import as_text, conserved_sums
from .setup.setup import Setup
from .term import Term


class CellEquations(Cell):
    """The unknowns are the liquid's, and then those of each term.

    Attributes:
        parts: All that the liquid and the terms have added.
        exchanged: The species that can enter or leave. With none, the cell is closed.
    """

    def __init__(
        self,
        setup: Setup,
        law: type[TransportLaw],
        terms: Sequence[type[Term]],
        domain: Domain,
        degree: int,
        compiler: Compiler,
    ) -> None:
        with recording() as constants:
            context = Context(setup, domain, degree, compiler)
            self.context = context
            self.terms = [term(context) for term in terms]
            self.liquid = Liquid(context, law, functools.partial(_diffusivity_factor, self.terms))
            self.parts: list[Part] = list(self.liquid.equations())
            for term in self.terms:
                self.parts += term.contributions(self.liquid)

            exchanges = [part for part in self.parts if isinstance(part, Flux | Exchange)]
            self.exchanged = {part.account for part in exchanges} & set(setup.closure.species)
            conserved = conserved_sums(setup, self.exchanged)
            context.setup = dataclasses.replace(setup, conserved=conserved)
            self.parts += [*self._prescribed_means(), *self._shifts()]

        self.surfaces = {surface.name: surface for surface in parts_of_kind(self.parts, Surface)}
        self.electrodes = {e.name: e for e in parts_of_kind(self.parts, ElectrodeTerminal)}
        super().__init__(
            context.scheme,
            self._layout(),
            self.parts,
            context.parameters,
            compiler,
            constants,
            context.d_dt,
        )

    @property
    def setup(self) -> Setup:
        return self.context.setup

    @property
    def case(self) -> Case:
        return self.setup.case

    def weights_on_unknowns(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """The weights of the scaled unknowns in a weighted sum of concentrations."""
        weights = self.setup.closure.weights_on_unknowns(amounts)
        scales = self.setup.scales.concentrations
        return {name: weights.get(name, 0) * scales[name] for name in self.liquid.species_unknowns}

    def _layout(self) -> Layout:
        unknowns = [*self.liquid.unknowns]
        for term in self.terms:
            unknowns += term.unknowns()
        potentials = [unknown.name for unknown in unknowns if unknown.role is Role.POTENTIAL]
        return Layout(
            unknowns,
            coupled=self._coupled(unknowns),
            always_coupled=[*self.setup.coupling.groups, potentials],
            potential_scale=self.context.thermal_voltage,
        )

    def _coupled(self, unknowns: Sequence[Unknown]) -> Sequence[Sequence[str]]:
        """The groups of unknowns that are solved for together.

        A material may tie some species and the potentials to each other in every cell, by fast
        kinetics or by an equilibrium. No order of solving for those in turn would do.
        """
        groups = self.setup.coupling.groups
        materials = self.setup.materials
        tied = set().union(*(material.tied_species for material in materials))
        if not tied and not any(material.conducts_electrons for material in materials):
            return groups
        apart = [group for group in groups if tied.isdisjoint(group)]
        joined = {name for group in groups if group not in apart for name in group}
        together = [u.name for u in unknowns if u.name in joined or u.role is Role.POTENTIAL]
        return [*apart, together]

    def _prescribed_means(self) -> Iterator[MeanConstraint]:
        """A closed cell keeps the amounts that it has at rest. One with nothing to fix its
        potential has a mean of 0."""
        setup = self.setup
        constant = self.context.constant
        for amounts in setup.conserved:
            at_rest = setup.mean_composition(setup.materials)
            on_unknowns = setup.closure.weights_on_unknowns(amounts)
            goal = sum(weight * at_rest[name] for name, weight in on_unknowns.items())
            weights = {k: constant(w) for k, w in self.weights_on_unknowns(amounts).items()}
            yield MeanConstraint(f"amount of {as_text(amounts)}", weights, constant(goal))
        if setup.gauge.has_zero_mean:
            yield MeanConstraint("mean potential", {self.liquid.psi.name: 1}, goal=0)

    def _shifts(self) -> Iterator[Transport]:
        """A slight decay of what has a prescribed mean, for the Jacobian alone. Without it, the
        fields' equations would be singular."""
        context = self.context
        liquid = self.liquid
        scales = self.setup.scales
        amounts: dict[str, Expr] = {}
        if self.setup.conserved:
            amounts |= {k: liquid.volume_fraction * c for k, c in liquid.concentrations.items()}
        if self.setup.gauge.has_zero_mean:
            amounts[CHARGE] = (
                context.constant(scales.conductivity / scales.diffusivity) * liquid.psi
            )
        decay_rate = context.constant(scales.slowest_rate) * context.parameters.symbol(SHIFT)
        for account, amount in amounts.items():
            decay = Gain(account, -decay_rate * amount, context.scheme.dx)
            yield Transport(account, decay.form)  # as a transport, it enters no balance


def _diffusivity_factor(terms: Sequence[Term], species: str) -> Expr:
    return math.prod(term.diffusivity_factor(species) for term in terms)
