"""Refuses a case that can be written down, but whose solution would mislead.

These checks run before a solve, and not when a case is made, so that the case of a stored result
always opens.
"""

from ...errors import Mistakes
from ...values.expressions import SPEED, Expression, variables_in
from ...values.units import CONCENTRATION, Quantity, unit_of
from ..boundaries import Feed, Interface
from ..case import Case, is_stirred, reactions_of, solids_of
from ..chemistry.common_species import LIQUID_RANGE, Tabulated
from ..chemistry.reactions import BUTLER_VOLMER, Reaction, has_derived_alpha
from ..flow import is_computed
from ..regions import Porous
from .plausibility import check_plain_numbers

MAX_PLAUSIBLE_CONCENTRATION = 1e5  # mol/m³, about twice that of water itself
_ALPHA_SUM_TOLERANCE = 1e-6


def check_solvable(case: Case) -> None:
    """Raise one InputError that lists all that would make the case's solution misleading."""
    mistakes = Mistakes()
    check_plain_numbers(case, mistakes)
    if not mistakes.collected_errors:  # which may have been about the temperature
        _check_table_temperature(case, mistakes)
    _check_concentrations(case, mistakes)
    reactions_by_name = {reaction.name: reaction for reaction in reactions_of(case)}
    for reaction in reactions_by_name.values():
        _check_alphas(reaction, mistakes.at(f"reactions.{reaction.name}"))
    for region in solids_of(case):
        _check_porous_electrode(case, region, mistakes.at(f"regions.{region.name}"))
    mistakes.raise_any()


def _check_table_temperature(case: Case, mistakes: Mistakes) -> None:
    """Note a temperature to which the tabulated diffusivities cannot be corrected."""
    names = [species.name for species in case.species if isinstance(species.diffusivity, Tabulated)]
    coldest, hottest = LIQUID_RANGE
    if names and not coldest <= case.temperature <= hottest:
        mistakes.add(
            "the table of common species holds for water from 0 to 100 °C, and this is "
            f"{case.temperature - coldest:.4g} °C. Give the `diffusivity` of {', '.join(names)}.",
            "temperature",
        )


def _check_concentrations(case: Case, mistakes: Mistakes) -> None:
    """Note each impossibly high concentration that was not written in SI units.

    M is easily typed for mM. In SI units, a huge value stands for an ideal excess.
    """
    for key, value in _concentrations_by_key(case).items():
        is_in_si = not isinstance(value, Quantity) or unit_of(value.text) == CONCENTRATION.si_unit
        if isinstance(value, float) and value >= MAX_PLAUSIBLE_CONCENTRATION and not is_in_si:
            mistakes.add(
                f"this is {value / 1000:.4g} M, which no solution can hold. Check its unit. If it "
                f'stands for an ideal excess, write "{value:g} mol/m^3".',
                key,
            )


def _concentrations_by_key(case: Case) -> dict[str, object]:
    """Return the concentrations of the species, regions and boundaries, by their dotted keys."""
    concentrations: dict[str, object] = {}
    for species in case.species:
        concentrations[f"species.{species.name}.concentration"] = species.concentration
    for species in case.species:
        concentrations[f"species.{species.name}.initial"] = species.initial
    for region in case.regions:
        for name, value in region.concentrations.items():
            concentrations[f"regions.{region.name}.concentrations.{name}"] = value
    for boundary in case.boundaries:
        if isinstance(boundary, Feed | Interface):
            for name, value in boundary.concentrations.items():
                concentrations[f"boundaries.{boundary.name}.concentrations.{name}"] = value
    return concentrations


def _check_alphas(reaction: Reaction, mistakes: Mistakes) -> None:
    """Note transfer coefficients that seem to include the number n of electrons.

    Many books multiply n into the transfer coefficients. Here the rate law does that.
    """
    n = reaction.electrons
    anodic = reaction.alpha_anodic
    cathodic = reaction.alpha_cathodic
    sum_to_n = abs(anodic + cathodic - n) < _ALPHA_SUM_TOLERANCE
    advice = f"The rate law multiplies each by electrons = {n:g}, so leave that factor out."
    if has_derived_alpha(reaction) and max(anodic, cathodic) > 1:
        mistakes.add(
            f"a transfer coefficient is {max(anodic, cathodic):g}, so the other, which is 1 minus "
            f"this, would be negative. {advice} Or give both."
        )
    elif reaction.kinetics == BUTLER_VOLMER and n > 1 and sum_to_n:
        mistakes.add(
            f"alpha_anodic and alpha_cathodic sum to {n:g}, and not to 1. {advice} That gives "
            f"{anodic / n:.4g} and {cathodic / n:.4g}."
        )


def _check_porous_electrode(case: Case, region: Porous, mistakes: Mistakes) -> None:
    """Note a deposit in the pores, and a mass transfer that depends on a flow that is not there."""
    for reaction in region.reactions:
        if reaction.deposit:
            mistakes.add(
                f"'{reaction.name}' has a `deposit`, which would narrow the pores, and that is not "
                "modelled. Remove it, and get the amount of metal from the reaction's current.",
                "reactions",
            )
    coefficient = region.mass_transfer_coefficient
    depends_on_speed = isinstance(coefficient, Expression) and SPEED in variables_in(coefficient)
    if not depends_on_speed:
        return
    if is_stirred(case):
        mistakes.add(
            f"a well-stirred bath has no flow, and so no `{SPEED}`. Put the speed in as a "
            "number, or use the full model.",
            "mass_transfer_coefficient",
        )
    elif is_computed(case.flow) and not region.permeability:
        mistakes.add(
            f"this uses `{SPEED}`, but no liquid flows through a region that has no "
            "`permeability`. Give it one.",
            "mass_transfer_coefficient",
        )
