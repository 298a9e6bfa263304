"""What the flow toward a rotating disk needs beside the usual transport."""

import functools
from collections.abc import Iterator

from ufl import div, dot

from ...model.case import Case
from ...model.flow import is_rotating
from ...problem.contributions import Contribution, Flux, Transport
from ..phases.liquid import Liquid
from ..term import Term


class RotatingDisk(Term):
    @staticmethod
    def applies_to(case: Case) -> bool:
        return is_rotating(case.flow)

    def contributions(self, liquid: Liquid) -> Iterator[Contribution]:
        """Carrying the bulk's own concentration about changes nothing, but no quadrature is exact
        for this velocity. So that part is taken out again, and its error with it."""
        scheme = liquid.scheme
        u = liquid.velocity
        for species, c in liquid.concentrations.items():
            bulk = liquid.bulk[species]
            yield Transport(species, functools.partial(scheme.advection, u, -bulk))
            yield Flux(species, dot(u, scheme.n) * bulk, scheme.outside)
            if scheme.domain.dimension == 1:  # the liquid leaves sideways, with all that it holds
                yield Flux(species, div(u) * (c - bulk), scheme.dx)
