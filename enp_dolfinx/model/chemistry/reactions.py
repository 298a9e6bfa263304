"""Reactions at electrodes: reduced <=> oxidized + n electrons."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ...errors import InputError, suggest
from ...values import units
from ...values.coercion import (
    EMPTY,
    MISSING,
    DefaultValue,
    Field,
    as_field,
    as_instance,
    as_name,
    as_number,
    as_rate,
    as_table,
    as_tuple,
    coerce,
    is_default,
    non_negative,
    optional,
    positive,
    unless_default,
)
from ...values.expressions import Expression

BUTLER_VOLMER = "butler-volmer"
ANODIC_TAFEL = "anodic-tafel"
CATHODIC_TAFEL = "cathodic-tafel"
NERNST = "nernst"
LAWS = (BUTLER_VOLMER, ANODIC_TAFEL, CATHODIC_TAFEL, NERNST)
# Kinetics with one of these words in it is a misspelt law, and not an expression.
_MISSPELT_LAW_WORDS = ("butler", "volmer", "nernstian")

# A branch is one term of a rate law. It is known by the sign of its current.
ANODIC = 1
CATHODIC = -1
_BRANCHES_BY_LAW = {
    BUTLER_VOLMER: (ANODIC, CATHODIC),
    ANODIC_TAFEL: (ANODIC,),
    CATHODIC_TAFEL: (CATHODIC,),
    NERNST: (ANODIC, CATHODIC),
}

STANDARD_CONCENTRATION = 1000.0  # mol/m³
_DEFAULT_ALPHA = DefaultValue(0.5)
_DEFAULT_POTENTIAL = DefaultValue(0.0)
_ALPHA_DECIMALS = 14  # so that 1 - 0.7 gives 0.3, without round-off


@dataclass(frozen=True)
class Surface:
    """The local state at an electrode, as passed to your own `kinetics` of a `Reaction`.

    The attributes are UFL expressions, not numbers. Combine them with arithmetic and with UFL's
    functions, such as ``ufl.exp``.

    Attributes:
        overpotential: η in V: the electrode's potential, minus the electrolyte's potential at
            the surface, minus the reaction's `equilibrium_potential` or `formal_potential`.
        concentrations: The concentration of every species at the surface in mol/m³, by name.
        thermal_voltage: RT/F, in V.
        x: The position in m, a vector.
    """

    overpotential: Any
    concentrations: Mapping[str, Any]
    thermal_voltage: Any
    x: Any


@dataclass(frozen=True, kw_only=True)
class Deposit:
    """The solid that a `Reaction` deposits when it is cathodic, and dissolves when it is anodic.

    One mole of the reaction, as it is written, deposits one mole. But if the metal's ion is the
    reaction's only species, each ion deposits one atom.

    Args:
        molar_mass: The molar mass of the solid, in kg/mol.
        density: The density of the solid, in kg/m³.

    Raises:
        InputError: A value is out of range or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Deposit(molar_mass="63.55 g/mol", density="8.96 g/cm^3").molar_mass
        0.06355
    """

    molar_mass: float
    density: float

    def __post_init__(self) -> None:
        coerce(
            self,
            molar_mass=lambda value: positive(as_number(value, units.MOLAR_MASS)),
            density=lambda value: positive(as_number(value, units.DENSITY)),
        )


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
            space and time. Butler-Volmer and Tafel kinetics need it, or else a `rate_constant`.
        rate_constant: The standard rate constant k0, in m/s. It may vary in space and time. With
            it, the reference concentrations are 1 M, and j0 is n F k0 times 1 M.
        alpha_anodic: The anodic transfer coefficient αa. Note that n multiplies it. The default is
            1 − αc, or 0.5 if neither is given.
        alpha_cathodic: The cathodic transfer coefficient αc. Note that n multiplies it. The default
            is 1 − αa, or 0.5 if neither is given.
        equilibrium_potential: The equilibrium potential in V, at the reference concentrations.
        formal_potential: The equilibrium potential in V at 1 M of each species, with any kinetics.
            Give it in place of `equilibrium_potential`.
        orders: The power to which each species' concentration is raised in the rate. The default
            is its stoichiometric coefficient, and 0 makes the rate independent of the species.
        reference_concentrations: The concentrations in mol/m³ at which j0 and the equilibrium
            potential hold. The default is the bulk concentration. So a species needs a value here
            if it is absent from the bulk, or if the reaction runs in liquids that differ in it.
        kinetics: ``"butler-volmer"``, or one of its two terms alone: ``"anodic-tafel"`` or
            ``"cathodic-tafel"``. Or ``"nernst"`` for a reversible reaction, which is always at
            equilibrium. If one of its species has no reference concentration, the default for all
            is 1 M. Or your own anodic current density in A/m²: an expression that may use
            ``eta``, ``V_T`` (RT/F) and ``c[NAME]``, or a function that takes a `Surface` and
            returns UFL.
        tafel_slope: The Tafel slope, in V for each decade of current. It replaces the transfer
            coefficient, and needs Tafel kinetics.
        deposit: A `Deposit`, or a table of its arguments. The results then have a growth rate.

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
    alpha_anodic: float = _DEFAULT_ALPHA
    alpha_cathodic: float = _DEFAULT_ALPHA
    equilibrium_potential: float = _DEFAULT_POTENTIAL
    formal_potential: float | None = None
    orders: Mapping[str, float] = EMPTY
    reference_concentrations: Mapping[str, float] = EMPTY
    kinetics: str | Callable[[Surface], Any] | Expression | float = BUTLER_VOLMER
    tafel_slope: float | None = None
    rate_constant: Field | None = None
    deposit: Deposit | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_name,
            electrons=_as_positive_number,
            oxidized=lambda table: as_table(table, _as_positive_number),
            reduced=lambda table: as_table(table, _as_positive_number),
            exchange_current_density=optional(
                lambda value: positive(as_field(value, units.CURRENT_DENSITY))
            ),
            alpha_anodic=unless_default(_as_non_negative_number),
            alpha_cathodic=unless_default(_as_non_negative_number),
            equilibrium_potential=unless_default(_as_potential),
            formal_potential=optional(_as_potential),
            orders=lambda table: as_table(table, _as_non_negative_number),
            reference_concentrations=lambda table: as_table(
                table, lambda value: positive(as_number(value, units.CONCENTRATION))
            ),
            kinetics=_as_kinetics,
            tafel_slope=optional(lambda value: positive(as_number(value, units.POTENTIAL))),
            rate_constant=optional(lambda value: positive(as_field(value, units.VELOCITY))),
            deposit=optional(_as_deposit),
        )
        self._complete_alphas()
        self._check_rate()
        if self.formal_potential is not None and not is_default(self.equilibrium_potential):
            raise InputError("give `formal_potential` or `equilibrium_potential`, not both.")
        self._check_take_part(self.orders, "orders")
        self._check_take_part(self.reference_concentrations, "reference_concentrations")

    @property
    def participants(self) -> list[str]:
        """The names of the species on both sides, in alphabetical order."""
        return sorted({*self.oxidized, *self.reduced})

    @property
    def branches(self) -> dict[int, Mapping[str, float]]:
        """The reactants of each term of the rate: key 1 is the anodic term, and -1 the cathodic.

        Tafel kinetics has one of the two terms, and your own kinetics has neither.
        """
        if not isinstance(self.kinetics, str):
            return {}
        reactants = {ANODIC: self.reduced, CATHODIC: self.oxidized}
        return {sign: reactants[sign] for sign in _BRANCHES_BY_LAW.get(self.kinetics, ())}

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

    def _complete_alphas(self) -> None:
        """Fill in a transfer coefficient that was left out: 1 minus the other, if that was given.

        Only coefficients that sum to 1 make the law's equilibrium Nernst's.
        """
        keys = {ANODIC: "alpha_anodic", CATHODIC: "alpha_cathodic"}
        alphas = {ANODIC: self.alpha_anodic, CATHODIC: self.alpha_cathodic}
        law_uses_alphas = self.kinetics != NERNST and self.tafel_slope is None
        for sign, key in keys.items():
            if not is_default(alphas[sign]):
                continue
            other_alpha = alphas[-sign]
            if law_uses_alphas and sign in self.branches and not is_default(other_alpha):
                alpha = max(round(1 - other_alpha, _ALPHA_DECIMALS), 0)
            else:
                alpha = _DEFAULT_ALPHA
            object.__setattr__(self, key, DefaultValue(alpha))

    def _check_rate(self) -> None:
        """Refuse arguments that the kinetics does not take, or the lack of one that it needs."""
        keys = ("exchange_current_density", "rate_constant", "orders", "reference_concentrations")
        given_keys = [key for key in keys if getattr(self, key) not in (None, EMPTY)]
        is_built_in_law = bool(self.branches)
        has_rate_constant = "rate_constant" in given_keys
        for key in given_keys:
            if not is_built_in_law:
                raise InputError(f"give your own `kinetics` or `{key}`, not both.")
            if self.kinetics == NERNST and key != "reference_concentrations":
                raise InputError("a reversible reaction has no rate of its own. Remove this.", key)
            if has_rate_constant and key in (
                "exchange_current_density",
                "reference_concentrations",
            ):
                raise InputError(
                    f"give `rate_constant` or `{key}`, not both. A standard rate constant and its "
                    "formal potential hold at 1 M."
                )
        has_rate = has_rate_constant or "exchange_current_density" in given_keys
        if is_built_in_law and self.kinetics != NERNST and not has_rate:
            message = "this key is required, or else `rate_constant`."
            raise InputError(message, "exchange_current_density")
        if self.tafel_slope is not None and len(self.branches) != 1:
            message = f'this needs kinetics = "{ANODIC_TAFEL}" or "{CATHODIC_TAFEL}".'
            raise InputError(message, "tafel_slope")
        if self.alpha_anodic == 0 and self.alpha_cathodic == 0:
            raise InputError("alpha_anodic and alpha_cathodic cannot both be 0.")

    def _check_take_part(self, species_table: Mapping[str, float], key: str) -> None:
        """Refuse a species in the table at `key` that is on neither side of the reaction."""
        for name in species_table:
            if name not in self.participants:
                raise InputError(
                    f"'{name}' takes no part in this reaction. Remove it here, or add it to "
                    "`oxidized` or `reduced` (to both, if it is not used up).",
                    key,
                )


def has_derived_alpha(reaction: Reaction) -> bool:
    """Whether a transfer coefficient was left out, and follows from the other."""
    alphas = reaction.alpha_anodic, reaction.alpha_cathodic
    return any(is_default(alpha) and alpha != _DEFAULT_ALPHA for alpha in alphas)


def has_standard_references(reaction: Reaction, bulk: Mapping[str, float]) -> bool:
    """Whether a reaction's reference concentrations default to 1 M, and not to the `bulk` ones.

    They do if it has a rate constant, or if it is reversible and a reference would otherwise be 0.
    """
    if reaction.rate_constant is not None:
        return True
    references = {**bulk, **reaction.reference_concentrations}
    lacks_a_reference = any(references.get(name) == 0 for name in reaction.participants)
    return reaction.kinetics == NERNST and lacks_a_reference


def references_of(reaction: Reaction, bulk: Mapping[str, float]) -> dict[str, float]:
    """Return the reaction's reference concentration in mol/m³ for every species of the `bulk`."""
    defaults = (
        dict.fromkeys(bulk, STANDARD_CONCENTRATION)
        if has_standard_references(reaction, bulk)
        else bulk
    )
    return {**defaults, **reaction.reference_concentrations}


def as_reactions(items: object) -> tuple[Reaction, ...]:
    reactions: tuple[Reaction, ...] = as_tuple(items, lambda item: as_instance(item, (Reaction,)))
    if len({reaction.name for reaction in reactions}) < len(reactions):
        raise InputError("a reaction is named twice. List each once.")
    return reactions


def _as_deposit(value: object) -> Deposit:
    """Convert a Deposit, or a table of its arguments."""
    if isinstance(value, Deposit):
        return value
    table = as_table(value, lambda item: item)
    valid_keys = [field.name for field in fields(Deposit)]
    for key in table:
        if key not in valid_keys:
            raise InputError(f"unknown key. {suggest(key, valid_keys)}", key)
    return Deposit(**{key: table.get(key, MISSING) for key in valid_keys})


def _as_kinetics(value: object) -> object:
    """Convert the name of a law, an expression for the current density, or a Python function."""
    if isinstance(value, str):
        name = value.lower()
        if name in LAWS:
            return name
        if any(word in name for word in _MISSPELT_LAW_WORDS):
            raise InputError(f"'{value}' is not known. {suggest(value, LAWS)}")
        if name == "tafel":
            raise InputError(f'say which way it runs: "{ANODIC_TAFEL}" or "{CATHODIC_TAFEL}".')
        return as_rate(value)
    is_rate = callable(value) or isinstance(value, Expression | float)
    if not is_rate or hasattr(value, "ufl_shape"):  # UFL objects are callable too
        raise InputError(
            f"must be one of {', '.join(LAWS)}, an expression in quotes, or a Python function of "
            f"an enp.Surface, not {value!r:.100}."
        )
    return value


def _as_potential(value: object) -> float:
    return as_number(value, units.POTENTIAL)


def _as_positive_number(value: object) -> float:
    return positive(as_number(value))


def _as_non_negative_number(value: object) -> float:
    return non_negative(as_number(value))
