"""Species leave with the flow alone, which carries no charge."""

from collections.abc import Iterator

from ufl import dot

from ...model.boundaries import Outlet
from ...problem.contributions import Flux
from ..electrolyte import Electrolyte


def contributions(outlet: Outlet, e: Electrolyte) -> Iterator[Flux]:
    inflow = -dot(e.given.velocity, e.scheme.n)
    return (Flux(k, inflow * e.c[k], e.scheme.ds(outlet.name)) for k in e.c)
