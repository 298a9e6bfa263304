"""What to change in a case whose solve has failed. Advice names only what the case has."""

from collections.abc import Collection

from ...model.boundaries import Conductor, Reservoir
from ...model.case import conductors_of, electrodes_of, interfaces_of, is_transient, reactions_of
from ..setup.setup import Setup


def easier_case(setup: Setup) -> str:
    case = setup.case
    places = []
    if electrodes_of(case):
        places.append("at the electrodes")
    of_materials = {material.where_it_exchanges for material in setup.materials}
    places += sorted(of_materials - {""}, reverse=True)
    if len(interfaces_of(case)) > len(electrodes_of(case)):
        places.append("at the permeable boundaries")
    finer = f"a mesh that is finer {' and '.join(places)}" if places else "a finer mesh"
    milder = _milder_drive(setup)
    return f"Try {finer}, or {milder}." if milder else f"Try {finer}."


def closed_cell(setup: Setup, exchanged: Collection[str]) -> str:
    """Why a steady solve may have had no solution to find, or nothing."""
    case = setup.case
    is_closed = setup.closure.species and not exchanged and not is_transient(case)
    if not (is_closed and (reactions_of(case) or case.bulk_reactions)):
        return ""
    return (
        "The cell is closed, so if the reactions cannot undo one another, there is no steady "
        "state: add a reservoir, or run a transient."
    )


def beyond_limiting_current(setup: Setup) -> str:
    case = setup.case
    advice = "Ask for less, or add the reaction that would take over, such as gas evolution."
    has_own_solutions = any(region.concentrations for region in case.regions)
    has_one_bath = all(m.holds_bulk_solution for m in setup.materials) and not has_own_solutions
    if setup.closure.charges and has_one_bath and not case.flow:
        advice += (
            " That is the limit of a bath that does not move at all. If yours is stirred, set "
            'electrolyte.model = "well-stirred".'
        )
    return advice


def _milder_drive(setup: Setup) -> str | None:
    case = setup.case
    conductors = conductors_of(case)
    if any(conductor.current for conductor in conductors):
        return "a smaller current"
    may_be_held = [b for b in case.boundaries if isinstance(b, Conductor | Reservoir)]
    levels = sum(boundary.potential is not None for boundary in may_be_held)
    if not setup.closure.has_potential:  # the liquid is at 0 V
        levels += 1
    if levels > 1 and (conductors or setup.closure.has_potential):
        return "a smaller voltage"
    if any(species.source is not None for species in case.species):
        return "a weaker source"
    return "slower bulk reactions" if case.bulk_reactions else None
