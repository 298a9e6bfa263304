"""The outputs of an electrode: its potential, its currents and their shares."""

from collections.abc import Iterator, Sequence

from ...cell.quantities import Formula, Number, Quantity, TerminalPotential, total
from ...cell.readouts import Output
from ..ledger import Ledger


def electrode_outputs(
    name: str, ledger: Ledger, weight: Quantity | None = None
) -> Iterator[Output]:
    """`weight` multiplies the currents of a terminal that has only a part of them."""
    currents = ledger.currents[name]

    def weighted(current: Quantity) -> Quantity:
        return current if weight is None else weight * current

    yield Output(("electrodes", name, "current"), weighted(total(currents.values())))
    yield Output(("electrodes", name, "potential"), TerminalPotential(name))
    for part, current in currents.items():
        yield Output(("electrodes", name, "reactions", part), weighted(current))
    for part, current in currents.items():
        yield Output(("electrodes", name, "shares", part), share_of(current, [*currents.values()]))


def share_of(current: Quantity, among: Sequence[Quantity]) -> Quantity:
    """A current over the sum of those `among` which it is, and which flow in its direction."""
    return Formula(_share, current, *among)


def _share(current: Number, *among: Number) -> Number:
    alike = sum(other for other in among if (other.real > 0) == (current.real > 0))
    return current / alike if alike else 0.0
