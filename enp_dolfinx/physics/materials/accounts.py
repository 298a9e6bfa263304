"""What one region makes and exchanges, from the residual's own terms."""

import ufl

from ...cell.quantities import Integral, Quantity, total
from ...fem.symbols import Expr
from ...problem.contributions import Flux, Gain, Reaction
from ..constants import CHARGE
from ..ledger import Ledger
from ..phases.liquid import Liquid


class RegionAccounts:
    """The balances of the region that has this `tag`.

    Attributes:
        inside: 1 in the region, and 0 elsewhere.
        solved_accounts: Those that have an equation: the unknown species, and any charge.
    """

    def __init__(self, tag: int, liquid: Liquid, ledger: Ledger) -> None:
        survey = liquid.context.setup.characteristics.survey
        self._tag = tag
        self._liquid = liquid
        self._ledger = ledger
        self.inside = liquid.context.zones.indicator(tag)
        self.neighbours = survey.neighbours[tag]
        self.boundaries = survey.boundaries_of(tag)
        self.solved_accounts = list(liquid.species_unknowns)
        if liquid.charges:
            self.solved_accounts.append(CHARGE)

    def production(self, species: str) -> Quantity:
        """What the region's reactions and sources make of a species, less what it stores."""
        reactions = {r.name: r for r in self._liquid.context.case.bulk_reactions}
        by_measure: dict[ufl.Measure, Expr] = {}
        for gain in self._ledger.contributions:
            if not isinstance(gain, Gain) or isinstance(gain, Flux):
                continue
            if isinstance(gain, Reaction):
                coefficient = reactions[gain.account].produced(species)
            else:
                coefficient = int(gain.account == species)
            if coefficient and gain.measure.integral_type() == "cell":
                by_measure[gain.measure] = (
                    by_measure.get(gain.measure, 0) + coefficient * gain.density
                )
        return total(Integral(self.inside * made, dx) for dx, made in by_measure.items())

    def from_neighbour(self, other: int) -> dict[str, Quantity]:
        """What enters of each species from a neighbouring zone."""
        faces = self._liquid.scheme.between_regions
        sign = self.entering_sign(other)
        return self.of_every_species(
            {a: Integral(sign * self._ledger.exchange(a), faces) for a in self.solved_accounts}
        )

    def from_boundary(self, boundary: str) -> dict[str, Quantity]:
        """What enters of each species through a boundary. It is empty if that is a wall to all."""
        gains = {k: self._ledger.gain(k, boundary) for k in self._liquid.concentrations}
        if all(isinstance(gain, int) for gain in gains.values()):
            return {}
        ds = self._liquid.scheme.ds(boundary)
        return {species: Integral(self.inside * gain, ds) for species, gain in gains.items()}

    def entering_sign(self, other: int) -> Expr:
        """The sign with which the ledger's exchange enters the region from another zone. It is 0 on
        the facets that do not lie between the two."""
        beyond = self._liquid.context.zones.indicator(other)
        is_between = self.inside("+") * beyond("-") + self.inside("-") * beyond("+")
        return is_between if self._tag > other else -is_between

    def of_every_species(self, by_account: dict[str, Quantity]) -> dict[str, Quantity]:
        """A flux of each species, from one of each of the `solved_accounts`."""
        of_unknowns = {name: by_account[name] for name in self._liquid.species_unknowns}
        return self._liquid.closure.completed(of_unknowns, by_account.get(CHARGE, 0))
