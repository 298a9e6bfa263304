"""Electrodes that are connected, and so share one potential."""

from collections.abc import Sequence

from ..errors import InputError, Mistakes, suggest
from .boundaries import Boundary, Conductor, Electrode
from .chemistry.reactions import ANODIC, ANODIC_TAFEL, CATHODIC, CATHODIC_TAFEL, Reaction


def leads_of(boundaries: Sequence[Boundary]) -> dict[str, Conductor]:
    """Return each conductor's lead, by the conductor's name.

    Connected conductors form a circuit. Its lead is the one whose potential or current is given.
    """
    conductors = _conductors_by_name(boundaries)
    return {name: _find_lead(conductor, conductors) for name, conductor in conductors.items()}


def check_wiring(boundaries: Sequence[Boundary], mistakes: Mistakes) -> None:
    """Note each connection that reaches no lead, and each current that its circuit cannot carry."""
    conductors = _conductors_by_name(boundaries)
    circuits_by_lead: dict[str, list[Conductor]] = {}
    for conductor in conductors.values():
        with mistakes.collecting(f"boundaries.{conductor.name}.connected_to"):
            lead = _find_lead(conductor, conductors)
            circuits_by_lead.setdefault(lead.name, []).append(conductor)
    for lead_name, circuit in circuits_by_lead.items():
        with mistakes.collecting(f"boundaries.{lead_name}.current"):
            _check_current_direction(conductors[lead_name].current, circuit)


def _conductors_by_name(boundaries: Sequence[Boundary]) -> dict[str, Conductor]:
    return {boundary.name: boundary for boundary in boundaries if isinstance(boundary, Conductor)}


def _find_lead(conductor: Conductor, conductors: dict[str, Conductor]) -> Conductor:
    """Follow `connected_to` up to the conductor whose potential or current is given."""
    for _ in range(len(conductors)):  # any longer chain is a loop
        target = conductor.connected_to
        if target is None:
            return conductor
        if target not in conductors:
            raise InputError(f"there is no electrode '{target}'. {suggest(target, conductors)}")
        conductor = conductors[target]
    raise InputError(
        "these electrodes are only connected to each other. Give one of them a `potential`, or a "
        "`current`, which is 0 for a galvanic couple."
    )


def _check_current_direction(current: object, circuit: Sequence[Conductor]) -> None:
    """Refuse a constant current if all the circuit's reactions can only run the other way."""
    if not isinstance(current, float):
        return
    reactions: list[Reaction] = []
    for conductor in circuit:
        # A double layer takes either sign, and a collector's reactions are those of its region.
        if not isinstance(conductor, Electrode) or conductor.capacitance:
            return
        reactions += conductor.reactions
    for sign, opposing_law in ((ANODIC, CATHODIC_TAFEL), (CATHODIC, ANODIC_TAFEL)):
        if sign * current >= 0 and all(reaction.kinetics == opposing_law for reaction in reactions):
            raise InputError(
                f"{opposing_law} kinetics cannot carry a current of {current:g}. Anodic current is "
                "positive: change the sign, or add a reaction that runs the other way."
            )
