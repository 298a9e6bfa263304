"""Tells the user what a case takes for granted."""

from ..diagnostics import NOTE, Diagnostic
from .case import Case, bulk_of, reactors_of, zones_of
from .common_species import Tabulated
from .reactions import NERNST, is_formal
from .regions import Porous
from .stirring import ignored_parts


def case_notes(case: Case) -> list[Diagnostic]:
    notes = []
    if tabulated := [s for s in case.species if isinstance(s.diffusivity, Tabulated)]:
        values = (f"{s.name} (charge {s.charge}, {s.diffusivity:g} m^2/s)" for s in tabulated)
        notes.append(f"From the table for dilute solutions at 25 °C: {', '.join(values)}.")
    for reactor, reaction in ((own, r) for own in reactors_of(case) for r in own.reactions):
        # It takes the mesh to tell which region's bulk a flat electrode sees.
        zones = [reactor] if isinstance(reactor, Porous) else zones_of(case)
        is_absent = all(is_formal(reaction, bulk_of(case, zone)) for zone in zones)
        if reaction.kinetics == NERNST and is_absent:
            notes.append(
                f"A species of '{reaction.name}' is absent from the bulk, so the reaction's "
                "equilibrium_potential is taken as the formal potential."
            )
    if ignored := ignored_parts(case):
        notes.append(f"A well-stirred bath has no use for {', '.join(ignored)}.")
    return [Diagnostic("case", NOTE, text) for text in notes]
