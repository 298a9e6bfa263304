"""Derivatives in time. An implicit step writes each as a rate times a change from the past."""

from dataclasses import dataclass

import ufl

from ..fem.symbols import Expr
from .contributions import Terminal
from .parameters import ORIGIN, Parameters
from .unknown import Unknown

RATE = "rate"  # in 1/s
EVOLVE = "evolve"  # 1, or 0 to hold every unknown that has a capacity at its past values


@dataclass(frozen=True)
class _CapacitorSymbols:
    """A terminal's potential from the origin at an earlier time, and its own rate in 1/s."""

    past: Expr
    rate: Expr


class TimeDerivative:
    """Writes time derivatives, and knows no scheme: an integrator sets the rates and the past.

    A steady problem has them too, for its mass operator. Its past is only a symbol.

    Attributes:
        capacitors: The names of the terminals that store charge.
    """

    def __init__(self, parameters: Parameters, is_transient: bool) -> None:
        self.is_transient = is_transient
        self.capacitors: list[str] = []
        self._parameters = parameters
        self._pasts: dict[Unknown, Expr] = {}
        parameters[EVOLVE] = 1

    def of(self, unknown: Unknown) -> Expr:
        """The time derivative of an unknown in SI units."""
        return self._parameters.symbol(RATE) * self._change(unknown)

    def of_voltage(
        self, terminal: str, potential: Expr, liquid: Unknown, drop: Unknown | None = None
    ) -> Expr:
        """The time derivative of the voltage across a double layer: a terminal's `potential`, plus
        any `drop` within its conductor, less the potential of the `liquid` beside it."""
        if terminal not in self.capacitors:
            self.capacitors.append(terminal)
        symbols = self._symbols_of(terminal)
        rise = potential - self._parameters.symbol(ORIGIN) - symbols.past
        if drop is not None:
            rise += self._change(drop)
        return symbols.rate * (rise - self._change(liquid))

    def set_capacitor(self, terminal: str, past: float, rate: float) -> None:
        """`past` is the terminal's earlier potential, from the origin."""
        symbols = self._symbols_of(terminal)
        symbols.past.value = past
        symbols.rate.value = rate

    def capacitor_rate(self, terminal: str) -> float:
        return float(self._symbols_of(terminal).rate)

    def at_unit_rate(self, form: ufl.Form, terminals: dict[str, Terminal]) -> ufl.Form:
        """A form with every rate set to 1, and with the present for the past."""
        symbol = self._parameters.symbol
        values: dict[Expr, Expr] = {past: unknown for unknown, past in self._pasts.items()}
        values[symbol(RATE)] = ufl.as_ufl(1.0)
        values[symbol(EVOLVE)] = ufl.as_ufl(1.0)
        for name in self.capacitors:
            symbols = self._symbols_of(name)
            values[symbols.past] = terminals[name].potential - symbol(ORIGIN)
            values[symbols.rate] = ufl.as_ufl(1.0)
        return ufl.replace(form, values)

    def _change(self, unknown: Unknown) -> Expr:
        """The change since the past, in SI units. Subtracting before scaling keeps the digits."""
        if unknown not in self._pasts:
            space = unknown.function_space
            self._pasts[unknown] = unknown.past if self.is_transient else ufl.Coefficient(space)
        return unknown.scale * (unknown - self._pasts[unknown])

    def _symbols_of(self, terminal: str) -> _CapacitorSymbols:
        symbol = self._parameters.symbol
        return _CapacitorSymbols(symbol(f"past {terminal}"), symbol(f"{RATE} {terminal}"))
