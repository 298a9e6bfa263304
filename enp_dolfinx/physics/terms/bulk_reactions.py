"""Reactions within the liquid. The equations say what each makes of which species."""

from collections.abc import Iterator

from ...problem.contributions import Reaction
from ..kinetics.bulk import bulk_rate
from ..phases.liquid import Liquid
from ..term import Term


class BulkReactions(Term):
    def contributions(self, liquid: Liquid) -> Iterator[Reaction]:
        context = self.context
        scales = liquid.typical, context.thermal_voltage
        for reaction in context.case.bulk_reactions:
            rate = bulk_rate(context.mesh, reaction, liquid.concentrations, *scales)
            # The bulk may be off equilibrium, and yet has to be a solution when nothing drives it.
            in_bulk = bulk_rate(context.mesh, reaction, liquid.bulk, *scales)
            net = rate.net - (1 - context.drive) * in_bulk.net
            yield Reaction(
                reaction.name,
                liquid.volume_fraction * net,
                context.scheme.dx_reactions,
                gross=liquid.volume_fraction * rate.gross,
            )
