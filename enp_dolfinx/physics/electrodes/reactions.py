"""What an electrode's reactions and its double layer do to the liquid."""

from collections.abc import Iterator, Mapping, Sequence

import ufl

from ...fem.symbols import Expr
from ...model.chemistry.reactions import Reaction
from ...problem.contributions import Charging, Gain, Source, Storage
from ...problem.time_derivative import EVOLVE
from ..constants import CHARGE, FARADAY
from ..phases.liquid import Liquid
from ..surface.rates import moles_per_coulomb
from ..surface.site import Site


def site_in(
    liquid: Liquid,
    key: str,
    reactions: Sequence[Reaction],
    *,
    bulk: Mapping[str, float],
    finest: Expr,
    layer: Expr,
    resistances: Mapping[str, Expr],
) -> Site:
    """The site of the electrode that has this `key` in the case. `Site` explains the rest."""
    context = liquid.context
    scales = context.setup.scales.concentrations
    return Site(
        reactions=reactions,
        rate_coefficients=context.given.rate_coefficients[key],
        bulk=bulk,
        usual={name: concentration or scales[name] for name, concentration in bulk.items()},
        typical=liquid.typical,
        finest=finest,
        layer=layer,
        resistances=resistances,
        thermal_voltage=context.thermal_voltage,
        parameters=context.parameters,
        mesh=context.mesh,
    )


def faradaic_sources(
    liquid: Liquid,
    reactions: Sequence[Reaction],
    currents: Mapping[str, Expr],
    measure: ufl.Measure,
) -> Iterator[Source]:
    """The species and the charge that reactions give the liquid. `currents` has each reaction's
    anodic current for each unit of the measure."""
    for reaction in reactions:
        current = currents[reaction.name]
        for species in filter(reaction.produced, liquid.concentrations):
            moles = liquid.context.constant(moles_per_coulomb(reaction, species))
            yield Source(species, moles * current, measure)
        yield Source(CHARGE, current / FARADAY, measure)


def double_layer_gains(liquid: Liquid, current: Expr, measure: ufl.Measure) -> Iterator[Gain]:
    """The charge and the ions that a double layer releases while this anodic `current` charges it.
    Each ion has its share of the current, as it has in the liquid."""
    moles = liquid.context.parameters.symbol(EVOLVE) * current / FARADAY
    for ion, share in liquid.law.migration_shares().items():
        yield Storage(ion, share * moles, measure)
    yield Charging(CHARGE, current / FARADAY, measure)
