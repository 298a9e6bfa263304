"""Tells the user the choices that a case left open, and what follows from it."""

from collections.abc import Iterator

from ..diagnostics import NOTE, Diagnostic
from ..model.case import conductors_of
from .checks.reaction_notes import reaction_notes
from .constants import FARADAY
from .setup.conservation import as_text
from .setup.setup import Setup


def siemens_per_metre(setup: Setup) -> float | None:
    """The bulk's conductivity, or None if it has no ions."""
    if not setup.closure.has_potential:
        return None
    return setup.conductivity * FARADAY / setup.thermal_voltage


def notes_on(setup: Setup) -> Iterator[Diagnostic]:
    case = setup.case
    gauge = setup.gauge
    if gauge.reference or gauge.has_zero_mean:
        held = f"'{gauge.reference}'" if gauge.reference else "the electrolyte's mean"
        text = f"No potential is given, so {held} is taken as 0 V."
        yield Diagnostic("zero-of-potential", NOTE, text)
    if setup.conserved:
        sums = "; ".join(map(as_text, setup.conserved))
        text = f"The cell is closed. It keeps the bulk composition's amount of: {sums}."
        yield Diagnostic("closed-cell", NOTE, text)

    conductivity = siemens_per_metre(setup)
    if conductivity is not None:
        is_given = case.electrolyte.conductivity is not None
        origin = "as given" if is_given else "from its species as an ideal solution"
        text = f"The bulk's conductivity is {conductivity:.4g} S/m, {origin}."
        yield Diagnostic("conductivity", NOTE, text, subject="electrolyte")
    elif conductors_of(case):
        text = "No species is charged, so the electrolyte's potential is taken as 0 V everywhere."
        yield Diagnostic("no-ions", NOTE, text)
    yield from reaction_notes(case, setup.materials, setup.characteristics.survey)
