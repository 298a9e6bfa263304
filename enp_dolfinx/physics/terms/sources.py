"""The sources that the case gives for its species."""

from collections.abc import Iterator

from ...problem.contributions import Source
from ..phases.liquid import Liquid
from ..term import Term


class Sources(Term):
    def contributions(self, liquid: Liquid) -> Iterator[Source]:
        drive = self.context.drive
        sources = {species: drive * source for species, source in self.context.given.source.items()}
        return liquid.gains(sources, liquid.scheme.dx, Source)
