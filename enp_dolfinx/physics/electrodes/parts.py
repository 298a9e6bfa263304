"""What an electrode tells the first guess, the time steps and the limit on Newton's steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from dolfinx import fem

from ...fem.symbols import Expr
from ...meshing.arrays import Floats, Integers
from ...problem.contributions import Part, Terminal
from ...problem.unknown import Unknown


@dataclass(frozen=True, kw_only=True)
class ElectrodeTerminal(Terminal):
    """Attributes:
    equilibrium_potentials: By reaction, that from which its overpotential is measured.
    deposit_volumes: By each reaction that has a deposit, the m³ of that for each coulomb.
    """

    equilibrium_potentials: Mapping[str, fem.Constant]
    deposit_volumes: Mapping[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Capacitor(Part):
    """The double layer of a terminal. `farads` gives its whole capacitance."""

    terminal: str
    farads: Callable[[], float]


@dataclass(frozen=True)
class StoredVoltage(Part):
    """`read` gives the voltage across some double layers in RT/F, at this rank's nodes in them."""

    read: Callable[[], Floats]


@dataclass(frozen=True)
class ExponentialKinetics(Part):
    """Where a rate grows exponentially with the voltage between a conductor and the liquid.

    Attributes:
        terminal: The conductor's, or None if it floats.
        nodes: Gives the owned nodes at which the rate applies.
        drop: The unknown by which the conductor's potential varies from place to place, if any.
    """

    terminal: str | None
    nodes: Callable[[], Integers]
    drop: Unknown | None = None
