"""Reactions at electrodes: reduced <=> oxidized + n electrons."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError, suggest
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_field,
    as_name,
    as_number,
    as_rate,
    as_table,
    coerce,
    non_negative,
    optional,
    positive,
)
from ..values.expressions import Expression

BUTLER_VOLMER, ANODIC_TAFEL, CATHODIC_TAFEL = "butler-volmer", "anodic-tafel", "cathodic-tafel"
LAWS = (BUTLER_VOLMER, ANODIC_TAFEL, CATHODIC_TAFEL)


@dataclass(frozen=True)
class Surface:
    """The local state at an electrode, as passed to your own `kinetics` of a `Reaction`.

    The attributes are UFL expressions, not numbers. Combine them with arithmetic and with UFL's
    functions, such as ``ufl.exp``.

    Attributes:
        overpotential: η in V: the electrode's potential, minus the electrolyte's potential at
            the surface, minus the reaction's equilibrium potential.
        concentrations: The concentration of every species at the surface in mol/m³, by name.
        thermal_voltage: RT/F, in V.
        x: The position in m, a vector.
    """

    overpotential: Any
    concentrations: Mapping[str, Any]
    thermal_voltage: Any
    x: Any


@dataclass(frozen=True)
class Reaction:
    """An electrode reaction: reduced ⇌ oxidized + n electrons.

    By default its current density follows the Butler-Volmer equation. With one species on each
    side, f = F/(RT), and the overpotential η as defined for `Surface`, that is::

        j = j0 [(c_red / c_red_ref) exp(αa n f η) − (c_ox / c_ox_ref) exp(−αc n f η)]

    Args:
        name: The name under which the reaction's current is reported.
        electrons: The number n of electrons that the oxidation releases.
        oxidized: The stoichiometric coefficient of each species on the oxidized side. Leave out
            solids and the solvent.
        reduced: The stoichiometric coefficient of each species on the reduced side.
        exchange_current_density: j0 in A/m², at the reference concentrations. It may vary in
            space and time. Butler-Volmer and Tafel kinetics need it.
        alpha_anodic: The anodic transfer coefficient αa. Note that n multiplies it.
        alpha_cathodic: The cathodic transfer coefficient αc. Note that n multiplies it.
        equilibrium_potential: The equilibrium potential in V, at the reference concentrations.
        orders: The power to which each species' concentration is raised in the rate. The default
            is its stoichiometric coefficient, and 0 makes the rate independent of the species.
        reference_concentrations: The concentrations in mol/m³ at which j0 and the equilibrium
            potential hold. The default is the bulk concentration, so a species that is absent
            from the bulk needs a value here.
        kinetics: ``"butler-volmer"``, or one of its two terms alone: ``"anodic-tafel"`` or
            ``"cathodic-tafel"``. Or your own anodic current density in A/m²: an expression that
            may use ``eta``, ``V_T`` (RT/F) and ``c[NAME]``, or a function that takes a `Surface`
            and returns UFL.
        tafel_slope: The Tafel slope, in V for each decade of current. It replaces the transfer
            coefficient, and needs Tafel kinetics.

    Raises:
        InputError: A value is out of range or has the wrong unit, or the arguments do not fit
            the chosen `kinetics`. The balance of charge is checked by `Case`.

    Example:
        Cu ⇌ Cu²⁺ + 2 e⁻, where the solid copper is left out, and hydrogen evolution:

        >>> import enp_dolfinx as enp
        >>> copper = enp.Reaction(
        ...     "copper", oxidized={"Cu": 1}, electrons=2, exchange_current_density="3 mA/cm^2"
        ... )
        >>> print(f"{copper.exchange_current_density:g} A/m²")
        30 A/m²
        >>> hydrogen = enp.Reaction(
        ...     "hydrogen",
        ...     oxidized={"H": 1},
        ...     electrons=1,
        ...     kinetics="cathodic-tafel",
        ...     exchange_current_density=1e-3,
        ...     tafel_slope="120 mV",
        ... )
    """

    name: str
    _: KW_ONLY
    electrons: float
    oxidized: Mapping[str, float] = EMPTY
    reduced: Mapping[str, float] = EMPTY
    exchange_current_density: Field | None = None
    alpha_anodic: float = 0.5
    alpha_cathodic: float = 0.5
    equilibrium_potential: float = 0.0
    orders: Mapping[str, float] = EMPTY
    reference_concentrations: Mapping[str, float] = EMPTY
    kinetics: str | Callable[[Surface], Any] | Expression | float = BUTLER_VOLMER
    tafel_slope: float | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_name,
            electrons=_positive_number,
            oxidized=lambda table: as_table(table, _positive_number),
            reduced=lambda table: as_table(table, _positive_number),
            exchange_current_density=optional(
                lambda value: positive(as_field(value, units.CURRENT_DENSITY))
            ),
            alpha_anodic=_non_negative_number,
            alpha_cathodic=_non_negative_number,
            equilibrium_potential=lambda value: as_number(value, units.POTENTIAL),
            orders=lambda table: as_table(table, _non_negative_number),
            reference_concentrations=lambda table: as_table(
                table, lambda value: positive(as_number(value, units.CONCENTRATION))
            ),
            kinetics=_as_kinetics,
            tafel_slope=optional(lambda value: positive(as_number(value, units.POTENTIAL))),
        )
        self._check_rate()
        for key in ("orders", "reference_concentrations"):
            for name in getattr(self, key):
                if name not in self.participants:
                    raise InputError(
                        f"'{name}' takes no part in this reaction. Remove it here, or add it to "
                        "`oxidized` or `reduced` (to both, if it is not used up).",
                        key,
                    )

    @property
    def participants(self) -> list[str]:
        """The names of the species on both sides, in alphabetical order."""
        return sorted({*self.oxidized, *self.reduced})

    @property
    def branches(self) -> dict[int, Mapping[str, float]]:
        """The reactants of each term of the rate: key 1 is the anodic term, and -1 the cathodic.

        Tafel kinetics has one of the two terms, and your own kinetics has neither.
        """
        sides = {1: self.reduced, -1: self.oxidized}
        signs = {BUTLER_VOLMER: (1, -1), ANODIC_TAFEL: (1,), CATHODIC_TAFEL: (-1,)}
        law = self.kinetics if isinstance(self.kinetics, str) else ""
        return {sign: sides[sign] for sign in signs.get(law, ())}

    def produced(self, species: str) -> float:
        """Give the net stoichiometric coefficient of a species.

        Args:
            species: The name of the species.

        Returns:
            The moles that one mole of oxidation makes; negative if it uses them up.
        """
        return self.oxidized.get(species, 0.0) - self.reduced.get(species, 0.0)

    def orders_of(self, side: Mapping[str, float]) -> dict[str, float]:
        """Give the reaction orders of the species on one side.

        Args:
            side: The reaction's `oxidized` or `reduced` table.

        Returns:
            The order of each species of that side, without those whose order is 0.
        """
        orders = {name: self.orders.get(name, side[name]) for name in sorted(side)}
        return {name: order for name, order in orders.items() if order}

    def _check_rate(self) -> None:
        if self.branches and self.exchange_current_density is None:
            raise InputError("this key is required.", "exchange_current_density")
        for key in ("exchange_current_density", "orders", "reference_concentrations"):
            if not self.branches and getattr(self, key) not in (None, EMPTY):
                raise InputError(f"give your own `kinetics` or `{key}`, not both.")
        if self.tafel_slope is not None and len(self.branches) != 1:
            message = f'this needs kinetics = "{ANODIC_TAFEL}" or "{CATHODIC_TAFEL}".'
            raise InputError(message, "tafel_slope")
        if self.alpha_anodic == self.alpha_cathodic == 0:
            raise InputError("alpha_anodic and alpha_cathodic cannot both be 0.")


def _as_kinetics(value: object) -> object:
    if value is None:
        return BUTLER_VOLMER
    if isinstance(value, str) and value.lower() in LAWS:
        return value.lower()
    if isinstance(value, str) and any(word in value.lower() for word in ("butler", "volmer")):
        raise InputError(f"'{value}' is not known. {suggest(value, LAWS)}")
    if isinstance(value, str) and value.lower() == "tafel":
        raise InputError(f'say which way it runs: "{ANODIC_TAFEL}" or "{CATHODIC_TAFEL}".')
    if isinstance(value, str):
        return as_rate(value)
    if hasattr(value, "ufl_shape") or not (
        callable(value) or isinstance(value, Expression | float)
    ):
        raise InputError(
            f"must be one of {', '.join(LAWS)}, an expression in quotes, or a Python function of "
            f"an enp.Surface, not {value!r:.100}."
        )
    return value


def _positive_number(value: object) -> float:
    return positive(as_number(value))


def _non_negative_number(value: object) -> float:
    return non_negative(as_number(value))
