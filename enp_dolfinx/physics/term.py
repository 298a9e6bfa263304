"""The base of everything that adds to a cell's equations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

from ..cell.fields import Field, UnknownField
from ..cell.layers import Layers
from ..cell.readouts import Readout
from ..fem.symbols import Expr
from ..model.case import Case
from ..problem.contributions import Part
from ..problem.unknown import Unknown
from .context import Context
from .ledger import Ledger
from .phases.liquid import Liquid
from .resolution.ages import Ages
from .setup.setup import Setup


class Term:
    """One piece of physics. A subclass overrides the methods that it needs.

    A term is made before the liquid, so that the liquid's properties can depend on its unknowns.
    Only `__init__`, `diffusivity_factor` and `contributions` may make constants.

    Attributes:
        unknown_count: How many unknowns it brings, for the estimate of the memory.
    """

    unknown_count: ClassVar[int] = 0

    @staticmethod
    def applies_to(case: Case) -> bool:
        return True

    def __init__(self, context: Context) -> None:
        self.context = context

    def unknowns(self) -> Sequence[Unknown]:
        """The term's own unknowns. Its `contributions` must hold an equation for each."""
        return ()

    def diffusivity_factor(self, species: str) -> Expr:
        """What it multiplies a species' diffusivity by."""
        return 1

    def contributions(self, liquid: Liquid) -> Iterator[Part]:
        """What it adds to the problem."""
        return iter(())

    def fields(self) -> Iterator[Field]:
        """The fields that it adds to the results."""
        for unknown in self.unknowns():
            yield UnknownField(unknown)

    def readouts(self, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
        """The term's outputs and checks of the mesh. Each field's mean is an output anyway."""
        return iter(())

    def floors(self, of_liquid: Mapping[str, float]) -> Mapping[str, float]:
        """The round-off in the balances of its own accounts, given that in the liquid's. An account
        that is left out gets a small share of its equation's typical rate."""
        return {}

    @staticmethod
    def layers(setup: Setup, ages: Ages) -> Layers:
        """The thin layers of concentration that it causes, for the first mesh to resolve."""
        return Layers()
