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
from .plausibility import check_plain_numbers

MOST_CONCENTRATED = 1e5  # mol/m³, about twice that of water itself


def check_solvable(case: Case) -> None:
    mistakes = Mistakes()
    check_plain_numbers(case, mistakes)
    if not mistakes.collected_errors:  # which may have been about the temperature
        _check_tabulated(case, mistakes)
    _check_concentrations(case, mistakes)
    for reaction in {own.name: own for own in reactions_of(case)}.values():
        _check_alphas(reaction, mistakes.at(f"reactions.{reaction.name}"))
    _check_porous(case, mistakes)
    mistakes.raise_any()


def _check_tabulated(case: Case, mistakes: Mistakes) -> None:
    names = [s.name for s in case.species if isinstance(s.diffusivity, Tabulated)]
    coldest, hottest = LIQUID_RANGE
    if names and not coldest <= case.temperature <= hottest:
        mistakes.add(
            "the table of common species holds for water from 0 to 100 °C, and this is "
            f"{case.temperature - coldest:.4g} °C. Give the `diffusivity` of {', '.join(names)}.",
            "temperature",
        )


def _check_concentrations(case: Case, mistakes: Mistakes) -> None:
    """M is easily typed for mM. In SI units, a huge value stands for an ideal excess."""
    given: dict[str, object]
    given = {f"species.{s.name}.concentration": s.concentration for s in case.species}
    given |= {f"species.{s.name}.initial": s.initial for s in case.species}
    tables = {f"regions.{region.name}": region.concentrations for region in case.regions}
    for boundary in (b for b in case.boundaries if isinstance(b, Feed | Interface)):
        tables[f"boundaries.{boundary.name}"] = boundary.concentrations
    for key, table in tables.items():
        given |= {f"{key}.concentrations.{name}": value for name, value in table.items()}
    for key, value in given.items():
        is_in_si = not isinstance(value, Quantity) or unit_of(value.text) == CONCENTRATION.si_unit
        if isinstance(value, float) and value >= MOST_CONCENTRATED and not is_in_si:
            mistakes.add(
                f"this is {value / 1000:.4g} M, which no solution can hold. Check its unit. If it "
                f'stands for an ideal excess, write "{value:g} mol/m^3".',
                key,
            )


def _check_alphas(reaction: Reaction, mistakes: Mistakes) -> None:
    """Many books multiply n into the transfer coefficients. Here the rate law does that."""
    n, anodic, cathodic = reaction.electrons, reaction.alpha_anodic, reaction.alpha_cathodic
    advice = f"The rate law multiplies each by electrons = {n:g}, so leave that factor out."
    if has_derived_alpha(reaction) and max(anodic, cathodic) > 1:
        mistakes.add(
            f"a transfer coefficient is {max(anodic, cathodic):g}, so the other, which is 1 minus "
            f"this, would be negative. {advice} Or give both."
        )
    elif reaction.kinetics == BUTLER_VOLMER and n > 1 and abs(anodic + cathodic - n) < 1e-6:
        mistakes.add(
            f"alpha_anodic and alpha_cathodic sum to {n:g}, and not to 1. {advice} That gives "
            f"{anodic / n:.4g} and {cathodic / n:.4g}."
        )


def _check_porous(case: Case, mistakes: Mistakes) -> None:
    for region in solids_of(case):
        own = mistakes.at(f"regions.{region.name}")
        for reaction in (r for r in region.reactions if r.deposit):
            own.add(
                f"'{reaction.name}' has a `deposit`, which would narrow the pores, and that is not "
                "modelled. Remove it, and get the amount of metal from the reaction's current.",
                "reactions",
            )
        transfer = region.mass_transfer_coefficient
        if not (isinstance(transfer, Expression) and SPEED in variables_in(transfer)):
            continue
        if is_stirred(case):
            own.add(
                f"a well-stirred bath has no flow, and so no `{SPEED}`. Put the speed in as a "
                "number, or use the full model.",
                "mass_transfer_coefficient",
            )
        elif is_computed(case.flow) and not region.permeability:
            own.add(
                f"this uses `{SPEED}`, but no liquid flows through a region that has no "
                "`permeability`. Give it one.",
                "mass_transfer_coefficient",
            )
