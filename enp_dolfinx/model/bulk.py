"""Reactions within the electrolyte: reactants <=> products."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    as_name,
    as_number,
    as_quantity,
    as_rate,
    as_table,
    coerce,
    non_negative,
    optional,
    positive,
)
from ..values.expressions import OVERPOTENTIAL, Expression, variables_in

_HIGHEST_ORDER = 6


@dataclass(frozen=True)
class Bulk:
    """The state at a point, as a user's own rate sees it: UFL expressions in SI units.

    Attributes:
        concentrations: Of every species, by name.
        x: The position.
    """

    concentrations: Mapping[str, Any]
    x: Any


@dataclass(frozen=True)
class BulkReaction:
    """A reaction in the electrolyte. Give `forward`, or your own `rate`.

    Attributes:
        reactants, products: Stoichiometric coefficients by species, without the solvent.
        forward, backward: The constants of mass action, in mol, m³ and s.
        rate: The net forward rate in mol/(m³ s): an expression that may use c[species], or a
            function from a `Bulk` to UFL.
    """

    name: str
    _: KW_ONLY
    reactants: Mapping[str, float] = EMPTY
    products: Mapping[str, float] = EMPTY
    forward: float | None = None
    backward: float = 0.0
    rate: str | Callable[[Bulk], Any] | Expression | float | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_name,
            reactants=_as_side,
            products=_as_side,
            forward=optional(lambda value: non_negative(as_quantity(value))),
            backward=lambda value: non_negative(as_quantity(value)),
            rate=optional(_as_own_rate),
        )
        if not any(map(self.produced, self.participants)):
            raise InputError("this reaction changes nothing. Give `reactants` or `products`.")
        if self.rate is not None:
            if self.forward is not None or self.backward:
                raise InputError("give your own `rate` or the constants of mass action, not both.")
            return
        if self.forward is None:
            raise InputError("this key is required, or else `rate`.", "forward")
        for key in ("reactants", "products"):
            side = getattr(self, key).values()
            if not all(map(float.is_integer, side)) or sum(side) > _HIGHEST_ORDER:
                message = f"mass action needs whole numbers that sum to at most {_HIGHEST_ORDER}."
                raise InputError(f"{message} For other orders, give your own `rate`.", key)
        coerce(
            self,
            forward=lambda value: _as_constant(value, self.reactants),
            backward=lambda value: _as_constant(value, self.products),
        )

    @property
    def participants(self) -> list[str]:
        return sorted({*self.reactants, *self.products})

    @property
    def sides(self) -> tuple[tuple[float, Mapping[str, float]], ...]:
        """The constant and the species of the forward and the backward term of mass action."""
        return (self.forward or 0.0, self.reactants), (self.backward, self.products)

    def produced(self, species: str) -> float:
        """Moles of a species that one mole of the reaction makes; negative if it uses them up."""
        return self.products.get(species, 0.0) - self.reactants.get(species, 0.0)


def _as_side(table: object) -> Mapping[str, float]:
    return as_table(table, lambda value: positive(as_number(value)))


def _as_constant(value: object, side: Mapping[str, float]) -> float:
    order = round(sum(side.values()))
    unit = {0: "mol/(m^3 s)", 1: "1/s", 2: "m^3/(mol s)"}.get(order, f"M^{1 - order}/s")
    dimension = f"(m^3/mol)^{order - 1}/s"
    return as_number(value, units.Dimension(f"a constant of order {order}", dimension, f"5 {unit}"))


def _as_own_rate(value: object) -> object:
    if isinstance(value, str | int | float):
        value = as_rate(str(value), units.VOLUMETRIC_RATE)
    if isinstance(value, Expression) and OVERPOTENTIAL in variables_in(value):
        raise InputError(f"only an electrode has an overpotential. Remove {OVERPOTENTIAL}.")
    if hasattr(value, "ufl_shape") or not (
        callable(value) or isinstance(value, Expression | float)
    ):
        raise InputError(
            f"must be an expression in quotes, or a Python function of an enp.Bulk, not "
            f"{value!r:.100}."
        )
    return value
