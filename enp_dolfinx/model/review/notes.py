"""Tells the user what a case takes for granted, and what is unusual in it."""

import contextlib
from collections.abc import Iterator, Mapping

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...errors import InputError
from ...values.schedules import tables_in
from ..boundaries import Feed
from ..case import Case, feed_composition, feeds_of
from ..chemistry.common_species import TABLE_TEMPERATURE, ZERO_CELSIUS, Tabulated, look_up
from ..parts import expressions_in
from ..variants.equilibrium import equilibrium, is_composition_known
from ..variants.stirring import ignored_parts

# A feed gets a warning if equilibrium changes a concentration by more than this fraction.
_MAX_EQUILIBRIUM_SHIFT = 0.1


def case_diagnostics(case: Case) -> Iterator[Diagnostic]:
    """Yield the notes and warnings that follow from the case alone, without its mesh."""
    yield from _note_tabulated_species(case)
    yield from _note_noisy_tables(case)
    ignored = ignored_parts(case)
    if ignored:
        text = f"A well-stirred bath has no use for {', '.join(ignored)}."
        yield Diagnostic("ignored-by-model", NOTE, text)
    elif case.bulk_reactions:
        for feed in feeds_of(case):
            # Failing to find the equilibrium must not stop a run.
            with contextlib.suppress(InputError):
                yield from _warn_if_off_equilibrium(case, feed)


def _note_tabulated_species(case: Case) -> Iterator[Diagnostic]:
    """Yield a note that lists what was taken from the table of common species, if anything was."""
    descriptions = [
        f"{species.name} (charge {species.charge}, {species.diffusivity:.4g} m^2/s)"
        for species in case.species
        if isinstance(species.diffusivity, Tabulated)
    ]
    if not descriptions:
        return
    corrected = ", corrected to" if case.temperature != TABLE_TEMPERATURE else " at"
    celsius = f"{case.temperature - ZERO_CELSIUS:.4g} °C"
    text = f"From the table for dilute solutions{corrected} {celsius}: {', '.join(descriptions)}."
    yield Diagnostic("tabulated-species", NOTE, text, subject="species")


def _note_noisy_tables(case: Case) -> Iterator[Diagnostic]:
    """Yield a note for each table in t whose rows scatter, whether the run follows that or not."""
    for key, expression in expressions_in(case):
        for curve in (table.curve for table in tables_in(expression)):
            if curve.noise:
                text = (
                    f"The rows of {key} scatter by {curve.noise:.2g} in SI units, as noise or "
                    "rounding would. The run follows a smooth curve through them."
                )
                advice = "If each row is meant exactly, give each row twice, or `steps = true`."
                yield Diagnostic("noisy-table", NOTE, text, advice, key)
            if curve.kept_scatter:
                text = (
                    f"The rows of {key} scatter by {curve.kept_scatter:.2g} in SI units, which may "
                    "be meant. The run follows every row, and that is slow."
                )
                advice = "If it is only noise or rounding, give the waveform that you applied."
                yield Diagnostic("rough-table", NOTE, text, advice, key)


def _warn_if_off_equilibrium(case: Case, feed: Feed) -> Iterator[Diagnostic]:
    """Yield a warning if the bulk reactions would change a feed's constant composition by much.

    Liquids that were just mixed are far from equilibrium, so this may well be meant.
    """
    supplied = feed_composition(case, feed)
    is_constant = all(isinstance(value, float) for value in supplied.values())
    if not (is_composition_known(case, feed) and is_constant):
        return
    settled = equilibrium(supplied, case.bulk_reactions)
    if all(
        abs(supplied[name] - value) <= _MAX_EQUILIBRIUM_SHIFT * value
        for name, value in settled.items()
    ):
        return
    text = f"What '{feed.name}' supplies is far from the equilibrium of the bulk reactions."
    changes = _describe_changes(supplied, settled)
    reacting_gases = [
        name
        for name, value in supplied.items()
        if value and value != settled[name] and _is_gas(name)
    ]
    if reacting_gases:
        saturated = equilibrium(supplied, case.bulk_reactions, reacting_gases)
        advice = (
            "If a gas keeps the liquid saturated, hold it by "
            f"enp.equilibrate(case, fixed={reacting_gases}), which gives "
            f"{_describe_changes(supplied, saturated)} mol/m^3. In a closed vessel, use "
            f"enp.equilibrate(case), which gives {changes} mol/m^3."
        )
    else:
        advice = f"Unless that is meant, use enp.equilibrate(case), which gives {changes} mol/m^3."
    yield Diagnostic("feed-off-equilibrium", WARNING, text, advice, feed.name)


def _describe_changes(before: Mapping[str, float], after: Mapping[str, float]) -> str:
    """List the new concentration of each species that has changed, as in "H = 1.3, Ac = 1.3"."""
    changes = [f"{name} = {value:.10g}" for name, value in after.items() if value != before[name]]
    return ", ".join(changes)


def _is_gas(name: str) -> bool:
    """Whether it is one of the table's neutral species, which are all dissolved gases."""
    entry = look_up(name)
    return entry is not None and not entry.charge
