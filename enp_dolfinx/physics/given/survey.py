"""How the zones, the boundaries and the conductors of a cell lie to one another."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...model.case import Case, electrodes_of
from ...model.chemistry.reactions import Reaction
from ...model.wiring import leads_of
from ..concepts.material import Material


class Conductor(NamedTuple):
    """A connected body within the mesh that carries electrons.

    Attributes:
        collectors: The names of the boundaries that it touches. With none, it floats.
        zones: The tags of the zones that it lies in.
    """

    collectors: tuple[str, ...]
    zones: tuple[int, ...]


class WiredReaction(NamedTuple):
    """A reaction, and the lead of the circuit that takes its current. With None, it floats."""

    lead: str | None
    reaction: Reaction


@dataclass(frozen=True)
class Survey:
    """How the zones and the boundaries touch. This holds on any mesh of the geometry.

    Attributes:
        touched: By boundary, the tags of the zones beside it.
        neighbours: By zone, the tags of those that share facets with it.
        conductors: Pieces that share a collector count as one, and so do all that float.
    """

    touched: Mapping[str, tuple[int, ...]]
    neighbours: tuple[tuple[int, ...], ...] = ((),)
    conductors: tuple[Conductor, ...] = ()

    def liquids_at(self, boundary: str, materials: Sequence[Material]) -> list[Material]:
        """The materials whose bulk solutions a boundary sees. It refers to the first of them."""
        touched = [materials[tag] for tag in self.touched[boundary]]
        liquids = [material for material in touched if material.holds_bulk_solution]
        return liquids or touched[:1] or list(materials[:1])

    def boundaries_of(self, tag: int) -> list[str]:
        """The names of the boundaries that a zone touches."""
        return [name for name, tags in self.touched.items() if tag in tags]

    def wired_reactions(self, case: Case, materials: Sequence[Material]) -> Iterator[WiredReaction]:
        """Every electrode reaction, once for each conductor on which it runs."""
        leads = leads_of(case.boundaries)
        for electrode in electrodes_of(case):
            for reaction in electrode.reactions:
                yield WiredReaction(leads[electrode.name].name, reaction)
        for conductor in self.conductors:
            lead = leads[conductor.collectors[0]].name if conductor.collectors else None
            for tag in conductor.zones:
                for reaction in materials[tag].reactions:
                    yield WiredReaction(lead, reaction)
