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
    """The state at an electrode, as a user's own kinetics sees it: UFL expressions in SI units.

    Attributes:
        overpotential: Electrode potential minus electrolyte potential minus equilibrium potential.
        concentrations: Of every species, by name.
        thermal_voltage: RT/F.
        x: The position.
    """

    overpotential: Any
    concentrations: Mapping[str, Any]
    thermal_voltage: Any
    x: Any


@dataclass(frozen=True)
class Reaction:
    """An electrode reaction.

    Attributes:
        name: The name under which its current is reported.
        electrons: The number n of electrons that the oxidation releases.
        oxidized, reduced: Stoichiometric coefficients by species, without solids and solvent.
        exchange_current_density: In A/m², at the reference concentrations; may vary in space.
        alpha_anodic, alpha_cathodic: Each exponent is alpha n F eta / (R T).
        equilibrium_potential: In V, at the reference concentrations.
        orders: The power of each concentration in the rate. Default: its coefficient.
        reference_concentrations: In mol/m³. Default: the bulk values.
        kinetics: "butler-volmer", or one of its branches: "anodic-tafel" or "cathodic-tafel".
            Or the anodic current density in A/m²: an expression that may use eta, V_T and
            c[species], or a function from a `Surface` to UFL.
        tafel_slope: In V for each decade of current. With Tafel kinetics, it replaces alpha.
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
        return sorted({*self.oxidized, *self.reduced})

    @property
    def branches(self) -> dict[int, Mapping[str, float]]:
        """The reactants of the anodic (1) and the cathodic (-1) term of a law's rate."""
        sides = {1: self.reduced, -1: self.oxidized}
        signs = {BUTLER_VOLMER: (1, -1), ANODIC_TAFEL: (1,), CATHODIC_TAFEL: (-1,)}
        law = self.kinetics if isinstance(self.kinetics, str) else ""
        return {sign: sides[sign] for sign in signs.get(law, ())}

    def produced(self, species: str) -> float:
        """Moles of a species that one mole of oxidation makes; negative if it uses them up."""
        return self.oxidized.get(species, 0.0) - self.reduced.get(species, 0.0)

    def orders_of(self, side: Mapping[str, float]) -> dict[str, float]:
        """The non-zero order of each species on one side, `oxidized` or `reduced`."""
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
