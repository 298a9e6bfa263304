"""The unknowns of the liquid: its potential, and its concentrations."""

import numpy as np

from ...cell.fields import POTENTIAL
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...problem.unknown import PotentialLevels, Role, Unknown
from ...values.field_units import CONCENTRATION_UNIT, VOLTS
from ..context import Context
from ..setup.coupling import reacting_species


class Potential(Unknown):
    """A potential in units of RT/F. It stores nothing, and so follows the other unknowns at
    once."""

    role = Role.POTENTIAL

    def __init__(self, name: str, context: Context, offset: Expr = 0) -> None:
        super().__init__(
            name,
            context.scheme.in_cells(),
            context.thermal_voltage,
            unit=VOLTS,
            offset=offset,
            volume_fraction=context.given.volume_fraction,
        )
        self._context = context
        self.largest_step = context.setup.closure.largest_potential_step


class LiquidPotential(Potential):
    """The liquid's potential, psi, from the origin."""

    from_origin = True

    def __init__(self, context: Context) -> None:
        super().__init__(POTENTIAL, context, offset=context.origin)

    def first_guess(self) -> Floats:
        """0, but for the step by which each material's potential differs at rest."""
        steps = [state.potential for state in self._context.setup.rest_states]
        return self._context.zones.at_nodes(steps, self.function_space)

    def values_from_si(self, values: Floats, levels: PotentialLevels) -> Floats:
        return (values - levels.origin) / float(self.scale)


class Concentration(Unknown):
    """A species' concentration over its `scale`."""

    is_positive = True

    def __init__(self, species: str, context: Context, scale: Expr) -> None:
        super().__init__(
            species,
            context.scheme.in_cells(),
            scale,
            unit=CONCENTRATION_UNIT,
            capacity=context.given.volume_fraction,
            volume_fraction=context.given.volume_fraction,
        )
        self._context = context
        self.reacts = species in reacting_species(context.case)

    def first_guess(self) -> Floats:
        """What each material holds at rest."""
        at_rest = [state.concentrations[self.name] for state in self._context.setup.rest_states]
        return self._context.zones.at_nodes(at_rest, self.function_space) / float(self.scale)

    def clip_step(self, values: Floats, decrements: Floats) -> None:
        """Stop at 0 for one step, if the species is one of several factors in a bulk rate. Below 0
        it would breed its partner."""
        sides = [side for r in self._context.case.bulk_reactions for _, side in r.sides]
        if any(self.name in side and sum(side.values()) > 1 for side in sides):
            np.minimum(decrements, values, out=decrements, where=values > 0)

    def newton_error_scale(self, values: Floats) -> Floats:
        return 1 + np.abs(values)

    def time_error_scale(self, values: Floats, swing: float) -> Floats:
        """The swing, up to the species' scale. Where it has risen above that, its own size
        counts."""
        scales: Floats = np.maximum(np.abs(values), 1.0)
        scales *= min(swing, 1.0)
        return scales
