"""The porous electrodes of a case: their solids, their reactions and their outputs."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import ufl

from ....cell.fields import Field
from ....cell.layers import Layers, Thickness, faces_of
from ....cell.quantities import Formula, Integral, Number, Quantity, total
from ....cell.readouts import Output, Readout
from ....fem.projection import Projection
from ....fem.symbols import Expr
from ....meshing.arrays import Floats
from ....model.case import Case, solids_of
from ....model.rules.chemistry import REACTION_CURRENT, SOLID, SOLID_POTENTIAL
from ....problem.contributions import Part
from ....problem.unknown import Unknown
from ...constants import CHARGE
from ...context import Context
from ...electrodes.outputs import electrode_outputs
from ...ledger import Ledger
from ...phases.liquid import Liquid
from ...resolution.ages import Ages
from ...resolution.thickness import diffusion_layer
from ...setup.coupling import reacting_species
from ...setup.setup import Setup
from ...term import Term
from .pore_walls import PoreWalls
from .solid import Solid

_SHELL = 2  # times the tolerance. The first cell resolves a shell that is far thinner than itself


class PorousElectrodes(Term):
    @staticmethod
    def applies_to(case: Case) -> bool:
        return bool(solids_of(case))

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._solid = Solid(context)
        self._currents: Mapping[tuple[str, str], Expr] = {}

    def unknowns(self) -> Sequence[Unknown]:
        return self._solid.unknowns

    def contributions(self, liquid: Liquid) -> Iterator[Part]:
        walls = PoreWalls(liquid, self._solid)
        self._currents = walls.currents
        yield from self._solid.equations()
        yield from walls.parts

    def fields(self) -> Iterator[Field]:
        yield from self._solid.fields()
        yield _ReactionCurrent(self.context, self._solid, sum(self._currents.values()))

    def readouts(self, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
        scheme = self.context.scheme
        currents = []
        for (region, reaction), density in self._currents.items():
            currents.append(Integral(density, scheme.dx_reactions))
            yield Output(("regions", region, "reactions", reaction), currents[-1])

        is_solid = self.context.zones.piecewise(lambda material: int(material.conducts_electrons))
        volume = Integral(is_solid, scheme.dx)
        potential = 0
        for number in range(len(self._solid.conductors)):
            for material in self._solid.materials_of(number):
                potential += self._solid.within(number, material, self._solid.potential(number))
        yield Output(("fields", SOLID_POTENTIAL, "mean"), Integral(potential, scheme.dx) / volume)
        yield Output(("fields", REACTION_CURRENT, "mean"), total(currents) / volume)

        for conductor in self._solid.conductors:
            weights = self._collector_weights(conductor.collectors)
            for name in conductor.collectors:
                yield from electrode_outputs(name, ledger, weights.get(name))
        yield from self._solid.inner_fluxes()

    def floors(self, of_liquid: Mapping[str, float]) -> Mapping[str, float]:
        setup = self.context.setup
        floor = of_liquid[CHARGE]
        if not setup.closure.has_potential:  # the solid's current is that of the neutral species
            species = reacting_species(setup.case) or setup.closure.species
            floor += sum(of_liquid[name] for name in species)
        return {SOLID: floor}

    @staticmethod
    def layers(setup: Setup, ages: Ages) -> Layers:
        """The shell in which each porous electrode reacts, if only diffusion supplies it.

        Fast kinetics make that shell as thin as they like, and meshes that miss it agree with each
        other. But one that is thin enough adds next to nothing to the resistance of the layer
        outside.
        """
        characteristics = setup.characteristics
        tolerance = setup.case.discretization.tolerance or 0
        shells: dict[int, Thickness] = {}
        for material in setup.materials:
            faces = faces_of(material.name)
            reactants = {name for reaction in material.reactions for name in reaction.participants}
            if material.is_flushed or not reactants or faces not in characteristics.near_walls:
                continue
            outside = min(
                diffusion_layer(characteristics, faces, k, ages.youngest) for k in reactants
            )
            equivalent = material.hindrance * outside  # which resists as much as that layer
            shell = Thickness(_SHELL * tolerance * equivalent, equivalent)
            for tag in characteristics.survey.neighbours[material.tag]:
                shells[tag] = shell.including(shells.get(tag, Thickness(math.inf, 0)))
        return Layers(shells=shells)

    def _collector_weights(self, collectors: Sequence[str]) -> dict[str, Quantity]:
        """If collectors share a solid, the factor from the equal part that each terminal has of its
        current to the part that this collector takes. Those of a perfect conductor go by area."""
        if len(collectors) < 2:
            return {}
        density = 1.0 if self._solid.drop is None else self._solid.collected()
        collected = {name: Integral(density, self.context.scheme.ds(name)) for name in collectors}
        mean = total(collected.values()) / len(collectors)
        return {name: Formula(_ratio_or_one, taken, mean) for name, taken in collected.items()}


def _ratio_or_one(numerator: Number, denominator: Number) -> Number:
    return numerator / denominator if denominator else 1.0


class _ReactionCurrent(Field):
    """The anodic current for each volume of the solids."""

    def __init__(self, context: Context, solid: Solid, density: Expr) -> None:
        super().__init__(REACTION_CURRENT, "A/m^3", expression=None)
        self._context = context
        self._solid = solid
        self._density = ufl.as_ufl(density)

    def nodal_values(self) -> Floats:
        (projected,) = self._projection.evaluate()
        return np.where(np.isnan(self._solid.nodal_potential()), np.nan, projected)

    @functools.cached_property
    def _projection(self) -> Projection:
        """A fast reaction's rate means something only at the points where the residual takes it."""
        scheme = self._context.scheme
        degree = scheme.dx_reactions.metadata()["quadrature_degree"]
        compiler = self._context.compiler
        return Projection([self._density], scheme.space, scheme.weight, degree, compiler)
