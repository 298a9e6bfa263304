"""Species leave with the flow alone, which carries no charge."""

import functools
from collections.abc import Iterator

from ufl import dot

from ...cell.quantities import total
from ...cell.readouts import Output
from ...meshing.tagging.boundaries import in_standard_order
from ...model.boundaries import Inlet, Outlet
from ...problem.contributions import Flux
from ..context import Context
from ..ledger import Ledger
from ..phases.liquid import Liquid


def contributions(outlet: Outlet, liquid: Liquid) -> Iterator[Flux]:
    inward_speed = -dot(liquid.velocity, liquid.scheme.n)
    ds = liquid.scheme.ds(outlet.name)
    for species, concentration in liquid.concentrations.items():
        yield Flux(species, inward_speed * concentration, ds)


def readouts(outlet: Outlet, liquid: Liquid, ledger: Ledger) -> Iterator[Output]:
    """The flow rate, the mixing-cup concentrations, and the conversion of what all inlets feed."""
    boundaries = in_standard_order(liquid.context.case.boundaries)
    inlets = [boundary.name for boundary in boundaries if isinstance(boundary, Inlet)]
    flow_rate = ledger.flow_rate(outlet.name)
    feed_rate = -total(ledger.flow_rate(inlet) for inlet in inlets)
    leaving = {k: -ledger.inflow(k, outlet.name) / flow_rate for k in liquid.concentrations}
    fed = {k: total(ledger.inflow(k, inlet) for inlet in inlets) for k in liquid.concentrations}

    yield Output(("outlets", outlet.name, "flow_rate"), flow_rate)
    for species in liquid.closure.species:
        yield Output(("outlets", outlet.name, "concentrations", species), leaving[species])
    for species in liquid.closure.species:
        conversion = 1 - leaving[species] * feed_rate / fed[species]
        is_fed = functools.partial(_is_fed, liquid.context, inlets, species)
        yield Output(("outlets", outlet.name, "conversion", species), conversion, is_fed)


def _is_fed(context: Context, inlets: list[str], species: str) -> bool:
    feeds = context.setup.characteristics.feed_concentrations
    return any(feeds[inlet, species] for inlet in inlets)
