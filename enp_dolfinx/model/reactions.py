"""Reactions at electrodes: reduced <=> oxidized + n electrons."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_field,
    as_name,
    as_number,
    as_table,
    coerce,
    non_negative,
    optional,
    positive,
)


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
    """An electrode reaction, with Butler-Volmer kinetics unless `kinetics` is given.

    Attributes:
        name: The name under which its current is reported.
        electrons: The number n of electrons that the oxidation releases.
        oxidized, reduced: Stoichiometric coefficients by species, without solids and solvent.
        exchange_current_density: In A/m², at the reference concentrations; may vary in space.
        alpha_anodic, alpha_cathodic: Each exponent is alpha n F eta / (R T).
        equilibrium_potential: In V, at the reference concentrations.
        orders: The power of each concentration in the rate. Default: its coefficient.
        reference_concentrations: In mol/m³. Default: the bulk values.
        kinetics: A function from a `Surface` to the anodic current density in A/m², in UFL.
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
    kinetics: Callable[[Surface], Any] | None = None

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

    def produced(self, species: str) -> float:
        """Moles of a species that one mole of oxidation makes; negative if it uses them up."""
        return self.oxidized.get(species, 0.0) - self.reduced.get(species, 0.0)

    def orders_of(self, side: Mapping[str, float]) -> dict[str, float]:
        """The non-zero order of each species on one side, `oxidized` or `reduced`."""
        orders = {name: self.orders.get(name, side[name]) for name in sorted(side)}
        return {name: order for name, order in orders.items() if order}

    def _check_rate(self) -> None:
        if self.kinetics is None and self.exchange_current_density is None:
            raise InputError("this key is required.", "exchange_current_density")
        if self.kinetics is not None and not callable(self.kinetics):
            raise InputError("must be a Python function of an enp.Surface.", "kinetics")
        if self.kinetics is not None and self.exchange_current_density is not None:
            raise InputError("give `kinetics` or `exchange_current_density`, not both.")
        if self.alpha_anodic == self.alpha_cathodic == 0:
            raise InputError("alpha_anodic and alpha_cathodic cannot both be 0.")


def _positive_number(value: object) -> float:
    return positive(as_number(value))


def _non_negative_number(value: object) -> float:
    return non_negative(as_number(value))
