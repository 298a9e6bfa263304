"""What the assembled equations gain and carry, for the terms to write their outputs in."""

from collections.abc import Mapping, Sequence

import ufl

from ..cell.fields import Field
from ..cell.quantities import Integral, PartialCurrent
from ..fem.symbols import Expr
from ..problem.contributions import Contribution, Gain, Terminal, Transport, gain_density
from .context import Context


class Ledger:
    """An output that is made of the residual's own terms balances as well as the solve has
    converged. Each integral that several outputs need is made once.

    Attributes:
        volume: That of the whole domain.
        currents: By terminal and part.
    """

    def __init__(
        self,
        context: Context,
        contributions: Sequence[Contribution],
        terminals: Mapping[str, Terminal],
        fields: Mapping[str, Field],
    ) -> None:
        self.contributions = contributions
        self.terminals = terminals
        self.fields = fields
        self._scheme = context.scheme
        self._zones = context.zones
        self._velocity = context.given.velocity
        self._areas: dict[str, Integral] = {}
        self._inflows: dict[tuple[str, str], Integral] = {}
        self._flow_rates: dict[str, Integral] = {}
        self._exchanges: dict[str, Expr] = {}
        self.volume = Integral(1.0, self._scheme.dx)
        self.currents = {name: _partial_currents(terminal) for name, terminal in terminals.items()}

    def gain(self, account: str, boundary: str) -> Expr:
        """The density of all that an account gains on a boundary, or the int 0 if that is
        nothing."""
        return gain_density(self.contributions, account, self._scheme.ds(boundary), Gain)

    def area(self, boundary: str) -> Integral:
        if boundary not in self._areas:
            self._areas[boundary] = Integral(1.0, self._scheme.ds(boundary))
        return self._areas[boundary]

    def inflow(self, account: str, boundary: str) -> Integral:
        """All that an account gains on a boundary."""
        if (account, boundary) not in self._inflows:
            integral = Integral(self.gain(account, boundary), self._scheme.ds(boundary))
            self._inflows[account, boundary] = integral
        return self._inflows[account, boundary]

    def flow_rate(self, boundary: str) -> Integral:
        """The volume of liquid that leaves through a boundary each second."""
        if boundary not in self._flow_rates:
            outward_speed = ufl.dot(self._velocity, self._scheme.n)
            self._flow_rates[boundary] = Integral(outward_speed, self._scheme.ds(boundary))
        return self._flow_rates[boundary]

    def exchange(self, account: str) -> Expr:
        """On a facet between two zones, the flux of an account into the one with the higher tag.

        With the tags for the test function, the transport's integrand on such a facet is the flux
        out of that zone, times the difference of the tags.
        """
        if account not in self._exchanges:
            tags = self._zones.tags
            integrand = 0
            for part in self.contributions:
                if isinstance(part, Transport) and part.account == account:
                    on_facets = part.form(tags).integrals_by_type("interior_facet")
                    integrand += sum(integral.integrand() for integral in on_facets)
            difference = ufl.max_value(abs(ufl.jump(tags)), 1)
            self._exchanges[account] = -integrand / (self._scheme.weight * difference)
        return self._exchanges[account]


def _partial_currents(terminal: Terminal) -> dict[str, PartialCurrent]:
    return {
        part: PartialCurrent(terminal.name, part, density, terminal.measure)
        for part, density in terminal.densities.items()
    }
