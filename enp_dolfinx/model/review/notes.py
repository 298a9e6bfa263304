"""Tells the user what a case takes for granted, and what is unusual in it."""

import contextlib
from collections.abc import Iterator, Mapping

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...errors import InputError
from ..boundaries import Feed
from ..case import Case, composition, feeds_of
from ..chemistry.common_species import TEMPERATURE, Tabulated, look_up
from ..variants.equilibrium import equilibrium, is_known
from ..variants.stirring import ignored_parts

_UNSETTLED = 0.1  # a feed gets a warning if equilibrium changes a concentration by this fraction


def case_diagnostics(case: Case) -> Iterator[Diagnostic]:
    if tabulated := [s for s in case.species if isinstance(s.diffusivity, Tabulated)]:
        values = (f"{s.name} (charge {s.charge}, {s.diffusivity:.4g} m^2/s)" for s in tabulated)
        corrected = ", corrected to" if case.temperature != TEMPERATURE else " at"
        celsius = f"{case.temperature - 273.15:.4g} °C"
        text = f"From the table for dilute solutions{corrected} {celsius}: {', '.join(values)}."
        yield Diagnostic("tabulated-species", NOTE, text, subject="species")
    if ignored := ignored_parts(case):
        text = f"A well-stirred bath has no use for {', '.join(ignored)}."
        yield Diagnostic("ignored-by-model", NOTE, text)
    for feed in feeds_of(case) if case.bulk_reactions and not ignored else ():
        with contextlib.suppress(InputError):  # failing to find the equilibrium must not stop a run
            yield from _unsettled(case, feed)


def _unsettled(case: Case, feed: Feed) -> Iterator[Diagnostic]:
    """Liquids that were just mixed are far from equilibrium, so this may well be meant."""
    given = composition(case, feed)
    if not (is_known(case, feed) and all(isinstance(value, float) for value in given.values())):
        return
    settled = equilibrium(given, case.bulk_reactions)
    if all(abs(given[k] - value) <= _UNSETTLED * value for k, value in settled.items()):
        return
    text = f"What '{feed.name}' supplies is far from the equilibrium of the bulk reactions."
    advice = (
        "Unless that is meant, use enp.equilibrate(case), which gives "
        f"{_changes(given, settled)} mol/m^3."
    )
    if gases := [k for k in given if given[k] and given[k] != settled[k] and _is_gas(k)]:
        saturated = equilibrium(given, case.bulk_reactions, gases)
        advice = (
            f"If a gas keeps the liquid saturated, hold it by enp.equilibrate(case, fixed={gases}),"
            f" which gives {_changes(given, saturated)} mol/m^3. In a closed vessel, use "
            f"enp.equilibrate(case), which gives {_changes(given, settled)} mol/m^3."
        )
    yield Diagnostic("feed-off-equilibrium", WARNING, text, advice, feed.name)


def _changes(given: Mapping[str, float], settled: Mapping[str, float]) -> str:
    return ", ".join(f"{k} = {value:.10g}" for k, value in settled.items() if value != given[k])


def _is_gas(name: str) -> bool:
    entry = look_up(name)
    return entry is not None and not entry.charge
