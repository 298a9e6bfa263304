"""Reactions within the electrolyte: reactants <=> products."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ...errors import InputError
from ...values import units
from ...values.coercion import (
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
from ...values.expressions import OVERPOTENTIAL, Expression, variables_in

_HIGHEST_ORDER = 6
_RATE_CONSTANT_UNITS_BY_ORDER = {0: "mol/(m^3 s)", 1: "1/s", 2: "m^3/(mol s)"}


@dataclass(frozen=True)
class Bulk:
    """The local state of the electrolyte, as passed to your own `rate` of a `BulkReaction`.

    The attributes are UFL expressions, not numbers. Combine them with arithmetic and with UFL's
    functions, such as ``ufl.exp``.

    Attributes:
        concentrations: The concentration of every species in mol/m³, by name.
        x: The position in m, a vector.
    """

    concentrations: Mapping[str, Any]
    x: Any


@dataclass(frozen=True)
class BulkReaction:
    """A homogeneous reaction in the electrolyte: reactants ⇌ products.

    Give the rate constants of mass action, or your own `rate`. For A + B ⇌ C, mass action gives
    the net rate ``forward * c[A] * c[B] - backward * c[C]``, in mol/(m³ s).

    Args:
        name: The name by which messages and sweeps refer to the reaction.
        reactants: The stoichiometric coefficient of each reactant. Leave out the solvent. Mass
            action needs whole numbers that sum to at most 6.
        products: The stoichiometric coefficient of each product, with the same rules.
        forward: The forward rate constant. A plain number is in mol/(m³ s) with no reactant, in
            1/s with one, and in m³/(mol s) with two. For a constant in litres, write the unit:
            ``"1e8 1/(M s)"``.
        backward: The backward rate constant, whose unit follows from the products in the same
            way. With 0, the reaction is irreversible.
        rate: Your own net forward rate in mol/(m³ s). It is an expression that may use
            ``c[NAME]`` and ``V_T`` (RT/F), or a function that takes a `Bulk` and returns UFL.

    Raises:
        InputError: Both or neither of `forward` and `rate` are given, the unit of a constant
            does not fit the reaction's order, or the reaction changes no species.

    Example:
        >>> import enp_dolfinx as enp
        >>> carbonate = enp.BulkReaction(
        ...     "carbonate",
        ...     reactants={"HCO3": 1, "OH": 1},
        ...     products={"CO3": 1},
        ...     forward="1e8 1/(M s)",
        ...     backward="2.15e4 1/s",
        ... )
        >>> print(f"{carbonate.forward:g} m³/(mol s)")
        100000 m³/(mol s)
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
            rate=optional(_as_rate_law),
        )
        if not any(self.produced(name) for name in self.participants):
            raise InputError("this reaction changes nothing. Give `reactants` or `products`.")
        if self.rate is not None:
            if self.forward is not None or self.backward:
                raise InputError("give your own `rate` or the constants of mass action, not both.")
            return
        if self.forward is None:
            raise InputError("this key is required, or else `rate`.", "forward")
        _check_mass_action(self.reactants, "reactants")
        _check_mass_action(self.products, "products")
        # The constants' units depend on the orders, so they can be checked only after the sides.
        coerce(
            self,
            forward=lambda value: _as_rate_constant(value, self.reactants),
            backward=lambda value: _as_rate_constant(value, self.products),
        )

    @property
    def participants(self) -> list[str]:
        """The names of the reactants and the products, in alphabetical order."""
        return sorted({*self.reactants, *self.products})

    @property
    def sides(self) -> tuple[tuple[float, Mapping[str, float]], ...]:
        """The pairs (forward constant, reactants) and (backward constant, products)."""
        return (self.forward or 0.0, self.reactants), (self.backward, self.products)

    def produced(self, species: str) -> float:
        """Give the net stoichiometric coefficient of a species.

        Args:
            species: The name of the species.

        Returns:
            The moles that one mole of forward reaction makes; negative if it uses them up.
        """
        return self.products.get(species, 0.0) - self.reactants.get(species, 0.0)


def _as_side(table: object) -> Mapping[str, float]:
    return as_table(table, lambda value: positive(as_number(value)))


def _check_mass_action(side: Mapping[str, float], key: str) -> None:
    """Refuse stoichiometric coefficients that cannot serve as the orders of mass action."""
    coefficients = side.values()
    are_whole = all(coefficient.is_integer() for coefficient in coefficients)
    if not are_whole or sum(coefficients) > _HIGHEST_ORDER:
        message = f"mass action needs whole numbers that sum to at most {_HIGHEST_ORDER}."
        raise InputError(f"{message} For other orders, give your own `rate`.", key)


def _as_rate_constant(value: object, side: Mapping[str, float]) -> float:
    """Convert the rate constant of the direction that uses up `side`, whose order sets the unit."""
    order = round(sum(side.values()))
    si_unit = f"(m^3/mol)^{order - 1}/s"
    example_unit = _RATE_CONSTANT_UNITS_BY_ORDER.get(order, f"M^{1 - order}/s")
    dimension = units.Dimension(f"a constant of order {order}", si_unit, f"5 {example_unit}")
    return as_number(value, dimension)


def _as_rate_law(value: object) -> object:
    """Convert the user's own rate: a number, an expression, or a Python function."""
    if isinstance(value, str | int | float):
        value = as_rate(str(value), units.VOLUMETRIC_RATE)
    if isinstance(value, Expression) and OVERPOTENTIAL in variables_in(value):
        raise InputError(f"only an electrode has an overpotential. Remove {OVERPOTENTIAL}.")
    is_rate = callable(value) or isinstance(value, Expression | float)
    if not is_rate or hasattr(value, "ufl_shape"):  # UFL objects are callable too
        raise InputError(
            f"must be an expression in quotes, or a Python function of an enp.Bulk, not "
            f"{value!r:.100}."
        )
    return value
